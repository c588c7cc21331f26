"""From a comparison's rows to the figures of each method."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dc_baselines.solver import METHODS
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.statistics import Share, band, difference, mean, share, wins_ties_losses
from dc_gym.errors import InputError
from dc_gym.objectives import PROVEN_GAP
from dc_gym.support.checks import check_choice
from dc_gym.tasks.table import task_named

_AVERAGED = ("served", "missed_minimums", "jain")


@dataclasses.dataclass(frozen=True)
class Summary:
    """One method over all cases and training seeds. A failure counts as 0 wherever 0 has a meaning.

    Attributes:
        label: Its name, with all that a reader must know of it, such as "untuned" or "overloaded".
        utility: The mean of the task's utility, or of yours.
        utility_interval: Its 95% interval. It is not paired, so it does not tell two methods apart. One case
            gives None.
        of_reference: That mean over the reference's, with its paired interval. None if the reference ever
            failed, or its utility is not positive. It means nothing under a utility whose zero is arbitrary.
        over_reference: That mean less the reference's, with its paired interval.
        record: On how many cases it wins, ties within a millionth, and loses against the reference.
        of_bound: The mean over that of the proven bounds, which are often the optima. None without them.
        of_best_known: The mean over that of a suite's best known answers. None without them.
        served: The mean number of users with a positive rate that, under WSR, meets their minimum.
        missed_minimums: The mean number of associated users who get less than their minimum.
        mean_rate, rate_5th_percentile: In Mbit/s, over the users served in all cases together. Serving few
            users raises both.
        jain: The mean of Jain's index over all users, with a rate of 0 for those not served.
        seconds, cpu_seconds: The mean time for a case, on the wall clock and on the processor.
        failures: How many of the trials raised an exception or gave no valid answer.
        trials: The cases times the training seeds.
        measures: The mean of each of your metrics and of the record's `measures`, over the trials that
            have it.
    """

    label: str
    utility: float
    utility_interval: tuple[float, float] | None
    of_reference: Share | None
    over_reference: Share | None
    record: tuple[int, int, int] | None
    of_bound: Share | None
    of_best_known: Share | None
    served: float
    missed_minimums: float
    mean_rate: float | None
    rate_5th_percentile: float | None
    jain: float
    seconds: float | None
    cpu_seconds: float | None
    failures: int
    trials: int
    measures: dict[str, float | None]

    @property
    def estimate(self) -> Share:
        """The utility with its interval."""
        return Share(self.utility, *(self.utility_interval or (None, None)))

    def figure(self, key: str) -> float | None:
        """A measure or a field, by name."""
        return self.measures.get(key, getattr(self, key, None))


class Results:
    """The rows of a finished comparison, and the figures that follow from them."""

    def __init__(self, header: Mapping[str, Any], records: Iterable[Case | Row], against: str | None) -> None:
        self.settings, self.machine, self.curves = header["settings"], header["machine"], header["curves"]
        self.task, self.objective = task_named(self.settings["task"]), self.settings["objective"]
        self.goal, methods = self.task.goal(self.objective), self.settings["methods"]
        self.entries: dict[str, dict[str, Any]] = {name: seeds[0] for name, seeds in methods.items()}
        self.reference = check_choice("method", against or self.settings["expert"], methods)
        self.trained = [name for name, entry in self.entries.items() if entry["kind"] in ("policy", "agent")]
        self.upper = [name for name, entry in self.entries.items() if entry["kind"] == "upper"]
        found: dict[Any, Any] = {record.key: record for record in records}
        if len(found) != self.settings["instances"] * (1 + sum(map(len, methods.values()))):
            raise InputError("the comparison is unfinished. Run it again with the same folder to resume it")
        self.cases: list[Case] = []
        self.rows: dict[str, list[Row]] = {name: [] for name in sorted(methods, key=self.upper.__contains__)}
        for number in sorted(each.instance for each in found.values() if isinstance(each, Case)):
            rows = [found[name, run, number] for name in methods for run in range(len(methods[name]))]
            self.cases.append(_completed(found[(number,)], rows))
            # Where utilities can be negative, a 0 for failing would beat an honest answer.
            worst = min([0.0, *(row.utility for row in rows if row.error is None)])
            for row in rows:
                self.rows[row.method].append(dataclasses.replace(row, utility=worst) if row.error else row)
        for rows in self.rows.values():
            rows.sort(key=lambda row: row.run)

    def utilities(self, method: str) -> np.ndarray:
        """(training seeds, cases): the method's utilities. A failure has 0, or the case's worst."""
        return self._figures(method, "utility")

    def rates(self, method: str, everyone: bool = False) -> np.ndarray:
        """The rates of the users that the method served. `everyone` adds a 0 for each of the others."""
        rows = self._rows_of(method)
        served = np.concatenate([row.rates for row in rows])
        users = sum(case.users for case in self.cases) * len(rows) // len(self.cases)
        return np.r_[served, np.zeros(users - len(served))] if everyone else served

    def over_time(self, method: str) -> np.ndarray:
        """(4, points): seconds, as far as the shortest trace goes, and the mean utility with its interval."""
        lasts = {case.instance: case.seconds or 0.0 for case in self.cases}
        lines = collections.defaultdict(list)
        for row in (row for row in self._rows_of(method) if row.over_time):
            times = (np.arange(len(row.over_time)) + 0.5) * lasts[row.instance] / len(row.over_time)
            lines[row.instance].append((times, row.over_time))
        if not lines:
            return np.empty((4, 0))
        seconds = min((seeds[0][0] for seeds in lines.values()), key=lambda times: times[-1])
        means = [np.mean([np.interp(seconds, *line) for line in seeds], axis=0) for seeds in lines.values()]
        return np.vstack([seconds, band(np.array(means))])

    def versus(self, method: str, other: str, measure: str | None = None) -> Share | None:
        """One method's mean utility, or one of its `measures`, over another's, with the paired interval.

        None if the other ever failed, which would flatter, or if a trial lacks the measure.
        """
        key = "utility" if measure is None else check_choice("measure", measure, self.measures)
        scores, reference = self._figures(method, key), self._figures(other, key)
        found = None if self.failures(other) or np.isnan(scores).any() else share(scores, reference)
        if found and method == other:
            return Share(1.0, None, None)
        return found and found.within(self._least if measure is None else -math.inf)

    @functools.cached_property
    def summary(self) -> dict[str, Summary]:
        """Each method's figures, by name."""
        return {name: self._summarise(name) for name in self.rows}

    @functools.cached_property
    def measures(self) -> list[str]:
        """The names of the user's metrics and of the records' measures."""
        return list(dict.fromkeys(key for rows in self.rows.values() for row in rows for key in row.measures))

    @property
    def has_ratios(self) -> bool:
        """Whether a share of the reference means anything. The zero of a user's utility is arbitrary."""
        return "utility" not in self.settings and self.summary[self.reference].utility > 0

    @functools.cached_property
    def bounds(self) -> np.ndarray | None:
        """(cases,): utilities that no method exceeds, if every case has one."""
        return None if any(case.bound is None for case in self.cases) else self._stored("bound")

    @functools.cached_property
    def best_utilities(self) -> np.ndarray:
        """(cases,): the best that the suite knows, or that any method found here."""
        found = [self.utilities(name) for name in self.rows if name not in self.upper]
        return np.nanmax(np.vstack([self._stored("best_known"), *found]), axis=0)

    @property
    def proven_optimal(self) -> int:
        """On how many cases some answer reaches the bound, which is then the optimum."""
        return int((self.best_utilities >= self._stored("bound") * (1 - PROVEN_GAP)).sum())

    @property
    def ceiling(self) -> str:
        """What `of_bound` is a share of: "optimum" if all are proven, "bound", or over time "ceiling"."""
        if self.task.ceiling:
            return "ceiling"
        return "optimum" if self.proven_optimal == len(self.cases) else "bound"

    def decision_seconds(self, summary: Summary) -> float | None:
        """The mean time that a budget applies to: one decision's if the task times those, or a case's."""
        if self.task.timed is None:
            return summary.seconds
        milliseconds = summary.measures.get(self.task.timed.key)
        return milliseconds and milliseconds / 1000

    def failures(self, method: str) -> list[Row]:
        """The method's rows that have an error."""
        return [row for row in self._rows_of(method) if row.error is not None]

    def marks(self, method: str) -> dict[str, str]:
        """The words that go beside a method's name, each with its meaning."""
        marks: dict[str, str] = {}
        for entry in self.settings["methods"][method]:
            marks |= entry.get("marks", {})
        return marks | self.task.marks_of(self._means[method])

    def words(self, method: str) -> list[str]:
        """Those of its marks, and "!" if it ever failed."""
        return [*self.marks(method), *["!"] * bool(self.failures(method))]

    def label(self, method: str, words: Iterable[str] | None = None) -> str:
        """The name to show, with any help that a policy had, and with its own `words` or these."""
        entry, label = self.entries[method], method
        if entry["kind"] == "policy" and "seconds" in entry["options"] and "search" not in method:
            label += "+search"
        if method in self.trained:
            start = entry["options"].get("start", entry.get("env", {}).get("start"))
            if start in METHODS and start not in method:
                label += f" from {start}"
        words = self.words(method) if words is None else words
        return f"{label} ({', '.join(words)})" if words else label

    def _rows_of(self, method: str) -> list[Row]:
        return self.rows[check_choice("method", method, self.rows)]

    def _figures(self, method: str, key: str) -> np.ndarray:
        """(training seeds, cases): a measure or a field of the method's rows, or NaN where it has none."""
        figures = [row.measures.get(key, vars(row).get(key)) for row in self._rows_of(method)]
        return np.array(figures, float).reshape(-1, len(self.cases))

    @functools.cached_property
    def _least(self) -> float:
        """0 where no utility can be negative, and so no interval of a mean or a ratio."""
        is_own_or_net = "utility" in self.settings or any(case.has_costs for case in self.cases)
        if is_own_or_net and not self.goal.sums_logarithms:
            return -math.inf
        return self.goal.least if all(self.utilities(name).min() >= 0 for name in self.rows) else -math.inf

    def _stored(self, field: str) -> np.ndarray:
        """The cases' bounds or best known values, as utilities. A NaN for none gives no share."""
        pairs = [(getattr(case, field), case.covered) for case in self.cases]
        return np.array([np.nan if each is None else self.goal.utility(each, users) for each, users in pairs])

    @functools.cached_property
    def _means(self) -> dict[str, dict[str, Any]]:
        keys = *_AVERAGED, *self.measures
        return {name: {key: _mean(self._figures(name, key)) for key in keys} for name in self.rows}

    def _summarise(self, name: str) -> Summary:
        rows, scores, rates = self.rows[name], self.utilities(name), self.rates(name)
        # Failing is often quick, and must not make a method look fast.
        answered = [row for row in rows if row.error is None]
        paired = name != self.reference and not self.failures(self.reference)
        utility, low, high = mean(scores).within(self._least)
        of_bound = share(scores, self._stored("bound"))
        of_best_known = share(scores, self._stored("best_known")) if "suite" in self.settings else None
        return Summary(
            label=self.label(name),
            utility=utility,
            utility_interval=None if low is None or high is None else (low, high),
            of_reference=self.versus(name, self.reference),
            over_reference=difference(scores, self.utilities(self.reference)) if paired else None,
            record=wins_ties_losses(scores, self.utilities(self.reference)) if paired else None,
            of_bound=of_bound and of_bound.within(self._least, 1),
            of_best_known=of_best_known and of_best_known.within(self._least),
            mean_rate=_mean(rates),
            rate_5th_percentile=float(np.percentile(rates, 5)) if rates.size else None,
            seconds=_mean([row.seconds for row in answered]),
            cpu_seconds=_mean([row.cpu_seconds for row in answered]),
            failures=len(rows) - len(answered),
            trials=len(rows),
            measures={key: self._means[name][key] for key in self.measures},
            **{key: self._means[name][key] for key in _AVERAGED},
        )


def _completed(case: Case, rows: list[Any]) -> Case:
    """The case with the tightest bound that anyone proved, and with its users if only its rows know them."""
    bound = min((each.bound for each in [case, *rows] if each.bound is not None), default=None)
    users = case.users or max(row.users for row in rows)
    return dataclasses.replace(case, bound=bound, users=users, covered=case.covered if case.users else users)


def _mean(figures: Any) -> float | None:
    known = np.extract(~np.isnan(figures), figures)
    return float(known.mean()) if known.size else None
