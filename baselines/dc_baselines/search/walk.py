"""What annealing and tabu search share: random moves, and the way back to the best association seen."""

from typing import NamedTuple

import numpy as np

from dc_baselines.search.tolerance import gain_tolerance
from dc_baselines.search.window import Window, draw_tuple, open_window
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, new_stream, uniform
from dc_gym.compiled.records import Record
from dc_gym.engine.gains import apply_move, macro_of, move_gain, solve_macro, surplus, update_shares
from dc_gym.engine.state import NONE, State, toggle
from dc_gym.objectives import PF


class _Status(Record):
    evaluations: int
    changed: int
    above_best: float
    tolerance: float


_UNCHANGED = -2
_REDRAWS = 16
_ROUNDING = 1e-15

# How often a drawn tuple that is held is removed, a free user's is swapped in though it might fit, and the
# user swapped out is of the same pico.
_REMOVE, _SWAP, _SAME_PICO = 0.3, 0.4, 0.4


class Walk(NamedTuple):
    """A search's memory.

    Attributes:
        status: one record. `above_best` is the value less the best so far, and `changed` counts
            `changed_users`.
        stream: its random numbers.
        changed_users: those who have moved since the best association.
        best_tuple: for each of those users its tuple then, or NONE.
        touched: scratch space for a list of macros.
    """

    status: np.ndarray
    stream: np.ndarray
    changed_users: np.ndarray
    best_tuple: np.ndarray
    touched: np.ndarray


def new_walk(state: State, seed: int, evaluations: int) -> Walk:
    """A walk from a state whose macros are settled, with so many evaluations already spent."""
    status, users = np.zeros(1, _Status.dtype), len(state.users)
    status["evaluations"], status["tolerance"] = evaluations, gain_tolerance(state)
    changed_users, touched = np.zeros(users, np.int64), np.zeros(len(state.macros) + 1, np.int64)
    return Walk(status, new_stream(seed), changed_users, np.full(users, _UNCHANGED), touched)


@kernel(allocates=False, inner=True)
def _draw_member(state: State, stream: np.ndarray, beside: int) -> int:
    """A held tuple at the pico or the macro of the tuple `beside`, or NONE if there is none."""
    pico, macro = state.tuples[beside].pico, state.macros[state.tuples[beside].macro]
    if macro.members == 0:
        return NONE
    if state.picos[pico].members > 0 and uniform(stream) < _SAME_PICO:
        skip = below(stream, state.picos[pico].members)
    else:
        pico, skip = macro.first_pico, below(stream, macro.members)
        while skip >= state.picos[pico].members:
            pico, skip = state.picos[pico].next_sibling, skip - state.picos[pico].members
    member = state.picos[pico].first_member
    for _ in range(skip):
        member = state.tuples[member].next_member
    return member


@kernel(allocates=False, inner=True)
def _draw_move(state: State, stream: np.ndarray, window: Window) -> tuple[int, int]:
    may_remove = state.network[0].objective != PF
    for _ in range(_REDRAWS):
        drawn = draw_tuple(window, stream)
        held = state.users[state.tuples[drawn].user].tuple
        if held == NONE and uniform(stream) < _SWAP:
            return _draw_member(state, stream, drawn), drawn
        if held != drawn:
            return held, drawn
        if may_remove and uniform(stream) < _REMOVE:
            break
    # Under PF a window holds only users with a choice, so slots 0 and 1 are both tuples.
    first = state.tuples[held].user * state.network[0].slots
    return held, NONE if may_remove else first + (held == first)


@kernel(allocates=False, inner=True)
def try_move(state: State, walk: Walk, window: Window, floor: float) -> tuple[int, int, float]:
    """A random (leaving, entering) and its gain, as one evaluation. Below `floor` it may come as -inf."""
    leaving, entering = _draw_move(state, walk.stream, window)
    walk.status[0].evaluations += 1
    # Only PF's gains are so slow that keeping the prices pays.
    if state.network[0].objective == PF and surplus(state, entering) - surplus(state, leaving) < floor:
        return leaving, entering, -np.inf
    return leaving, entering, move_gain(state, leaving, entering)


@kernel(allocates=False)
def take_move(state: State, walk: Walk, leaving: int, entering: int) -> None:
    """Make a move. It notes only the users that change, so a new best costs no copy of the association."""
    status = walk.status[0]
    for index in (leaving, entering):
        if index != NONE and walk.best_tuple[state.tuples[index].user] == _UNCHANGED:
            user = state.tuples[index].user
            walk.best_tuple[user], walk.changed_users[status.changed] = state.users[user].tuple, user
            status.changed += 1
    change = _apply(state, leaving, entering)
    status.above_best += change
    if abs(change) * _ROUNDING > status.tolerance:  # Such a cost would wipe out the digits that count.
        status.above_best -= abs(change) * _ROUNDING
    if status.above_best >= 0:
        _mark_best(walk)


@kernel(allocates=False, inner=True)
def window_progress(state: State, walk: Walk, window: Window) -> float:
    """The share of the window that is gone. At its end this returns to the best and opens the next."""
    evaluations, span = walk.status[0].evaluations, window.status[0]
    if evaluations >= span.end:
        return_to_best(state, walk)
        open_window(state, window, walk.stream, evaluations)
    return (evaluations - span.begin) / (span.end - span.begin)


@kernel(allocates=False)
def return_to_best(state: State, walk: Walk) -> None:
    """Put the changed users back, and then solve each macro that this touched, once."""
    touched = 0
    for user in walk.changed_users[: walk.status[0].changed]:
        for index in (state.users[user].tuple, walk.best_tuple[user]):
            if index != NONE:
                toggle(state, index)
                walk.touched[touched] = state.tuples[index].macro
                touched += state.tuples[index].macro not in walk.touched[:touched]
    for macro in walk.touched[:touched]:
        solve_macro(state, macro)
        if state.network[0].objective == PF:
            update_shares(state, macro)
    _mark_best(walk)


@kernel(allocates=False, inner=True)
def _mark_best(walk: Walk) -> None:
    status = walk.status[0]
    for index in range(status.changed):
        walk.best_tuple[walk.changed_users[index]] = _UNCHANGED
    status.changed, status.above_best = 0, 0.0


@kernel(allocates=False)
def _apply(state: State, leaving: int, entering: int) -> float:
    change = apply_move(state, leaving, entering)
    for macro in (macro_of(state, leaving), macro_of(state, entering)):
        if macro != NONE and state.network[0].objective == PF:
            update_shares(state, macro)
    return change
