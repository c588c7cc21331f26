"""One method on one instance: run it, time it, and check and score its answer afresh."""

import dataclasses
import threading
import time
from typing import Any

from dc_baselines.adapters import Solver
from dc_experiments.comparison.judges import Judge
from dc_experiments.comparison.records import Row
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.utility import UtilityError

MOST_ERROR_LENGTH = 300

# Each worker thread's warmed solvers, for the comparison that it is working on.
_worker = threading.local()


def run_trial(row: Row, solver: Solver, instance: Any, judge: Judge, comparison: str) -> Row:
    """Fill in `row`. Whatever the method raises, short of Ctrl-C, becomes the row's error."""
    if getattr(_worker, "comparison", None) != comparison:
        _worker.comparison, _worker.warmed = comparison, {}
    began, cpu_began = time.perf_counter(), time.process_time()
    try:
        with unmasked_interrupts():
            if (row.method, row.run) not in _worker.warmed:
                judge.warm_up(solver, instance, row.seed)
            # On a worker, each task brings a cold copy of the solver.
            solver = _worker.warmed.setdefault((row.method, row.run), solver)
            own = judge.fresh(instance)
            began, cpu_began = time.perf_counter(), time.process_time()
            answer = judge.ask(solver, own, row.seed)
            return judge.score(_timed(row, began, cpu_began), solver, instance, answer)
    except UtilityError as error:  # It is no method's failure, so it stops the comparison.
        raise UtilityError(f"{error}. That was on instance {row.instance}, for {row.method}") from error
    except (Exception, SystemExit) as error:
        words = " ".join(f"{type(error).__name__}: {error}".split())[:MOST_ERROR_LENGTH]
        words = "".join(letter if letter.isprintable() else "?" for letter in words)
        return dataclasses.replace(_timed(row, began, cpu_began), error=words)


def forget_solvers() -> None:
    """Let go of the models that this thread has warmed."""
    _worker.__dict__.clear()


def _timed(row: Row, began: float, cpu_began: float) -> Row:
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    return dataclasses.replace(row, seconds=seconds, cpu_seconds=cpu_seconds)
