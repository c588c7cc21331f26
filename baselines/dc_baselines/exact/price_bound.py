"""The price bound for PF: weak duality on the cells' budgets.

Let each user buy shares of at most 1 at the cells' prices, on the tuple where that pays best. The sum of the
prices and of the users' surpluses is then a bound, whatever the prices. So it stays true however early the
search for good prices ends.
"""

import functools

import numpy as np
from scipy import optimize

from dc_baselines.exact.columns import Columns
from dc_baselines.exact.ground_set import ROUNDING, Floats, Tuples, ground_set
from dc_baselines.exact.highs import NO_DEADLINE
from dc_baselines.exact.relaxation import Relaxation
from dc_baselines.search.budget import Deadline
from dc_gym.instance import Instance

# The maximum over a user's choices is smoothed, less at each stage, so that a quasi-Newton method applies.
_TEMPERATURES = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4)
_ITERATIONS = 100
_LEAST_PRICE = 1e-9


def pf_relaxation(instance: Instance, deadline: Deadline = NO_DEADLINE) -> Relaxation:
    """Minimise the price bound."""
    tuples = ground_set(instance, "pf")
    price = np.zeros(instance.n_macros + instance.n_picos)
    price[tuples.macro] = price[instance.n_macros + tuples.pico] = 1
    columns = Columns(tuples, "pf", instance.n_users, instance.n_macros, price)

    def solve(temperature: float, some: Tuples) -> tuple[Floats, Floats] | None:
        nonlocal price
        market = _Market(some, instance.n_macros)
        price = optimize.minimize(
            market.smoothed_bound,
            price,
            args=(temperature,),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(_LEAST_PRICE),
            callback=stop_at_deadline,
            options={"maxiter": _ITERATIONS, "ftol": 1e-12},
        ).x
        return price, market.choices(market.purchases(price)[0], _TEMPERATURES[-1])[1].sum(axis=0)

    def stop_at_deadline(_: Floats) -> None:
        if not deadline.left:
            raise StopIteration

    for temperature in _TEMPERATURES:
        # The smoothing itself costs about this much.
        columns.improve(functools.partial(solve, temperature), 0.1 * temperature * instance.n_users, deadline)
    return Relaxation.of(tuples, columns, ROUNDING * instance.n_users)


class _Market:
    """What users buy at given prices: the macros' and then the picos'."""

    def __init__(self, tuples: Tuples, n_macros: int) -> None:
        self.tuples = tuples
        self.pico = n_macros + tuples.pico
        _, self.first, self.owner = np.unique(tuples.user, return_index=True, return_inverse=True)
        with np.errstate(divide="ignore", over="ignore"):
            self.pico_over_macro = tuples.pico_rate / tuples.macro_rate
            self.macro_over_pico = tuples.macro_rate / tuples.pico_rate

    def purchases(self, price: Floats) -> tuple[Floats, Floats, Floats]:
        """Surplus, macro share and pico share, each (4, tuples): the best point on each edge of the square.

        Cost is linear along a line of equal rate, so the best shares lie on an edge: one of them is 0 or 1.
        """
        macro_price, pico_price = price[self.tuples.macro], price[self.pico]
        none, whole = np.zeros_like(macro_price), np.ones_like(macro_price)
        macro_share = np.clip([1 / macro_price, 1 / macro_price - self.pico_over_macro, none, whole], 0, 1)
        pico_share = np.clip([none, whole, 1 / pico_price, 1 / pico_price - self.macro_over_pico], 0, 1)
        with np.errstate(divide="ignore"):
            utility = np.log(self.tuples.macro_rate * macro_share + self.tuples.pico_rate * pico_share)
        utility -= self.tuples.cost
        return utility - macro_price * macro_share - pico_price * pico_share, macro_share, pico_share

    def choices(self, surplus: Floats, temperature: float) -> tuple[float, Floats]:
        """The sum of each user's soft maximum of `surplus`, and the weight that it puts on each purchase."""
        best = np.maximum.reduceat(surplus.max(axis=0), self.first)
        weight = np.exp(np.maximum((surplus - best[self.owner]) / temperature, -50))
        total = np.add.reduceat(weight.sum(axis=0), self.first)
        return (best + temperature * np.log(total)).sum(), weight / total[self.owner]

    def smoothed_bound(self, price: Floats, temperature: float) -> tuple[float, Floats]:
        """The smoothed bound, and its gradient: each cell's unsold share."""
        surplus, macro_share, pico_share = self.purchases(price)
        total, weight = self.choices(surplus, temperature)
        sold = np.bincount(self.tuples.macro, (weight * macro_share).sum(axis=0), price.size)
        sold += np.bincount(self.pico, (weight * pico_share).sum(axis=0), price.size)
        return price.sum() + total, np.ones_like(price) - sold
