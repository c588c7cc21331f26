"""The compiled half of the bound by macros: one macro's best sets of tuples when users have prices.

A depth-first search picks one bundle for each of the macro's cells. At any price of the macro's share, that
price plus the bundles' worths bounds the value, so the search prunes by the least over a ladder of prices.
"""

from typing import NamedTuple

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats, Integers, Tuples
from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE, State, toggle
from dc_gym.engine.wsr import TOLERANCE, surplus, update_pieces, update_value

# A search gives up after this many steps, so that no call outlasts a deadline by much. Trying a bundle is one
# step, and the allocator takes about as long as twenty for each cell.
_MOST_STEPS = 10_000_000
_STEPS_TO_ALLOCATE = 20


class Bundles(NamedTuple):
    """Bundles, ordered by macro and then by cell.

    Attributes:
        first_cell: (macros + 1,) where each macro's cells begin.
        first_bundle: (cells + 1,) where each cell's bundles begin.
        members: (bundles, most members) the engine's tuple numbers, then NONE.
        macro_share: (bundles,) what the members' minimum rates need of the macro.
        worth: (bundles, ladder) the bundle's weighted rate less its costs and its macro share's, at best.
        ladder: (macros, ladder) the macro prices at which that holds.
    """

    first_cell: Integers
    first_bundle: Integers
    members: Integers
    macro_share: Floats
    worth: Floats
    ladder: Floats


@kernel
def worths(tuples: Tuples, members: Integers, ladder: Floats) -> Floats:
    """`Bundles.worth`, for `members` that index `tuples`.

    By duality it is the least, over the pico's price, of that price plus the members' surpluses. The least
    lies at zero or where a member changes its mind: at its weighted pico rate, or where its legs cost alike.
    """
    worth = np.zeros((len(members), ladder.shape[1]))
    for bundle, padded in enumerate(members):
        chosen = tuples[padded[padded != NONE]]
        for rung in range(ladder.shape[1] if len(chosen) else 0):
            price = ladder[chosen[0].macro, rung]
            least = _dual_value(chosen, price, 0.0)
            for entry in chosen:
                if entry.pico_rate > 0:
                    least = min(least, _dual_value(chosen, price, entry.weight * entry.pico_rate))
                    if entry.ratio > 1e-4:  # A far higher price would cancel away the digits that count.
                        least = min(least, _dual_value(chosen, price, price / entry.ratio))
            worth[bundle, rung] = least
    return worth


@kernel(allocates=False, inner=True)
def _dual_value(chosen: Tuples, macro_price: float, pico_price: float) -> float:
    value = pico_price
    for index in range(len(chosen)):
        value += surplus(chosen[index], macro_price, pico_price) - chosen[index].cost
    return value


class Priced(NamedTuple):
    """The bundles once users have prices. A bundle's profit is its worth less its cost.

    Attributes:
        cost: (bundles,) the sum of the members' prices.
        order: (bundles,) each cell's bundles by falling profit at its macro's pivot.
        pivot: (macros,) the rung of the ladder that gives the least bound before any choice.
        ceiling: (macros,) that bound.
        later: (cells, ladder) the macro's price plus the most profit that its later cells can add.
    """

    cost: Floats
    order: Integers
    pivot: Integers
    ceiling: Floats
    later: Floats


def price_bundles(bundles: Bundles, tuple_price: Floats) -> Priced:
    """Price the bundles. `tuple_price` holds the price of each tuple's user."""
    cost = np.append(tuple_price, 0)[bundles.members].sum(axis=1)
    profit = bundles.worth - cost[:, None]
    best = np.maximum.reduceat(profit, bundles.first_bundle[:-1])
    macro = np.repeat(np.arange(len(bundles.ladder)), np.diff(bundles.first_cell))
    cell = np.repeat(np.arange(len(best)), np.diff(bundles.first_bundle))
    running = best.cumsum(axis=0)
    later = (bundles.ladder + running[bundles.first_cell[1:] - 1])[macro] - running
    bound = (best + later)[bundles.first_cell[:-1]]
    pivot = bound.argmin(axis=1)
    order = np.lexsort([-profit[np.arange(cell.size), pivot[macro[cell]]], cell])
    return Priced(cost, order, pivot, bound.min(axis=1), later)


@kernel
def search_macro(
    state: State, bundles: Bundles, priced: Priced, macro: int, floor: float, room: int
) -> tuple[float, Integers, Floats]:
    """Sets of a macro's tuples whose profit, their value less their users' prices, is above `floor`.

    With `room` 1 it finds the best. Otherwise it lists them all, and if they are more than `room`, stops.
    `state` must be empty, and is left so.

    Returns:
        A profit that no set exceeds but those returned; their bundles, (sets, cells); and their values.
    """
    first, pivot = bundles.first_cell[macro], priced.pivot[macro]
    cells = bundles.first_cell[macro + 1] - first
    found, values, count = np.empty((room, cells), np.int64), np.empty(room), 0
    path, tried, taken = np.zeros(cells, np.int64), np.zeros(cells, np.int64), np.zeros(len(state.users))
    worth = np.zeros((cells + 1, priced.later.shape[1]))
    paid, needed = np.zeros(cells + 1), np.zeros(cells + 1)
    depth = steps = 0
    while steps < _MOST_STEPS:
        steps += 1
        cell, best_left = first + depth, -np.inf
        place = bundles.first_bundle[cell] + tried[depth]
        if place < bundles.first_bundle[cell + 1]:
            path[depth] = bundle = priced.order[place]
            paid[depth + 1] = paid[depth] + priced.cost[bundle]
            best_left = worth[depth, pivot] + bundles.worth[bundle, pivot] + priced.later[cell, pivot]
        if best_left - paid[depth + 1] <= floor:
            if depth == 0:
                return floor, found[:count], values[:count]
            depth -= 1
            _mark(state, bundles.members[path[depth]], taken, 0.0)
            continue
        tried[depth] += 1
        needed[depth + 1] = needed[depth] + bundles.macro_share[bundle]
        if needed[depth + 1] > 1 + ROUNDING or _overlaps(state, bundles.members[bundle], taken):
            continue
        bound = _extend(worth[depth], bundles.worth[bundle], worth[depth + 1], priced.later[cell])
        if bound - paid[depth + 1] <= floor:
            continue
        if depth + 1 < cells:
            _mark(state, bundles.members[bundle], taken, 1.0)
            depth += 1
            tried[depth] = 0
            continue
        steps += _STEPS_TO_ALLOCATE * cells
        value = _value(state, macro, bundles.members, path)
        if value - paid[cells] > floor:
            if room == 1:
                floor, count = value - paid[cells], 0
            elif count == room:
                break
            for index in range(cells):
                found[count, index] = path[index]
            values[count] = value
            count += 1
    return max(priced.ceiling[macro], floor), found[:count], values[:count]


@kernel(allocates=False, inner=True)
def _extend(before: Floats, worth: Floats, after: Floats, later: Floats) -> float:
    """Add a bundle's worths to those `before` it, and return the least bound on any completion."""
    bound = np.inf
    for rung in range(len(worth)):
        after[rung] = before[rung] + worth[rung]
        bound = min(bound, after[rung] + later[rung])
    return bound


@kernel(allocates=False, inner=True)
def _overlaps(state: State, members: Integers, taken: Floats) -> bool:
    for member in members:  # noqa: SIM110 (numba has no generators inside any)
        if member != NONE and taken[state.tuples[member].user]:
            return True
    return False


@kernel(allocates=False, inner=True)
def _mark(state: State, members: Integers, taken: Floats, mark: float) -> None:
    for member in members:
        if member != NONE:
            taken[state.tuples[member].user] = mark


@kernel(allocates=False, inner=True)
def _value(state: State, macro: int, members: Integers, path: Integers) -> float:
    """The allocator's value for the bundles on `path`, net of costs, or -inf if it refuses them."""
    value, cost = -np.inf, 0.0
    for holding in (True, False):
        for bundle in path:
            for member in members[bundle]:
                if member != NONE:
                    toggle(state, member)
                    cost += state.costs[member]
                    update_pieces(state, state.tuples[member].pico)
        update_value(state, macro)
        if holding and state.macros[macro].least_need <= 1 + TOLERANCE:
            value = state.macros[macro].value - cost
    return value
