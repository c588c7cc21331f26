"""Associations to start from, built by trying users one by one."""

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, new_stream
from dc_gym.engine.gains import apply_move, move_gain
from dc_gym.engine.state import NONE, State


@kernel(allocates=False, inner=True)
def count_tuples(state: State, user: int) -> int:
    """How many of a user's slots are filled."""
    slots, count = state.network[0].slots, 0
    while count < slots and state.tuples[user * slots + count].pico != NONE:
        count += 1
    return count


@kernel(allocates=False, inner=True)
def add_if_it_fits(state: State, index: int) -> None:
    """Give a free user a tuple, unless some minimum rate could then not be met."""
    if move_gain(state, NONE, index) > -np.inf:
        apply_move(state, NONE, index)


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
            add_if_it_fits(state, user * state.network[0].slots + below(stream, count))


def fill_by_max_sinr(state: State, macro_rate: np.ndarray, pico_rate: np.ndarray) -> None:
    """From empty: the strongest users first each try the tuple with their strongest cell."""
    # Slots fall in total rate, so of a macro's tuples the first has its strongest pico.
    strength = np.maximum(macro_rate, pico_rate)
    users = np.argsort(-strength.max(axis=1), kind="stable")[: np.count_nonzero(strength[:, 0])]
    _add_in_order(state, users * state.network["slots"][0] + strength.argmax(axis=1)[users])


@kernel(allocates=False)
def _add_in_order(state: State, tuples: np.ndarray) -> None:
    for index in tuples:
        add_if_it_fits(state, index)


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
