"""Write the tables of both results pages, and any of the README, from what benchmarks/saved holds.

    python benchmarks/results_page.py [--keep NAME=FOLDER ...]

`--keep` first saves the summary of the comparison in FOLDER under NAME, such as `worlds/streams`. A script
saves with `keep_report` or `keep_table`. Nothing is measured here. In a page, a table stands between one of
these comments and `<!-- end -->`, and the text around it is written by hand:

    <!-- report: NAME FIELD ... -->       a row for each method, and a column for each field of its summary
    <!-- reports: FIELD,... NAME ... -->  a row for each method, and a column for each report
    <!-- table: NAME -->                  the rows that a script saved
"""

import argparse
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dc_experiments import Share
from dc_experiments.machine import describe_machine
from dc_experiments.reporting.table import duration
from dc_gym.support import storage

ROOT = Path(__file__).resolve().parents[1]
SAVED = ROOT / "benchmarks" / "saved"
PAGES = (ROOT / "docs" / "results.md", ROOT / "README.md", ROOT / "benchmarks" / "RESULTS.md")

_BLOCK = re.compile(r"(<!-- (report|reports|table): ([^>]*?) -->\n).*?(<!-- end -->)", re.DOTALL)
_HEADINGS = {
    "of_bound": "% of the {ceiling}",
    "of_reference": "% of `{reference}`",
    "seconds": "time",
    "cpu_seconds": "CPU time",
    "delivered_mbps": "delivered, Mbit/s",
    "stalls_per_admission": "stalls for each admission",
    "changes_per_minute": "changes a minute",
    "ping_pongs": "ping-pongs for each change",
    "slow": "share served at 3 km/h",
    "fast": "at 30 km/h",
    "mean_mbps": "mean",
    "p5_mbps": "5th percentile",
    "p50_mbps": "median",
    "p95_mbps": "95th percentile",
    "delay_seconds": "mean delay",
    "macro_busy": "share of macros busy",
    "pico_busy": "of picos",
    "two_legs": "share on two legs",
}
_MEASURES = {"slow": "served at 3 km/h", "fast": "served at 30 km/h"}

Rows = Sequence[Sequence[str]]


def keep_report(name: str, report: dict[str, Any]) -> None:
    """Save a comparison's `as_dict()` or `report.json`, without its rows and instances."""
    _keep(name, {key: value for key, value in report.items() if key not in ("rows", "instances")})


def keep_table(name: str, rows: Rows) -> None:
    """Save a table of text whose first row is its heading."""
    _keep(name, {"machine": describe_machine(), "rows": rows})


def _keep(name: str, content: dict[str, Any]) -> None:
    # A file's folders belong to the machine that measured.
    text = re.sub(r'"/[^"]*/', '"', json.dumps(content, ensure_ascii=False))
    storage.write_text(SAVED / f"{name}.json", text + "\n", overwrite=True)


def saved(name: str) -> dict[str, Any]:
    return json.loads((SAVED / f"{name}.json").read_text("utf-8"))


def percent(share: Share, decimals: int = 2) -> str:
    """A share as a percentage, with the wider side of its 95% interval."""
    value, low, high = share
    error = "" if low is None else f" ±{100 * max(value - low, high - value):.{decimals}f}"
    return f"{100 * value:.{decimals}f}{error}"


def _cell(summary: dict[str, Any], field: str) -> str:
    value = summary[field] if field in summary else summary["measures"][_MEASURES.get(field, field)]
    if value is None:
        return "–"
    if field.endswith("seconds"):
        return duration(value)
    if isinstance(value, list):
        return "/".join(map(str, value))
    if isinstance(value, dict):
        return percent(Share(**value))
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}" if abs(value) >= 10 else f"{value:.2f}"


def _cells(summary: dict[str, Any], fields: Sequence[str]) -> list[str]:
    first, *rest = (_cell(summary, field).replace(" ", "\xa0") for field in fields)
    marks = re.findall(r"untuned|overloaded|\bseen\b", summary.get("label", "").partition(" (")[2])
    marks += [f"{summary['failures']} failed"] * bool(summary["failures"])
    return [first + f" ({', '.join(marks)})" * bool(marks), *rest]


def _heading(report: dict[str, Any], field: str) -> str:
    return _HEADINGS.get(field, field.replace("_", " ")).format(**report)


def _one_report(name: str, *fields: str) -> Rows:
    report = saved(name)
    rows = [[f"`{method}`", *_cells(summary, fields)] for method, summary in report["summary"].items()]
    return [["method", *(_heading(report, field) for field in fields)], *rows]


def _side_by_side(fields: str, *names: str) -> Rows:
    reports, wanted = [saved(name) for name in names], fields.split(",")
    headings = [
        f"`{Path(name).name}`<br>{_heading(report, wanted[0])}"
        for name, report in zip(names, reports, strict=True)
    ]
    summaries = [report["summary"] for report in reports]
    rows = [
        [
            f"`{method}`",
            *("<br>".join(_cells(each[method], wanted)) if method in each else "" for each in summaries),
        ]
        for method in dict.fromkeys(method for each in summaries for method in each)
    ]
    return [["method", *headings], *rows]


def filled(text: str) -> str:
    """A page with each of its tables written afresh."""

    def fill(block: re.Match[str]) -> str:
        opening, kind, words, closing = block.groups()
        make = {"report": _one_report, "reports": _side_by_side, "table": lambda name: saved(name)["rows"]}[
            kind
        ]
        heading, *body = make(*words.split())
        rows = [heading, ["---", *["--:"] * (len(heading) - 1)], *body]
        return opening + "\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows) + "\n" + closing

    return _BLOCK.sub(fill, text)


def write_pages() -> None:
    for page in PAGES:
        storage.write_text(page, filled(page.read_text("utf-8")), overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keep", metavar="NAME=FOLDER", action="append", default=[])
    for pair in parser.parse_args().keep:
        kept_name, _, folder = pair.partition("=")
        keep_report(kept_name, json.loads((Path(folder) / "report.json").read_text("utf-8")))
    write_pages()
