"""Run several methods on the same instances."""

import contextlib
import dataclasses
import functools
import hashlib
import operator
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from importlib import metadata
from pathlib import Path
from typing import Any

from dc_baselines.adapters import Solver
from dc_baselines.bounds import upper_bound
from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import run_jobs
from dc_baselines.solver import solve
from dc_experiments.comparison import journal
from dc_experiments.comparison.contenders import choose_objective, configure, describe, gather
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.trials import forget_solvers, run_trial
from dc_experiments.machine import describe_machine
from dc_experiments.reporting.report import FILES, Report
from dc_experiments.suites.fixed_suite import Suite, suite
from dc_gym.errors import InputError, unknown_name
from dc_gym.instance import Instance
from dc_gym.scenarios import resolve
from dc_gym.seeds import SPLITS
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_integer, check_number

DEFAULT_INSTANCES = 50
MOST_INSTANCES = 10_000
# Up to this size the WSR optimum is usually proven in milliseconds, and the relaxation can be 8% too high.
MOST_USERS_PROVEN, PROOF_SECONDS = 60, 5.0


def compare(
    scenario: Any,
    methods: Mapping[str, Any] | Sequence[str],
    objective: str | None = None,
    instances: int | None = None,
    out: storage.PathLike | None = None,
    *,
    seed: int = 0,
    split: str = "test",
    seconds: float | None = None,
    evaluations: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    against: str | None = None,
    bound_seconds: float | None = None,
    bound: bool = True,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Run every method on the same instances, check and score each answer, and return the report.

    Args:
        scenario: Anything that `dc_gym.scenario` takes, or a `suite`.
        methods: Names and what they stand for: a built-in method, a shipped policy, a run's folder,
            "pkg.module:name", a function from instance to association, an `Agent` or a Stable-Baselines3
            model. A list of these is the training seeds of one method. GELS or OSPA is added if absent.
        objective: "wsr" or "pf". By default "wsr", unless a method or the suite serves only "pf".
        instances: How many: 50 by default, or all of a suite or list. A repeat counts once.
        out: A folder for the report. An interrupted comparison resumes from it.
        seed: Instance `i` is `scenario.sample(10_000 * seed + i, split)`, so two seeds share no instance.
        split: Tune on "validation", and keep "test" for the end.
        seconds, evaluations: A budget for each method that takes one. Seconds add search to a policy.
        options: Keyword arguments by name, over the budget, as in `{"wsr": {"seconds": None}}`. `start`
            names a built-in method, whose time counts.
        against: The name that the others are measured against, if not GELS or OSPA.
        bound_seconds: Time on each instance for proving the optimum, or a tighter bound. By default only
            small WSR instances get any.
        bound: False computes no bound, which on a large network can take longer than the methods.
        jobs, cluster: A number of processes, or the address of a Dask scheduler.
        overwrite: Start again, whatever comparison `out` holds.
        progress: Called with (done, total).

    Example:
        >>> from dc_experiments import compare
        >>> def nobody(instance):
        ...     return [-1] * instance.n_users
        >>> report = compare("small", {"gels": "gels", "mine": nobody}, instances=3)
        >>> report.summary["mine"].of_reference
        Share(value=0.0, low=0.0, high=0.0)
        >>> report.summary["mine"].record
        (0, 0, 3)
    """
    seed = check_integer("seed", seed, most=10**9)
    if bound_seconds is not None:
        check_number("bound_seconds", bound_seconds, least=0)
        if not bound:
            raise InputError(
                "bound_seconds is time for a bound, so it cannot go with bound=False or --no-bound"
            )
    if objective is None and isinstance(scenario, Suite) and scenario.objective == "pf":
        objective = "pf"
    gathered = gather(methods, portable=cluster is not None)
    objective = choose_objective(gathered, objective)
    source = _Source(scenario, objective, check_choice("split", split, SPLITS), seed)
    budget = {"seconds": seconds, "evaluations": evaluations}
    contenders, expert = configure(gathered, objective, budget, options or {})
    if against is not None and against not in contenders:
        raise unknown_name("method to measure against", against, contenders)
    cases, repeats = source.cases(instances)
    settings = {
        "dc_gym": metadata.version("dc-gym"),
        **source.settings(),
        "objective": objective,
        "seed": seed,
        "instances": len(cases),
        "repeats_left_out": repeats,
        "bound_seconds": bound_seconds,
        **({} if bound else {"bound": False}),
        "expert": expert,
        "methods": {name: [describe(each) for each in seeds] for name, seeds in contenders.items()},
        "instances_digest": hashlib.sha256("".join(case.digest for case in cases).encode()).hexdigest(),
    }
    curves = {
        name: [[dict(point) for point in each.target.curve] for each in seeds]
        for name, seeds in contenders.items()
        if seeds[0].is_policy
    }
    machine = describe_machine() | {"jobs": jobs, "cluster": cluster is not None}
    header = {"settings": settings, "machine": machine, "curves": curves}
    records: list[Case | Row] = []
    tasks = _tasks(source, cases, contenders, objective, bound, bound_seconds, records)
    total = len(cases) * (1 + sum(map(len, contenders.values())))
    folder = None if out is None else Path(out)

    with (
        contextlib.closing(run_jobs(operator.call, tasks, jobs, cluster)) as results,
        contextlib.nullcontext() if folder is None else storage.locked(folder),
    ):
        if folder is not None:
            header, finished = _open(folder, header, overwrite)
            records += finished
            say_reused(sum(isinstance(each, Row) for each in finished), total - len(cases), "rows", folder)
        progress = progress or (lambda done, total: None)
        progress(len(records), total)
        try:
            for _, record in results:
                if folder is not None:
                    journal.append(folder, record)
                records.append(record)
                progress(len(records), total)
        finally:
            forget_solvers()
        report = Report(header, records, against)
        if folder is not None:
            report.write(folder)
    return report


class _Source:
    """The instances of a comparison, drawn again when needed so that memory holds only a few."""

    def __init__(self, scenario: Any, objective: str, split: str, seed: int) -> None:
        self.suite = scenario if isinstance(scenario, Suite) else None
        if self.suite is not None and self.suite.objective != objective:
            self.suite = suite(self.suite.name, objective)
            if list(self.suite) != list(scenario):
                raise InputError(f"this suite's bounds are for {scenario.objective!r}, not {objective!r}")
        if self.suite is not None and split != "test":
            raise InputError(f"a suite holds only test instances, so it has no split {split!r}")
        self.scenario = resolve.scenario(scenario) if self.suite is None else self.suite
        self.split, self.first_seed = split, MOST_INSTANCES * seed

    def settings(self) -> dict[str, Any]:
        if self.suite is not None:
            return {"suite": self.suite.name, "split": self.split}
        held_out = bool(getattr(self.scenario, "held_out", True))
        return {"scenario": resolve.describe(self.scenario), "split": self.split, "held_out": held_out}

    def draw(self, number: int) -> Instance:
        if self.suite is not None:
            return self.suite[number]
        return self.scenario.sample(self.first_seed + number, self.split)

    def cases(self, count: int | None) -> tuple[list[Case], int]:
        """The distinct instances among the first `count`, and how many were repeats."""
        most = MOST_INSTANCES if self.suite is None else len(self.suite)
        if count is None:
            count = DEFAULT_INSTANCES
            if isinstance(self.scenario, Sized) and self.split == "test":
                count = len(self.scenario)
        count = check_integer("instances", count, 1, most)
        cases: dict[str, Case] = {}
        for number in range(count):
            instance = self.draw(number)
            digest, covered = instance.digest()[:16], int(instance.covered.sum())
            case = Case(number, self.first_seed + number, digest, instance.n_users, covered)
            if self.suite is not None:
                bound, best_known = float(self.suite.bound[number]), float(self.suite.best_known[number])
                case = dataclasses.replace(case, bound=bound, best_known=best_known)
            cases.setdefault(digest, case)
        return list(cases.values()), count - len(cases)


def _open(folder: Path, header: dict[str, Any], overwrite: bool) -> tuple[dict[str, Any], list[Case | Row]]:
    """Resume the folder's comparison or start one. A folder that cannot be written fails before any work."""
    if not overwrite and (folder / journal.NAME).exists():
        return journal.resume(folder, header["settings"])
    for name in FILES:
        storage.refuse_existing(folder / name, overwrite)
    journal.write(folder, header)
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    return header, []


def _tasks(
    source: _Source,
    cases: list[Case],
    contenders: Mapping[str, list[Solver]],
    objective: str,
    bound: bool,
    bound_seconds: float | None,
    finished: list[Case | Row],
) -> Iterator[Callable[[], Case | Row]]:
    """What is still to do, instance by instance, so that a machine's changing load falls on all alike."""
    done = {record.key for record in finished}
    comparison = uuid.uuid4().hex
    for case in cases:
        instance = source.draw(case.instance)
        if instance.digest()[:16] != case.digest:
            raise InputError(f"the scenario gave two different instances for the seed {case.seed}")
        if case.key not in done:
            yield (
                functools.partial(_bounded, case, instance, objective, bound_seconds)
                if bound
                else functools.partial(dataclasses.replace, case)
            )
        for name, seeds in contenders.items():
            for run, solver in enumerate(seeds):
                row = Row(name, run, case.instance, seed=case.seed + (run << 48))
                if row.key not in done:
                    capacity = source.scenario.capacity
                    yield functools.partial(run_trial, row, solver, instance, objective, capacity, comparison)


def _bounded(case: Case, instance: Instance, objective: str, seconds: float | None) -> Case:
    """The case with a bound: the stored one or the relaxation, and what `milp` proves in `seconds`."""
    if seconds is None and case.bound is None and objective == "wsr" and case.users <= MOST_USERS_PROVEN:
        seconds = PROOF_SECONDS
    bound = upper_bound(instance, objective) if case.bound is None else case.bound
    if not seconds:
        return dataclasses.replace(case, bound=float(bound))
    exact = solve(instance, "milp", objective, seconds=seconds)
    best_known = exact.value if case.best_known is None else max(exact.value, case.best_known)
    bound = bound if exact.bound is None else min(bound, exact.bound)
    return dataclasses.replace(case, bound=float(bound), best_known=best_known)
