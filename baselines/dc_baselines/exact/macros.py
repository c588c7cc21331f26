"""The bound by macros for WSR, and the set packing that turns it into a proof.

Only "one tuple for each user" ties the macros together. With a price on each user in its place, the prices
plus each macro's best profit bound the optimum, whatever the prices. An association is worth at most that
bound less what its sets lose against their macros' best. So a good one uses only sets that lose little.
"""

import functools

import numpy as np
from scipy import sparse

from dc_baselines.exact.bracket import Bracket
from dc_baselines.exact.bundles import list_bundles
from dc_baselines.exact.ground_set import ROUNDING, Floats, Integers, association_with, summing
from dc_baselines.exact.highs import NO_DEADLINE, Program, solve_milp
from dc_baselines.exact.macro_search import Bundles, Priced, price_bundles, search_macro
from dc_baselines.exact.relaxation import Relaxation, lp_relaxation
from dc_baselines.search.budget import Deadline, supervise
from dc_baselines.solution import Solution
from dc_gym.engine.core import loaded_state
from dc_gym.engine.state import NONE
from dc_gym.instance import Instance

_MOMENTUM = 0.5
_PATIENCE = 5  # Rounds without a better bound, after which the step is halved.
_LEAST_STEP = 1e-2
_FIRST_LOSS = 1e-3  # As a share of one macro's value.
_MOST_LISTED = 2_000_000  # Sets, times the cells of each.


def close_by_macros(bracket: Bracket, relaxation: Relaxation, deadline: Deadline) -> None:
    """Narrow the bracket until it is closed, time is up, or there are too many bundles or sets to list."""
    if (bundles := list_bundles(bracket.instance, relaxation)) is None:
        return
    macros = _PricedMacros(bracket, bundles, deadline)
    user_price, profit = macros.lower_prices(relaxation.user_price)
    bound = user_price.sum() + profit.sum()
    loss = _FIRST_LOSS * bound / profit.size
    while deadline.left and not bracket.closed:
        if (packed := macros.pack(user_price, profit - loss)) is None:
            return
        bracket.tighten(max(packed, (bound - loss) * (1 + ROUNDING)))
        if bound - loss <= bracket.best.value:
            return
        loss *= 2


@functools.cache
def load_kernels() -> None:
    """Compile or load the search, so that no time limit is spent on that."""
    one_fits = Instance.from_rates([[10], [10]], [[0], [0]], parent=[0], min_rate=6, max_rate=6)
    relaxation = lp_relaxation(one_fits)
    bracket = Bracket(one_fits, Solution.from_association(one_fits, [0, -1]), relaxation.bound)
    supervise(lambda: close_by_macros(bracket, relaxation, NO_DEADLINE), NO_DEADLINE)


class _PricedMacros:
    def __init__(self, bracket: Bracket, bundles: Bundles, deadline: Deadline) -> None:
        self.bracket, self.bundles, self.deadline = bracket, bundles, deadline
        self.instance = bracket.instance
        self.state = loaded_state(self.instance, "wsr")

    def lower_prices(self, user_price: Floats) -> tuple[Floats, Floats]:
        """Subgradient descent with Polyak's step. Returns the best prices, and each macro's profit there."""
        best, least = (user_price, np.full(self.instance.n_macros, np.inf)), np.inf
        direction, step, stalled = np.zeros_like(user_price), 1.0, 0
        while step > _LEAST_STEP and self.deadline.left and not self.bracket.closed:
            profit, held = self._best_sets(user_price)
            demand = np.bincount(held // self.instance.n_slots, minlength=user_price.size)
            if demand.max() <= 1:
                self._offer(held)
            bound = user_price.sum() + profit.sum()
            stalled = 0 if bound < least * (1 - 1e-6) else stalled + 1
            if stalled == _PATIENCE:
                step, stalled = step / 2, 0
            if bound < least:
                best, least = (user_price, profit), bound
                self.bracket.tighten(bound * (1 + ROUNDING))
            direction = _MOMENTUM * direction + demand - 1
            direction[(user_price == 0) & (direction < 0)] = 0
            length = step * (bound - self.bracket.best.value) / max(direction @ direction, 1)
            user_price = np.maximum(user_price + length * direction, 0)
        return best

    def pack(self, user_price: Floats, floor: Floats) -> float | None:
        """Offer the best association made of sets above their macro's `floor`, and return a bound on those.

        Returns None if the sets could not all be listed.
        """
        priced, sets = self._priced(user_price), []
        for macro in range(floor.size):
            if not self.deadline.left or (listed := self._list_sets(priced, macro, floor[macro])) is None:
                return None
            sets += listed
        macros, members, values = zip(*sets, strict=True)
        held = np.concatenate(members)
        column = np.repeat(np.arange(len(sets)), [each.size for each in members])
        users = summing(held // self.instance.n_slots, self.instance.n_users) @ summing(column, len(sets)).T
        rows = sparse.vstack([users, summing(np.array(macros), floor.size)], "csr")
        program = Program(np.array(values), rows, np.ones(rows.shape[0]))
        point, bound = solve_milp(program, len(sets), self.deadline)
        if point is not None:
            self._offer(held[point[column] > 0.5])
        return bound

    def _best_sets(self, user_price: Floats) -> tuple[Floats, Integers]:
        """A bound on each macro's profit, and the tuples of its best set. It is exact unless cut short."""
        priced, held = self._priced(user_price), [np.array([NONE])]
        profit = priced.ceiling.copy()
        for macro in range(profit.size):
            if self.deadline.left:
                profit[macro], found, _ = search_macro(self.state, self.bundles, priced, macro, 0.0, 1)
                held.append(self.bundles.members[found].ravel())
        padded = np.concatenate(held)
        return profit, padded[padded != NONE]

    def _list_sets(
        self, priced: Priced, macro: int, floor: float
    ) -> list[tuple[int, Integers, float]] | None:
        """For each set of users above `floor`: the macro, the users' best tuples, and their value."""
        room = max(_MOST_LISTED // int(self.bundles.first_cell[-1]), 2)
        unlisted, found, values = search_macro(self.state, self.bundles, priced, macro, floor, room)
        if unlisted > floor:
            return None
        order = np.argsort(-values)
        members = np.sort(np.hstack(list(self.bundles.members[found[order].T])))
        distinct = np.unique(members // self.instance.n_slots, axis=0, return_index=True)[1]
        return [(macro, members[row][members[row] != NONE], values[order[row]]) for row in distinct]

    def _priced(self, user_price: Floats) -> Priced:
        return price_bundles(self.bundles, user_price.repeat(self.instance.n_slots))

    def _offer(self, held: Integers) -> None:
        self.bracket.offer(association_with(self.instance, held))
