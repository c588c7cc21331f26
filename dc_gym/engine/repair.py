"""The one rule that turns a wish, which may not fit, into an association."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.compiled.jit import kernel
from dc_gym.engine.association import as_association, association_of
from dc_gym.engine.core import loaded_state
from dc_gym.engine.gains import associate
from dc_gym.engine.starts import add_those_that_fit, strongest_pico
from dc_gym.engine.state import NONE, State
from dc_gym.instance import Instance
from dc_gym.objectives import PF


def repair(
    instance: Instance, association: ArrayLike, objective: str = "wsr", previous: ArrayLike | None = None
) -> np.ndarray:
    """As much of a wished association as fits: each user's pico, or -1.

    Ongoing users go first, and then newcomers. Within each, the user whose minimum rate is the smaller part
    of its wished tuple's total rate goes first, and the lower row wins a tie. Each gets its wish if that is a
    tuple and fits, and otherwise nothing. Under PF a covered user who is left with nothing takes its previous
    pico if that is a tuple, and otherwise its strongest pico.

    Args:
        association: (users,), the pico that each user wishes, or -1.
        previous: (users,), each ongoing user's last pico, and -1 for a newcomer. By default all are new.

    Example:
        >>> instance = Instance.from_rates([[10], [10]], [[10], [5]], parent=[0], min_rate=14)
        >>> repair(instance, [0, 0]).tolist(), repair(instance, [0, 0], previous=[-1, 0]).tolist()
        ([0, -1], [-1, 0])
    """
    state, wish = loaded_state(instance, objective), as_association(instance, association)
    last = np.full_like(wish, NONE) if previous is None else as_association(instance, previous, "previous")
    grant_wishes(state, wish, last, np.empty_like(wish))
    return association_of(state)


@kernel(allocates=False)
def grant_wishes(state: State, wish: np.ndarray, previous: np.ndarray, scratch: np.ndarray) -> None:
    """Repair into a freshly loaded state. All three arrays have an integer for each user."""
    users, slots = state.network[0].users, state.network[0].slots
    if state.network[0].objective == PF:  # Every wish fits, so the order does not matter.
        for user in range(users):
            index = _tuple_at(state, user, wish[user])
            if index == NONE:
                index = _tuple_at(state, user, previous[user])
            if index == NONE:
                index = strongest_pico(state, user)
            scratch[user] = index - user * slots if state.tuples[index].pico != NONE else NONE
        associate(state, scratch)
        return
    count = 0
    for user in range(users):
        scratch[count] = _tuple_at(state, user, wish[user])
        count += scratch[count] != NONE
    _sort_by_turn(state, previous, scratch[:count])
    add_those_that_fit(state, scratch[:count])


@kernel(allocates=False, inner=True)
def _tuple_at(state: State, user: int, pico: int) -> int:
    slots = state.network[0].slots
    for index in range(user * slots, (user + 1) * slots if pico != NONE else 0):
        if state.tuples[index].pico == pico:
            return index
    return NONE


@kernel(allocates=False, inner=True)
def _turn(state: State, previous: np.ndarray, index: int) -> tuple[bool, float, int]:
    entry = state.tuples[index]
    return previous[entry.user] == NONE, entry.min_rate / (entry.macro_rate + entry.pico_rate), index


@kernel(allocates=False)
def _sort_by_turn(state: State, previous: np.ndarray, tuples: np.ndarray) -> None:
    """Shell's sort. NumPy's would take seconds to compile, and would allocate."""
    stride = len(tuples)
    while stride > 1:
        stride = stride // 3 + 1
        for first in range(stride, len(tuples)):
            index, place = tuples[first], first
            turn = _turn(state, previous, index)
            while place >= stride and turn < _turn(state, previous, tuples[place - stride]):
                tuples[place] = tuples[place - stride]
                place -= stride
            tuples[place] = index
