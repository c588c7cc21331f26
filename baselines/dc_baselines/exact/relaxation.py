"""The LP relaxation of WSR, with a bound that does not rest on the LP solver."""

from typing import NamedTuple

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats, Tuples, ground_set
from dc_baselines.exact.highs import NO_DEADLINE, Deadline, solve_lp
from dc_baselines.exact.macro_search import surpluses
from dc_baselines.exact.programs import wsr_program
from dc_gym.instance import Instance


class Relaxation(NamedTuple):
    """A bound by prices, and what it says about each tuple.

    Attributes:
        bound: no association is worth more.
        tuples: the ground set.
        held: (tuples,) the fraction of each that the relaxed answer holds.
        loss: (tuples,) no association that holds the tuple is worth more than `bound` minus this.
        user_price: (users,) each user's surplus on its best tuple.
        cell_price: (macros + picos,).
    """

    bound: float
    tuples: Tuples
    held: Floats
    loss: Floats
    user_price: Floats
    cell_price: Floats


def lp_relaxation(instance: Instance, deadline: Deadline = NO_DEADLINE) -> Relaxation:
    """Solve the LP relaxation with HiGHS.

    Only the cells' prices are taken from it. The bound is then computed from them by weak duality, so it is
    true for any prices, and equals the LP's value for optimal ones.
    """
    tuples = ground_set(instance, "wsr")
    point, row_price = solve_lp(wsr_program(instance, tuples), deadline)
    price = row_price[: instance.n_macros + instance.n_picos]
    surplus = surpluses(tuples, *np.split(price, [instance.n_macros]))
    user_price = np.zeros(instance.n_users)
    np.maximum.at(user_price, tuples.user, surplus)
    bound = float(price.sum() + user_price.sum()) * (1 + ROUNDING)
    held = point[: tuples.size]
    return Relaxation(bound, tuples, held, user_price[tuples.user] - surplus, user_price, price)
