"""A sweep's results in every form: text, JSON, LaTeX, HTML and charts."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from dc_experiments.comparison.grid import Grid
from dc_experiments.comparison.results import Results
from dc_experiments.reporting import files, latex, notes
from dc_experiments.reporting.columns import against, measured
from dc_experiments.reporting.table import Column, Table, as_text, estimates, heading
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.tasks.task import Measure

KIND, VERSION = "sweep", 2


class Sweep(Grid):
    """What `sweep` returns. Print it for the table; `records()` holds the same figures.

    Attributes:
        setting, values: What was swept, over what.
        second, lines: The second setting and its values, or None and [None].
        reports: The `Report` at each value, and within that at each line.
        shares_drops: Whether each case has its users in the same places at every point. Then the differences
            along a line are paired, and are surer than the intervals suggest. None if the task cannot tell.
    """

    def as_dict(self) -> dict[str, Any]:
        """The sweep as plain JSON."""
        table = self._table()
        fields = {key: getattr(self, key) for key in ("setting", "values", "second", "lines", "shares_drops")}
        words = {"title": table.title, "notes": [*table.warnings, *table.notes]}
        return storage.stamp(KIND, VERSION) | fields | words | {"records": self.records()}

    def __repr__(self) -> str:
        return as_text(self._table())

    def write(self, folder: Path) -> None:
        """Internal: save into a folder that the caller has locked, over what it holds."""
        from dc_experiments.reporting import drawing, page, sweep_charts

        table, drawn = self._table(), sweep_charts.sweep_charts(self)
        storage.write_json(folder / files.SWEEP_JSON, KIND, VERSION, self.as_dict(), overwrite=True)
        storage.write_text(
            folder / files.LATEX, latex.as_latex(table, files.label_of(folder)), overwrite=True
        )
        drawing.save(drawn, folder)
        storage.write_text(folder / files.HTML, page.as_html(table, drawn), overwrite=True)

    def _table(self) -> Table:
        entries, first, is_ratio = self.entries, self.reports[0], self.has_ratios
        summaries = [entry.summary for entry in entries]
        starts = [n for n, entry in enumerate(entries) if n == 0 or entry.report is not entries[n - 1].report]
        points = {self.setting: [e.value for e in entries]} | {self.second or "": [e.line for e in entries]}
        names = [
            Column(
                key, *heading(key.replace("_", " ")), [str(v) * (n in starts) for n, v in enumerate(values)]
            )
            for key, values in points.items()
            if key
        ]
        groups = [
            estimates("utility", *notes.utility_words(first)[1:], [each.estimate for each in summaries]),
            against("reference", self.reference, [e.against_reference(is_ratio) for e in entries], is_ratio),
        ]
        if self.second:
            groups.append(
                against("last", str(self.lines[-1]), [e.against_last(is_ratio) for e in entries], is_ratio)
            )
        own = [Measure(name, name) for name in first.settings.get("metrics", ())]
        return Table(
            notes.title(first, [key for key in points if key]),
            [*names, Column("method", "", "method", [summary.label for summary in summaries])],
            [groups + [[measured(measure, summaries)] for measure in (*self.trade_off, *own)]],
            breaks=starts[1:],
            warnings=list(self._at_points(notes.warnings)),
            caveats=list(self._at_points(notes.caveats)),
            notes=list(self._notes()),
        )

    def _at_points(self, texts_of: Callable[[Results], Iterable[str]]) -> Iterator[str]:
        """Each text once, with the points where it holds unless it holds at all."""
        places = collections.defaultdict(list)
        for (value, line), report in zip(
            itertools.product(self.values, self.lines), self.reports, strict=True
        ):
            for text in texts_of(report):
                places[text].append(f"{self.setting}={value}" + f", {self.second}={line}" * bool(self.second))
        for text, points in places.items():
            yield text if len(points) == len(self.reports) else f"At {'; '.join(points)}: {text}"

    def _notes(self) -> Iterator[str]:
        yield from self._at_points(lambda report: notes.explanations(report, ["utility-interval"]))
        if self.shares_drops:
            yield "The points share their drops: a case has its users in the same places at each."
        elif self.shares_drops is not None:
            yield "The points do not share their drops: their users are in other places."


def refuse_another(folder: Path, settings: list[str]) -> None:
    """A sweep replaces its own summary, and nothing else."""
    if not (folder / files.SWEEP_JSON).exists():
        files.refuse_existing(folder)
        return
    stored = storage.read_json(folder / files.SWEEP_JSON, KIND, VERSION)
    if (swept := [str(stored[key]) for key in ("setting", "second") if stored.get(key)]) != settings:
        raise InputError(
            f"{folder} holds a sweep of {' and '.join(swept)}, not of {' and '.join(settings)}. "
            "Choose another folder, or start again with --overwrite (overwrite=True in Python)"
        )
