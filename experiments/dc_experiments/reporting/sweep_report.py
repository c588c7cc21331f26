"""A sweep's results in every form: text, JSON, LaTeX, HTML and a figure."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dc_experiments.comparison import journal
from dc_experiments.reporting import latex, table
from dc_experiments.reporting.report import HTML, LATEX, Report
from dc_experiments.reporting.table import Column
from dc_gym.errors import InputError
from dc_gym.support import storage

KIND, VERSION = "sweep", 1
JSON = "sweep.json"


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """What `sweep` returns. Print it for the table; `records()` holds the same figures.

    Attributes:
        setting, values: What was swept, over what.
        reports: The `Report` at each value.
        shares_drops: Whether each instance has its users in the same places at every value. Then the
            differences along a line are paired, and are surer than the intervals suggest.
    """

    setting: str
    values: list[Any]
    reports: list[Report]
    shares_drops: bool

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each value and method: the setting, `method`, `utility`, its `low` and `high`, and
        the rest of its `Summary`. For single instances, see each report's own `records()`.
        """
        records = []
        for value, report in zip(self.values, self.reports, strict=True):
            for method, summary in report.summary.items():
                low, high = summary.utility_interval or (None, None)
                record = {
                    self.setting: value,
                    "method": method,
                    "utility": summary.utility,
                    "low": low,
                    "high": high,
                }
                for field in ("of_reference", "of_bound"):
                    ends = getattr(summary, field) or (None, None, None)
                    record |= zip((field, f"{field}_low", f"{field}_high"), ends, strict=True)
                rest = ("served", "mean_rate", "rate_5th_percentile", "jain", "seconds", "failures", "trials")
                records.append(record | {field: getattr(summary, field) for field in rest} | summary.measures)
        return records

    def as_dict(self) -> dict[str, Any]:
        """The sweep as plain JSON."""
        return storage.stamp(KIND, VERSION) | {
            "title": self._title(),
            "setting": self.setting,
            "values": self.values,
            "shares_drops": self.shares_drops,
            "notes": [*self._warnings(), *self._notes()],
            "records": self.records(),
        }

    def __repr__(self) -> str:
        notes = [*self._warnings(), *self._notes()]
        return table.text_of(self._title(), list(self._methods()), self._groups(), notes)

    def write(self, folder: Path) -> None:
        """Internal: save into a folder that the caller has locked, over what it holds."""
        from dc_experiments.reporting import charts, page

        title, methods, warnings = self._title(), self._methods(), list(self._warnings())
        storage.write_json(folder / JSON, KIND, VERSION, self.as_dict(), overwrite=True)
        blocks = [[column for group in self._groups() for column in group]]
        # A row for each value and method keeps the table within a page's column.
        rows = [(value, method) for value in self.values for method in methods]
        figures = {(str(record[self.setting]), record["method"]): record for record in self.records()}
        shown = [figures.get((str(value), method)) for value, method in rows]
        long = [
            Column("method", "", "method", [methods[method] for _, method in rows]),
            *table.utility_columns(self.reports[0], [_ends(record) for record in shown]),
        ]
        names = [str(value) if method == next(iter(methods)) else "" for value, method in rows]
        notes = [*self._notes(), *self._each(Report.caveats)]
        text = latex.table_of(title, latex.label_of(folder), self.setting, names, [long], notes, warnings)
        storage.write_text(folder / LATEX, text, overwrite=True)
        chart = charts.against_setting(self.setting, self.records(), self.reports[0], " ".join(self._notes()))
        charts.save([chart], folder)
        html = page.page_of(title, warnings, list(methods.values()), blocks, list(self._notes()), [chart])
        storage.write_text(folder / HTML, html, overwrite=True)

    def _title(self) -> str:
        return table.title(self.reports[0], against=self.setting)

    def _methods(self) -> dict[str, str]:
        """Each method's label, marked if it failed at any point."""
        names = dict.fromkeys(name for report in self.reports for name in report.rows)
        return {
            name: max((report.label(name) for report in self.reports if name in report.rows), key=len)
            for name in names
        }

    def _groups(self) -> list[list[Column]]:
        groups = []
        for value, report in zip(self.values, self.reports, strict=True):
            summaries = [report.summary.get(name) for name in self._methods()]
            ends = [each and (each.utility, *(each.utility_interval or (None, None))) for each in summaries]
            mean, interval = table.utility_columns(report, ends)
            groups.append([mean._replace(top=self.setting, bottom=str(value)), interval])
        return groups

    def _each(self, texts_of: Any) -> Iterator[str]:
        for value, report in zip(self.values, self.reports, strict=True):
            yield from (f"At {self.setting}={value}: {text}" for text in texts_of(report))

    def _warnings(self) -> Iterator[str]:
        return self._each(Report.warnings)

    def _notes(self) -> Iterator[str]:
        yield f"The figures are the {table.utility_name(self.reports[0])}, with 95% intervals."
        if self.shares_drops:
            users = (
                "a trace's first users start" if self.reports[0].is_of_traces else "an instance's users are"
            )
            yield f"The points share their drops: {users} in the same places at each."
        else:
            yield f"The points do not share their drops: changing {self.setting} moves the users."


def refuse_another(folder: Path, setting: str) -> None:
    """A sweep replaces its own summary, and nothing else."""
    if not (folder / JSON).exists():
        for name in (journal.NAME, LATEX, HTML, "figures"):
            storage.refuse_existing(folder / name)
    elif (swept := storage.read_json(folder / JSON, KIND, VERSION).get("setting")) != setting:
        raise InputError(
            f"{folder} holds a sweep of {swept}, not of {setting}. "
            "Choose another folder, or start again with --overwrite (overwrite=True in Python)"
        )


def _ends(record: dict[str, Any] | None) -> tuple[Any, ...] | None:
    return (record and (record["utility"], record["low"], record["high"])) or None
