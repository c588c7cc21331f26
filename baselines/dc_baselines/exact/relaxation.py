"""The LP relaxation of WSR, with a bound that does not rest on the LP solver, and its rounding."""

from typing import NamedTuple

import numpy as np

from dc_baselines.exact.columns import Columns
from dc_baselines.exact.ground_set import ROUNDING, Floats, Tuples, association_with, ground_set
from dc_baselines.exact.highs import NO_DEADLINE, solve_lp
from dc_baselines.exact.programs import wsr_program
from dc_baselines.search.budget import Deadline, supervise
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

    @classmethod
    def of(cls, tuples: Tuples, columns: Columns, allowance: float) -> "Relaxation":
        """What the prices prove. The bound gets `allowance` for rounding, and more where costs cancel."""
        loss = columns.user_price[tuples.user] - columns.surplus
        allowance += 1e-3 * ROUNDING * float(np.abs(tuples.cost[loss == 0]).sum())
        return cls(columns.bound + allowance, tuples, columns.held, loss, columns.user_price, columns.price)


def lp_relaxation(instance: Instance, deadline: Deadline = NO_DEADLINE) -> Relaxation:
    """Solve the LP relaxation with HiGHS.

    Only the cells' prices are taken from it. The bound is then computed from them by weak duality, so it is
    true for any prices, and equals the LP's value for optimal ones.
    """
    tuples = ground_set(instance, "wsr")
    cells = instance.n_macros + instance.n_picos
    columns = Columns(tuples, "wsr", instance.n_users, instance.n_macros, np.zeros(cells))

    def solve(some: Tuples) -> tuple[Floats, Floats] | None:
        answers = []
        supervise(lambda: answers.append(solve_lp(wsr_program(instance, some), deadline)), deadline)
        return (answers[0][1][:cells], answers[0][0][: some.size]) if answers and answers[0] else None

    columns.improve(solve, 1e-12 * columns.bound, deadline)
    return Relaxation.of(tuples, columns, ROUNDING * columns.bound)


def round_relaxation(
    instance: Instance, objective: str, relaxation: Relaxation, deadline: Deadline = NO_DEADLINE
) -> Solution:
    """Add tuples by how much the relaxation holds of each, then by least loss; under WSR only if they pay."""
    tuples = relaxation.tuples[np.lexsort([relaxation.loss, -relaxation.held.round(6)])]
    if objective == "pf":
        firsts = tuples.number[np.unique(tuples.user, return_index=True)[1]]
        return Solution.from_association(instance, association_with(instance, firsts), objective)
    engine, served, evaluations = Engine(instance), set(), 0
    for user, pico in zip(tuples.user.tolist(), tuples.pico.tolist(), strict=True):
        if user not in served and deadline.left:
            evaluations += 1
            if engine.gain(Add(user, pico)) > 1e-12 * relaxation.bound:
                engine.apply(Add(user, pico))
                served.add(user)
    return Solution.from_association(instance, engine.association, evaluations=evaluations)
