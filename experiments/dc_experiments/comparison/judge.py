"""One method on one case: run it, time it, and score its record. Workers get a judge."""

import copy
import dataclasses
import math
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from dc_baselines.adapters import Solver
from dc_baselines.controllers.referee import Referee
from dc_baselines.controllers.table import opponents_of
from dc_experiments.comparison.names import name_is_taken, without_folders
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.statistics import jain_index
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.errors import InputError
from dc_gym.tasks.table import task_named
from dc_gym.tasks.task import Record
from dc_gym.utility import UtilityError

MOST_ERROR_LENGTH = 300

# Each worker thread's warmed solvers, for the judge that it is working for.
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Judge:
    """How the cases of a comparison are played, scored and bounded."""

    referee: Referee
    metrics: Mapping[str, Callable[..., float]]
    _identity: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)

    def record(self, solver: Solver, case: Any, seed: int) -> tuple[Record, dict[str, Any]]:
        """The checked record, and the times that the method took."""
        # No method may change the case for the others, or gain from what another cached on it.
        own = copy.deepcopy(case)
        began = time.perf_counter(), time.process_time()
        answer, times = self.referee.answer(solver, own, seed), _since(*began)
        return self.referee.record(solver, case, answer), times

    def trial(self, row: Row, solver: Solver, case: Any) -> Row:
        """Fill in `row`. Whatever the method raises, short of Ctrl-C, becomes the row's error."""
        if getattr(_worker, "judge", None) != self._identity:
            _worker.judge, _worker.warmed = self._identity, {}
        began = time.perf_counter(), time.process_time()
        try:
            with unmasked_interrupts():
                if (row.method, row.run) not in _worker.warmed:
                    self.referee.warm_up(solver, copy.deepcopy(case), row.seed)
                # On a worker, each task brings a cold copy of the solver.
                solver = _worker.warmed.setdefault((row.method, row.run), solver)
                record, times = self.record(solver, case, row.seed)
                return dataclasses.replace(row, **times, **self._scores(case, record))
        except UtilityError as error:  # It is no method's failure, so it stops the comparison.
            place = f"{task_named(self.referee.task).unit} {row.instance}, for {row.method}"
            raise UtilityError(f"{error}. That was on {place}") from error
        except (Exception, SystemExit) as error:
            words = without_folders(" ".join(f"{type(error).__name__}: {error}".split()))[:MOST_ERROR_LENGTH]
            printable = "".join(each if each.isprintable() else "?" for each in words)
            return dataclasses.replace(row, error=printable, **_since(*began))

    def bounded(self, stored: Case, case: Any, seconds: float | None) -> Case:
        """With a bound: a suite's, or the least that is found in these seconds."""
        bound_of = opponents_of(self.referee.task).bound
        if bound_of is None or (stored.bound is not None and not seconds):
            return stored
        bound, value = bound_of(case, self.referee.objective, seconds)
        bound = min(each for each in (bound, stored.bound) if each is not None)
        value = max((each for each in (value, stored.best_known) if each is not None), default=None)
        return dataclasses.replace(stored, bound=bound, best_known=value)

    def _scores(self, case: Any, record: Record) -> dict[str, Any]:
        rates, details = record.user_rates, task_named(self.referee.task).details(case, record)
        scores = {
            "value": float(record.utility),
            "utility": float(record.utility),
            "users": len(rates),
            "served": int((rates > 0).sum()),
            "jain": jain_index(rates),
            "rates": [float(f"{rate:.6g}") for rate in rates[rates > 0]],  # That keeps the journal small.
            "measures": self._measures(case, record),
        } | {field.name: details[field.name] for field in dataclasses.fields(Row) if field.name in details}
        if not math.isfinite(record.utility):
            raise InputError(f"its utility is {record.utility}")
        if self.referee.utility is None:
            return scores
        # A bound, or a utility over time, would be those of the plain objective.
        return scores | self.referee.own_scores(case, record) | {"bound": None, "over_time": []}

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


def finite(figures: Mapping[str, float]) -> dict[str, float | None]:
    return {name: float(figure) if math.isfinite(figure) else None for name, figure in figures.items()}


def _since(began: float, cpu_began: float) -> dict[str, Any]:
    return {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu_began}
