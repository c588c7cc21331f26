"""From the comparisons of a sweep to its figures."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dc_experiments.comparison.results import Results, Summary
from dc_experiments.comparison.statistics import Share, difference, share
from dc_gym.tasks.task import Measure

_FIELDS = ("served", "mean_rate", "rate_5th_percentile", "jain", "seconds", "failures", "trials")


class Entry(NamedTuple):
    """One method at one point of a sweep.

    Attributes:
        value, line: Those of the first setting and of any second.
        last: The report at the same value and the last line, if that is another and has this method.
    """

    value: Any
    line: Any
    method: str
    report: Results
    last: Results | None

    @property
    def summary(self) -> Summary:
        return self.report.summary[self.method]

    @property
    def marks(self) -> set[str]:
        return set(self.report.words(self.method))

    def against_reference(self, as_ratio: bool) -> Share | None:
        if as_ratio:
            return self.summary.of_reference
        return Share(0.0, None, None) if self.method == self.report.reference else self.summary.over_reference

    def against_last(self, as_ratio: bool) -> Share | None:
        """The method against itself on the last line, on the seeds that both have."""
        if self.last is None or self.last.failures(self.method):
            return None
        numbers, others = ([case.instance for case in each.cases] for each in (self.report, self.last))
        _, own, other = np.intersect1d(numbers, others, return_indices=True)
        scores, reference = self.report.utilities(self.method), self.last.utilities(self.method)
        return (share if as_ratio else difference)(scores[:, own], reference[:, other])


@dataclasses.dataclass(frozen=True, repr=False)
class Grid:
    """The comparisons of a sweep. `Sweep` describes the fields."""

    setting: str
    values: list[Any]
    reports: list[Any]
    shares_drops: bool | None
    second: str | None
    lines: list[Any]

    @functools.cached_property
    def entries(self) -> list[Entry]:
        entries, count = [], len(self.lines)
        for number, (value, line) in enumerate(itertools.product(self.values, self.lines)):
            report, last = self.reports[number], self.reports[number - number % count + count - 1]
            for method in report.rows:
                is_paired = last is not report and method in last.rows
                entries.append(Entry(value, line, method, report, last if is_paired else None))
        return entries

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)

    @property
    def has_ratios(self) -> bool:
        return all(report.has_ratios for report in self.reports)

    @property
    def reference(self) -> str:
        """Its label, with each mark that it has at any point."""
        first = self.reports[0]
        if any(report.reference != first.reference for report in self.reports):
            return "the reference"
        words = itertools.chain(*(report.words(first.reference) for report in self.reports))
        return first.label(first.reference, dict.fromkeys(words))

    @property
    def last_line(self) -> str:
        return f"{self.second}={self.lines[-1]}"

    @property
    def trade_off(self) -> list[Measure]:
        """The two measures that this setting trades against each other, if the task says that it does."""
        task = self.reports[0].task
        return [
            each for key in task.trade_offs.get(self.setting, ()) for each in task.measures if each.key == key
        ]

    def records(self, entries: Iterable[Entry] | None = None) -> list[dict[str, Any]]:
        """A flat dict for each point and method. For single cases, see each report's own `records()`.

        Each has the settings, `method`, `label`, `utility` with its `low` and `high`, and the rest of its
        `Summary`. With two settings, `of_last` and `over_last` are its ratio to and its difference from the
        same method at the second setting's last value. Each such figure has a paired `_low` and `_high`.
        """
        records = []
        for entry in self.entries if entries is None else entries:
            summary, report = entry.summary, entry.report
            point = {self.setting: entry.value} | ({self.second: entry.line} if self.second else {})
            record = point | {"method": entry.method, "label": summary.label}
            record |= zip(("utility", "low", "high"), summary.estimate, strict=True)
            record["reference"] = report.summary[report.reference].label
            paired = {key: getattr(summary, key) for key in ("of_reference", "over_reference", "of_bound")}
            if self.second:
                paired |= {"of_last": entry.against_last(True), "over_last": entry.against_last(False)}
            for key, ends in paired.items():
                record |= zip((key, f"{key}_low", f"{key}_high"), ends or [None] * 3, strict=True)
            record |= {field: getattr(summary, field) for field in _FIELDS} | summary.measures
            records.append(record | point | {"accepted": " ".join(report.settings.get("accepted", ()))})
        return records
