"""The compiled opening of a frame: its instance, the opening repair, and the observation."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load, state_of
from dc_gym.envs.dynamics import BatchArrays, begin_episode, begin_frame
from dc_gym.envs.episode import Episode
from dc_gym.envs.features import Observation, as_feature, bounded, observation_of
from dc_gym.worlds.reports import trend

SPEED_UNIT_KMH = 30.0


class History(NamedTuple):
    """What a frame has beside its instance. `Frame` and `Reports` say what each field is."""

    previous: np.ndarray
    user_id: np.ndarray
    speed_kmh: np.ndarray
    last_rates: np.ndarray
    stall_cost: np.ndarray
    rate: np.ndarray
    mean_rate: np.ndarray


@kernel(allocates=False)
def open_frame(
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
    network, previous = state.network[0], history.previous[user]
    for index in range(user * network.slots, (user + 1) * network.slots):
        entry, row = state.tuples[index], observation.tuples[index]
        if entry.pico != NONE:
            row.previous = entry.pico == previous
            row.at_previous_macro = previous != NONE and entry.macro == state.picos[previous].macro
            row.cost = as_feature(episode, state.costs[index], 0)
            row.macro_trend = trend(history.rate, history.mean_rate, entry.macro, user)
            row.pico_trend = trend(history.rate, history.mean_rate, network.macros + entry.pico, user)


@kernel(allocates=False)
def mask_wishes(tuple_pico: np.ndarray, slots: int, mask: np.ndarray) -> None:
    """The mask of an "all" action hides only empty slots."""
    for user in range(len(tuple_pico) // slots):
        for choice in range(slots + 2):
            mask[user * (slots + 2) + choice] = choice >= slots or tuple_pico[user * slots + choice] != NONE
