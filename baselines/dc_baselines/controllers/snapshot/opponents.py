"""What is particular to judging a snapshot: checking an answer afresh, and proving an optimum."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.bounds import upper_bound
from dc_baselines.controllers.referee import Referee
from dc_baselines.controllers.table import Opponents
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_gym.allocation import allocate
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.tasks.snapshot.record import Answered
from dc_gym.utility import UtilityError, evaluate, name_of

# Up to this size the WSR optimum is usually proven in milliseconds, and the relaxation can be 8% too high.
MOST_USERS_PROVEN, PROOF_SECONDS = 60, 5.0
_SHARE_ROUNDING = 1e-9
_MOST_MEAN_LOGARITHM = 200


class InstanceReferee(Referee):
    """One answer settles an instance. Nothing that it says of its own value, rates or time is used."""

    def check(self, solvers: Iterable[Solver], case: Instance) -> None:
        for solver in solvers:
            solver.check_solves_instances()

    def warm_up(self, solver: Solver, case: Instance, seed: int) -> None:
        solver.warm_up(case, self.objective, seed=seed, capacity=self.capacity, utility=self.utility)

    def answer(self, solver: Solver, case: Instance, seed: int) -> Solution:
        return solver(case, self.objective, seed=seed, capacity=self.capacity, utility=self.utility)

    def record(self, solver: Solver, case: Instance, answer: Solution) -> Answered:
        if answer.single_connectivity:
            checked = Solution.from_shares(case, *_checked_shares(case, answer), self.objective)
            prices = np.full(case.n_macros, np.nan), np.full(case.n_picos, np.nan)
        else:
            checked = Solution.from_association(case, answer.association, self.objective)
            allocation = allocate(case, checked.association, self.objective)
            prices = allocation.macro_price, allocation.pico_price
        if not math.isfinite(checked.value):
            raise InputError("the answer gives an associated user no rate")
        goal = OBJECTIVES[self.objective]
        proves = solver.is_built_in and answer.bound is not None and math.isfinite(answer.bound)
        return Answered(
            checked.value,
            checked.rate,
            checked.macro_share,
            checked.pico_share,
            *prices,
            checked.association,
            utility=goal.utility(checked.value, int(case.covered.sum())),
            served=goal.is_served(checked.rate, case.min_rate),
            missed_minimums=0 if goal.serves_everyone else checked.missed_minimums,
            evaluations=int(answer.evaluations) or None,
            bound=answer.bound if proves else None,
        )

    def own_scores(self, case: Instance, record: Any) -> dict[str, float]:
        value, covered = evaluate(self.utility, case, record), int(case.covered.sum())
        if value == -math.inf:
            raise InputError(f"the answer breaks a rule: the utility {name_of(self.utility)} gives it -inf")
        if self.objective == "pf" and value > _MOST_MEAN_LOGARITHM * max(covered, 1):
            raise UtilityError(
                f"the utility {name_of(self.utility)} returned {value:g}. Under PF it stands for a sum of "
                "logarithms, and is shown as exp(utility / users), so scale it down"
            )
        return {"value": value, "utility": OBJECTIVES[self.objective].utility(value, covered)}


def _proven(instance: Instance, objective: str, seconds: float | None) -> tuple[float, float | None]:
    """The lesser of the relaxation and what `milp` proves in its time, and the value that it finds."""
    if seconds is None and objective == "wsr" and instance.n_users <= MOST_USERS_PROVEN:
        seconds = PROOF_SECONDS
    bound = float(upper_bound(instance, objective))
    if not seconds:
        return bound, None
    exact = solve(instance, "milp", objective, seconds=seconds)
    return bound if exact.bound is None else min(bound, float(exact.bound)), exact.value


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


OPPONENTS = Opponents(bound=_proven, referee=InstanceReferee, takes_scores=False)
