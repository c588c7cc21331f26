"""Round a relaxation."""

import dataclasses

import numpy as np

from dc_baselines.exact.relaxation import Relaxation, lp_relaxation
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_gym.engine.core import Engine
from dc_gym.instance import Instance
from dc_gym.moves import Add
from dc_gym.support.checks import check_flag


def lp_round(instance: Instance, objective: str, *, local_search: bool = True) -> Solution:
    """Solve the LP relaxation with HiGHS, round it, and improve that by local search unless told not to."""
    check_flag("local_search", local_search)
    relaxation = lp_relaxation(instance)
    solution = rounded(instance, objective, relaxation)
    if local_search:
        improved = solve(instance, "local-search", objective, start=solution.association)
        solution = dataclasses.replace(improved, evaluations=solution.evaluations + improved.evaluations)
    return dataclasses.replace(solution, bound=relaxation.bound)


def rounded(instance: Instance, objective: str, relaxation: Relaxation) -> Solution:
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
