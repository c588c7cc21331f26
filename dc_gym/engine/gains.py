"""Moves on a state, under either objective. Every environment and search is built from these kernels.

A move is (leaving, entering): a held tuple or NONE, and a tuple that is not held or NONE. The entering
tuple's user must be free, or be the user who leaves. Nothing here checks that.

A move updates only what the next move's gain needs. The rest of a macro is updated on demand:

    after            these are up to date
    `apply_move`     the macro's value
    `update_shares`  also its shares, rates and prices, and so `surplus`
    `update_gains`   also `fits` and `cached_gain`
"""

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine import pf, wsr
from dc_gym.engine.state import NONE, State, clear, toggle
from dc_gym.objectives import PF, WSR


@kernel(allocates=False, inner=True)
def macro_of(state: State, index: int) -> int:
    """A tuple's macro, or NONE for NONE."""
    return state.tuples[index].macro if index != NONE else NONE


@kernel(allocates=False, inner=True)
def cost_of(state: State, index: int) -> float:
    """A tuple's cost, or 0 for NONE."""
    return state.costs[index] if state.network[0].has_costs and index != NONE else 0.0


@kernel(allocates=False, inner=True)
def macro_change(state: State, macro: int, leaving: int, entering: int) -> float:
    """The change in one macro's value under a move of its own tuples, net of costs; -inf if infeasible."""
    if state.network[0].objective == WSR:
        value = wsr.value_after(state, macro, leaving, entering)
    else:
        value = pf.price_and_value(state, macro, leaving, entering, state.macros[macro].price)[1]
    return value - state.macros[macro].value + (cost_of(state, leaving) - cost_of(state, entering))


@kernel(allocates=False)
def move_gain(state: State, leaving: int, entering: int) -> float:
    """The exact change in utility that a move would make; -inf if infeasible. It changes nothing."""
    macro_out, macro_in = macro_of(state, leaving), macro_of(state, entering)
    gain = 0.0
    if macro_in != NONE:
        gain = macro_change(state, macro_in, leaving if macro_out == macro_in else NONE, entering)
    if macro_out != NONE and macro_out != macro_in and gain > -np.inf:
        gain += macro_change(state, macro_out, leaving, NONE)
    return gain


@kernel(allocates=False)
def apply_move(state: State, leaving: int, entering: int) -> float:
    """Make a feasible move, solve the macros that it touches, and return the change in utility."""
    for index in (leaving, entering):
        if index != NONE:
            toggle(state, index)
            if state.network[0].objective == WSR:
                wsr.update_pieces(state, state.tuples[index].pico)
    macro_out, macro_in = macro_of(state, leaving), macro_of(state, entering)
    change = cost_of(state, leaving) - cost_of(state, entering)
    for macro in (macro_in, macro_out if macro_out != macro_in else NONE):
        if macro != NONE:
            before = state.macros[macro].value
            _update_value(state, macro)
            change += state.macros[macro].value - before
    return change


@kernel(allocates=False, inner=True)
def _update_value(state: State, macro: int) -> None:
    if state.network[0].objective == WSR:
        wsr.update_value(state, macro)
    else:
        pf.update_value(state, macro)
    if state.network[0].has_costs:
        state.macros[macro].cost = _members_cost(state, macro)


@kernel(allocates=False)
def _members_cost(state: State, macro: int) -> float:
    """Summed afresh, since a large cost that came and went would leave its rounding behind."""
    cost, pico = 0.0, state.macros[macro].first_pico
    while pico != NONE:
        member = state.picos[pico].first_member
        while member != NONE:
            cost, member = cost + state.costs[member], state.tuples[member].next_member
        pico = state.picos[pico].next_sibling
    return cost


@kernel(allocates=False)
def solve_macro(state: State, macro: int) -> None:
    """Bring a macro's value up to date after any number of `toggle`s, for the price of one move."""
    pico = state.macros[macro].first_pico if state.network[0].objective == WSR else NONE
    while pico != NONE:
        wsr.update_pieces(state, pico)
        pico = state.picos[pico].next_sibling
    _update_value(state, macro)


@kernel(allocates=False)
def associate(state: State, slots: np.ndarray) -> int:
    """Set the association to each user's slot, or NONE. Returns the first infeasible macro, or NONE."""
    network = state.network[0]
    clear(state)
    for user in range(network.users):
        if slots[user] != NONE:
            toggle(state, user * network.slots + slots[user])
    for macro in range(network.macros):
        solve_macro(state, macro)
        if state.macros[macro].least_need > state.macros[macro].budget + wsr.TOLERANCE:
            return macro
    return NONE


@kernel(allocates=False)
def total_value(state: State) -> float:
    """The utility of the association, net of costs."""
    value = 0.0
    for macro in range(state.network[0].macros):
        value += state.macros[macro].value - state.macros[macro].cost
    return value


@kernel(allocates=False)
def update_shares(state: State, macro: int) -> None:
    """Bring a macro's shares, rates and prices up to date. A move alone leaves them stale."""
    if state.network[0].objective == WSR:
        wsr.update_shares(state, macro)
    else:
        pf.update_shares(state, macro)


@kernel(allocates=False, inner=True)
def surplus(state: State, index: int) -> float:
    """What a tuple is worth at the prices of its macro, less its cost; 0 for NONE.

    By weak duality no move gains more than the entering tuple's surplus less the leaving one's.
    """
    if index == NONE:
        return 0.0
    entry = state.tuples[index]
    macro_price, pico_price = state.macros[entry.macro].price, state.picos[entry.pico].price
    if state.network[0].objective == WSR:
        return wsr.surplus(entry, macro_price, pico_price) - cost_of(state, index)
    return pf.surplus(entry, macro_price, pico_price) - cost_of(state, index)


@kernel(allocates=False)
def update_gains(state: State, macro: int, with_gains: bool) -> None:
    """Update a macro's shares, and its tuples' `fits` and, if asked, `cached_gain`.

    A tuple's `gain` is the change at its own macro alone: of its removal if it is held, and otherwise of
    putting its user there. So no entry of another macro goes stale.
    """
    update_shares(state, macro)
    state.macros[macro].stale = False
    pico = state.macros[macro].first_pico
    while pico != NONE:
        if state.picos[pico].stale and state.network[0].objective == WSR:
            wsr.update_needs(state, pico)
        state.picos[pico].stale = False
        pico = state.picos[pico].next_sibling
    if with_gains:
        first, end = state.macros[macro].first_tuple, state.macros[macro].end_tuple
        for index in state.tuples_by_cell[first:end]:
            state.cache[index].gain = _gain_at_own_macro(state, index)


@kernel(allocates=False, inner=True)
def _gain_at_own_macro(state: State, index: int) -> float:
    macro = state.tuples[index].macro
    held = state.users[state.tuples[index].user].tuple
    if held != index and not fits(state, index):
        return -np.inf
    leaving = held if macro_of(state, held) == macro else NONE
    return macro_change(state, macro, leaving, index if held != index else NONE)


@kernel(allocates=False, inner=True)
def fits(state: State, index: int) -> bool:
    """Whether a tuple's user can move to it, from its own tuple or from none. Its macro must be refreshed."""
    if state.network[0].objective == PF:
        return True
    entry = state.tuples[index]
    macro = state.macros[entry.macro]
    held = state.users[entry.user].tuple
    # No branch, as the processor would often guess it wrong. Only a held tuple's extra need is negative.
    own = held if held != NONE else index
    freed = min(state.cache[own].extra_need, 0.0) * (
        (state.tuples[own].macro == entry.macro) & (held != NONE)
    )
    return macro.least_need + freed + state.cache[index].extra_need <= macro.budget + wsr.TOLERANCE


@kernel(allocates=False, inner=True)
def cached_gain(state: State, index: int) -> float:
    """From refreshed macros: the gain of removing a held tuple, or of moving its user to any other."""
    entry = state.tuples[index]
    held = state.users[entry.user].tuple
    if held != NONE and state.tuples[held].macro != entry.macro:
        return state.cache[index].gain + state.cache[held].gain
    return state.cache[index].gain
