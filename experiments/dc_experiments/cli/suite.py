"""`dc-gym suite`."""

import itertools
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options
from dc_experiments.cli.options import takes

_FORMS = {"mean_best_known": ".3f", "mean_gap": ".4%", "largest_gap": ".4%", "mean_ceiling": ".3f"}


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Named scenarios or worlds. By default the five scenarios."),
    ] = None,
    objective: options.ObjectiveOption = None,
    out: Annotated[Path | None, takes("DIR", "Rebuild the answers into this folder.")] = None,
    seconds: Annotated[float, takes("T", "The time limit for each instance or frame.", min=0)] = 60,
    improve: Annotated[bool, typer.Option("--improve", help="Start from the shipped answers.")] = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Draw the scenarios' instances again.")] = False,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check the fixed suites and show their gaps, or rebuild their answers and bounds.

    It covers both objectives, or a world's own, unless --objective names one. With --out, the same command
    resumes, and a larger --seconds goes on with the instances that are not yet proven. Each gets milp for
    that long, and is then annealed for a quarter as long. No answer or bound ever gets worse. In Python,
    suite(name, objective, folder) loads the result.

    \b
    Example:
      dc-gym suite
      dc-gym suite overload mixed --objective wsr --out rebuilt --jobs 2
      dc-gym suite overload-57 --out better --improve --seconds 600
    """
    from dc_experiments.reporting.table import of_records
    from dc_experiments.suites.builder import build_suites, suites_named
    from dc_experiments.suites.fixed_suite import SUITES, suite

    names, objectives = names or list(SUITES), None if objective is None else [objective]
    if out is not None:
        how: dict[str, Any] = {"seconds": seconds, "improve": improve, "redraw": redraw, "jobs": jobs}
        with options.progress_bar("Cases") as progress:
            suites = build_suites(out, names, objectives, cluster=cluster, progress=progress, **how)
    elif improve or redraw or cluster or jobs != 1 or seconds != 60:
        raise options.input_error("to rebuild the suite, name a folder with --out")
    else:
        suites = [suite(*each) for each in suites_named(names, objectives)]

    rows = list(map(_figures, suites))
    if as_json:
        options.print_json(rows)
        return
    cells = [{key.replace("_", " "): format(row[key], _FORMS.get(key, "")) for key in row} for row in rows]
    print(*(of_records("", list(alike), names=2) for _, alike in itertools.groupby(cells, list)), sep="\n\n")


def _figures(suite: Any) -> dict[str, Any]:
    from dc_gym.tasks.table import task_named

    count = sum(1 for _ in suite)  # Drawing the cases checks their hashes.
    row = {"suite": suite.name, "objective": suite.objective, f"{task_named(suite.task).unit}s": count}
    if suite.best_known is not None:
        gaps = {"mean_gap": suite.gap.mean(), "largest_gap": suite.gap.max()}
        return row | {"proven": int(suite.optimal.sum()), "mean_best_known": suite.best_known.mean()} | gaps
    if suite.bound is not None:
        return row | {"mean_ceiling": suite.bound.mean(), "seconds_for_a_frame": suite.seconds}
    return row
