"""Several episodes in one set of arrays: the inside of the single and the vector environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from dc_gym.engine.association import association_of, infeasible, slots_of
from dc_gym.engine.starts import fill_at_random, fill_by_max_sinr
from dc_gym.engine.state import NONE, State, Tables, load, new_state, tables_of
from dc_gym.envs.actions import Actions
from dc_gym.envs.dynamics import OUTCOME, BatchArrays, advance, restart
from dc_gym.envs.episode import Episode
from dc_gym.envs.features import as_records, observation_space
from dc_gym.envs.rules import Rules
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.radio.tuples import MAX_TUPLES
from dc_gym.scenarios.base import Capacity

INFO_KEYS = ("value", "scale", "invalid", "action_mask")

_Played = Instance | Callable[[], Instance]


class Batch:
    """`size` copies of an episode under the same rules, each on an instance that fits `capacity`.

    Attributes:
        observation: The kept observation of all copies. Each step changes it in place.
        value, scale, moves_left, reward, terminated, invalid: (size,) views, which change in place too.
        copies: All the arrays, as kernels take them.
    """

    def __init__(self, capacity: Capacity, size: int, rules: Rules) -> None:
        users, slots, picos, macros = self.capacity = Capacity(*map(int, capacity))
        if size * users * slots > MAX_TUPLES:
            raise InputError(
                f"{size:,} copies of {users * slots:,} tuples pass the limit of {MAX_TUPLES:,} tuples. "
                "Take fewer copies, users or candidates"
            )
        self.size, self.rules = size, rules
        self.actions = Actions(rules.actions, users, slots)
        self.observation_space = observation_space(users, slots, picos, macros, sum(self.actions.sizes))
        self.observation = {
            key: np.zeros((size, *(box.shape or ())), box.dtype)
            for key, box in self.observation_space.items()
        }
        self._instances: list[_Played | None] = [None] * size
        self._states = new_state(rules.objective, users, slots, picos, macros, batch=(size,))
        self._episodes, self._outcomes = np.zeros(size, Episode.dtype), np.zeros(size, OUTCOME)
        self._nobody = np.full(users, NONE)
        self._episodes["pair_actions"] = rules.actions == "pair"
        self._episodes["adds_only"] = rules.moves == "add"
        self._episodes["rewards_best"] = rules.reward == "best"
        self._episodes["scaled"], self._episodes["gains"] = rules.scaled, rules.gains
        self._episodes["max_moves"] = rules.max_moves or 0
        self._make_views()

    def _make_views(self) -> None:
        self.arrays = BatchArrays(self._states, as_records(self.observation), self._episodes, self._outcomes)
        self.value, self.scale, self.moves_left = (
            self._episodes[name] for name in ("value", "scale", "moves_left")
        )
        self.reward, self.terminated, self.invalid = (self._outcomes[name] for name in OUTCOME.names or ())
        infos = self.value, self.scale, self.invalid, self.observation["action_mask"]
        self._infos = dict(zip(INFO_KEYS, infos, strict=True))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._make_views()  # Pickling and copying cut a view from its array.

    def start(
        self, copy: int, instance: Instance, association: ArrayLike | None = None, seed: int = 0
    ) -> None:
        """Begin a copy's episode at `association`, or where the rules say. `seed` serves a random start."""
        self._check_fit(instance)
        tables = tables_of(instance)
        if association is not None:
            slots = slots_of(instance, association)
        elif callable(self.rules.start):
            slots = slots_of(instance, self.rules.start(instance))
        else:
            slots = self._first_slots(copy, tables, seed)
        self._restart(copy, tables, instance, slots)

    def start_lazily(self, copy: int, tables: Tables, instance: Callable[[], Instance], seed: int) -> None:
        """As `start` with a named start, on tables that fit. `instance` is called if somebody asks for it."""
        self._restart(copy, tables, instance, self._first_slots(copy, tables, seed))

    def _restart(self, copy: int, tables: Tables, instance: _Played, slots: np.ndarray) -> None:
        self._instances[copy] = instance
        macro = restart(self.arrays, copy, tables, slots)
        if macro != NONE:
            error = infeasible(self.instance(copy), self.state(copy), macro)
            self._instances[copy] = None
            raise error

    def _check_fit(self, instance: Instance) -> None:
        check_instance(instance)
        size = (*instance.tuple_pico.shape, len(instance.parent), instance.n_macros)
        if size == self.capacity:
            return
        for what, count, most in zip(Capacity._fields, size, self.capacity, strict=True):
            if count > most:
                raise InputError(
                    f"the instance has {count} {what}, and the environment's spaces hold {most}. "
                    "Make the environment with this instance, or a larger one, as its scenario"
                )

    def _first_slots(self, copy: int, tables: Tables, seed: int) -> np.ndarray:
        if self.rules.start == "empty":
            return self._nobody
        state = self.state(copy)
        load(state, tables)
        if self.rules.start == "random":
            fill_at_random(state, seed)
        else:
            fill_by_max_sinr(state, tables.tuple_macro_rate, tables.tuple_pico_rate)
        held = state.users["tuple"]
        return np.where(held == NONE, NONE, held % self.capacity.slots)

    def step(self, actions: np.ndarray) -> None:
        """Play checked actions, a row on each copy. It skips ended copies."""
        advance(self.arrays, 0, actions[:, None])

    def play(self, copy: int, actions: ArrayLike) -> None:
        """Play several actions on one copy, and observe it only after the last. `reward` is their sum."""
        if count := len(np.asarray(actions)):
            advance(self.arrays, copy, self.actions.check_many(actions, count)[None])

    def observe(self, copy: int) -> dict[str, np.ndarray]:
        """One copy's observation, in fresh arrays."""
        return {key: array[copy].copy() for key, array in self.observation.items()}

    def info(self, copy: int) -> dict[str, Any]:
        """One copy's `info`."""
        return {
            key: array.item(copy) if array.ndim == 1 else array[copy].copy()
            for key, array in self._infos.items()
        }

    def infos(self) -> dict[str, np.ndarray]:
        """The same keys for all copies, in fresh arrays."""
        return {key: array.copy() for key, array in self._infos.items()}

    def has_instance(self, copy: int) -> bool:
        return self._instances[copy] is not None

    def _require_instance(self, copy: int) -> _Played:
        if (instance := self._instances[copy]) is None:
            raise ResetNeeded("the environment has no episode yet. Call reset() first")
        return instance

    def instance(self, copy: int) -> Instance:
        """One copy's instance."""
        instance = self._require_instance(copy)
        if not isinstance(instance, Instance):
            instance = self._instances[copy] = instance()
        return instance

    def state(self, copy: int) -> State:
        """Views of one copy's engine."""
        return State(*(array[copy] for array in self._states))

    def association(self, copy: int) -> np.ndarray:
        """Each of the instance's users' pico, or -1."""
        self._require_instance(copy)
        return association_of(self.state(copy))
