"""A comparison's results in every form: text, JSON, CSV, LaTeX and HTML."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dc_experiments.comparison import journal
from dc_experiments.comparison.curves import as_curves
from dc_experiments.comparison.results import Results
from dc_experiments.comparison.statistics import Share
from dc_experiments.reporting import files, latex, notes
from dc_experiments.reporting.columns import table_of
from dc_experiments.reporting.spreadsheet import write_csv
from dc_experiments.reporting.table import as_text
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_choice

KIND, VERSION = "comparison", 2


class Report(Results):
    """What `compare` returns. Print it for the table; `summary` holds the same figures by method.

    Attributes:
        objective: "wsr" or "pf".
        reference: The method that the others are measured against.
        trained: The methods that are policies or agents.
        settings: What was compared, on what, with each rule's own "settings". `machine` is where, and
            `curves` how its policies learned.
        cases: Each with its `seed`, `users`, tightest proven `bound` and `best_known` value.
        rows: Each method's answers, by training seed and then by case. One has the fields of `records`
            that are not the case's, its `association`, and the `rates` of the users served.

    Example:
        >>> from dc_experiments import Report, compare
        >>> report = compare("small", ["greedy"], instances=2, out="greedy-report", overwrite=True)
        >>> Report.load("greedy-report").utilities("greedy").shape
        (1, 2)
    """

    @classmethod
    def load(cls, folder: storage.PathLike, against: str | None = None) -> "Report":
        """The finished comparison that was saved in `folder`, measured against another method if named."""
        header, records = journal.read(Path(folder))
        with storage.reading(Path(folder) / journal.NAME, journal.KIND):
            report = cls(header, records, against)
            str(report)  # A damaged header should fail here, under the file's name.
        return report

    def __repr__(self) -> str:
        return as_text(table_of(self))

    def warnings(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        return list(notes.warnings(self))

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each method, training seed and case, as in the CSV file."""
        cases = {case.instance: case for case in self.cases}
        records, accepted = [], " ".join(self.settings.get("accepted", ()))
        for row in itertools.chain(*self.rows.values()):
            case, label = cases[row.instance], self.summary[row.method].label
            record = {key: value for key, value in vars(row).items() if not isinstance(value, list | dict)}
            record |= {"bound": case.bound, "best_known": case.best_known, "users": case.users}
            record |= {name: row.measures.get(name) for name in self.measures}
            record |= {"label": label, "accepted": accepted, "error": record.pop("error")}
            records.append(record)
        return records

    def as_dict(self) -> dict[str, Any]:
        """The report as plain JSON, without the associations and rates."""
        table = table_of(self)
        summary = {
            name: {key: it._asdict() if isinstance(it, Share) else it for key, it in vars(one).items()}
            for name, one in self.summary.items()
        }
        return storage.stamp(KIND, VERSION) | {
            "title": table.title,
            "settings": self.settings,
            "machine": self.machine,
            "reference": self.reference,
            "ceiling": self.ceiling,
            "summary": summary,
            "notes": [*table.warnings, *table.notes],
            "instances": [dataclasses.asdict(case) for case in self.cases],
            "rows": self.records(),
        }

    def latex(self, columns: Sequence[str] | None = None, label: str = "tab:dc-gym") -> str:
        """The table as LaTeX, which needs booktabs. Diagnostics are in its comments.

        Args:
            columns: By default all. Choose from "utility", "reference", "gain", "bound" and "best-known",
                each of which also has an "-interval"; "record", "time" and "failed"; the names of your
                metrics; and the task's own, which the error for an unknown name lists. A snapshot has
                "served", "missed", "two-legs", "mean-rate", "5th-rate" and "jain", and a trace "delivered",
                "stalls", "speeds", "changes" and "ping-pongs". A few fit one column of a page.
            label: For `\\ref`.
        """
        if not (isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label, re.ASCII)):
            raise InputError(f"label must be letters, digits and :._- as in tab:results, not {label!r}")
        return latex.as_latex(table_of(self, columns), label)

    def add_curve(self, method: str, curve: Any) -> None:
        """Give a method your own learning curve, in place of any that it has. `save` then draws it.

        A curve is a CSV file or a list of dicts. Each point has `steps` or `seconds`, and `utility` or
        `share`, which is 1 at the expert's utility. A list of curves stands for the training seeds.
        """
        self.curves[check_choice("method", method, self.rows)] = as_curves(method, curve)

    def save(
        self, folder: storage.PathLike, *, overwrite: bool = False, columns: Sequence[str] | None = None
    ) -> None:
        """Write the CSV, JSON and HTML files, `table.tex` of `columns`, the figures and the journal."""
        with storage.locked(folder):
            files.refuse_existing(Path(folder), overwrite)
            self.write(Path(folder), columns)

    def write(self, folder: Path, columns: Sequence[str] | None) -> None:
        """Internal: save into a folder that the caller has locked, over what it holds."""
        from dc_experiments.reporting import charts, page  # Matplotlib is slow to import.

        printed = table_of(self, columns)
        header = {"settings": self.settings, "machine": self.machine, "curves": self.curves}
        journal.write(folder, header, itertools.chain(self.cases, *self.rows.values()))
        write_csv(folder / files.CSV, self.records(), overwrite=True)
        storage.write_json(folder / files.JSON, KIND, VERSION, self.as_dict(), overwrite=True)
        page.publish(folder, table_of(self), printed, charts.charts(self), page.appendix_of(self))
