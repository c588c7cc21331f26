"""A sweep's figures, as records, text and JSON."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dc_experiments.comparison.results import Results, Summary
from dc_experiments.comparison.statistics import Share, difference, share
from dc_experiments.reporting import notes
from dc_experiments.reporting.columns import against, measured
from dc_experiments.reporting.table import Column, Table, as_text, estimates, heading
from dc_gym.support import storage
from dc_gym.tasks.task import Measure

KIND, VERSION = "sweep", 2

_PAIRED = ("of_reference", "over_reference", "of_bound")
_FIELDS = ("served", "mean_rate", "rate_5th_percentile", "jain", "seconds", "failures", "trials")


class Entry(NamedTuple):
    """One method at one point of a sweep.

    Attributes:
        last: The report at the same value and the last line, if that is another and has this method.
        paired: Its ratios and differences, as `Sweep.records` names them.
    """

    value: Any
    line: Any
    method: str
    report: Results
    last: Results | None
    summary: Summary
    paired: dict[str, Share | None]


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """What `sweep` returns. Print it for the table; `records()` holds the same figures.

    Attributes:
        setting, values: What was swept, over what.
        second, lines: The second setting and its values, or None and [None].
        reports: The `Report` at each value, and within that at each line.
        shares_drops: Whether each case has its users in the same places at every point. Then the differences
            along a line are paired, and are surer than the intervals suggest. None if the task cannot tell.
    """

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
            for method, summary in report.summary.items():
                other = last if last is not report and method in last.rows else None
                paired = {key: getattr(summary, key) for key in _PAIRED}
                paired |= _against_last(method, report, other) if self.second else {}
                entries.append(Entry(value, line, method, report, other, summary, paired))
        return entries

    @functools.cached_property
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
    def trade_off(self) -> list[Measure]:
        """The two measures that this setting trades against each other, if the task says that it does."""
        task = self.reports[0].task
        return [one for key in task.trade_offs.get(self.setting, ()) for one in task.measures_among([key])]

    def compared(self, entry: Entry, other: str) -> Share | None:
        """An entry against the "reference" or the "last" line: a ratio, or else a difference."""
        if not self.has_ratios and (other, entry.method) == ("reference", entry.report.reference):
            return Share(0.0, None, None)
        return entry.paired[f"of_{other}" if self.has_ratios else f"over_{other}"]

    def records(self, entries: Iterable[Entry] | None = None) -> list[dict[str, Any]]:
        """A flat dict for each point and method. For single cases, see each report's own `records()`.

        Each has the settings, `method`, `label`, `utility` with its `low` and `high`, and the rest of its
        `Summary`. With two settings, `of_last` and `over_last` are its ratio to and its difference from the
        same method at the second setting's last value, whose label is `last`. Each such figure has a paired
        `_low` and `_high`.
        """
        records = []
        for value, line, method, report, last, summary, paired in entries or self.entries:
            point = self._point(value, line)
            record = point | {"method": method, "label": summary.label}
            record |= zip(("utility", "low", "high"), summary.estimate, strict=True)
            record["reference"] = report.summary[report.reference].label
            record |= {"last": last and last.summary[method].label} if self.second else {}
            for key, ends in paired.items():
                record |= zip((key, f"{key}_low", f"{key}_high"), ends or [None] * 3, strict=True)
            record |= {field: getattr(summary, field) for field in _FIELDS} | summary.measures
            records.append(record | point | {"accepted": " ".join(report.settings.get("accepted", ()))})
        return records

    def as_dict(self) -> dict[str, Any]:
        """The sweep as plain JSON."""
        table = self.table()
        fields = {key: getattr(self, key) for key in ("setting", "values", "second", "lines", "shares_drops")}
        words = {"title": table.title, "notes": [*table.warnings, *table.notes]}
        return storage.stamp(KIND, VERSION) | fields | words | {"records": self.records()}

    def __repr__(self) -> str:
        return as_text(self.table())

    def table(self) -> Table:
        entries, first = self.entries, self.reports[0]
        settings = [self.setting, self.second] if self.second else [self.setting]
        summaries = [entry.summary for entry in entries]
        starts = [n for n, entry in enumerate(entries) if n == 0 or entry.report is not entries[n - 1].report]
        names = []
        for place, key in enumerate(settings):  # An entry begins with their values.
            cells = [str(entry[place]) if n in starts else "" for n, entry in enumerate(entries)]
            names.append(Column(key, *heading(key.replace("_", " ")), cells))
        groups = [estimates("utility", *notes.utility_words(first)[1:], [one.estimate for one in summaries])]
        for key, other in [("reference", self.reference), ("last", str(self.lines[-1]))][: len(settings)]:
            groups.append(against(key, other, [self.compared(one, key) for one in entries], self.has_ratios))
        own = [Measure(name, name) for name in first.settings.get("metrics", ())]
        return Table(
            notes.title(first, settings),
            [*names, Column("method", "", "method", [summary.label for summary in summaries])],
            [groups + [[measured(measure, summaries)] for measure in (*self.trade_off, *own)]],
            breaks=starts[1:],
            warnings=list(self._at_points(notes.warnings)),
            caveats=list(self._at_points(notes.caveats)),
            notes=list(self._notes()),
        )

    def _point(self, value: Any, line: Any) -> dict[str, Any]:
        return {self.setting: value} | ({self.second: line} if self.second else {})

    def _at_points(self, texts_of: Callable[[Results], Iterable[str]]) -> Iterator[str]:
        """Each text once, with the points where it holds unless it holds at all."""
        places = collections.defaultdict(list)
        for point, report in zip(itertools.product(self.values, self.lines), self.reports, strict=True):
            for text in texts_of(report):
                places[text].append(notes.pairs(self._point(*point)))
        for text, points in places.items():
            yield text if len(points) == len(self.reports) else f"At {'; '.join(points)}: {text}"

    def _notes(self) -> Iterator[str]:
        yield from self._at_points(lambda report: notes.explanations(report, ["utility-interval"]))
        if self.shares_drops:
            yield "The points share their drops: a case has its users in the same places at each."
        elif self.shares_drops is not None:
            yield "The points do not share their drops: their users are in other places."


def _against_last(method: str, report: Results, last: Results | None) -> dict[str, Share | None]:
    """A method against itself on the last line, on the seeds that both have."""
    if last is None or last.failures(method):
        return {"of_last": None, "over_last": None}
    numbers, others = ([case.instance for case in each.cases] for each in (report, last))
    _, own, other = np.intersect1d(numbers, others, return_indices=True)
    pair = report.utilities(method)[:, own], last.utilities(method)[:, other]
    return {"of_last": share(*pair), "over_last": difference(*pair)}
