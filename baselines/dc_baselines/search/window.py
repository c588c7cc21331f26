"""The few neighbouring macros to which annealing and tabu search keep for a while.

A walk over a whole large network is never at its best everywhere at once. So a search works on one window at
a time and keeps the best that it saw there. The centres sweep the macros, and each sweep stays longer than
the last. So the course of a search does not depend on its budget, which only says where it stops.
"""

from typing import NamedTuple

import numpy as np

from dc_baselines.search.by_macro import ByMacro, list_by_macro
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, uniform
from dc_gym.compiled.records import Record
from dc_gym.engine.gains import macro_of
from dc_gym.engine.state import NONE, State


class _Status(Record):
    opened: int  # The windows so far.
    size: int
    begin: int
    end: int


# Evaluations for each tuple of a window: in the first sweep, and at most.
_FIRST_EFFORT, _MOST_EFFORT = 6, 60
_NEIGHBOURS = 3


class Window(NamedTuple):
    """The tuples that a search draws from.

    Attributes:
        status: one record. The window has `size` tuples and lasts from evaluation `begin` to `end`.
        weight: for every tuple of the instance; one of weight 0 is never drawn.
        listing: the others, by macro.
        centres: the macros with a tuple to draw, in the order of this sweep.
        inside: for each macro, the number of the last window that held it.
        tuples, cumulative, guide: the window's tuples, their summed weights, and Chen and Asau's guide table.
    """

    status: np.ndarray
    weight: np.ndarray
    listing: ByMacro
    centres: np.ndarray
    inside: np.ndarray
    tuples: np.ndarray
    cumulative: np.ndarray
    guide: np.ndarray


def new_window(state: State, weight: np.ndarray) -> Window:
    """Room for any window over the tuples of positive weight."""
    listing = list_by_macro(state, weight > 0)
    centres, inside = np.flatnonzero(np.diff(listing.first) > 0), np.zeros(len(state.macros), np.int64)
    (tuples, guide), cumulative = np.empty((2, len(listing.tuples)), np.int64), np.empty(len(listing.tuples))
    return Window(np.zeros(1, _Status.dtype), weight, listing, centres, inside, tuples, cumulative, guide)


@kernel(allocates=False)
def open_window(state: State, window: Window, stream: np.ndarray, evaluations: int) -> None:
    """Take the next centre, and the macros where a few of its users are or could go."""
    status, centres = window.status[0], window.centres
    sweep, turn = divmod(status.opened, len(centres))
    chosen = turn + below(stream, len(centres) - turn)
    centres[turn], centres[chosen] = centres[chosen], centres[turn]
    status.opened += 1
    status.size = 0
    _include(window, centres[turn])
    at_centre, slots = status.size, state.network[0].slots
    for _ in range(_NEIGHBOURS):
        user = state.tuples[window.tuples[below(stream, at_centre)]].user
        macro = macro_of(state, state.users[user].tuple)
        if macro == NONE or macro == centres[turn]:
            macro = state.tuples[user * slots + below(stream, slots)].macro
        if macro != NONE and window.inside[macro] != status.opened:
            _include(window, macro)
    _drop_outsiders(state, window)
    _index_weights(window)
    status.begin = evaluations
    status.end = evaluations + status.size * min(_FIRST_EFFORT * (sweep + 1), _MOST_EFFORT)


@kernel(allocates=False)
def _include(window: Window, macro: int) -> None:
    status = window.status[0]
    window.inside[macro] = status.opened
    first, listed = window.listing
    for index in listed[first[macro] : first[macro + 1]]:
        window.tuples[status.size] = index
        status.size += 1


@kernel(allocates=False, inner=True)
def _drop_outsiders(state: State, window: Window) -> None:
    """A user served outside could come in but never go back. One that chose a neighbour always remains."""
    status, kept = window.status[0], 0
    for place in range(status.size):
        macro = macro_of(state, state.users[state.tuples[window.tuples[place]].user].tuple)
        if macro == NONE or window.inside[macro] == status.opened:
            window.tuples[kept] = window.tuples[place]
            kept += 1
    status.size = kept


@kernel(allocates=False, inner=True)
def _index_weights(window: Window) -> None:
    size, total = window.status[0].size, 0.0
    for place in range(size):
        total += window.weight[window.tuples[place]]
        window.cumulative[place] = total
    bucket = 0
    for place in range(size):
        window.cumulative[place] /= total
        while bucket < size and bucket <= window.cumulative[place] * size:
            window.guide[bucket] = place
            bucket += 1


@kernel(allocates=False, inner=True)
def draw_tuple(window: Window, stream: np.ndarray) -> int:
    """A tuple of the window, by weight."""
    point = uniform(stream)
    place = window.guide[int(point * window.status[0].size)]
    while window.cumulative[place] <= point:
        place += 1
    return window.tuples[place]
