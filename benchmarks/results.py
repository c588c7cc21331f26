"""Print the table of docs/results.md: every built-in method on the whole fixed suite.

    python benchmarks/results.py [FOLDER]

Each column's report goes under FOLDER, "results" by default, and the same command resumes.
"""

import sys
from pathlib import Path

from dc_baselines.solver import METHODS
from dc_experiments import compare, suite
from dc_experiments.cli.options import progress_bar
from dc_experiments.comparison.statistics import wins_ties_losses
from dc_experiments.reporting import table
from dc_experiments.reporting.report import Report

# Elsewhere `milp` proves every optimum long before its default limit.
MILP_SECONDS = {("pf", "paper"): 1.0, ("pf", "overload-57"): 1.0}
# `mixed` and `overload` differ only in the terms that PF ignores.
COLUMNS = [("wsr", name) for name in ("small", "paper", "mixed", "overload", "overload-57")] + [
    ("pf", name) for name in ("small", "paper", "overload", "overload-57")
]


def run(objective: str, name: str, folder: Path) -> Report:
    methods = [method for method, entry in METHODS.items() if objective in entry.objectives]
    with progress_bar(f"{objective} on {name}") as progress:
        return compare(
            suite(name, objective),
            methods,
            out=folder / f"{name}-{objective}",
            options={"milp": {"seconds": MILP_SECONDS.get((objective, name))}},
            progress=progress,
        )


def cell(report: Report, method: str) -> str:
    if method not in report.summary:
        return ""
    summary = report.summary[method]
    value, low, high = summary.of_bound
    error = 100 * max(value - low, high - value)
    failed = f" ({summary.failures} failed)" if summary.failures else ""
    time = table.duration(summary.cpu_seconds)
    return f"{table.percent(summary.of_bound)} ±{error:.2f}{failed}<br>{time}".replace(" ", "\xa0")


def expert_reaches_best_known(report: Report) -> str:
    _, ties, _ = wins_ties_losses(report.utilities(report.settings["expert"]), report.best_utilities)
    return f"{ties} of {len(report.cases)}"


def main(folder: Path) -> None:
    reports = [run(objective, name, folder) for objective, name in COLUMNS]
    rows = [
        ["", *(f"{objective.upper()}<br>`{name}`" for objective, name in COLUMNS)],
        ["---", *["--:"] * len(COLUMNS)],
        ["% of the", *(report.ceiling for report in reports)],
        *([f"`{method}`", *(cell(report, method) for report in reports)] for method in METHODS),
        ["GELS or OSPA equals the best known", *map(expert_reaches_best_known, reports)],
    ]
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))
    for (objective, name), report in zip(COLUMNS, reports, strict=True):
        for warning in report.warnings():
            print(f"{objective} on {name}: {warning}", file=sys.stderr)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
