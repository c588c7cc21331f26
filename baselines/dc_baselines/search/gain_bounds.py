"""Upper bounds on the gains of all moves, kept up to date move by move.

Three tournament trees hold them, with the tuples in the order that breaks ties. A bound comes from prices, or
is an older gain. A move breaks only the bounds at the macros that it touches, so this work does not grow with
the network. In a crowded macro, `price_ladder` tightens a bound before a move is evaluated.
"""

from typing import NamedTuple

import numpy as np

from dc_baselines.search.by_macro import ByMacro, list_by_macro
from dc_baselines.search.price_ladder import Ladder, build_ladder, is_crowded, new_ladder
from dc_baselines.search.tournament import first_leaf, replay, set_score, tree_length
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.memory import zeros_in_one_block
from dc_gym.compiled.records import Record
from dc_gym.engine.gains import macro_of, move_gain, surplus, update_shares
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import WSR

ADD, DELETE, SWAP = 0, 1, 2
"""The trees. A held tuple's SWAP is its best swap for a tuple of the same user or of the same macro."""


class _Status(Record):
    moves: int
    evaluations: int
    most_evaluations: int
    pause: int
    repriced_at: int  # The evaluations at the last pass of prices.
    tolerance: float
    has_ladders: int  # The greedy stage does not keep them.
    floor: float  # A swap that gains less cannot be the next move, nor tie with it.


class GainBounds(NamedTuple):
    """What is known about the gains of the moves from one state.

    Attributes:
        status: one record. Work stops for good at `most_evaluations`, and until the next call at `pause`.
        order: the ground set's tuples, earliest first.
        place: each tuple's place in `order`, or NONE if it is outside the ground set.
        listing: the ground set by macro.
        trees: the bounds, by kind and place.
        exact_at: by kind and place, the number of moves made when that bound was last exact.
        surplus: each tuple's surplus at its macro's prices, or -inf outside the ground set.
        ladder: other prices, for the crowded macros.
    """

    status: np.ndarray
    order: np.ndarray
    place: np.ndarray
    listing: ByMacro
    trees: np.ndarray
    exact_at: np.ndarray
    surplus: np.ndarray
    ladder: Ladder


def new_gain_bounds(state: State, order: np.ndarray, tolerance: float) -> GainBounds:
    """Room for the bounds over a ground set. `bound_additions` and then `bound_members` fill it."""
    tuples, places = len(state.tuples), len(order)
    status, place, trees, exact_at, surplus = zeros_in_one_block(
        ((1,), _Status.dtype),
        ((tuples,), np.int32),
        ((3, tree_length(places)), float),
        ((3, places), np.int32),
        ((tuples,), float),
    )
    status["tolerance"], place[:], exact_at[:], surplus[:] = tolerance, NONE, -1, -np.inf
    _take_places(state, order, place, trees[ADD])
    return GainBounds(
        status, order, place, list_by_macro(state, place != NONE), trees, exact_at, surplus, new_ladder(state)
    )


@kernel(allocates=False)
def _take_places(state: State, order: np.ndarray, place: np.ndarray, additions: np.ndarray) -> None:
    leaves = additions[first_leaf(additions) :]
    for number, index in enumerate(order):
        place[index], leaves[number] = number, np.inf if held_by_user_of(state, index) == NONE else 0.0


@kernel(allocates=False, inner=True)
def held_by_user_of(state: State, index: int) -> int:
    """The tuple that a tuple's user holds, or NONE. Dividing is cheaper than fetching the tuple's record."""
    return state.users[index // state.network[0].slots].tuple


@kernel(allocates=False, inner=True)
def own_tuples(state: State, index: int) -> range:
    """All the slots of a tuple's user."""
    slots = state.network[0].slots
    return range(index - index % slots, index - index % slots + slots)


@kernel(allocates=False, inner=True)
def may_gain(bounds: GainBounds, leaving: int, entering: int, floor: float) -> bool:
    """Whether the ground set and the prices leave room for a swap to gain more than `floor`."""
    return entering != leaving and bounds.surplus[entering] - bounds.surplus[leaving] > floor


@kernel(allocates=False, inner=True)
def counted_gain(state: State, bounds: GainBounds, leaving: int, entering: int) -> float:
    status = bounds.status[0]
    if status.evaluations >= status.most_evaluations:
        return -np.inf
    status.evaluations += 1
    return move_gain(state, leaving, entering)


@kernel(allocates=False)
def bound_additions(state: State, bounds: GainBounds, prices_all: bool) -> None:
    """Price the free users' tuples, or all, and lower the additions' bounds to what that proves."""
    network = state.network[0]
    for macro in range(network.macros):
        update_shares(state, macro)
    leaves = bounds.trees[ADD, first_leaf(bounds.trees[ADD]) :]
    for user in range(network.users):
        is_free = state.users[user].tuple == NONE
        if not (is_free or prices_all):
            continue
        for index in range(user * network.slots, (user + 1) * network.slots):
            place = bounds.place[index]
            if place == NONE:
                continue
            bounds.surplus[index] = surplus(state, index)
            if is_free and bounds.exact_at[ADD, place] != bounds.status[0].moves:
                leaves[place] = min(leaves[place], max(bounds.surplus[index], 0.0))
    replay(bounds.trees[ADD])
    bounds.status[0].repriced_at = bounds.status[0].evaluations


@kernel(allocates=False)
def bound_members(state: State, bounds: GainBounds) -> None:
    """Bound every deletion and swap. The tuples must be priced."""
    for macro in range(state.network[0].macros):
        _bound_members_at(state, bounds, macro)


@kernel(allocates=False)
def _bound_members_at(state: State, bounds: GainBounds, macro: int) -> None:
    if is_crowded(state, macro):
        build_ladder(state, bounds.ladder, macro)
    best_free, (first, listed) = -np.inf, bounds.listing
    for index in listed[first[macro] : first[macro + 1]]:
        if held_by_user_of(state, index) == NONE:
            best_free = max(best_free, bounds.surplus[index])
    for index in listed[first[macro] : first[macro + 1]]:
        if held_by_user_of(state, index) == index:
            best = best_free
            for other in own_tuples(state, index):
                if other != index:
                    best = max(best, bounds.surplus[other])
            set_score(bounds.trees[SWAP], bounds.place[index], best - bounds.surplus[index])
            if state.network[0].objective == WSR:
                set_score(bounds.trees[DELETE], bounds.place[index], -bounds.surplus[index])


@kernel(allocates=False)
def strike_out(state: State, bounds: GainBounds, leaving: int, entering: int) -> None:
    """Drop the moves that a move has made impossible."""
    if leaving != NONE:
        set_score(bounds.trees[DELETE], bounds.place[leaving], 0.0)
        set_score(bounds.trees[SWAP], bounds.place[leaving], 0.0)
    if entering != NONE:
        for index in own_tuples(state, entering):
            if bounds.place[index] != NONE:
                set_score(bounds.trees[ADD], bounds.place[index], 0.0)


@kernel(allocates=False)
def bound_after(state: State, bounds: GainBounds, leaving: int, entering: int) -> None:
    """Raise every bound that a move may have broken."""
    macro_out, macro_in = macro_of(state, leaving), macro_of(state, entering)
    first, listed = bounds.listing
    touched = (macro_in, macro_out if macro_out != macro_in else NONE)
    for macro in touched:
        if macro != NONE:
            update_shares(state, macro)
            for index in listed[first[macro] : first[macro + 1]]:
                bounds.surplus[index] = surplus(state, index)
    for macro in touched:
        if macro != NONE:
            _bound_members_at(state, bounds, macro)
            for index in listed[first[macro] : first[macro + 1]]:
                held = held_by_user_of(state, index)
                if held == NONE:
                    _bound_addition(bounds, index)
                elif may_gain(bounds, held, index, 0.0) and macro_of(state, held) not in touched:
                    _offer_swap(state, bounds, held, index)
    if leaving != NONE and held_by_user_of(state, leaving) == NONE:
        for index in own_tuples(state, leaving):
            if bounds.place[index] != NONE and macro_of(state, index) not in touched:
                _offer_free_tuple(state, bounds, index)


@kernel(allocates=False, inner=True)
def _bound_addition(bounds: GainBounds, index: int) -> None:
    set_score(bounds.trees[ADD], bounds.place[index], bounds.surplus[index])


@kernel(allocates=False)
def _offer_free_tuple(state: State, bounds: GainBounds, entering: int) -> None:
    """A user has been freed: its tuple may be added, or swapped for any member of its macro."""
    _bound_addition(bounds, entering)
    pico = state.macros[state.tuples[entering].macro].first_pico
    while pico != NONE:
        member = state.picos[pico].first_member
        while member != NONE:
            _offer_swap(state, bounds, member, entering)
            member = state.tuples[member].next_member
        pico = state.picos[pico].next_sibling


@kernel(allocates=False)
def _offer_swap(state: State, bounds: GainBounds, leaving: int, entering: int) -> None:
    """Raise a held tuple's bound to cover one swap whose gain may have risen."""
    tree = bounds.trees[SWAP]
    known = tree[first_leaf(tree) + bounds.place[leaving]]
    if may_gain(bounds, leaving, entering, known):
        gain = bounds.surplus[entering] - bounds.surplus[leaving]
        if not is_crowded(state, macro_of(state, entering)):
            gain = counted_gain(state, bounds, leaving, entering)
        set_score(tree, bounds.place[leaving], max(gain, known))
