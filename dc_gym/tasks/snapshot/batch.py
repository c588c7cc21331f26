"""Several episodes in one set of arrays: the inside of the single and the vector environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from dc_gym.engine.association import association_of, infeasible, slots_of
from dc_gym.engine.starts import fill_at_random, fill_by_max_sinr
from dc_gym.engine.state import NONE, State, Tables, load, new_state, tables_of
from dc_gym.envs.columns import SNAPSHOT, Columns
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.radio.tuples import MAX_TUPLES
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.snapshot.dynamics import BatchArrays, Outcome, advance, restart
from dc_gym.tasks.snapshot.episode import Episode
from dc_gym.tasks.snapshot.features import Observation
from dc_gym.tasks.snapshot.forms import FORMS, ActionForm
from dc_gym.tasks.snapshot.options import EnvOptions
from dc_gym.tasks.snapshot.own_utility import OwnUtility


class Batch:
    """`size` episodes under the same rules, each on an instance that fits `capacity`.

    Attributes:
        observation: The kept observation of them all. Each step changes it in place.
        value, scale, moves_left, reward, terminated, truncated: (size,) views, which change in place too.
        arrays: All of it, as kernels take it.
    """

    def __init__(self, capacity: Capacity, size: int, rules: EnvOptions, columns: Columns = SNAPSHOT) -> None:
        users, slots, picos, macros = self.capacity = Capacity(*map(int, capacity))
        if size * users * slots > MAX_TUPLES:
            raise InputError(
                f"{size:,} copies of {users * slots:,} tuples pass the limit of {MAX_TUPLES:,} tuples. "
                "Take fewer copies, users or candidates"
            )
        self.size, self.rules, self.columns = size, rules, columns
        self.actions: ActionForm = FORMS[rules.actions](users, slots)
        self.observation_space = columns.space(users, slots, picos, macros, sum(self.actions.sizes))
        self.observation = {
            key: np.zeros((size, *(box.shape or ())), box.dtype)
            for key, box in self.observation_space.items()
        }
        self._instances: list[Instance | Callable[[], Instance] | None] = [None] * size
        self._states = new_state(rules.objective, users, slots, picos, macros, batch=(size,))
        self._episodes, self._outcomes = np.zeros(size, Episode.dtype), np.zeros(size, Outcome.dtype)
        self._nobody, self._everyone = np.full(users, NONE), np.arange(size)
        self._episodes["form"], self._episodes["max_moves"] = self.actions.number, rules.max_moves or 0
        self._episodes["adds_only"] = rules.moves == "add"
        self._episodes["rewards_best"] = rules.reward == "best"
        self._episodes["scaled"], self._episodes["gains"] = rules.scaled, rules.gains
        self._outcomes["terminated"] = True
        self._own = None if rules.utility is None else OwnUtility(self, rules.utility)
        self._make_views()

    def _make_views(self) -> None:
        episodes, outcomes = self._episodes, self._outcomes
        observations = Observation(**self.columns.as_records(self.observation))
        self.arrays = BatchArrays(self._states, observations, episodes, outcomes)
        self.value, self.scale, self.moves_left = episodes["value"], episodes["scale"], episodes["moves_left"]
        self.reward, self.invalid = outcomes["reward"], outcomes["invalid"]
        self.terminated, self.truncated = outcomes["terminated"], outcomes["truncated"]
        mask = self.observation["action_mask"]
        self._infos = {"value": self.value, "scale": self.scale, "invalid": self.invalid, "action_mask": mask}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._make_views()  # Pickling and copying cut a view from its array.

    def start(
        self, env_index: int, instance: Instance, association: ArrayLike | None = None, seed: int = 0
    ) -> None:
        """Begin an episode at `association`, or where the rules say. `seed` serves a random start."""
        check_instance(instance)
        self._check_fit(Capacity.of(instance), "instance")
        tables = tables_of(instance)
        if association is None and callable(self.rules.start):
            association = self.rules.start(instance)
            if association is None:
                raise InputError("start must return an association, not None")
        is_given = association is not None
        slots = slots_of(instance, association) if is_given else self._first_slots(env_index, tables, seed)
        self._restart(env_index, tables, instance, slots)
        if self._own:
            self._own.begin(env_index, seed, is_given)

    def _restart(
        self, env_index: int, tables: Tables, instance: Instance | Callable[[], Instance], slots: np.ndarray
    ) -> None:
        """A function in place of the instance is called only if somebody asks for it."""
        self._instances[env_index] = instance
        macro = restart(self.arrays, env_index, tables, slots)
        if macro != NONE:
            error = infeasible(self.instance(env_index), self.state(env_index), macro)
            self._instances[env_index] = None
            raise error

    def _check_fit(self, size: Capacity, what: str) -> None:
        for name, count, most in zip(Capacity._fields, size, self.capacity, strict=True):
            if count > most:
                raise InputError(
                    f"the {what} has {count} {name}, and the environment's spaces hold {most}. "
                    f"Make the environment with this {what}, or a larger one"
                )

    def _first_slots(self, env_index: int, tables: Tables, seed: int) -> np.ndarray:
        if self.rules.start == "empty":
            return self._nobody
        state = self.state(env_index)
        load(state, tables)
        if self.rules.start == "random":
            fill_at_random(state, seed)
        else:
            fill_by_max_sinr(state, tables.tuple_macro_rate, tables.tuple_pico_rate)
        held = state.users["tuple"]
        return np.where(held == NONE, NONE, held % self.capacity.slots)

    def step(self, actions: np.ndarray, env_indices: np.ndarray | None = None) -> None:
        """Play checked actions, a row in each of these environments or in all. It skips ended episodes."""
        self._advance(self._everyone if env_indices is None else env_indices, actions[:, None])

    def play(self, env_index: int, actions: ArrayLike) -> None:
        """Play several actions in one environment, and observe only after the last. `reward` is their sum."""
        if count := len(np.asarray(actions)):
            self._advance(np.array([env_index]), self.actions.check_many(actions, count)[None])

    def _advance(self, env_indices: np.ndarray, actions: np.ndarray) -> None:
        if self._own:
            self._own.advance(env_indices, actions)
        else:
            advance(self.arrays, env_indices, actions)

    def observe(self, env_index: int | slice = slice(None)) -> dict[str, np.ndarray]:
        """The observation of one environment or of all, in fresh arrays."""
        if self.columns.write:
            self.columns.write(self)
        return {key: array[env_index].copy() for key, array in self.observation.items()}

    def to_come(self, values: np.ndarray) -> np.ndarray:
        """(size,) the scaled rewards that are left to earn by reaching answers of these values."""
        episodes, members = self._episodes, self._states.network["members"][:, 0]
        value = self.value
        if self.rules.reward == "best":
            value, members = episodes["best"], episodes["best_members"]
        if self.rules.objective == "pf":
            left = values - value - (episodes["covered"] - members) * episodes["log_scale"]
        else:
            left = (values - value) / self.scale
        return np.where(episodes["rewards_best"] & episodes["has_best"], np.maximum(left, 0), left)

    def info(self, env_index: int) -> dict[str, Any]:
        """One environment's `info`."""
        return {
            key: array.item(env_index) if array.ndim == 1 else array[env_index].copy()
            for key, array in self._infos.items()
        }

    def infos(self) -> dict[str, np.ndarray]:
        """The same keys for all environments, in fresh arrays."""
        return {key: array.copy() for key, array in self._infos.items()}

    def has_instance(self, env_index: int) -> bool:
        return self._instances[env_index] is not None

    def _require_instance(self, env_index: int) -> Instance | Callable[[], Instance]:
        if (instance := self._instances[env_index]) is None:
            raise ResetNeeded("the environment has no episode yet. Call reset() first")
        return instance

    def instance(self, env_index: int) -> Instance:
        """One environment's instance."""
        instance = self._require_instance(env_index)
        if not isinstance(instance, Instance):
            instance = self._instances[env_index] = instance()
        return instance

    def state(self, env_index: int) -> State:
        """Views of one copy's engine."""
        return State(*(array[env_index] for array in self._states))

    def association(self, env_index: int) -> np.ndarray:
        """Each of the instance's users' pico, or -1."""
        self._require_instance(env_index)
        return association_of(self.state(env_index))
