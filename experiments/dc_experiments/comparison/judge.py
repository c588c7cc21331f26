"""One method on one case: run it, time it, and score its record. Workers get a judge."""

import copy
import dataclasses
import math
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.controllers.play import play, utility_of
from dc_baselines.controllers.table import opponents_of
from dc_experiments.comparison.answers import answered, proven
from dc_experiments.comparison.names import without_folders
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.statistics import jain_index
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.errors import InputError
from dc_gym.tasks.table import task_named
from dc_gym.tasks.task import Record
from dc_gym.utility import UtilityError, evaluate, name_of

MOST_ERROR_LENGTH = 300
_MOST_MEAN_LOGARITHM = 200

# Each worker thread's warmed solvers, for the judge that it is working for.
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Judge:
    """How the cases of a comparison are played, scored and bounded."""

    task: str
    objective: str
    capacity: Any
    utility: Callable[..., float] | None = None
    metrics: Mapping[str, Callable[..., float]] = dataclasses.field(default_factory=dict)
    bound_seconds: float | None = None
    _identity: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)

    @property
    def is_over_time(self) -> bool:
        return task_named(self.task).start is not None

    @property
    def has_bound(self) -> bool:
        return self.utility is None and not (self.is_over_time and opponents_of(self.task).bound is None)

    def warm_up(self, solver: Solver, case: Any, seed: int) -> None:
        """Pay for imports and compilation, in a call that is not timed."""
        if self.is_over_time:
            play(copy.deepcopy(case.shortened()), solver, self.objective, seed=seed)
        else:
            solver.warm_up(copy.deepcopy(case), self.objective, **self._offered(seed))

    def record(self, solver: Solver, case: Any, seed: int) -> tuple[Record, dict[str, Any]]:
        """The checked record, and the times that the method took."""
        # No method may change the case for the others, or gain from what another cached on it.
        own = copy.deepcopy(case)
        began, cpu_began = time.perf_counter(), time.process_time()
        if self.is_over_time:
            return play(own, solver, self.objective, seed=seed), _since(began, cpu_began)
        answer, times = solver(own, self.objective, **self._offered(seed)), _since(began, cpu_began)
        return answered(case, answer, solver, self.objective), times

    def trial(self, row: Row, solver: Solver, case: Any) -> Row:
        """Fill in `row`. Whatever the method raises, short of Ctrl-C, becomes the row's error."""
        if getattr(_worker, "judge", None) != self._identity:
            _worker.judge, _worker.warmed = self._identity, {}
        began = time.perf_counter(), time.process_time()
        try:
            with unmasked_interrupts():
                if (row.method, row.run) not in _worker.warmed:
                    self.warm_up(solver, case, row.seed)
                # On a worker, each task brings a cold copy of the solver.
                solver = _worker.warmed.setdefault((row.method, row.run), solver)
                record, times = self.record(solver, case, row.seed)
                return dataclasses.replace(row, **times, **self._scores(case, record))
        except UtilityError as error:  # It is no method's failure, so it stops the comparison.
            place = f"{task_named(self.task).unit} {row.instance}, for {row.method}"
            raise UtilityError(f"{error}. That was on {place}") from error
        except (Exception, SystemExit) as error:
            words = without_folders(" ".join(f"{type(error).__name__}: {error}".split()))[:MOST_ERROR_LENGTH]
            failure: dict[str, Any] = {
                "error": "".join(each if each.isprintable() else "?" for each in words)
            }
            return dataclasses.replace(row, **failure, **_since(*began))

    def bounded(self, stored: Case, case: Any) -> Case:
        """With a bound: a suite's, or the least that is found in `bound_seconds`."""
        if (bound := opponents_of(self.task).bound) is None:
            return proven(stored, case, self.objective, self.bound_seconds)
        if stored.bound is not None and not self.bound_seconds:
            return stored
        found = bound(case, self.objective, self.bound_seconds)
        return dataclasses.replace(stored, bound=found if stored.bound is None else min(found, stored.bound))

    def _offered(self, seed: int) -> dict[str, Any]:
        return {"seed": seed, "capacity": self.capacity, "utility": self.utility}

    def _scores(self, case: Any, record: Record) -> dict[str, Any]:
        rates, details = record.user_rates, task_named(self.task).details(case, record)
        scores = {
            "value": float(record.utility),
            "utility": float(record.utility),
            "users": len(rates),
            "served": int((rates > 0).sum()),
            "jain": jain_index(rates),
            "rates": _rounded(rates[rates > 0]),
            "measures": self._measures(case, record),
        } | {field.name: details[field.name] for field in dataclasses.fields(Row) if field.name in details}
        if not math.isfinite(record.utility):
            raise InputError(f"its utility is {record.utility}")
        # A bound, or a utility over time, would be those of the plain objective.
        return scores | (
            self._own_scores(case, record) | {"bound": None, "over_time": []} if self.utility else {}
        )

    def _own_scores(self, case: Any, record: Any) -> dict[str, Any]:
        assert self.utility is not None
        if self.is_over_time:
            return dict.fromkeys(["value", "utility"], utility_of(case, record, self.utility))
        goal, covered = task_named(self.task).goal(self.objective), int(case.covered.sum())
        value, what = evaluate(self.utility, case, record), f"the utility {name_of(self.utility)}"
        if value == -math.inf:
            raise InputError(f"the answer breaks a rule: {what} gives it -inf")
        if goal.sums_logarithms and value > _MOST_MEAN_LOGARITHM * max(covered, 1):
            raise UtilityError(
                f"{what} returned {value:g}. Under PF it stands for a sum of logarithms, "
                "and is shown as exp(utility / users), so scale it down"
            )
        return {"value": value, "utility": goal.utility(value, covered)}

    def _measures(self, case: Any, record: Record) -> dict[str, float | None]:
        figures = dict(record.measures())
        for name, metric in self.metrics.items():
            if name in figures:
                raise UtilityError(name_is_taken(name))
            try:
                figures[name] = float(metric(case, record))
            except Exception as error:
                raise UtilityError(f"the metric {name!r} raised {type(error).__name__} ({error})") from error
        return finite(figures)


def forget_solvers() -> None:
    """Let go of the models that this thread has warmed."""
    _worker.__dict__.clear()


def name_is_taken(metric: str) -> str:
    return f"the report has a column {metric!r} of its own. Give the metric another name"


def finite(figures: Mapping[str, float]) -> dict[str, float | None]:
    return {name: float(figure) if np.isfinite(figure) else None for name, figure in figures.items()}


def _rounded(numbers: Iterable[float]) -> list[float]:
    """Six digits keep the journal small."""
    return [float(f"{number:.6g}") for number in numbers]


def _since(began: float, cpu_began: float) -> dict[str, Any]:
    return {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu_began}
