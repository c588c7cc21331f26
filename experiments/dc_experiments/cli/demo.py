"""`dc-gym demo`."""

import itertools
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from dc_experiments.cli import options
from dc_experiments.cli.options import takes

SCENARIO, WORLD = "overload", "downloads"
ON_SNAPSHOTS = ("gels", "random", "local-search", "wsr", "milp")
ON_DOWNLOADS = ("considerate",)


def command(
    out: Annotated[Path, takes("DIR", "Where to write. If it exists, DIR-2, and so on.")] = Path("demo"),
    steps: Annotated[int | None, takes("N", "Train for this many steps.", min=1)] = None,
    instances: Annotated[int, takes("N", "Test on this many cases.", min=1)] = 50,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Train a policy from nothing on a snapshot, and then another on downloads, and compare each.

    It takes two or three minutes, and writes the runs and their HTML reports.

    \b
    Example:
      dc-gym demo
    """
    from dc_gym.errors import require_extra

    train = require_extra("dc_agents.training.runs", "agents").train
    from dc_experiments import compare
    from dc_experiments.reporting.columns import table_of
    from dc_experiments.reporting.files import HTML
    from dc_experiments.reporting.table import as_text
    from dc_gym.support.storage import locked

    def train_and_test(source: str, folder: Path, opponents: Sequence[str], **training: Any) -> Any:
        with options.progress_bar("Training") as progress:
            train(out=folder / "run", seed=seed, progress=progress, **training)
        _say(f"Testing it on {instances} networks that it never saw.")
        methods = {"trained": str(folder / "run")} | {name: name for name in opponents}
        with options.progress_bar("Comparing") as progress:
            report = compare(
                source, methods, None, instances, folder / "report", seed=seed, progress=progress
            )
        _say(f"The report is in {folder / 'report' / HTML}, and the policy in {folder / 'run'}")
        return report

    out = _new_folder(out)
    with locked(out):
        _say(f"Training on '{SCENARIO}': 48 users ask 3 macros and 12 picos for more than they can give.")
        report = train_and_test(SCENARIO, out, ON_SNAPSHOTS, scenario=SCENARIO, steps=steps)
        if as_json:
            options.print_json(report.as_dict())
            return
        print(report, "'wsr' is the shipped policy, and 'milp' is exact.", sep="\n", flush=True)
        _say(f"\nA snapshot is solved. On '{WORLD}' files arrive, and a cell with none stops interfering.")
        report = train_and_test(WORLD, out / WORLD, ON_DOWNLOADS, world=WORLD, steps=steps)
    print(as_text(table_of(report, ["utility", "reference", "reference-interval", "p5", "two-legs"])))
    print("'greedy' is the paper's step, and 'robust' the best rule known. Nobody knows the optimum.")


def _new_folder(wanted: Path) -> Path:
    """The first of DIR, DIR-2, DIR-3, ... that is free. An empty DIR will do."""
    if wanted.is_dir() and not any(wanted.iterdir()):
        return wanted
    # "." and ".." have no name to number, so the numbered folders go inside them.
    named = wanted if wanted.name not in ("", "..") else wanted / "demo"
    numbered = (named.with_name(f"{named.name}-{number}") for number in itertools.count(2))
    return next(folder for folder in itertools.chain([named], numbered) if not os.path.lexists(folder))


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
