"""The LP relaxation of WSR, with a bound that does not rest on the LP solver, and its rounding."""

from typing import NamedTuple

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats, Tuples, cost_allowance, ground_set
from dc_baselines.exact.highs import NO_DEADLINE, solve_lp
from dc_baselines.exact.macro_search import surpluses
from dc_baselines.exact.programs import wsr_program
from dc_baselines.search.budget import Deadline
from dc_baselines.solution import Solution
from dc_gym.engine.core import Engine
from dc_gym.instance import Instance
from dc_gym.moves import Add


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
    loss = user_price[tuples.user] - surplus
    bound = float(price.sum() + user_price.sum()) * (1 + ROUNDING) + cost_allowance(tuples, loss)
    return Relaxation(bound, tuples, point[: tuples.size], loss, user_price, price)


def round_relaxation(instance: Instance, objective: str, relaxation: Relaxation) -> Solution:
    """Add tuples by how much the relaxation holds of each, then by least loss; under WSR only if they pay."""
    tuples = relaxation.tuples[np.lexsort([relaxation.loss, -relaxation.held.round(6)])]
    engine, served, evaluations = Engine(instance, objective), set(), 0
    for user, pico in zip(tuples.user.tolist(), tuples.pico.tolist(), strict=True):
        if user not in served:
            evaluations += 1
            if objective == "pf" or engine.gain(Add(user, pico)) > 1e-12 * relaxation.bound:
                engine.apply(Add(user, pico))
                served.add(user)
    return Solution.from_association(instance, engine.association, objective, evaluations=evaluations)
