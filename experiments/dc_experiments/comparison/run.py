"""Run several methods on the same instances."""

import contextlib
import dataclasses
import functools
import hashlib
import operator
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from dc_baselines.adapters import Solver
from dc_baselines.fingerprint import fingerprint, say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_experiments.comparison import journal
from dc_experiments.comparison.contenders import (
    check_name,
    choose_objective,
    configure,
    describe,
    gather,
    is_trained_policy,
)
from dc_experiments.comparison.curves import as_curves
from dc_experiments.comparison.judges import Judge
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.results import Summary
from dc_experiments.comparison.sources import Source, TraceSource, gives_traces
from dc_experiments.comparison.trials import forget_solvers, run_trial
from dc_experiments.machine import describe_machine
from dc_experiments.reporting import table
from dc_experiments.reporting.report import FILES, Report
from dc_gym.errors import InputError, unknown_name
from dc_gym.seeds import SPLITS
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_integer, check_number
from dc_gym.utility import Utility, check_utility, name_of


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
    utility: Utility | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    curves: Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] = (),
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Run every method on the same instances, check and score each answer, and return the report.

    Args:
        scenario: Anything that `dc_gym.scenario` takes, or a `suite`. For association over time, a world or
            its name, or traces or their files. An instance below is then a trace, and a budget is a frame's.
        methods: Names and what they stand for: a built-in method, a shipped policy, a run's folder,
            "pkg.module:name", a function from instance to association, an `Agent` or a Stable-Baselines3
            model. A list of these is the training seeds of one method. GELS or OSPA is added if absent. A
            world also takes all that `dc_baselines.play` does, and adds "reserve" as the reference.
        objective: "wsr" or "pf". By default the suite's or the world's, or else "wsr", if the methods serve
            it.
        instances: How many: 50 by default, or all of a suite or list. A repeat counts once.
        out: A folder for the report. An interrupted comparison resumes from it, and a finished one
            takes more methods without running its own again.
        seed: Instance `i` is `scenario.sample(10_000 * seed + i, split)`, so two seeds share no instance.
        split: Tune on "validation", and keep "test" for the end.
        seconds, evaluations: A budget for each method that takes one. Seconds add search to a policy.
        options: Keyword arguments by name, over the budget, as in `{"wsr": {"seconds": None}}`. `start`
            names a built-in method, whose time counts.
        against: The name that the others are measured against, if not the reference.
        bound_seconds: Time on each instance for proving the optimum, or a tighter bound. By default only
            small WSR instances get any.
        bound: False computes no bound, which on a large network can take longer than the methods.
        utility: Your own score, a function of an instance and its `Allocation`, in place of the objective's
            value. It goes to each method that takes one. The shares stay the allocator's, and no bound is
            shown. An answer that it gives -inf has failed.
        metrics: More columns: each name's function of an instance and its `Allocation`, or of a trace and
            its `Played`.
        curves: Your own learning curves by method, as `Report.add_curve` takes them.
        columns: Those of `table.tex`, as `Report.latex` takes them.
        drop: Methods whose rows `out` should forget first.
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
    metrics = {} if metrics is None else metrics
    scoring = _scoring(utility, metrics, bound, bound_seconds)
    if columns is not None:
        table.check_columns(columns, metrics)
    if not isinstance(curves, Mapping | None):
        raise InputError('curves must be a dict such as {"mine": "curve.csv"}')
    own_curves = {name: as_curves(name, curve) for name, curve in (curves or {}).items()}
    of_traces = gives_traces(scenario)
    if of_traces and utility is not None:
        raise InputError("utility applies only to a scenario. On a world, set change_cost, or add metrics")
    gathered = gather(methods, portable=cluster is not None)
    source = (TraceSource if of_traces else Source)(scenario, check_choice("split", split, SPLITS), seed)
    objective = choose_objective(gathered, objective, source.objective)
    source.take_objective(objective)
    budget = {"seconds": seconds, "evaluations": evaluations}
    contenders, expert = configure(gathered, objective, budget, options or {}, of_traces)
    folder, drop = None if out is None else Path(out), [drop] if isinstance(drop, str) else list(drop)
    resumes = folder is not None and not overwrite and (folder / journal.NAME).exists()
    stored = journal.read(folder)[0]["settings"].get("methods", ()) if folder and resumes else ()
    known = dict.fromkeys([*(name for name in stored if name not in drop), *contenders])
    for what, name in (("to measure against", against), *(("in curves", name) for name in own_curves)):
        if name is not None and name not in known:
            raise unknown_name(f"method {what}", name, known)
    cases, repeats = source.cases(instances)
    has_bound = bound and utility is None
    if not has_bound:
        cases = [dataclasses.replace(case, bound=None, best_known=None) for case in cases]
    settings = {
        "dc_gym": metadata.version("dc-gym"),
        **source.settings(),
        "objective": objective,
        "seed": seed,
        "instances": len(cases),
        "repeats_left_out": repeats,
        **scoring,
        "expert": expert,
        "methods": {name: [describe(each) for each in seeds] for name, seeds in contenders.items()},
        "instances_digest": hashlib.sha256("".join(case.digest for case in cases).encode()).hexdigest(),
    }
    learned = {
        name: [[dict(point) for point in each.target.curve] for each in seeds]
        for name, seeds in contenders.items()
        if is_trained_policy(seeds[0])
    }
    machine = describe_machine() | {"jobs": jobs, "cluster": cluster is not None}
    header: dict[str, Any] = {"settings": settings, "machine": machine, "curves": learned}
    judge = source.judge(objective, source.sampler.capacity, utility, dict(metrics), bound_seconds)
    records: list[Case | Row] = []
    tasks = _tasks(source, cases, contenders, judge, has_bound, records)

    with (
        contextlib.closing(run_jobs(operator.call, tasks, jobs, cluster)) as results,
        contextlib.nullcontext() if folder is None else storage.locked(folder),
    ):
        if folder is not None:
            header, finished = _open(folder, header, overwrite, drop)
            records += finished
        rows = len(cases) * sum(map(len, header["settings"]["methods"].values()))
        say_reused(sum(isinstance(record, Row) for record in records), rows, "rows", folder)
        progress = progress or (lambda done, total: None)
        progress(len(records), len(cases) + rows)
        try:
            for _, record in results:
                if folder is not None:
                    journal.append(folder, record)
                records.append(record)
                progress(len(records), len(cases) + rows)
        finally:
            forget_solvers()
        header["curves"] |= own_curves
        report = Report(header, records, against)
        if folder is not None:
            report.write(folder, columns)
    return report


def _scoring(utility: Any, metrics: Any, bound: bool, bound_seconds: float | None) -> dict[str, Any]:
    """How answers are scored and bounded, checked, as the journal records it."""
    scoring: dict[str, Any] = {"bound_seconds": bound_seconds}
    if bound_seconds is not None:
        check_number("bound_seconds", bound_seconds, least=0)
        if utility is not None or not bound:
            cause = "a utility of your own has none" if bound else "--no-bound (bound=False) leaves it out"
            raise InputError(f"bound_seconds is time for a bound, and {cause}")
    if not bound:
        scoring["bound"] = False
    if utility is not None:
        check_utility("utility", utility)
        scoring["utility"] = {"name": name_of(utility), "fingerprint": fingerprint(utility)}
    if not (isinstance(metrics, Mapping) and all(map(callable, metrics.values()))):
        raise InputError('metrics must be a dict of functions, such as {"picos on": count}')
    taken = {
        *table.COLUMNS,
        *(field.name for kind in (Row, Case, Summary) for field in dataclasses.fields(kind)),
    }
    for name, metric in metrics.items():
        if check_name("a metric's name", name) in taken | {"low", "high"}:
            raise InputError(f"the report has a column {name!r} of its own. Give the metric another name")
        scoring.setdefault("metrics", {})[name] = {"fingerprint": fingerprint(metric)}
    return scoring


def _open(
    folder: Path, header: dict[str, Any], overwrite: bool, drop: list[str]
) -> tuple[dict[str, Any], list[Case | Row]]:
    """Resume the folder's comparison or start one. A folder that cannot be written fails before any work."""
    if not overwrite and (folder / journal.NAME).exists():
        return journal.resume(folder, header, drop)
    for name in FILES:
        storage.refuse_existing(folder / name, overwrite)
    journal.write(folder, header)
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    return header, []


def _tasks(
    source: Source,
    cases: list[Case],
    contenders: Mapping[str, list[Solver]],
    judge: Judge,
    has_bound: bool,
    finished: list[Case | Row],
) -> Iterator[Callable[[], Case | Row]]:
    """What is still to do, instance by instance, so that a machine's changing load falls on all alike."""
    done = {record.key for record in finished}
    comparison = uuid.uuid4().hex
    for case in cases:
        instance = source.draw(case.instance)
        if instance.digest()[:16] != case.digest:
            raise InputError(f"the scenario gave two different instances for the seed {case.seed}")
        if case.key not in done and has_bound:
            yield functools.partial(judge.bounded, case, instance)
        elif case.key not in done:
            yield functools.partial(dataclasses.replace, case)
        for name, seeds in contenders.items():
            for run, solver in enumerate(seeds):
                row = Row(name, run, case.instance, seed=case.seed + (run << 48))
                if row.key not in done:
                    yield functools.partial(run_trial, row, solver, instance, judge, comparison)
