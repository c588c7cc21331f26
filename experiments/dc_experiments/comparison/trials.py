"""One method on one instance: run it, time it, and check and score its answer afresh."""

import contextlib
import copy
import dataclasses
import math
import threading
import time

import numpy as np

from dc_baselines.solution import Solution
from dc_experiments.comparison.contenders import Contender
from dc_experiments.comparison.statistics import jain_index
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity

WARM_UP_BUDGET = {"seconds": 0.05, "evaluations": 1000}
MOST_ERROR_LENGTH = 300
_ROUNDING = 1e-9

# Each worker thread's warmed contenders, for the comparison that it is working on.
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Row:
    """What one training seed of a method did on one instance.

    Attributes:
        run: Which of the method's training seeds, from 0.
        instance: The instance's number in the comparison.
        seed: The seed that the method was offered.
        error: Why it failed, or None. A failure scores 0 and serves nobody.
        value: The objective's own value: for PF the sum of logarithms.
        utility: What is compared: WSR's value, or PF's geometric mean rate over the users in coverage.
        served: The users with a positive rate that, under WSR, meets their minimum.
        jain: Jain's index over all users, with a rate of 0 for those not served.
        seconds, cpu_seconds: Wall-clock and processor time from the instance to the shares.
        bound: A bound on `value` that a built-in method proved.
        rates: The rates of the users served, in Mbit/s.
    """

    method: str
    run: int
    instance: int
    seed: int
    error: str | None = None
    value: float | None = None
    utility: float = 0.0
    served: int = 0
    missed_minimums: int = 0
    jain: float = 0.0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    evaluations: int | None = None
    bound: float | None = None
    association: list[int] = dataclasses.field(default_factory=list, repr=False)
    rates: list[float] = dataclasses.field(default_factory=list, repr=False)

    @property
    def key(self) -> tuple[object, ...]:
        return self.method, self.run, self.instance


@dataclasses.dataclass(frozen=True)
class Case:
    """One instance of a comparison. `bound` and `best_known` are in the objective's own value."""

    instance: int
    seed: int
    digest: str
    users: int
    covered: int
    bound: float | None = None
    best_known: float | None = None

    @property
    def key(self) -> tuple[object, ...]:
        return (self.instance,)


def utility(value: float, objective: str, covered: int) -> float:
    """A value on a scale where ratios mean something, which PF's sum of logarithms is not."""
    if objective == "wsr":
        return value
    return math.exp(value / covered) if covered else 0.0


def run_trial(
    row: Row, contender: Contender, instance: Instance, objective: str, capacity: Capacity, comparison: str
) -> Row:
    """Fill in `row`. Whatever the method raises, short of Ctrl-C, becomes the row's error."""
    if getattr(_worker, "comparison", None) != comparison:
        _worker.comparison, _worker.warmed = comparison, {}
    began, cpu_began = time.perf_counter(), time.process_time()
    try:
        if (row.method, row.run) not in _worker.warmed:
            _warm_up(contender, instance, objective, seed=row.seed, capacity=capacity)
            _worker.warmed[row.method, row.run] = contender
        # On a worker, each task brings a cold copy of the contender.
        contender = _worker.warmed[row.method, row.run]
        # No method may change the instance that it is scored on, or gain from what another cached on it.
        own = copy.deepcopy(instance)
        began, cpu_began = time.perf_counter(), time.process_time()
        answer = contender.answer(own, objective, seed=row.seed, capacity=capacity)
        row = _timed(row, began, cpu_began)
        return _scored(row, instance, objective, answer, built_in=contender.kind == "method")
    except (Exception, SystemExit) as error:
        words = " ".join(f"{type(error).__name__}: {error}".split())[:MOST_ERROR_LENGTH]
        words = "".join(letter if letter.isprintable() else "?" for letter in words)
        return dataclasses.replace(_timed(row, began, cpu_began), error=words)


def forget_contenders() -> None:
    """Let go of the models that this thread has warmed."""
    _worker.__dict__.clear()


def _warm_up(contender: Contender, instance: Instance, objective: str, **offered: object) -> None:
    """Pay for imports and compilation in a call whose answer and time are thrown away."""
    if contender.kind not in ("method", "policy"):
        # The call is the real one, so its failure is real too.
        contender.answer(copy.deepcopy(instance), objective, **offered)
        return
    short = {
        key: min(limit, contender.options.get(key, limit))
        for key, limit in WARM_UP_BUDGET.items()
        if key in (contender.arguments if contender.kind == "method" else contender.options)
    }
    with contextlib.suppress(Exception):
        hurried = dataclasses.replace(contender, options={**contender.options, **short})
        hurried.answer(copy.deepcopy(instance), objective, **offered)


def _timed(row: Row, began: float, cpu_began: float) -> Row:
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    return dataclasses.replace(row, seconds=seconds, cpu_seconds=cpu_seconds)


@unmasked_interrupts()
def _scored(row: Row, instance: Instance, objective: str, answer: Solution, built_in: bool) -> Row:
    """Nothing that the answer says of its own value, rates or time is used."""
    if answer.single_connectivity:
        checked = Solution.from_shares(instance, *_checked_shares(instance, answer), objective)
    else:
        checked = Solution.from_association(instance, answer.association, objective)
    if not math.isfinite(checked.value):
        raise InputError("the answer gives an associated user no rate")
    served = checked.rate > 0
    if objective == "wsr":
        served &= checked.rate >= instance.min_rate * (1 - _ROUNDING)
    proves = built_in and answer.bound is not None and math.isfinite(answer.bound)
    return dataclasses.replace(
        row,
        value=checked.value,
        utility=utility(checked.value, objective, int(instance.covered.sum())),
        served=int(served.sum()),
        missed_minimums=checked.missed_minimums if objective == "wsr" else 0,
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
        if not ((share >= 0).all() and (np.bincount(cells, share) <= 1 + _ROUNDING).all()):
            raise InputError("the answer's shares are negative, or sum to more than 1 at a cell")
    return association, macro_share, pico_share
