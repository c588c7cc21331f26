"""A policy that was trained in `dc_gym.parallel_env`, as a controller."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from dc_baselines.agent import Agent, best_legal
from dc_gym.errors import InputError
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.per_user import agent_views


class SharedPolicy:
    """A controller for `play` and `compare`, in which each user takes its legal action of highest score.

    Args:
        policy: A function from one agent's observation in `dc_gym.parallel_env` to a score for each action.
        gains: As in the environment that it was trained in.

    Example:
        >>> import dc_gym
        >>> from dc_baselines import play
        >>> def best_slot(observation):
        ...     return -np.arange(len(observation["action_mask"]))
        >>> play(dc_gym.world("streams", frames=1).sample(0), SharedPolicy(best_slot)).utility > 0
        True
    """

    def __init__(self, policy: Callable[[dict[str, np.ndarray]], Any], *, gains: bool = True) -> None:
        if not callable(policy):
            raise InputError(
                f"policy must be a function from an observation to scores, not {type(policy).__name__}"
            )
        self.policy = policy
        self._agent = Agent(functools.partial(_choices, policy), {"actions": "all", "gains": gains})

    def act(self, frame: Frame) -> np.ndarray:
        """The pico that each row wishes."""
        return self._agent.act(frame)

    def __repr__(self) -> str:
        return f"<SharedPolicy of {getattr(self.policy, '__qualname__', type(self.policy).__name__)}>"


def _choices(policy: Callable[..., Any], observation: dict[str, np.ndarray]) -> np.ndarray:
    """(users, actions): whether each user chooses each action."""
    views = agent_views(observation)
    space = spaces.Discrete(len(views[0]["action_mask"]))
    chosen = [best_legal(policy(view), view["action_mask"].astype(bool), space) for view in views]
    return np.eye(int(space.n))[chosen]
