"""The single form of every environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from dc_gym.envs.base import METADATA, BatchedEnv, moved, next_seed


class SingleEnv(BatchedEnv, gymnasium.Env[Any, Any]):
    """A batch of one, as a Gymnasium environment."""

    metadata = METADATA

    def __init__(self, batch: Any, render_mode: str | None) -> None:
        super().__init__(batch, render_mode)
        self.observation_space, self.action_space = batch.observation_space, batch.actions.space()
        self._action = np.zeros((1, len(batch.actions.sizes)), np.int64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, and return its first observation and info. The class lists the options."""
        super().reset(seed=seed)
        self.batch.begin(0, next_seed(seed, self.np_random), options or {})
        return self.batch.observe(0), self.batch.info(0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play an action, and return (observation, reward, terminated, truncated, info)."""
        batch = self.batch
        if batch.terminated.item(0) or batch.truncated.item(0):
            raise ResetNeeded("no episode is under way. Call reset() first")
        self._action[0] = batch.actions.check_one(action)
        batch.step(self._action)
        ends = batch.terminated.item(0), batch.truncated.item(0)
        return batch.observe(0), batch.reward.item(0), *ends, batch.info(0)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, the network as a (640, 640, 3) array of bytes."""
        return self.batch.picture(0) if self.render_mode else None


__getattr__ = moved(AssociationEnv="dc_gym.tasks.snapshot.env")
