"""`dc-gym demo`."""

import itertools
import sys
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options

SCENARIO, WORLD = "overload", "streams"
OVER_TIME = ("reserve", "wsr-frames", "guard", "local-search")
MOST_TRACES = 10


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write. If it exists, DIR-2 is used, and so on.")
    ] = Path("demo"),
    steps: Annotated[int | None, typer.Option(min=1, metavar="N", help="Train for this many steps.")] = None,
    instances: Annotated[int, typer.Option(min=1, metavar="N", help="Test on this many instances.")] = 50,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Train a policy from nothing, and compare it with GELS. Then show the task over time.

    It takes a minute or two, and writes the run and an HTML report.

    \b
    Example:
      dc-gym demo
    """
    from dc_gym.errors import require_extra

    training = require_extra("dc_agents.training.runs", "agents")
    from dc_experiments.comparison.run import compare
    from dc_experiments.reporting.report import HTML
    from dc_gym.support.storage import locked

    out = _new_folder(out)
    with locked(out):
        _say(
            f"Training a policy on '{SCENARIO}': 48 users ask 3 macros and 12 picos "
            "for more than they can give."
        )
        with options.progress_bar("Training") as progress:
            training.train(SCENARIO, out / "run", steps=steps, seed=seed, progress=progress)

        _say(
            f"Testing it on {instances} networks that it never saw. "
            "'wsr' is the shipped policy; 'milp' is exact."
        )
        methods = {"trained": str(out / "run")} | {name: name for name in ("gels", "random", "wsr", "milp")}
        with options.progress_bar("Comparing") as progress:
            report = compare(
                SCENARIO, methods, "wsr", instances, out / "report", seed=seed, progress=progress
            )
    if as_json:
        options.print_json(report.as_dict())
    else:
        print(report, flush=True)
    _say(f"The report is in {out / 'report' / HTML}, and the policy in {out / 'run'}")
    if not as_json:
        _show_the_open_problem(min(instances, MOST_TRACES))


def _show_the_open_problem(traces: int) -> None:
    from dc_experiments.comparison.run import compare
    from dc_experiments.reporting.table import chosen, text_of
    from dc_experiments.suites.fixed_suite import suite

    _say(f"\nOne snapshot is solved. On '{WORLD}' users move, come and go, and dropping one is costly.")
    with options.progress_bar("Playing") as progress:
        report = compare(suite(WORLD), OVER_TIME, instances=traces, progress=progress)
    notes = [
        "GELS and local search solve each frame alone. 'guard' and 'reserve' are tuned rules, and "
        "'wsr-frames' is learned. Nobody knows the optimum.",
        "To try your own: dc-gym train --world streams --out run",
    ]
    columns = [[column] for column in chosen(report, ["utility", "reference", "bound"])]
    print(text_of(f"Over time, on {traces} traces of {WORLD}", list(report.rows), columns, notes))


def _new_folder(wanted: Path) -> Path:
    """Make the first of DIR, DIR-2, DIR-3, ... that is free. An empty DIR will do."""
    if wanted.is_dir() and not any(wanted.iterdir()):
        return wanted
    for number in itertools.count(1):
        # "." and ".." have no name to number, so the numbered folders go inside them.
        named = wanted if wanted.name not in ("", "..") else wanted / "demo"
        folder = named if number == 1 else named.with_name(f"{named.name}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if folder.parent.is_dir():
                continue
            raise
        break
    return folder


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
