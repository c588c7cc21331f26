"""A comparison that has been checked, and how it runs."""

import contextlib
import dataclasses
import fnmatch
import functools
import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import dc_gym
from dc_baselines.fingerprint import fingerprint, say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_experiments.comparison import contenders, fairness, journal
from dc_experiments.comparison.curves import as_curves
from dc_experiments.comparison.judge import Judge, forget_solvers, name_is_taken
from dc_experiments.comparison.names import check_name, short_name
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.results import Summary
from dc_experiments.comparison.reuse import Stored
from dc_experiments.comparison.source import Source
from dc_experiments.machine import describe_machine
from dc_experiments.reporting import files
from dc_experiments.reporting.columns import check_columns, column_names
from dc_experiments.reporting.report import Report
from dc_gym.errors import InputError, unknown_name
from dc_gym.support.checks import check_flag, check_number
from dc_gym.utility import name_of

# Reports put these endings on the names of their own columns.
_ENDINGS = ("low", "high", "*_low", "*_high", "*reference", "accepted", "marks", "of_last", "over_last")


@dataclasses.dataclass
class Comparison:
    """The arguments of `compare`. Making one checks them all, and plays nothing.

    Attributes:
        request: All that decides its figures and is known before it runs, as JSON.
    """

    scenario: Any
    methods: Any
    objective: str | None = None
    instances: int | None = None
    seed: int = 0
    split: str = "test"
    seconds: float | None = None
    evaluations: int | None = None
    options: Mapping[str, Mapping[str, Any]] | None = None
    against: str | None = None
    bound_seconds: float | None = None
    bound: bool = True
    utility: Callable[..., float] | None = None
    metrics: Mapping[str, Callable[..., float]] | None = None
    curves: Mapping[str, Any] | None = None
    columns: Sequence[str] | None = None
    drop: Sequence[str] = ()
    untuned: bool = False
    seen: bool = False
    jobs: int = 1
    cluster: str | None = None

    def __post_init__(self) -> None:
        for flag in ("bound", "untuned", "seen"):
            check_flag(flag, getattr(self, flag))
        run_jobs(operator.call, (), self.jobs, self.cluster)  # It checks them, and starts nothing.
        self.source = source = Source(self.scenario, self.split, self.seed, self.instances)
        task, metrics = source.task, {} if self.metrics is None else self.metrics
        gathered = contenders.gather(self.methods, task.name, portable=self.cluster is not None)
        source.take_objective(contenders.choose_objective(gathered, task, self.objective, source.objective))
        if task.start:  # A case too large to play is refused before any is hashed.
            task.start(source.draw(0), source.objective)
        capacity = source.origin.capacity
        self._judge = Judge(task.name, source.objective, capacity, self.utility, metrics, self.bound_seconds)
        scoring = self._scoring(metrics)
        if self.columns is not None:
            check_columns(self.columns, task, metrics)
        options = self._by_method("options", '{"milp": {"seconds": 10}}')
        curves = self._by_method("curves", '{"mine": "curve.csv"}')
        self._curves = {name: as_curves(name, curve) for name, curve in curves.items()}
        self._against = self._short(self.against)
        self._drop = list(map(self._short, [self.drop] if isinstance(self.drop, str) else self.drop))

        budget = {"seconds": self.seconds, "evaluations": self.evaluations}
        given = contenders.configure(gathered, task, source.objective, budget, options)
        tuned = fairness.tuned_reference(
            {n: given[n] for n in given if n not in options}, source, self.utility
        )
        self._contenders, expert = contenders.with_standing(given, task, source.objective, tuned)
        entries = {}
        for name, seeds in self._contenders.items():
            marks = fairness.marks_of(name, seeds, source, self.seen)
            entries[name] = [contenders.describe(solver) | {"marks": marks} for solver in seeds]
        self._settings = {**source.settings(), **scoring, "expert": expert, "methods": entries}
        self.request = [self._settings, source.count, self.untuned]

    def check_names(self, folder: Path | None) -> None:
        """Refuse the name of a method that is neither given nor stored in the folder."""
        is_stored = folder is not None and (folder / journal.NAME).exists()
        stored = journal.read(folder)[0]["settings"].get("methods", ()) if folder and is_stored else ()
        known = dict.fromkeys([*(name for name in stored if name not in self._drop), *self._contenders])
        for what, name in (
            ("to measure against", self._against),
            *(("in curves", each) for each in self._curves),
        ):
            if name is not None and name not in known:
                raise unknown_name(f"method {what}", name, known)

    def run(self, folder: Path | None, progress: Progress | None) -> Report:
        """Go on from what the folder holds, which the caller has locked, and write the report there."""
        try:
            cases, header, records = self._open(folder, progress)
            rows = len(cases) * sum(map(len, header["settings"]["methods"].values()))
            say_reused(sum(isinstance(record, Row) for record in records), rows, "rows", folder)
            progress = progress or (lambda done, total: None)
            progress(len(records), len(cases) + rows)
            waiting = self._tasks(cases, {record.key for record in records})
            with contextlib.closing(run_jobs(operator.call, waiting, self.jobs, self.cluster)) as results:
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
            report.write(folder, self.columns)
        return report

    def _short(self, name: Any) -> Any:
        return short_name(name, contenders.by_name(self.methods))

    def _by_method(self, argument: str, example: str) -> dict[str, Any]:
        if not isinstance(given := getattr(self, argument), Mapping | None):
            raise InputError(f"{argument} must be a dict such as {example}")
        return {self._short(name): value for name, value in (given or {}).items()}

    def _scoring(self, metrics: Any) -> dict[str, Any]:
        """How answers are scored and bounded, checked, as the journal records it."""
        scoring: dict[str, Any] = {"bound_seconds": self.bound_seconds} | (
            {} if self.bound else {"bound": False}
        )
        if self.bound_seconds is not None:
            check_number("bound_seconds", self.bound_seconds, least=0)
            if not (self.bound and self._judge.has_bound):
                cause = "this utility has none" if self.bound else "--no-bound (bound=False) leaves it out"
                raise InputError(f"bound_seconds is time for a bound, and {cause}")
        if self.utility is not None:
            if not callable(self.utility):
                raise InputError(f"utility must be a function of a case and its record, not {self.utility!r}")
            scoring["utility"] = {"name": name_of(self.utility), "fingerprint": fingerprint(self.utility)}
        if not (isinstance(metrics, Mapping) and all(map(callable, metrics.values()))):
            raise InputError('metrics must be a dict of functions, such as {"picos on": count}')
        fields = [field.name for kind in (Row, Case, Summary) for field in dataclasses.fields(kind)]
        task = self.source.task
        taken = [*fields, *_ENDINGS, *column_names(task), *(measure.key for measure in task.measures)]
        for name, metric in metrics.items():
            if any(fnmatch.fnmatchcase(check_name("a metric's name", name), pattern) for pattern in taken):
                raise InputError(name_is_taken(name))
            scoring.setdefault("metrics", {})[name] = {"fingerprint": fingerprint(metric)}
        return scoring

    def _open(
        self, folder: Path | None, progress: Progress | None
    ) -> tuple[list[Case], dict[str, Any], list[Case | Row]]:
        """The cases, the header and the finished records. The journal then holds those, and nothing torn."""
        cases, accepted = self.source.cases()
        digest = hashlib.sha256("".join(case.digest for case in cases).encode()).hexdigest()
        settings = {
            "dc_gym": dc_gym.__version__,
            **self._settings,
            **({"accepted": accepted} if accepted else {}),
        }
        settings |= {"instances": len(cases), "repeats_left_out": self.source.count - len(cases)}
        settings["instances_digest"] = digest
        stored = None
        if folder is not None and (folder / journal.NAME).exists():
            stored = Stored(folder, settings, self._drop)
        elif folder is not None:
            files.refuse_existing(folder)
        settings["methods"] = {name: self._tune(name, stored, progress) for name in self._contenders}
        machine = describe_machine() | {"jobs": self.jobs, "cluster": self.cluster is not None}
        header = {
            "settings": settings,
            "machine": machine,
            "curves": contenders.learning_curves(self._contenders),
        }
        if stored:
            for name, entries in settings["methods"].items():
                stored.check(name, entries, self._replay)
            header = stored.header(header)
        records = stored.records if stored else []
        if folder is not None:
            journal.write(folder, header, records)
        return cases, header, records

    def _tune(self, name: str, stored: Stored | None, progress: Progress | None) -> list[dict[str, Any]]:
        """Give a rule its settings for this world, and return the method's entries."""
        earlier = stored.methods.get(name, [{}])[0] if stored else {}
        how: dict[str, Any] = {"jobs": self.jobs, "cluster": self.cluster, "progress": progress}
        tuned = [
            fairness.tuned(
                solver, entry, self.source, earlier, utility=self.utility, untuned=self.untuned, **how
            )
            for solver, entry in zip(self._contenders[name], self._settings["methods"][name], strict=True)
        ]
        self._contenders[name] = [solver for solver, _ in tuned]
        return [entry for _, entry in tuned]

    def _replay(self, stored: Row) -> Row:
        row = Row(stored.method, stored.run, stored.instance, stored.seed)
        return self._judge.trial(row, self._contenders[row.method][row.run], self.source.draw(row.instance))

    def _tasks(self, cases: list[Case], done: set[Any]) -> Iterator[Callable[[], Case | Row]]:
        """What is still to do, case by case, so that a machine's changing load falls on all alike."""
        for case in cases:
            drawn = self.source.draw(case.instance)
            if case.key not in done and self.bound and self._judge.has_bound:
                yield functools.partial(self._judge.bounded, case, drawn)
            elif case.key not in done:
                yield functools.partial(dataclasses.replace, case, bound=None, best_known=None)
            for name, seeds in self._contenders.items():
                for run, solver in enumerate(seeds):
                    row = Row(name, run, case.instance, seed=case.seed + (run << 48))
                    if row.key not in done:
                        yield functools.partial(self._judge.trial, row, solver, drawn)
