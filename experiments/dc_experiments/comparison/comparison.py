"""Run several methods on the same cases."""

import contextlib
import dataclasses
import functools
import inspect
import json
import operator
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import dc_gym
from dc_baselines.controllers.table import opponents_of
from dc_baselines.fingerprint import fingerprint, say_reused
from dc_baselines.jobs import Progress, check_workers, run_jobs
from dc_experiments.comparison import contenders, fairness, journal
from dc_experiments.comparison.curves import as_curves
from dc_experiments.comparison.judge import Judge, forget_solvers
from dc_experiments.comparison.names import short_name
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.reuse import Stored
from dc_experiments.comparison.source import Source
from dc_experiments.machine import describe_machine
from dc_experiments.reporting import files
from dc_experiments.reporting.columns import check_columns, check_metrics
from dc_experiments.reporting.report import Report
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_flag, check_names, check_number
from dc_gym.utility import name_of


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
    utility: Callable[..., float] | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    curves: Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] = (),
    untuned: bool = False,
    seen: bool = False,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Run every method on the same cases, check and score each answer, and return the report.

    Args:
        scenario: Anything that `dc_gym.scenario` or `dc_gym.world` takes, or a `suite`. Its cases are
            instances, traces or episodes of downloads.
        methods: Names and what they stand for: a built-in method, a shipped policy, a run's folder,
            "pkg.module:name", a function from instance to association, an `Agent` or a Stable-Baselines3
            model. A world also takes all that `dc_baselines.play` does. A list of these is the training seeds
            of one method. The task's reference and its standing opponents are added if absent.
        objective: "wsr" or "pf". By default the suite's or the world's, or else "wsr", if the methods serve
            it.
        instances: How many cases: 50 by default, or all of a suite or list, and at most 10,000. A repeat
            counts once.
        out: A folder for the report. An interrupted comparison resumes from it, and a finished one takes more
            methods. A method's stored rows are reused only if it is unchanged and a few of them replay.
        seed: Case `i` is `scenario.sample(10_000 * seed + i, split)`, so two seeds share no case.
        split: Tune on "validation", and keep "test" for the end.
        seconds, evaluations: A budget for each method that takes one, but the reference. Over time it is for
            each decision. Seconds add search to a policy.
        options: Keyword arguments by name, over the budget, as in `{"wsr": {"seconds": None}}`. `start`
            names a built-in method, whose time counts.
        against: The name that the others are measured against, if not the reference.
        bound_seconds: Time on each instance or frame for proving the optimum, or a tighter bound. By default
            WSR instances of up to 60 users get 5 s, and nothing else gets any.
        bound: False computes no bound, which on a large network can take longer than the methods.
        utility: Your own score, a function of a case and its record: an instance and its `Allocation`, or
            what `dc_baselines.play` takes and returns. Rules are tuned for it, and it goes to each solver
            that takes one. The shares stay the allocator's, and no bound is shown. In a snapshot, an answer
            that it gives -inf has failed.
        metrics: More columns: each name's function of a case and its record.
        curves: Your own learning curves by method, as `Report.add_curve` takes them.
        columns: Those of `table.tex`, as `Report.latex` takes them.
        drop: Methods whose rows `out` should forget first.
        untuned: Keep the rules' shipped settings on a world that they were not tuned for, under that label.
            By default they are tuned on its train split, once, and kept in the report and in your cache.
        seen: Allow a method that trained or was tuned on these cases, under that label.
        jobs, cluster: A number of processes, or the address of a Dask scheduler.
        overwrite: Start again. The report in `out` stays until the new one is whole.
        progress: Called with (done, total), for each tuning and then for the comparison.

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
    comparison = Comparison(**locals())
    comparison.check_names(None if out is None or overwrite else Path(out))
    with files.working_folder(out, overwrite, comparison.request) as folder:
        return comparison.run(folder, progress)


class Comparison:
    """A call of `compare`, whose arguments it takes. Making one checks them all, and plays nothing.

    Attributes:
        solvers: Each method's, one for each training seed. `entries` has them as the journal records them.
        request: All that decides its figures and is known before it runs, as JSON.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        call = inspect.signature(compare).bind(*arguments, **keywords)
        call.apply_defaults()
        self._asked = asked = types.SimpleNamespace(**call.arguments)
        for flag in ("bound", "untuned", "seen"):
            setattr(asked, flag, check_flag(flag, call.arguments[flag]))
        check_workers(asked.jobs, asked.cluster)
        self.source = source = Source(asked.scenario, asked.split, asked.seed, asked.instances)
        task, opponents = source.task, opponents_of(source.task.name)
        given = contenders.gather(asked.methods, task.name, portable=asked.cluster is not None)
        source.take_objective(contenders.choose_objective(given, task, asked.objective, source.objective))
        referee = opponents.referee(task.name, source.objective, source.origin.capacity, asked.utility)
        self.judge = Judge(referee, check_metrics({} if asked.metrics is None else asked.metrics, task))
        self._has_bound = asked.bound and asked.utility is None and opponents.bound is not None
        scoring = self._scoring()
        if asked.columns is not None:
            check_columns(asked.columns, task, self.judge.metrics)
        options = self._by_method("options", '{"milp": {"seconds": 10}}')
        curves = self._by_method("curves", '{"mine": "curve.csv"}')
        self._curves = {name: as_curves(name, curve) for name, curve in curves.items()}
        self._against = self._short(asked.against)
        self._drop = list(map(self._short, [asked.drop] if isinstance(asked.drop, str) else asked.drop))

        budget = {"seconds": asked.seconds, "evaluations": asked.evaluations}
        given = contenders.configure(given, task, source.objective, budget, options)
        referee.check([solver for seeds in given.values() for solver in seeds], source.draw(0))
        unchanged = {name: seeds for name, seeds in given.items() if name not in options}
        tuned = fairness.tuned_reference(unchanged, source, asked.utility)
        self.solvers, expert = contenders.with_standing(given, task, source.objective, tuned)
        self.entries = {}
        for name, seeds in self.solvers.items():
            marks = fairness.marks_of(name, seeds, source, asked.seen)
            self.entries[name] = [contenders.describe(solver) | {"marks": marks} for solver in seeds]
        self._settings = {**source.settings(), **scoring, "expert": expert, "methods": self.entries}
        self.request = json.dumps([self._settings, source.count, asked.untuned], sort_keys=True, default=str)

    def check_names(self, folder: Path | None) -> None:
        """Refuse the name of a method that is neither given nor stored in the folder."""
        stored = journal.read(folder)[0]["settings"]["methods"] if folder and journal.is_in(folder) else ()
        known = dict.fromkeys([*(name for name in stored if name not in self._drop), *self.solvers])
        check_names("method to measure against", [] if self._against is None else [self._against], known)
        check_names("method in curves", self._curves, known)

    def run(self, folder: Path | None, progress: Progress | None) -> Report:
        """Go on from what the folder holds, which the caller has locked, and write the report there."""
        try:
            cases, header, records = self._open(folder, progress)
            rows = len(cases) * sum(map(len, header["settings"]["methods"].values()))
            say_reused(sum(isinstance(record, Row) for record in records), rows, "rows", folder)
            progress = progress or (lambda done, total: None)
            progress(len(records), len(cases) + rows)
            waiting = self._tasks(cases, {record.key for record in records})
            results = run_jobs(operator.call, waiting, self._asked.jobs, self._asked.cluster)
            with contextlib.closing(results):
                for _, record in results:
                    if folder is not None:
                        journal.append(folder, record)
                    records.append(record)
                    progress(len(records), len(cases) + rows)
        finally:
            forget_solvers()
        header["curves"] |= self._curves
        report = Report(header, records, self._against)
        if folder is not None:
            report.write(folder, self._asked.columns)
        return report

    def tune(self, name: str, earlier: Mapping[str, Any], **how: Any) -> None:
        """Give a rule its settings for this world. `fairness.tuned` describes the arguments."""
        how |= {key: getattr(self._asked, key) for key in ("utility", "untuned", "jobs", "cluster")}
        seeds, entries = self.solvers[name], self.entries[name]
        for run, solver in enumerate(seeds):
            seeds[run], entries[run] = fairness.tuned(solver, entries[run], self.source, earlier, **how)

    def _short(self, name: Any) -> Any:
        return short_name(name, contenders.by_name(self._asked.methods))

    def _by_method(self, argument: str, example: str) -> dict[str, Any]:
        if not isinstance(given := getattr(self._asked, argument), Mapping | None):
            raise InputError(f"{argument} must be a dict such as {example}")
        return {self._short(name): value for name, value in (given or {}).items()}

    def _scoring(self) -> dict[str, Any]:
        """How answers are scored and bounded, checked, as the journal records it."""
        bound, seconds, utility = self._asked.bound, self._asked.bound_seconds, self._asked.utility
        scoring: dict[str, Any] = {"bound_seconds": seconds} | ({} if bound else {"bound": False})
        if seconds is not None:
            scoring["bound_seconds"] = check_number("bound_seconds", seconds, least=0)
            if not self._has_bound:
                cause = "this utility has none" if bound else "--no-bound (bound=False) leaves it out"
                raise InputError(f"bound_seconds is time for a bound, and {cause}")
        if utility is not None:
            if not callable(utility):
                raise InputError(f"utility must be a function of a case and its record, not {utility!r}")
            scoring["utility"] = {"name": name_of(utility), "fingerprint": fingerprint(utility)}
        for name, metric in self.judge.metrics.items():
            scoring.setdefault("metrics", {})[name] = {"fingerprint": fingerprint(metric)}
        return scoring

    def _open(self, folder: Path | None, progress: Progress | None) -> tuple[list[Case], Any, list[Any]]:
        """The cases, the header and the finished records. The journal then holds those, and nothing torn."""
        cases, of_cases = self.source.cases()
        settings = {"dc_gym": dc_gym.__version__, **self._settings, **of_cases}
        stored = Stored(folder, settings, self._drop) if folder and journal.is_in(folder) else None
        if folder and not stored:
            files.refuse_existing(folder)
        for name in self.solvers:
            self.tune(name, stored.entries.get(name, {}) if stored else {}, progress=progress)
        machine = describe_machine() | {"jobs": int(self._asked.jobs), "cluster": bool(self._asked.cluster)}
        curves = contenders.learning_curves(self.solvers)
        header = {"settings": settings, "machine": machine, "curves": curves}
        header, records = stored.joined(header, self._replay) if stored else (header, [])
        if folder is not None:
            journal.write(folder, header, records)
        return cases, header, records

    def _replay(self, stored: Row) -> Row:
        row = Row(stored.method, stored.run, stored.instance, stored.seed)
        return self.judge.trial(row, self.solvers[row.method][row.run], self.source.draw(row.instance))

    def _tasks(self, cases: list[Case], done: set[Any]) -> Iterator[Callable[[], Case | Row]]:
        """What is still to do, case by case, so that a machine's changing load falls on all alike."""
        for case in cases:
            drawn = self.source.draw(case.instance)
            if case.key not in done and self._has_bound:
                yield functools.partial(self.judge.bounded, case, drawn, self._asked.bound_seconds)
            elif case.key not in done:
                yield functools.partial(dataclasses.replace, case, bound=None, best_known=None)
            for name, seeds in self.solvers.items():
                for run, solver in enumerate(seeds):
                    row = Row(name, run, case.instance, seed=case.seed + (run << 48))
                    if row.key not in done:
                        yield functools.partial(self.judge.trial, row, solver, drawn)
