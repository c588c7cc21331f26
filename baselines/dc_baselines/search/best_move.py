"""The best of all additions, deletions and swaps, found by making exact only the bounds that reach the top.

A swap between two macros and two users gains the deletion plus the addition. Within one macro that sum is a
lower bound, because WSR is submodular, so the best deletion may be paired with the best addition wherever
they are.
"""

import numpy as np

from dc_baselines.search.gain_bounds import (
    ADD,
    DELETE,
    SWAP,
    GainBounds,
    bound_additions,
    bound_after,
    counted_gain,
    held_by_user_of,
    may_gain,
    own_tuples,
    strike_out,
)
from dc_baselines.search.price_ladder import is_crowded, ladder_bound
from dc_baselines.search.tournament import ROOT, first_at_least, first_leaf, set_score
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import apply_move, total_value
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import WSR

_TUPLES_PRICED_AN_EVALUATION, _FEWEST_BETWEEN_PASSES = 8, 200


@kernel(allocates=False)
def take_best_moves(
    state: State, bounds: GainBounds, greedy: bool, delta: float, moves: np.ndarray, pause: int
) -> tuple[int, bool]:
    """GELS's greedy stage, or its local search with threshold `delta`.

    It writes each (leaving, entering) to `moves`, and returns their count and whether the stage is over. It
    returns early when `moves` is full or about `pause` evaluations have been made in all; another call goes
    on from there.
    """
    status = bounds.status[0]
    status.pause = min(pause, status.most_evaluations)
    status.has_ladders, value = not greedy, total_value(state)
    for count in range(len(moves)):
        add = _best_addition(state, bounds) if greedy else _best_gain(state, bounds, ADD, status.pause)
        delete = 0.0 if greedy else _best_gain(state, bounds, DELETE, status.pause)
        status.floor = max(add + delete - status.tolerance, status.tolerance)
        best = add if greedy else max(add + delete, _best_gain(state, bounds, SWAP, status.pause))
        if status.evaluations >= status.pause:
            return count, False
        if best <= status.tolerance or best < delta * value:
            return count, True
        tied = max(best - status.tolerance, np.nextafter(status.tolerance, np.inf))
        leaving, entering = _earliest_move(state, bounds, tied, add, delete)
        if status.evaluations >= status.most_evaluations:
            return count, False
        change = apply_move(state, leaving, entering)
        value += change
        moves[count, 0], moves[count, 1] = leaving, entering
        status.moves += 1
        strike_out(state, bounds, leaving, entering)
        # Minoux's lazy greedy: an addition only lowers the other gains, so their bounds still hold.
        if not greedy:
            bound_after(state, bounds, leaving, entering)
        if change <= 0:  # The best gain was only rounding, which could lead in a circle.
            return count + 1, True
    return len(moves), False


@kernel(allocates=False)
def _earliest_move(
    state: State, bounds: GainBounds, tied: float, add: float, delete: float
) -> tuple[int, int]:
    """Of the moves that gain at least `tied`: the earliest tuple out, then in, with none first."""
    if add >= tied:
        return NONE, _earliest(state, bounds, ADD, tied)
    leaving = _earliest(state, bounds, SWAP, tied)
    if add + delete >= tied:
        leaving = _earlier(bounds, leaving, _earliest(state, bounds, DELETE, min(tied - add, delete)))
    if leaving == NONE:
        return NONE, NONE  # The evaluations ran out.
    deletion = counted_gain(state, bounds, leaving, NONE) if state.network[0].objective == WSR else -np.inf
    if deletion >= tied:
        return leaving, NONE
    entering = _scan_swaps(state, bounds, leaving, tied)[1]
    if deletion >= min(tied - add, delete) and add + delete >= tied:
        entering = _earlier(bounds, entering, _earliest(state, bounds, ADD, min(tied - deletion, add)))
    return leaving, entering


@kernel(allocates=False, inner=True)
def _earlier(bounds: GainBounds, one: int, other: int) -> int:
    """The earlier of two tuples, of which either may be missing."""
    return one if other == NONE or (one != NONE and bounds.place[one] < bounds.place[other]) else other


@kernel(allocates=False)
def _best_addition(state: State, bounds: GainBounds) -> float:
    """As the cells fill, one pass of prices rules out many tuples for less than it costs to evaluate them."""
    status = bounds.status[0]
    interval = max(len(bounds.order) // _TUPLES_PRICED_AN_EVALUATION, _FEWEST_BETWEEN_PASSES)
    while True:
        due = status.repriced_at + interval
        best = _best_gain(state, bounds, ADD, min(due, status.pause))
        if status.evaluations < due:
            return best
        bound_additions(state, bounds, False)


@kernel(allocates=False)
def _best_gain(state: State, bounds: GainBounds, kind: int, pause: int) -> float:
    """The highest gain of a kind, or 0 if none is higher. It is only a bound if the pause came first."""
    tree, status = bounds.trees[kind], bounds.status[0]
    while tree[ROOT] > 0 and status.evaluations < min(pause, status.most_evaluations):
        if _was_exact(state, bounds, kind, first_at_least(tree, tree[ROOT])):
            break
    return tree[ROOT]


@kernel(allocates=False)
def _earliest(state: State, bounds: GainBounds, kind: int, floor: float) -> int:
    """The earliest tuple whose gain of a kind is at least `floor`, or NONE."""
    while True:
        place = first_at_least(bounds.trees[kind], floor)
        if place == NONE:
            return NONE
        if _was_exact(state, bounds, kind, place):
            return bounds.order[place]


@kernel(allocates=False, inner=True)
def _was_exact(state: State, bounds: GainBounds, kind: int, place: int) -> bool:
    """Make a bound exact, and say whether it already was."""
    if bounds.exact_at[kind, place] == bounds.status[0].moves:
        return True
    index = bounds.order[place]
    if kind == ADD and bounds.status[0].has_ladders:
        bound = ladder_bound(state, bounds.ladder, state.tuples[index].macro, NONE, index, 0.0)
        if bound < bounds.trees[ADD, first_leaf(bounds.trees[ADD]) + place]:
            set_score(bounds.trees[ADD], place, bound)
            return False
    if kind == SWAP:
        gain = _scan_swaps(state, bounds, index, np.inf)[0]
    else:
        gain = counted_gain(state, bounds, index if kind == DELETE else NONE, index if kind == ADD else NONE)
    set_score(bounds.trees[kind], place, gain)
    bounds.exact_at[kind, place] = bounds.status[0].moves
    return False


@kernel(allocates=False)
def _scan_swaps(state: State, bounds: GainBounds, leaving: int, tied: float) -> tuple[float, int]:
    """Over a held tuple's swaps: the best gain or 0, and the earliest tuple in that gains at least `tied`.

    In a crowd, a best gain below the status's floor may be only a bound.
    """
    best, earliest, status = 0.0, NONE, bounds.status[0]
    (first, listed), macro = bounds.listing, state.tuples[leaving].macro
    own, others = own_tuples(state, leaving), listed[first[macro] : first[macro + 1]]
    for turn in range(len(own) + (len(others) if state.network[0].objective == WSR else 0)):
        entering = own.start + turn if turn < len(own) else others[turn - len(own)]
        if not may_gain(bounds, leaving, entering, best if tied == np.inf else 0.0):
            continue
        if turn < len(own) or held_by_user_of(state, entering) == NONE:
            gain = _bound_in_crowd(state, bounds, leaving, entering) if is_crowded(state, macro) else np.inf
            if gain >= status.floor:
                gain = counted_gain(state, bounds, leaving, entering)
                status.floor = max(status.floor, gain - status.tolerance)
            best = max(best, gain)
            if gain >= tied:
                earliest = _earlier(bounds, earliest, entering)
    return best, earliest


@kernel(allocates=False, inner=True)
def _bound_in_crowd(state: State, bounds: GainBounds, leaving: int, entering: int) -> float:
    """The least of the bounds on a swap, or any that is below the floor."""
    floor, bound = bounds.status[0].floor, bounds.surplus[entering] - bounds.surplus[leaving]
    if bound < floor:
        return bound
    macro_out, macro_in = state.tuples[leaving].macro, state.tuples[entering].macro
    if macro_out == macro_in:
        return min(bound, ladder_bound(state, bounds.ladder, macro_in, leaving, entering, floor))
    deletion = ladder_bound(state, bounds.ladder, macro_out, leaving, NONE, -np.inf)
    addition = ladder_bound(state, bounds.ladder, macro_in, NONE, entering, -np.inf)
    return min(deletion, -bounds.surplus[leaving]) + min(addition, bounds.surplus[entering])
