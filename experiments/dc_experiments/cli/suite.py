"""`dc-gym suite`."""

from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options


def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Named scenarios; all five by default.")
    ] = None,
    objective: options.ObjectiveOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Rebuild the answers into this folder.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=0, metavar="T", help="The time limit for each instance.")
    ] = 60,
    improve: Annotated[bool, typer.Option("--improve", help="Start from the shipped answers.")] = False,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Draw the instances from the scenarios again.")
    ] = False,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check the fixed suite and show its gaps, or rebuild its answers and bounds.

    It covers both objectives unless --objective names one. With --out, the same command resumes, and a larger
    --seconds goes on with the instances that are not yet proven.

    \b
    Example:
      dc-gym suite
      dc-gym suite overload mixed --objective wsr --out rebuilt --jobs 2
      dc-gym suite overload-57 --out better --improve --seconds 600
    """
    from dc_experiments.suites.builder import build_suites
    from dc_experiments.suites.fixed_suite import SUITES, suite
    from dc_gym.errors import InputError

    names, objectives = names or list(SUITES), ["wsr", "pf"] if objective is None else [objective]
    if out is not None:
        with options.progress_bar("instances") as progress:
            suites = build_suites(
                out,
                names,
                objectives,
                seconds=seconds,
                improve=improve,
                redraw=redraw,
                jobs=jobs,
                cluster=cluster,
                progress=progress,
            )
    elif improve or redraw or cluster or jobs != 1 or seconds != 60:
        raise InputError("to rebuild the suite, name a folder with --out")
    else:
        suites = [suite(name, each) for name in names for each in objectives]

    rows = [
        {
            "suite": each.name,
            "objective": each.objective,
            "instances": len(each),
            "proven": int(each.optimal.sum()),
            "mean_best_known": each.best_known.mean(),
            "mean_gap": each.gap.mean(),
            "largest_gap": each.gap.max(),
        }
        for each in suites
    ]
    if as_json:
        options.print_json(rows)
        return
    line = "{:<12} {:<9} {:>9} {:>6} {:>15} {:>9} {:>11}"
    print(line.format(*(key.replace("_", " ") for key in rows[0])))
    for *counts, value, mean_gap, largest_gap in (row.values() for row in rows):
        print(line.format(*counts, f"{value:.3f}", f"{mean_gap:.4%}", f"{largest_gap:.4%}"))
