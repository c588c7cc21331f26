"""The opening of a frame: its instance, the opening repair, and the observation."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load, state_of, tables_of
from dc_gym.envs.ids import find_id
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.dynamics import BatchArrays, begin_episode, begin_frame
from dc_gym.tasks.snapshot.episode import Episode
from dc_gym.tasks.snapshot.features import Observation, as_feature, bounded, observation_of

SPEED_UNIT_KMH = 30.0


class History(NamedTuple):
    """What a frame has beside its instance. `Frame` says what each field is."""

    previous: np.ndarray
    user_id: np.ndarray
    speed_kmh: np.ndarray
    last_rates: np.ndarray
    stall_cost: np.ndarray
    macro_trend: np.ndarray
    pico_trend: np.ndarray


class FrameBatch(Batch):
    """A batch that observes frames, and knows nothing of their traces. A controller can look through one."""

    def __init__(
        self, capacity: Capacity, size: int, rules: FrameEnvOptions, env_id: str | None = None
    ) -> None:
        super().__init__(capacity, size, rules, find_id(env_id or rules.objective, "frames").columns)
        self._episodes["is_framed"] = True

    def show(self, env_index: int, frame: Frame) -> None:
        """Open a frame as the environment would. A trace's first frame sets the unit of rate."""
        self._check_fit(Capacity.of(frame.instance), "trace")
        history = History(*(getattr(frame, name) for name in History._fields))
        self._show(env_index, frame.instance, history, frame.index == 0 or not self.has_instance(env_index))
        self.terminated[env_index] = False

    def _show(self, env_index: int, instance: Instance, history: History, is_first: bool) -> None:
        self._instances[env_index], scratch = instance, np.empty_like(history.previous)
        _open_frame(self.arrays, env_index, tables_of(instance), history, is_first, scratch)
        if self.rules.actions == "all":
            picos = self.observation["tuple_pico"][env_index]
            mask = self.observation["action_mask"][env_index]
            _mask_wishes(picos, self.capacity.slots, mask)


@kernel(allocates=False)
def _open_frame(
    arrays: BatchArrays, env_index: int, tables: Tables, history: History, is_first: bool, scratch: np.ndarray
) -> None:
    """Load a frame into one copy, keep what still fits of the last association, and observe."""
    state, episode = state_of(arrays.states, env_index), arrays.episodes[env_index]
    observation = observation_of(arrays.observations, env_index)
    load(state, tables)
    grant_wishes(state, history.previous, history.previous, scratch)
    if is_first:
        begin_episode(state, episode, arrays.outcomes[env_index])
    begin_frame(state, episode, observation)
    for user in range(state.network[0].users):
        _write_user(episode, observation, history, user)
        _write_tuples(state, episode, observation, history, user)


@kernel(allocates=False, inner=True)
def _write_user(episode: Episode, observation: Observation, history: History, user: int) -> None:
    row, speed = observation.users[user], history.speed_kmh[user]
    row.present, row.ongoing = history.user_id[user] >= 0, history.previous[user] != NONE
    if not np.isnan(speed):
        row.speed_known, row.speed = 1.0, bounded(speed / SPEED_UNIT_KMH)
    row.last_rate = bounded(history.last_rates[user] / episode.scale)
    row.stall_cost = as_feature(episode, history.stall_cost[user], 0)


@kernel(allocates=False, inner=True)
def _write_tuples(
    state: State, episode: Episode, observation: Observation, history: History, user: int
) -> None:
    previous = history.previous[user]
    for slot in range(history.pico_trend.shape[1]):
        index = user * state.network[0].slots + slot
        entry, row = state.tuples[index], observation.tuples[index]
        if entry.pico != NONE:
            row.previous = entry.pico == previous
            row.at_previous_macro = previous != NONE and entry.macro == state.picos[previous].macro
            row.cost = as_feature(episode, state.costs[index], 0)
            row.macro_trend, row.pico_trend = history.macro_trend[user, slot], history.pico_trend[user, slot]


@kernel(allocates=False)
def _mask_wishes(tuple_pico: np.ndarray, slots: int, mask: np.ndarray) -> None:
    """The mask of an "all" action hides only empty slots."""
    for user in range(len(tuple_pico) // slots):
        for choice in range(slots + 2):
            mask[user * (slots + 2) + choice] = choice >= slots or tuple_pico[user * slots + choice] != NONE
