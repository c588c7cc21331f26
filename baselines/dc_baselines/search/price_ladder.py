"""Bounds on the moves at a crowded macro under WSR, from a ladder of prices.

Weak duality holds at any prices: a swap gains at most the duality gap at those prices, plus the entering
tuple's surplus, less the leaving one's. A macro's own prices have no gap, but they bound well only the moves
that would hardly change them, and in a crowd thousands of swaps pass that bound. One rung of the ladder lies
near the prices that would follow a swap, whether it frees the macro or fills it.
"""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine import wsr
from dc_gym.engine.gains import cost_of
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import WSR

_CROWD = 32
"""With fewer members than this, a macro's swaps cost less to evaluate than its ladder does to build."""

# The macro's price is 0, then the slopes that lie so far along its pieces, and then above them all.
_ALONG = (1.0, 0.9, 0.7, 0.5, 0.25)
_OVER_STEEPEST = 4.0
_RUNGS = len(_ALONG) + 2


class Ladder(NamedTuple):
    """Each macro's rungs.

    Attributes:
        macro_price, gap: (macros, rungs).
        pico_price: (picos, rungs).
    """

    macro_price: np.ndarray
    pico_price: np.ndarray
    gap: np.ndarray


def new_ladder(state: State) -> Ladder:
    return Ladder(*(np.empty((len(cells), _RUNGS)) for cells in (state.macros, state.picos, state.macros)))


@kernel(allocates=False, inner=True)
def is_crowded(state: State, macro: int) -> bool:
    return state.macros[macro].members >= _CROWD and state.network[0].objective == WSR


@kernel(allocates=False)
def build_ladder(state: State, ladder: Ladder, index: int) -> None:
    """Set the rungs of a macro whose shares are up to date."""
    macro, prices, gap = state.macros[index], ladder.macro_price[index], ladder.gap[index]
    pieces = state.pieces[macro.first_piece : macro.first_piece + macro.pieces]
    for rung in range(_RUNGS):
        if rung == 0 or len(pieces) == 0:
            prices[rung] = 0.0
        elif rung <= len(_ALONG):
            prices[rung] = pieces[int(_ALONG[rung - 1] * (len(pieces) - 1))].slope
        else:
            prices[rung] = _OVER_STEEPEST * pieces[0].slope
        gap[rung] = prices[rung] * macro.budget - macro.value
    at = macro.first_pico
    while at != NONE:
        pico, exchange = state.picos[at], _exchange_rate(state, at)
        for rung in range(_RUNGS):
            # Where the pico's members could turn to the macro, their bid for the pico falls with its price.
            falls = prices[rung] / macro.price if exchange > 0 and prices[rung] < macro.price else 1.0
            price = ladder.pico_price[at, rung] = max(exchange * prices[rung], falls * pico.bid)
            gap[rung] += price * pico.budget
            member = pico.first_member
            while member != NONE:
                gap[rung] += wsr.surplus(state.tuples[member], prices[rung], price)
                member = state.tuples[member].next_member
        at = pico.next_sibling


@kernel(allocates=False, inner=True)
def _exchange_rate(state: State, pico: int) -> float:
    """The macro share that a unit of pico share would free, or 0 if no member uses the macro."""
    member = state.picos[pico].first_member
    while member != NONE:
        entry = state.tuples[member]
        if state.users[entry.user].macro_share > wsr.TOLERANCE:
            return 1 / entry.ratio
        member = entry.next_member
    return 0.0


@kernel(allocates=False)
def ladder_bound(
    state: State, ladder: Ladder, macro: int, leaving: int, entering: int, enough: float
) -> float:
    """A bound on the change at a macro under a move of its own tuples; infinite unless it is crowded.

    It is the first that is below `enough`, or else the least.
    """
    least, saved = np.inf, cost_of(state, leaving) - cost_of(state, entering)
    for rung in range(_RUNGS if is_crowded(state, macro) else 0):
        gain = _surplus_at(state, ladder, rung, entering) - _surplus_at(state, ladder, rung, leaving)
        least = min(least, ladder.gap[macro, rung] + gain + saved)
        if least < enough:
            break
    return least


@kernel(allocates=False, inner=True)
def _surplus_at(state: State, ladder: Ladder, rung: int, index: int) -> float:
    if index == NONE:
        return 0.0
    entry = state.tuples[index]
    return wsr.surplus(entry, ladder.macro_price[entry.macro, rung], ladder.pico_price[entry.pico, rung])
