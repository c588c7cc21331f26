"""The observation. It is kept between steps, and a step rewrites only the rows of the macros that it touched.

Rates are in the instance's own unit and weights are relative to their mean, so only `log_scale` and
`log_weight` tell the units. docs/environments.md defines each column.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.intrinsics import prefetch, trailing_zeros
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import cached_gain, surplus, update_gains
from dc_gym.engine.state import NONE, Macro, State, Tuple, User
from dc_gym.envs.columns import LIMIT
from dc_gym.objectives import PF
from dc_gym.tasks.snapshot.actions import mask_all_but_stop, mask_removal, mask_tuple
from dc_gym.tasks.snapshot.episode import Episode, in_own_unit

MOST_NEED = 4.0
"""A needed share is cut off here. Anything above 1 does not fit."""


class Observation(NamedTuple):
    """The observation's arrays, as kernels see them: a row of features is a record."""

    tuples: np.ndarray
    users: np.ndarray
    picos: np.ndarray
    macros: np.ndarray
    network: np.ndarray
    tuple_pico: np.ndarray
    parent: np.ndarray
    action_mask: np.ndarray


@kernel(allocates=False, inner=True)
def bounded(value: float) -> float:
    """A number within the observation space."""
    return min(max(value, -LIMIT), LIMIT)


@kernel(allocates=False, inner=True)
def as_feature(episode: Episode, change: float, more_members: int) -> float:
    """A change in utility, with rates in the episode's unit and weights relative to their mean."""
    return bounded(change * episode.per_utility + more_members * episode.utility_shift)


@kernel(allocates=False)
def write_instance(state: State, episode: Episode, observation: Observation) -> None:
    """Write what no move changes, and zero the rest."""
    network = state.network[0]
    _zero(observation.tuples)
    _zero(observation.users)
    _zero(observation.picos)
    _zero(observation.macros)
    mask_all_but_stop(state, episode, observation.action_mask)
    for index in range(len(state.tuples)):
        entry, row = state.tuples[index], observation.tuples[index]
        observation.tuple_pico[index] = entry.pico
        if entry.pico != NONE:
            row.valid = 1.0
            row.macro_rate = bounded(entry.macro_rate / episode.scale)
            row.pico_rate = bounded(entry.pico_rate / episode.scale)
            if network.objective != PF and entry.min_rate > 0:
                row.macro_need = min(entry.min_rate / entry.macro_rate, MOST_NEED)
                row.pico_need = min(entry.min_rate / entry.pico_rate, MOST_NEED)
    for user in range(network.users):
        _write_demand(state, episode, state.tuples[user * network.slots], observation.users[user])
        mask_removal(state, episode, user, observation.action_mask)
    for pico in range(len(state.picos)):
        observation.parent[pico] = state.picos[pico].macro if pico < network.picos else NONE
    observation.network[0].log_scale = episode.log_scale
    observation.network[0].log_weight = math.log(episode.mean_weight)


@kernel(allocates=False, inner=True)
def _zero(rows: np.ndarray) -> None:
    features = rows.view(np.float32)
    for index in range(len(features)):
        features[index] = 0.0


@kernel(allocates=False, inner=True)
def _write_demand(state: State, episode: Episode, strongest: Tuple, row: Any) -> None:
    """No user can get more than its best tuple's total rate, which makes the maximum finite."""
    row.valid = 1.0
    if strongest.pico == NONE:
        return
    weight, min_rate, max_rate = 1.0, 0.0, strongest.macro_rate + strongest.pico_rate
    if state.network[0].objective != PF:
        weight, min_rate, max_rate = strongest.weight, strongest.min_rate, min(strongest.max_rate, max_rate)
    row.covered, row.weight = 1.0, bounded(weight / episode.mean_weight)
    row.min_rate, row.max_rate = bounded(min_rate / episode.scale), bounded(max_rate / episode.scale)


@kernel(allocates=False)
def write_changes(state: State, episode: Episode, observation: Observation) -> None:
    """Refresh each stale macro and rewrite what depends on it. Each moved user needs `write_user` first."""
    network = state.network[0]
    for macro in range(network.macros):
        if state.macros[macro].stale:
            _prefetch_tuples(state, observation, state.macros[macro])
            update_gains(state, macro, episode.gains)
            _write_macro(state, episode, observation, macro)
    row = observation.network[0]
    covered = max(episode.covered, 1)
    row.moves_left = bounded(episode.moves_left / network.users)
    row.served = network.members / covered
    row.value = bounded(
        in_own_unit(state, episode, episode.value, network.members) / episode.mean_weight / covered
    )
    row.has_best = episode.has_best
    gap = as_feature(episode, episode.best - episode.value, episode.best_members - network.members)
    row.below_best = gap / (1.0 + abs(gap))


@kernel(allocates=False, inner=True)
def _prefetch_tuples(state: State, observation: Observation, macro: Macro) -> None:
    """They are scattered through memory. Asked for together, they arrive in about the time of a few."""
    for index in state.tuples_by_cell[macro.first_tuple : macro.end_tuple]:
        prefetch(state.tuples, index)
        prefetch(state.cache, index)
        prefetch(observation.tuples, index)


@kernel(allocates=False, inner=True)
def _write_macro(state: State, episode: Episode, observation: Observation, index: int) -> None:
    macro = state.macros[index]
    _write_tuples(state, episode, observation, macro)
    macro_load = 0.0
    pico_index = macro.first_pico
    while pico_index != NONE:
        pico = state.picos[pico_index]
        pico_load = 0.0
        member = pico.first_member
        while member != NONE:
            user = state.tuples[member].user
            macro_load += state.users[user].macro_share
            pico_load += state.users[user].pico_share
            _write_service(state, episode, observation.users[user], state.users[user])
            if episode.gains:  # They include the loss of the tuple that the user holds.
                _write_moves(state, episode, observation, user)
            member = state.tuples[member].next_member
        _write_cell(state, episode, observation.picos[pico_index], pico, pico_load, pico.slack)
        pico_index = pico.next_sibling
    _write_cell(
        state, episode, observation.macros[index], macro, macro_load, max(macro.budget - macro.need, 0.0)
    )


@kernel(allocates=False, inner=True)
def _write_cell(state: State, episode: Episode, row: Any, cell: Any, load: float, free: float) -> None:
    row.valid, row.users, row.load, row.free = 1.0, bounded(cell.members), load, free
    row.price = as_feature(episode, cell.price, 0)


@kernel(allocates=False, inner=True)
def _write_tuples(state: State, episode: Episode, observation: Observation, macro: Macro) -> None:
    """Under overload most tuples need more than a whole macro, and their rows already say so.

    The others are first marked, 64 at a time, because the processor could not guess which they are.
    """
    for first in range(macro.first_tuple, macro.end_tuple, 64):
        some, marked = state.tuples_by_cell[first : min(first + 64, macro.end_tuple)], 0
        for turn in range(len(some)):
            row = observation.tuples[some[turn]]
            if episode.gains:
                row.surplus = as_feature(episode, surplus(state, some[turn]), 1)
            need = np.float32(min(state.cache[some[turn]].extra_need, MOST_NEED))
            marked |= ((need <= 1) | (need != row.extra_need) | (row.legal != 0)) << turn
            row.extra_need = need
        while marked != 0:
            _write_move(state, episode, observation, some[trailing_zeros(marked)])
            marked &= marked - 1


@kernel(allocates=False, inner=True)
def _write_move(state: State, episode: Episode, observation: Observation, index: int) -> None:
    row = observation.tuples[index]
    held = state.users[state.tuples[index].user].tuple
    is_legal = mask_tuple(state, episode, index, observation.action_mask)
    row.held, row.legal = np.int32(held == index), np.int32(is_legal)
    if episode.gains:
        row.gain = (
            as_feature(episode, cached_gain(state, index), 1 if held == NONE else 0) if is_legal else 0.0
        )


@kernel(allocates=False, inner=True)
def _write_moves(state: State, episode: Episode, observation: Observation, user: int) -> None:
    slots = state.network[0].slots
    for index in range(user * slots, (user + 1) * slots):
        if state.tuples[index].pico != NONE:
            _write_move(state, episode, observation, index)


@kernel(allocates=False, inner=True)
def _write_service(state: State, episode: Episode, row: Any, user: User) -> None:
    row.served, row.rate = user.tuple != NONE, bounded(user.rate / episode.scale)
    row.macro_share, row.pico_share, row.removal_gain = user.macro_share, user.pico_share, 0.0
    if episode.gains and user.tuple != NONE:
        row.removal_gain = as_feature(episode, state.cache[user.tuple].gain, -1)


@kernel(allocates=False)
def write_user(state: State, episode: Episode, observation: Observation, user: int) -> None:
    """Write what changes at every macro when a user takes or leaves a tuple."""
    _write_service(state, episode, observation.users[user], state.users[user])
    mask_removal(state, episode, user, observation.action_mask)
    _write_moves(state, episode, observation, user)
