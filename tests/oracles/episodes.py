"""Helpers for playing environments in tests."""

import gymnasium
import numpy as np

from dc_gym.envs.ids import find_id


def make(objective="wsr", **arguments):
    return gymnasium.make(find_id(objective).name, **arguments)


def unmasked_action(space, mask, rng):
    """A random action that the flat mask allows, on each axis of the space."""
    if isinstance(space, gymnasium.spaces.Discrete):
        return int(rng.choice(np.flatnonzero(mask)))
    return np.array([rng.choice(np.flatnonzero(axis)) for axis in np.split(mask, space.nvec.cumsum()[:-1])])
