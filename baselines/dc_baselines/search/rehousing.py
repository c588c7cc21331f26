"""A move that local search lacks: one user takes another's place, and that one goes elsewhere."""

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import apply_move, move_gain
from dc_gym.engine.starts import count_tuples
from dc_gym.engine.state import NONE, State


@kernel(allocates=False)
def best_rehousing(state: State, leaving: int, entering: int) -> tuple[int, float]:
    """After a feasible swap of two users, the best other tuple of the one who left, or NONE, and its gain.

    The association ends as it began, but its macro's gains are stale.
    """
    slots, user = state.network[0].slots, state.tuples[leaving].user
    best, best_gain = NONE, 0.0
    apply_move(state, leaving, entering)
    for other in range(user * slots, (user + 1) * slots):
        if other != leaving and state.tuples[other].pico != NONE:
            gain = move_gain(state, NONE, other)
            if gain > best_gain:
                best, best_gain = other, gain
    apply_move(state, entering, leaving)
    return best, best_gain


@kernel(allocates=False)
def make_room(state: State, is_wanted: np.ndarray) -> None:
    """Seat each wanted user who has no tuple and fits nowhere, if moving one other user aside gains."""
    slots = state.network[0].slots
    for user in range(len(is_wanted)):
        if not is_wanted[user] or state.users[user].tuple != NONE:
            continue
        own, fits_as_it_is = range(user * slots, user * slots + count_tuples(state, user)), False
        for entering in own:
            fits_as_it_is |= move_gain(state, NONE, entering) > 0
        if fits_as_it_is:
            continue
        best, best_gain = (NONE, NONE, NONE), 0.0
        for entering in own:
            macro = state.macros[state.tuples[entering].macro]
            for index in state.tuples_by_cell[macro.first_tuple : macro.end_tuple]:
                leaving = state.users[state.tuples[index].user].tuple
                gain = move_gain(state, leaving, entering) if leaving == index else -np.inf
                if gain > -np.inf:
                    other, more = best_rehousing(state, leaving, entering)
                    if other != NONE and gain + more > best_gain:
                        best, best_gain = (leaving, entering, other), gain + more
        if best_gain > 0:
            apply_move(state, best[0], best[1])
            apply_move(state, NONE, best[2])
