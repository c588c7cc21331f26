"""A policy that was trained in `dc_gym.parallel_env`, as a controller."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from dc_baselines.agent import best_legal
from dc_gym.envs.forms import wishes
from dc_gym.envs.frames.agents import agent_views
from dc_gym.envs.frames.opening import FrameBatch
from dc_gym.envs.rules import FrameEnvRules
from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.worlds.frame import Frame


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
        self.policy, self.gains = policy, gains

    def act(self, frame: Frame) -> np.ndarray:
        """The pico that each row wishes."""
        if frame.index == 0 or not hasattr(self, "_batch"):
            rules = FrameEnvRules(objective=frame.objective, gains=self.gains)
            self._batch = FrameBatch(Capacity.of(frame.instance), 1, rules)
        self._batch.show(0, frame)
        space = spaces.Discrete(frame.instance.n_slots + 2)
        action = [
            best_legal(self.policy(view), view["action_mask"].astype(bool), space)
            for view in agent_views(self._batch.observe(0))
        ]
        return wishes(frame.instance.tuple_pico, frame.previous, np.array(action), frame.instance.n_slots)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {"policy": self.policy, "gains": self.gains}

    def __repr__(self) -> str:
        return f"<SharedPolicy of {getattr(self.policy, '__qualname__', type(self.policy).__name__)}>"
