"""Measure, for docs/results.md, every built-in method and the shipped policy on the whole fixed suite.

    python benchmarks/results.py [FOLDER]

Each column's full report goes under FOLDER, "results" by default, and the same command resumes.
"""

import sys
from pathlib import Path

from results_page import keep_report, keep_table, write_pages

from dc_baselines.solver import METHODS
from dc_experiments import Report, compare, suite
from dc_experiments.cli.options import progress_bar
from dc_experiments.comparison.statistics import wins_ties_losses

# Elsewhere `milp` proves every optimum long before its default limit.
MILP_SECONDS = {("pf", "paper"): 1.0, ("pf", "overload-57"): 1.0}
# `mixed` and `overload` differ only in the terms that PF ignores.
SUITES = {
    "wsr": ("small", "paper", "mixed", "overload", "overload-57"),
    "pf": ("small", "paper", "overload", "overload-57"),
}


def run(objective: str, name: str, folder: Path) -> Report:
    expert, *others = (method for method, entry in METHODS.items() if objective in entry.objectives)
    with progress_bar(f"{objective} on {name}") as progress:
        return compare(
            suite(name, objective),
            [expert, objective, *others],  # Each shipped policy has its objective's name.
            out=folder / f"{name}-{objective}",
            options={"milp": {"seconds": MILP_SECONDS.get((objective, name))}},
            progress=progress,
        )


def expert_reaches_best_known(report: Report) -> str:
    _, ties, _ = wins_ties_losses(report.utilities(report.reference), report.best_utilities)
    return f"{ties} of {len(report.cases)}"


def main(folder: Path) -> None:
    rows = [["equals the best known answer on", *(f"`{name}`" for name in SUITES["wsr"])]]
    for objective, names in SUITES.items():
        reports = {name: run(objective, name, folder) for name in names}
        for name, report in reports.items():
            keep_report(f"{objective}/{name}", report.as_dict())
            for warning in report.warnings():
                print(f"{objective} on {name}: {warning}", file=sys.stderr)
        counts = (expert_reaches_best_known(reports[name]) if name in names else "" for name in SUITES["wsr"])
        rows.append([f"`{reports['small'].reference}`", *counts])
    keep_table("experts", rows)
    write_pages()


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
