"""What an environment shows of a frame: the opening repair, and the observation."""

from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load, tables_of
from dc_gym.envs.ids import find_id
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.dynamics import as_tables, open_frames
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.frames.per_user import user_features, user_space
from dc_gym.tasks.frames.state import FrameArrays, Row
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.dynamics import BatchArrays, begin_frame
from dc_gym.tasks.snapshot.episode import Episode, set_unit
from dc_gym.tasks.snapshot.features import Observation, as_feature, bounded

SPEED_UNIT_KMH = 30.0


class History(NamedTuple):
    """What one copy's frame has beside its instance. `FrameArrays` says what each field is."""

    rows: np.ndarray
    previous: np.ndarray
    trends: np.ndarray
    order: np.ndarray


class FrameBatch(Batch):
    """A batch that observes frames, and knows nothing of their traces. A controller can look through one."""

    def __init__(
        self, capacity: Capacity, size: int, rules: FrameEnvOptions, env_id: str | None = None
    ) -> None:
        super().__init__(capacity, size, rules, find_id(env_id or rules.objective, "frames").columns)
        self._episodes["is_framed"], self._has_unit = True, np.zeros(size, bool)
        self._is_by_user = rules.observation == "array"
        if self._is_by_user:
            self.observation_space: Any = user_space(self.observation_space)

    def observe(self, env_index: int | slice = slice(None)) -> Any:
        observation = super().observe(env_index)
        return user_features(observation) if self._is_by_user else observation

    def show(self, env_index: int, frame: Frame) -> None:
        """Open a frame as the environment would."""
        self._check_fit(Capacity.of(frame.instance), "trace")
        if frame.index == 0:
            self._begin_episode(env_index)
        self._instances[env_index], self.terminated[env_index] = frame.instance, False
        rows = np.empty(len(frame.previous), Row.dtype)
        rows["user_id"], rows["speed_kmh"] = frame.user_id, frame.speed_kmh
        rows["last_rate"], rows["stall_cost"] = frame.last_rates, frame.stall_cost
        trends, order = np.array([frame.macro_trend, frame.pico_trend]), np.empty_like(frame.previous)
        history, is_all = History(rows, frame.previous, trends, order), self.rules.actions == "all"
        _show(self.arrays, self._has_unit, env_index, tables_of(frame.instance), history, is_all)

    def _begin_episode(self, env_index: int) -> None:
        self._outcomes[env_index], self._has_unit[env_index] = 0, False

    def _open(self, frames: FrameArrays, env_indices: np.ndarray) -> None:
        _open_and_show(self.arrays, self._has_unit, frames, env_indices, self.rules.actions == "all")


@kernel(allocates=False)
def _open_and_show(
    arrays: BatchArrays, has_unit: np.ndarray, frames: FrameArrays, copies: np.ndarray, is_all: bool
) -> None:
    """Each copy is shown as soon as it is opened, while its tuples are still in the cache."""
    for turn, copy in enumerate(copies):
        open_frames(frames, copies[turn : turn + 1])
        course, offered = frames.courses[copy], views_at(frames.offered, copy)
        tables = as_tables(course, offered, frames.parent[copy], frames.block.demand[copy, course.place])
        history = History(frames.rows[copy], frames.previous[copy], frames.trends[copy], frames.order[copy])
        _show(arrays, has_unit, copy, tables, history, is_all)


@kernel(allocates=False)
def _show(
    arrays: BatchArrays, has_unit: np.ndarray, copy: int, tables: Tables, history: History, is_all: bool
) -> None:
    """Load a frame into one copy, keep what still fits of the last association, and observe.

    The first frame in which anybody is in coverage sets the episode's unit of rate.
    """
    state, episode = views_at(arrays.states, copy), arrays.episodes[copy]
    observation = views_at(arrays.observations, copy)
    load(state, tables)
    grant_wishes(state, history.previous, history.previous, history.order)
    if not has_unit[copy]:
        set_unit(state, episode)
    begin_frame(state, episode, observation)
    has_unit[copy] |= episode.covered > 0
    for user in range(state.network[0].users):
        _write_user(episode, observation, history, user)
        _write_tuples(state, episode, observation, history, user)
    if is_all:
        _mask_wishes(observation, state.network[0].slots)


@kernel(allocates=False, inner=True)
def _write_user(episode: Episode, observation: Observation, history: History, user: int) -> None:
    row, known = observation.users[user], history.rows[user]
    row.present, row.ongoing = known.user_id >= 0, history.previous[user] != NONE
    if not np.isnan(known.speed_kmh):
        row.speed_known, row.speed = 1.0, bounded(known.speed_kmh / SPEED_UNIT_KMH)
    row.last_rate = bounded(known.last_rate / episode.scale)
    row.stall_cost = as_feature(episode, known.stall_cost, 0)


@kernel(allocates=False, inner=True)
def _write_tuples(
    state: State, episode: Episode, observation: Observation, history: History, user: int
) -> None:
    previous, trends = history.previous[user], history.trends
    for slot in range(trends.shape[2]):
        index = user * state.network[0].slots + slot
        entry, row = state.tuples[index], observation.tuples[index]
        if entry.pico != NONE:
            row.previous = entry.pico == previous
            row.at_previous_macro = previous != NONE and entry.macro == state.picos[previous].macro
            row.cost = as_feature(episode, state.costs[index], 0)
            row.macro_trend, row.pico_trend = trends[0, user, slot], trends[1, user, slot]


@kernel(allocates=False, inner=True)
def _mask_wishes(observation: Observation, slots: int) -> None:
    """The mask of an "all" action hides only empty slots."""
    for user in range(len(observation.users)):
        for choice in range(slots + 2):
            is_legal = choice >= slots or observation.tuple_pico[user * slots + choice] != NONE
            observation.action_mask[user * (slots + 2) + choice] = is_legal
