"""Print the tables of docs/policies.md: the shipped policies and the controls on the fixed suite.

    python benchmarks/policies.py [FOLDER]

FOLDER, "runs" by default, holds the runs that the page's commands train. The reports go into it too, and the
same command resumes.
"""

import sys
from pathlib import Path

from dc_experiments import compare, suite
from dc_experiments.cli.options import progress_bar
from dc_experiments.comparison.statistics import Share
from dc_experiments.reporting import table
from dc_experiments.reporting.report import Report

RUNS = ("ppo", "network", "linear", "no-gains", "improve")
FRAME_SECONDS = 0.2


def run(folder: Path, title: str, name: str, objective: str, methods: dict, **options: dict) -> Report:
    with progress_bar(f"{title} on {name}") as progress:
        out = folder / f"report-{title}-{name}"
        return compare(suite(name, objective), methods, out=out, options=options, progress=progress)


def interval(share: Share, digits: int = 2) -> str:
    value, *ends = (f"{100 * each:.{digits}f}" for each in share if each is not None)
    return f"{value} ({'–'.join(ends)})" if ends else value


def show(reports: dict[str, Report]) -> None:
    for name, report in reports.items():
        print(f"\n| `{name}` | % of the {report.ceiling} | % of GELS or OSPA | time |\n|---|--:|--:|--:|")
        for method, summary in report.summary.items():
            cells = (
                interval(summary.of_bound),
                interval(summary.of_reference),
                table.duration(summary.seconds),
            )
            print(f"| {method} | {' | '.join(cells)} |")
        for warning in report.warnings():
            print(f"{name}: {warning}", file=sys.stderr)


def main(folder: Path) -> None:
    alone = {"gels": "gels", "wsr": "wsr"}
    show(
        {
            name: run(folder, "wsr", name, "wsr", alone)
            for name in ("overload", "mixed", "paper", "overload-57")
        }
    )
    show({name: run(folder, "pf", name, "pf", {"ospa": "ospa", "pf": "pf"}) for name in ("small", "paper")})

    searches = {name: name for name in ("wsr", "anneal", "tabu", "milp")}
    budgets = {name: {"seconds": FRAME_SECONDS} for name in searches}
    frame = run(folder, "search", "overload-57", "wsr", searches, **budgets)
    show({"overload-57": frame})
    searching, *others = (name for name in frame.summary if name != "gels")
    for name in others:
        print(f"{searching} against {name}: {interval(frame.versus(searching, name), digits=3)}")

    controls = {name: str(folder / name) for name in RUNS}
    from_gels = {"start": "gels"}
    show(
        {
            name: run(folder, "controls", name, "wsr", controls, improve=from_gels)
            for name in ("overload", "overload-57")
        }
    )


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs"))
