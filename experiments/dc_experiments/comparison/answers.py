"""What is particular to judging a snapshot: checking an answer afresh, and proving an optimum."""

import dataclasses
import math

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.bounds import upper_bound
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_experiments.comparison.records import Case
from dc_gym.allocation import allocate
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.tasks.snapshot.record import Answered

# Up to this size the WSR optimum is usually proven in milliseconds, and the relaxation can be 8% too high.
MOST_USERS_PROVEN, PROOF_SECONDS = 60, 5.0
_SHARE_ROUNDING = 1e-9


def answered(instance: Instance, answer: Solution, solver: Solver, objective: str) -> Answered:
    """Nothing that the answer says of its own value, rates or time is used."""
    if answer.single_connectivity:
        checked = Solution.from_shares(instance, *_checked_shares(instance, answer), objective)
        prices = np.full(instance.n_macros, np.nan), np.full(instance.n_picos, np.nan)
    else:
        checked = Solution.from_association(instance, answer.association, objective)
        allocation = allocate(instance, checked.association, objective)
        prices = allocation.macro_price, allocation.pico_price
    if not math.isfinite(checked.value):
        raise InputError("the answer gives an associated user no rate")
    goal = OBJECTIVES[objective]
    proves = solver.is_built_in and answer.bound is not None and math.isfinite(answer.bound)
    return Answered(
        checked.value,
        checked.rate,
        checked.macro_share,
        checked.pico_share,
        *prices,
        checked.association,
        utility=goal.utility(checked.value, int(instance.covered.sum())),
        served=goal.is_served(checked.rate, instance.min_rate),
        missed_minimums=0 if goal.serves_everyone else checked.missed_minimums,
        evaluations=int(answer.evaluations) or None,
        bound=answer.bound if proves else None,
    )


def proven(case: Case, instance: Instance, objective: str, seconds: float | None) -> Case:
    """The case with a bound: the stored one or the relaxation, and what `milp` proves in its time."""
    if seconds is None and case.bound is None and objective == "wsr" and case.users <= MOST_USERS_PROVEN:
        seconds = PROOF_SECONDS
    bound = upper_bound(instance, objective) if case.bound is None else case.bound
    if not seconds:
        return dataclasses.replace(case, bound=float(bound))
    exact = solve(instance, "milp", objective, seconds=seconds)
    best_known = exact.value if case.best_known is None else max(exact.value, case.best_known)
    bound = bound if exact.bound is None else min(bound, exact.bound)
    return dataclasses.replace(case, bound=float(bound), best_known=best_known)


def _checked_shares(instance: Instance, answer: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The association and shares of an answer that brings its own, if the cells have that much time."""
    association = np.asarray(answer.association, dtype=np.int64)
    macro_share, pico_share = np.asarray(answer.macro_share, float), np.asarray(answer.pico_share, float)
    held = association >= 0
    if not (instance.tuple_pico[held] == association[held, None]).any(axis=1).all():
        raise InputError("the answer puts a user on a pico that is not among its tuples")
    picos = association[held]
    for cells, share in ((instance.parent[picos], macro_share[held]), (picos, pico_share[held])):
        if not ((share >= 0).all() and (np.bincount(cells, share) <= 1 + _SHARE_ROUNDING).all()):
            raise InputError("the answer's shares are negative, or sum to more than 1 at a cell")
    return association, macro_share, pico_share
