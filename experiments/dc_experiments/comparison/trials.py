"""One method on one instance: run it, time it, and check and score its answer afresh."""

import copy
import dataclasses
import math
import threading
import time

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.solution import Solution
from dc_experiments.comparison.records import Row
from dc_experiments.comparison.statistics import jain_index
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.base import Capacity

MOST_ERROR_LENGTH = 300
_SHARE_ROUNDING = 1e-9

# Each worker thread's warmed solvers, for the comparison that it is working on.
_worker = threading.local()


def run_trial(
    row: Row, solver: Solver, instance: Instance, objective: str, capacity: Capacity, comparison: str
) -> Row:
    """Fill in `row`. Whatever the method raises, short of Ctrl-C, becomes the row's error."""
    if getattr(_worker, "comparison", None) != comparison:
        _worker.comparison, _worker.warmed = comparison, {}
    began, cpu_began = time.perf_counter(), time.process_time()
    try:
        with unmasked_interrupts():
            if (row.method, row.run) not in _worker.warmed:
                solver.warm_up(copy.deepcopy(instance), objective, seed=row.seed, capacity=capacity)
            # On a worker, each task brings a cold copy of the solver.
            solver = _worker.warmed.setdefault((row.method, row.run), solver)
            # No method may change the instance that it is scored on, or gain from what another cached on it.
            own = copy.deepcopy(instance)
            began, cpu_began = time.perf_counter(), time.process_time()
            answer = solver(own, objective, seed=row.seed, capacity=capacity)
            return _scored(_timed(row, began, cpu_began), instance, objective, answer, solver.is_built_in)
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


def _scored(row: Row, instance: Instance, objective: str, answer: Solution, built_in: bool) -> Row:
    """Nothing that the answer says of its own value, rates or time is used."""
    if answer.single_connectivity:
        checked = Solution.from_shares(instance, *_checked_shares(instance, answer), objective)
    else:
        checked = Solution.from_association(instance, answer.association, objective)
    if not math.isfinite(checked.value):
        raise InputError("the answer gives an associated user no rate")
    goal = OBJECTIVES[objective]
    served = goal.is_served(checked.rate, instance.min_rate)
    proves = built_in and answer.bound is not None and math.isfinite(answer.bound)
    return dataclasses.replace(
        row,
        value=checked.value,
        utility=goal.utility(checked.value, int(instance.covered.sum())),
        served=int(served.sum()),
        missed_minimums=0 if goal.serves_everyone else checked.missed_minimums,
        jain=jain_index(checked.rate * served),
        evaluations=int(answer.evaluations) or None,
        bound=answer.bound if proves else None,
        association=checked.association.tolist(),
        rates=[float(f"{rate:.6g}") for rate in checked.rate[served]],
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
