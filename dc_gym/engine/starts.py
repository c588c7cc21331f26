"""Associations to start from, built by trying users one by one."""

from collections.abc import Callable

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, new_stream
from dc_gym.engine.gains import apply_move, solve_macro
from dc_gym.engine.state import NONE, State, seat_users, toggle
from dc_gym.engine.wsr import TOLERANCE, meet_minimum_rates, update_value
from dc_gym.objectives import WSR

# Trying a user may look at all the others of its macro. So many steps take about a hundredth of a second.
_STEPS_A_SLICE = 1_000_000


@kernel(allocates=False, inner=True)
def count_tuples(state: State, user: int) -> int:
    """How many of a user's slots are filled."""
    slots, count = state.network[0].slots, 0
    while count < slots and state.tuples[user * slots + count].pico != NONE:
        count += 1
    return count


@kernel(allocates=False, inner=True)
def _hold_if_it_fits(state: State, index: int) -> None:
    """This keeps only the needs up to date, since solving a crowded macro for each user takes cubic time."""
    entry = state.tuples[index]
    if state.network[0].objective == WSR:
        pico, macro = state.picos[entry.pico], state.macros[entry.macro]
        need = meet_minimum_rates(state, seat_users(state, entry.pico, NONE, index, 0), pico.budget)[1]
        if macro.budget - macro.least_need + pico.least_need - need < -TOLERANCE:
            return
        pico.least_need = need
        update_value(state, entry.macro)
    toggle(state, index)


@kernel(allocates=False)
def _solve_macros(state: State) -> None:
    for macro in range(state.network[0].macros):
        solve_macro(state, macro)


@kernel
def fill_at_random(state: State, seed: int) -> None:
    """From empty: users in random order each try a random tuple, which is skipped if it does not fit."""
    stream = new_stream(seed)
    waiting = np.arange(state.network[0].users)
    for left in range(len(waiting), 0, -1):
        place = below(stream, left)
        user, waiting[place] = waiting[place], waiting[left - 1]
        count = count_tuples(state, user)
        if count > 0:
            _hold_if_it_fits(state, user * state.network[0].slots + below(stream, count))
    _solve_macros(state)


def fill_by_max_sinr(
    state: State, macro_rate: np.ndarray, pico_rate: np.ndarray, go_on: Callable[[], object] = lambda: True
) -> None:
    """From empty: the strongest users first each try the tuple with their strongest cell.

    Where that takes long, it asks now and then whether to `go_on`.
    """
    # Slots fall in total rate, so of a macro's tuples the first has its strongest pico.
    strength = np.maximum(macro_rate, pico_rate)
    users = np.argsort(-strength.max(axis=1), kind="stable")[: np.count_nonzero(strength[:, 0])]
    tuples = users * state.network["slots"][0] + strength.argmax(axis=1)[users]
    at_once = _STEPS_A_SLICE // (int(state.macros["reach"].max()) + 1) + 1
    for first in range(0, len(tuples), at_once):
        if first == 0 or go_on():
            _hold_in_order(state, tuples[first : first + at_once])
    _solve_macros(state)


@kernel(allocates=False)
def _hold_in_order(state: State, tuples: np.ndarray) -> None:
    for index in tuples:
        _hold_if_it_fits(state, index)


@kernel(allocates=False, inner=True)
def add_those_that_fit(state: State, tuples: np.ndarray) -> None:
    """Give free users these tuples in order, but none after which some minimum rate could not be met."""
    _hold_in_order(state, tuples)
    _solve_macros(state)


@kernel(allocates=False)
def complete_pf(state: State) -> float:
    """Put each free user on its strongest pico, so that PF never pays for leaving one out."""
    change = 0.0
    for user in range(state.network[0].users):
        strongest = strongest_pico(state, user)
        if state.users[user].tuple == NONE and state.tuples[strongest].pico != NONE:
            change += apply_move(state, NONE, strongest)
    return change


@kernel(allocates=False, inner=True)
def strongest_pico(state: State, user: int) -> int:
    """A user's tuple with the highest pico rate."""
    best = first = user * state.network[0].slots
    for index in range(first + 1, first + count_tuples(state, user)):
        if state.tuples[index].pico_rate > state.tuples[best].pico_rate:
            best = index
    return best
