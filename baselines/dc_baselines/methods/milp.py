"""The optimum with its proof, or the best association and bound that the time allows.

It runs local search, solves the relaxation and rounds it. While a gap remains, it goes on:

- Under WSR, by `exact.macros`. Subgradient steps lower the bound by macros, starting from the LP's prices,
  and HiGHS packs the sets that come within the gap of their macro's best. That gives way to a binary for each
  tuple past 100,000 bundles for each macro, a million in all, or ten million steps of one macro's search.
- Under PF, by outer approximation. The price bound rules out most tuples, and HiGHS solves a program over the
  rest, to which tangents of the logarithm are added at each answer's rates.
"""

import dataclasses

from numpy.typing import ArrayLike

from dc_baselines.exact.bracket import Bracket
from dc_baselines.exact.branching import close_pf, close_wsr
from dc_baselines.exact.macros import close_by_macros, load_kernels
from dc_baselines.exact.price_bound import pf_relaxation
from dc_baselines.exact.relaxation import Relaxation, lp_relaxation, round_relaxation
from dc_baselines.search.budget import Budget, Deadline, supervise
from dc_baselines.search.climb import climb_from
from dc_baselines.solution import Solution
from dc_gym.instance import Instance
from dc_gym.support.checks import check_flag

_GRACE, _LEAST_GRACE = 0.1, 0.03  # A share of the time limit, and seconds.


def milp(
    instance: Instance,
    objective: str,
    *,
    seconds: float = 60.0,
    start: ArrayLike | None = None,
    by_macros: bool = True,
) -> Solution:
    """Solve a relaxation, round it, and close the gap with HiGHS. `Solution.bound` holds whenever it stops.

    Args:
        seconds: the time limit. HiGHS gets a tenth more to hand in its answer.
        start: an association to beat. A good one rules out tuples.
        by_macros: whether WSR first tries the far quicker program over each macro's sets of tuples, before
            the one with a binary for each tuple.
    """
    if check_flag("by_macros", by_macros) and objective == "wsr":
        load_kernels()
    deadline = Budget(seconds)
    if start is None:  # It takes a small part of the relaxation's time, and serves if that runs out.
        start = climb_from(instance, objective, None, deadline).engine.association
    first = Solution.from_association(instance, start, objective)
    if objective == "wsr" and first.value < 0:  # Its costs make it worse than serving nobody.
        first = Solution.from_association(instance, [-1] * instance.n_users)
    relaxation = (lp_relaxation if objective == "wsr" else pf_relaxation)(instance, deadline)
    bracket = Bracket(instance, first, relaxation.bound)
    steps = [close_pf] if objective == "pf" else [close_by_macros, close_wsr] if by_macros else [close_wsr]

    def close() -> None:
        for step in (_round_and_climb, *steps):
            if deadline.left and not bracket.closed:
                step(bracket, relaxation, deadline)

    if deadline.left and not bracket.closed:
        try:
            # HiGHS gives its answer only after its limit, so wait a little longer.
            supervise(close, Deadline(deadline.left + _GRACE * seconds + _LEAST_GRACE))
        finally:
            deadline.end_now()
    return dataclasses.replace(bracket.best, bound=bracket.bound)


def _round_and_climb(bracket: Bracket, relaxation: Relaxation, deadline: Budget) -> None:
    instance, objective = bracket.instance, bracket.best.objective
    start = round_relaxation(instance, objective, relaxation, deadline).association
    bracket.offer(climb_from(instance, objective, start, deadline).engine.association)
