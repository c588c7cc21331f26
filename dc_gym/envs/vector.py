"""The native vector form of both environments."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dc_gym.envs.base import METADATA, BatchOnScenario, episode_seed
from dc_gym.envs.batch import INFO_KEYS
from dc_gym.envs.redraw import redraw_of
from dc_gym.envs.stepper import Stepper
from dc_gym.errors import InputError, unknown_name
from dc_gym.instance import Instance
from dc_gym.support.checks import check_integer

Observation = dict[str, np.ndarray]

_FLAG_KEYS = [f"_{key}" for key in INFO_KEYS]


class AssociationVectorEnv(BatchOnScenario, VectorEnv[Observation, np.ndarray, np.ndarray]):
    """`num_envs` copies of `AssociationEnv`, stepped by one compiled call.

    It plays the same episodes as Gymnasium's `SyncVectorEnv` would, and returns the same arrays and infos.

    Args:
        autoreset_mode: Any `gymnasium.vector.AutoresetMode`, or its value.
        threads: How many threads share the copies. It changes no result.
        scenario, split, render_mode, rules: As for `AssociationEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        split: str = "train",
        render_mode: str | None = None,
        **rules: Any,
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, least=1)
        super().__init__(self.num_envs, scenario, split, render_mode, rules)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name(
                "autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)
            ) from None
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)
        self._generators = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._redraw = None if callable(self.rules.start) else redraw_of(self.scenario)
        self._stepper = Stepper(min(check_integer("threads", threads, least=1), self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes. Copy i takes `seed + i`, or the i-th of a list of seeds.

        `options` may hold a boolean "reset_mask" of the copies to reset, and the single environment's
        options.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", self._all))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        seeds = self._seed_of_each(seed)
        for copy in np.flatnonzero(chosen).tolist():
            if seeds[copy] is not None:
                self._generators[copy] = seeding.np_random(seeds[copy])[0]
            self._begin(copy, seeds[copy], self._generators[copy], options)
        observation = {key: array.copy() for key, array in self.batch.observation.items()}
        return observation, self._infos(chosen)

    def _seed_of_each(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            super().reset(seed=check_integer("seed", seed))
            return list(range(seed, seed + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number or a list of {self.num_envs}, not of {len(seed)}")
        return [one if one is None else check_integer("seed", one) for one in seed]

    def step(
        self, actions: np.ndarray
    ) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch = self.batch
        actions = batch.actions.check_many(actions, self.num_envs)
        ended = (batch.moves_left == 0).nonzero()[0].tolist()
        for copy in ended:
            if self.autoreset_mode != AutoresetMode.NEXT_STEP or not batch.has_instance(copy):
                raise ResetNeeded(f"copy {copy} has no episode under way. Call reset() first")
        observation = self._stepper.step(batch, actions, ended, self._begin_next)
        rewards, terminated = batch.reward.copy(), batch.terminated.copy()
        final = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and terminated.any():
            final = self._reset_ended(terminated, observation)
        infos = self._infos(self._all) | final
        return observation, rewards, terminated, np.zeros(self.num_envs, bool), infos

    def _begin_next(self, copy: int) -> None:
        if self._redraw is None:
            self._begin(copy, None, self._generators[copy], None)
        else:
            seed = episode_seed(None, self._generators[copy])
            instance = partial(self.scenario.sample, seed, self.split)
            self.batch.start_lazily(copy, self._redraw.tables(seed, self.split), instance, seed)

    def _reset_ended(self, ended: np.ndarray, observation: Observation) -> dict[str, Any]:
        """Put new episodes in `observation`, and return the infos that keep the ends of the old ones."""
        final_observation = np.full(self.num_envs, None)
        final_info = self._infos(ended)
        for copy in np.flatnonzero(ended).tolist():
            final_observation[copy] = self.batch.observe(copy)
            self._begin_next(copy)
            for key, array in self.batch.observation.items():
                observation[key][copy] = array[copy]
        return {
            "final_obs": final_observation,
            "_final_obs": ended.copy(),
            "final_info": final_info,
            "_final_info": ended.copy(),
        }

    def _infos(self, chosen: np.ndarray) -> dict[str, Any]:
        """Gymnasium's form: `_key` says which copies have `key`, and the others hold zeros."""
        infos = self.batch.infos()
        if chosen is not self._all:
            for array in infos.values():
                array[~chosen] = 0
        return infos | {key: chosen.copy() for key in _FLAG_KEYS}

    def action_masks(self) -> np.ndarray:
        """(num_envs, mask length): each copy's legal actions."""
        return self.batch.observation["action_mask"].astype(bool)

    @property
    def instances(self) -> list[Instance]:
        """Each copy's instance."""
        return [self.batch.instance(copy) for copy in range(self.num_envs)]

    @property
    def associations(self) -> list[np.ndarray]:
        """Each copy's association."""
        return [self.batch.association(copy) for copy in range(self.num_envs)]

    def render(self) -> Any:
        return tuple(self._frame(copy) for copy in range(self.num_envs)) if self.render_mode else None

    def close_extras(self, **_: Any) -> None:
        if hasattr(self, "_stepper"):  # Gymnasium also closes an environment whose constructor failed.
            self._stepper.close()
