"""Column generation: find prices on a few tuples of each user, and bring in those that beat them."""

from collections.abc import Callable

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats, Tuples
from dc_baselines.search.budget import Deadline
from dc_gym.compiled.jit import kernel
from dc_gym.engine import pf, wsr

_FIRST = 8  # Tuples for each user. No named scenario has more, so each takes one round.
_MORE = 2


class Columns:
    """A growing part of a ground set, and the best prices of the cells found with it.

    Attributes:
        price: (macros + picos,).
        held: (tuples,) the fraction of each that the relaxed answer holds.
        surplus: (tuples,) at those prices, less the cost.
        user_price: (users,) each user's best surplus; under WSR at least 0.
    """

    def __init__(self, tuples: Tuples, objective: str, users: int, macros: int, price: Floats) -> None:
        self._tuples, self._is_pf, self._users, self._macros = tuples, objective == "pf", users, macros
        self._is_in = np.zeros(tuples.size, bool)
        self.price, self.held = price, np.zeros(tuples.size)
        self.surplus, self.user_price = self._priced(price)
        _bring_in(self._is_in, tuples.user, self.surplus, _FIRST, -np.inf)

    @property
    def bound(self) -> float:
        """Weak duality over the whole ground set, with no allowance for rounding."""
        return float(self.price.sum() + self.user_price.sum())

    def improve(
        self, solve: Callable[[Tuples], tuple[Floats, Floats] | None], enough: float, deadline: Deadline
    ) -> None:
        """Until the tuples left out raise the bound by at most `enough`, or time is up.

        `solve` returns the cells' prices and the held fractions for some tuples, or None if it failed.
        """
        while self._tuples.size and deadline.left:
            if (answer := solve(self._tuples[self._is_in])) is None:
                return
            price, self.held[self._is_in] = answer
            surplus, user_price = self._priced(price)
            if price.sum() + user_price.sum() <= self.bound + ROUNDING * abs(self.bound):
                self.price, self.surplus, self.user_price = price, surplus, user_price
            least = -np.inf if self._is_pf else 0.0
            if _bring_in(self._is_in, self._tuples.user, surplus, _MORE, least) <= enough:
                return

    def _priced(self, price: Floats) -> tuple[Floats, Floats]:
        return _surpluses(self._tuples, self._is_pf, self._users, *np.split(price, [self._macros]))


@kernel
def _surpluses(
    tuples: Tuples, is_pf: bool, users: int, macro_price: Floats, pico_price: Floats
) -> tuple[Floats, Floats]:
    """Each tuple's surplus less its cost, and each user's best."""
    surplus, best, last_user = np.empty(len(tuples)), np.zeros(users), -1
    for index in range(len(tuples)):
        entry = tuples[index]
        prices = macro_price[entry.macro], pico_price[entry.pico]
        surplus[index] = (pf.surplus(entry, *prices) if is_pf else wsr.surplus(entry, *prices)) - entry.cost
        if surplus[index] > best[entry.user] or (is_pf and entry.user != last_user):
            best[entry.user] = surplus[index]
        last_user = entry.user
    return surplus, best


@kernel(allocates=False)
def _bring_in(is_in: np.ndarray, user: np.ndarray, surplus: Floats, most: int, least: float) -> float:
    """Mark each user's `most` best tuples that beat `least` and all its marked ones. Sum the leads."""
    total, end = 0.0, 0
    while end < len(user):
        first, to_beat = end, least
        while end < len(user) and user[end] == user[first]:
            to_beat, end = max(to_beat, surplus[end]) if is_in[end] else to_beat, end + 1
        for turn in range(most):
            best, highest = -1, to_beat
            for index in range(first, end):
                if not is_in[index] and surplus[index] > highest:
                    best, highest = index, surplus[index]
            if best < 0:
                break
            is_in[best] = True
            total += highest - to_beat if turn == 0 else 0.0
    return total
