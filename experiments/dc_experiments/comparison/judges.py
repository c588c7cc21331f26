"""How a method is asked, how its answer is scored afresh, and how a bound is found. Workers get a judge."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.bounds import upper_bound
from dc_baselines.controllers.frames.ceiling import ceiling
from dc_baselines.controllers.play import play
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.statistics import jain_index
from dc_gym.allocation import Allocation, allocate
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.base import Capacity
from dc_gym.utility import Utility, UtilityError, evaluate, name_of

# Up to this size the WSR optimum is usually proven in milliseconds, and the relaxation can be 8% too high.
MOST_USERS_PROVEN, PROOF_SECONDS = 60, 5.0
WARM_UP_FRAMES, MOST_STRETCHES = 3, 30
_SHARE_ROUNDING = 1e-9
_MOST_MEAN_LOGARITHM = 200


@dataclasses.dataclass(frozen=True)
class Judge:
    """The judge of answers to instances."""

    objective: str
    capacity: Capacity
    utility: Utility | None
    metrics: Mapping[str, Callable[..., float]]
    bound_seconds: float | None

    def warm_up(self, solver: Solver, instance: Any, seed: int) -> None:
        solver.warm_up(self.fresh(instance), self.objective, **self._offered(seed))

    def fresh(self, instance: Any) -> Any:
        """No method may change the instance that it is scored on, or gain from what another cached on it."""
        return copy.deepcopy(instance)

    def ask(self, solver: Solver, instance: Any, seed: int) -> Any:
        return solver(instance, self.objective, **self._offered(seed))

    def score(self, row: Row, solver: Solver, instance: Any, answer: Any) -> Row:
        """Nothing that the answer says of its own value, rates or time is used."""
        if answer.single_connectivity:
            checked = Solution.from_shares(instance, *_checked_shares(instance, answer), self.objective)
        else:
            checked = Solution.from_association(instance, answer.association, self.objective)
        if not math.isfinite(checked.value):
            raise InputError("the answer gives an associated user no rate")
        goal, value = OBJECTIVES[self.objective], checked.value
        allocation = _allocation(instance, checked) if self.utility or self.metrics else None
        if self.utility:
            value = self._own_value(instance, allocation)
        served = goal.is_served(checked.rate, instance.min_rate)
        proves = (
            solver.is_built_in
            and not self.utility
            and answer.bound is not None
            and math.isfinite(answer.bound)
        )
        return dataclasses.replace(
            row,
            value=value,
            utility=goal.utility(value, int(instance.covered.sum())),
            served=int(served.sum()),
            missed_minimums=0 if goal.serves_everyone else checked.missed_minimums,
            jain=jain_index(checked.rate * served),
            evaluations=int(answer.evaluations) or None,
            bound=answer.bound if proves else None,
            association=checked.association.tolist(),
            rates=rounded(checked.rate[served]),
            measures=self._metrics(instance, allocation),
        )

    def bounded(self, case: Case, instance: Any) -> Case:
        """The case with a bound: the stored one or the relaxation, and what `milp` proves in its time."""
        seconds, objective = self.bound_seconds, self.objective
        if seconds is None and case.bound is None and objective == "wsr" and case.users <= MOST_USERS_PROVEN:
            seconds = PROOF_SECONDS
        bound = upper_bound(instance, objective) if case.bound is None else case.bound
        if not seconds:
            return dataclasses.replace(case, bound=float(bound))
        exact = solve(instance, "milp", objective, seconds=seconds)
        best_known = exact.value if case.best_known is None else max(exact.value, case.best_known)
        bound = bound if exact.bound is None else min(bound, exact.bound)
        return dataclasses.replace(case, bound=float(bound), best_known=best_known)

    def _offered(self, seed: int) -> dict[str, Any]:
        return {"seed": seed, "capacity": self.capacity, "utility": self.utility}

    def _own_value(self, instance: Instance, allocation: Any) -> float:
        assert self.utility is not None
        what = f"the utility {name_of(self.utility)}"
        value = evaluate(self.utility, instance, allocation)
        if value == -math.inf:
            raise InputError(f"the answer breaks a rule: {what} gives it -inf")
        if self.objective == "pf" and value > _MOST_MEAN_LOGARITHM * max(instance.covered.sum(), 1):
            raise UtilityError(
                f"{what} returned {value:g}. Under PF it stands for a sum of logarithms, "
                "and is shown as exp(utility / users), so scale it down"
            )
        return value

    def _metrics(self, *arguments: Any) -> dict[str, float | None]:
        figures = {}
        for name, metric in self.metrics.items():
            try:
                figures[name] = float(metric(*arguments))
            except Exception as error:
                raise UtilityError(f"the metric {name!r} raised {type(error).__name__} ({error})") from error
        return finite(figures)


class TraceJudge(Judge):
    """The judge of controllers on traces, which `play` scores on the truth."""

    def warm_up(self, solver: Solver, trace: Any, seed: int) -> None:
        self.ask(solver, trace.replace(frames=min(trace.n_frames, WARM_UP_FRAMES)), seed)

    def fresh(self, trace: Any) -> Any:
        """A controller sees only copies of its frames."""
        return trace

    def ask(self, solver: Solver, trace: Any, seed: int) -> Any:
        return play(trace, solver, self.objective, seed=seed)

    def score(self, row: Row, solver: Solver, trace: Any, played: Any) -> Row:
        is_there, served = played.user_id >= 0, (played.associations >= 0).sum(axis=1)
        _, user = np.unique(played.user_id[is_there], return_inverse=True)
        rates = np.bincount(user, played.rates[is_there]) / np.bincount(user)
        stretches = np.array_split(np.c_[played.values, served], min(trace.n_frames, MOST_STRETCHES))
        over_time = [OBJECTIVES[self.objective].utility(*each.mean(axis=0)) for each in stretches]
        return dataclasses.replace(
            row,
            value=played.utility,
            utility=played.utility,
            served=float(served.mean()),
            jain=jain_index(rates),
            rates=rounded(rates[rates > 0]),
            measures=finite(played.measures()) | self._metrics(trace, played),
            over_time=rounded(np.array(over_time)),
        )

    def bounded(self, case: Case, trace: Any) -> Case:
        """The case with its ceiling: the stored one, or the least that the time for each frame finds."""
        if case.bound is not None and not self.bound_seconds:
            return case
        found = ceiling(trace, self.objective, self.bound_seconds or None)
        return dataclasses.replace(case, bound=found if case.bound is None else min(found, case.bound))


def rounded(numbers: np.ndarray) -> list[float]:
    """Six digits keep the journal small."""
    return [float(f"{number:.6g}") for number in numbers]


def finite(figures: Mapping[str, float]) -> dict[str, float | None]:
    return {name: figure if math.isfinite(figure) else None for name, figure in figures.items()}


def _allocation(instance: Instance, answer: Solution) -> Allocation:
    """An answer with its own shares has no prices."""
    if not answer.single_connectivity:
        return allocate(instance, answer.association, answer.objective)
    prices = np.full(instance.n_macros, np.nan), np.full(instance.n_picos, np.nan)
    return Allocation(
        answer.value, answer.rate, answer.macro_share, answer.pico_share, *prices, answer.association
    )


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
