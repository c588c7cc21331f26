"""Round a relaxation."""

import dataclasses

from dc_baselines.exact.relaxation import lp_relaxation, round_relaxation
from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import climb_from
from dc_baselines.solution import Solution
from dc_gym.instance import Instance
from dc_gym.support.checks import check_flag


def lp_round(instance: Instance, objective: str, *, local_search: bool = True) -> Solution:
    """Solve the LP relaxation with HiGHS, round it, and improve that by local search unless told not to."""
    check_flag("local_search", local_search)
    relaxation = lp_relaxation(instance)
    solution = round_relaxation(instance, objective, relaxation)
    if local_search:
        improved = climb_from(instance, objective, solution.association, Budget()).solution()
        solution = dataclasses.replace(improved, evaluations=solution.evaluations + improved.evaluations)
    return dataclasses.replace(solution, bound=relaxation.bound)
