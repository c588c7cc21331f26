"""The native vector form of every environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dc_gym.envs.base import METADATA, BatchedEnv, moved, next_seed
from dc_gym.envs.threads import Threads
from dc_gym.errors import InputError, unknown_name
from dc_gym.support.checks import check_integer
from dc_gym.support.settings import optional


class NativeVectorEnv(BatchedEnv, VectorEnv[Any, np.ndarray, np.ndarray]):
    """A batch as a Gymnasium vector environment.

    It plays the same episodes as Gymnasium's `SyncVectorEnv` would, and returns the same arrays and infos.

    Args:
        autoreset_mode: Any `gymnasium.vector.AutoresetMode`, or its value.
        threads: How many threads share the copies. It changes no result.
        max_episode_steps: Truncate each episode after so many steps, as `gymnasium.make` would.
    """

    def __init__(
        self,
        batch_of: Callable[..., Any],
        num_envs: int,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        split: str = "train",
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, least=1)
        super().__init__(batch_of(self.num_envs, split=split, **arguments), render_mode)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = (mode.value for mode in AutoresetMode)
            raise unknown_name("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all, self._steps = np.ones(self.num_envs, bool), np.zeros(self.num_envs, int)
        self._most_steps = optional(check_integer)("max_episode_steps", max_episode_steps, 1)
        self._generators = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._threads = Threads(min(check_integer("threads", threads, least=1), self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin new episodes. Copy i takes `seed + i`, or the i-th of a list of seeds.

        `options` may hold a boolean "reset_mask" of the copies to reset, and the single environment's
        options.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", self._all))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        seeds = self._seed_of_each(seed)
        for env_index in np.flatnonzero(chosen).tolist():
            if seeds[env_index] is not None:
                self._generators[env_index] = seeding.np_random(seeds[env_index])[0]
            self.batch.begin(env_index, next_seed(seeds[env_index], self._generators[env_index]), options)
        self._steps[chosen] = 0
        return self.batch.observe(), self._infos(chosen)

    def _seed_of_each(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            super().reset(seed=check_integer("seed", seed))
            return list(range(seed, seed + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number or a list of {self.num_envs}, not of {len(seed)}")
        return [one if one is None else check_integer("seed", one) for one in seed]

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play an action in each copy, and return (observations, rewards, terminated, truncated, infos)."""
        batch = self.batch
        actions = batch.actions.check_many(actions, self.num_envs)
        ended = batch.terminated | batch.truncated
        for env_index in ended.nonzero()[0].tolist():
            if self.autoreset_mode != AutoresetMode.NEXT_STEP or not batch.has_instance(env_index):
                raise ResetNeeded(f"copy {env_index} has no episode under way. Call reset() first")
        self._threads.step(batch, actions, ended, self._begin_next)
        if self._most_steps is not None:
            self._steps += ~ended
            batch.truncated |= self._steps >= self._most_steps
        rewards, terminated, truncated = batch.reward.copy(), batch.terminated.copy(), batch.truncated.copy()
        final = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = self._reset_ended(ended)
        return batch.observe(), rewards, terminated, truncated, self._infos(self._all) | final

    def _begin_next(self, env_index: int) -> None:
        self._steps[env_index] = 0
        self.batch.begin(env_index, next_seed(None, self._generators[env_index]), None)

    def _reset_ended(self, ended: np.ndarray) -> dict[str, Any]:
        """Begin new episodes, and return the infos that keep the ends of the old ones."""
        final: dict[str, Any] = {"final_obs": np.full(self.num_envs, None), "final_info": self._infos(ended)}
        for env_index in np.flatnonzero(ended).tolist():
            final["final_obs"][env_index] = self.batch.observe(env_index)
            self._begin_next(env_index)
        return final | {f"_{key}": ended.copy() for key in final}

    def _infos(self, chosen: np.ndarray) -> dict[str, Any]:
        """Gymnasium's form: `_key` says which copies have `key`, and the others hold zeros."""
        infos = self.batch.infos()
        if chosen is not self._all:
            for array in infos.values():
                array[~chosen] = 0
        return infos | {f"_{key}": chosen.copy() for key in infos}

    def render(self) -> Any:
        return tuple(map(self.batch.picture, range(self.num_envs))) if self.render_mode else None

    def close_extras(self, **_: Any) -> None:
        if hasattr(self, "_threads"):  # Gymnasium also closes an environment whose constructor failed.
            self._threads.close()


__getattr__ = moved(AssociationVectorEnv="dc_gym.tasks.snapshot.env")
