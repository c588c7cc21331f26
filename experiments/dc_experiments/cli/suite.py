"""`dc-gym suite`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options

_FORMS = {"mean_best_known": ".3f", "mean_gap": ".4%", "largest_gap": ".4%", "mean_ceiling": ".3f"}


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Named scenarios or worlds. By default the five scenarios."),
    ] = None,
    objective: options.ObjectiveOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Rebuild the answers into this folder.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(min=0, metavar="T", help="The time limit for each instance or frame.")
    ] = 60,
    improve: Annotated[bool, typer.Option("--improve", help="Start from the shipped answers.")] = False,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Draw the instances from the scenarios again.")
    ] = False,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check the fixed suites and show their gaps, or rebuild their answers and bounds.

    It covers both objectives, or a world's own, unless --objective names one. With --out, the same command
    resumes, and a larger --seconds goes on with the instances that are not yet proven.

    \b
    Example:
      dc-gym suite
      dc-gym suite overload mixed --objective wsr --out rebuilt --jobs 2
      dc-gym suite overload-57 --out better --improve --seconds 600
    """
    from dc_experiments.suites.builder import build_suites, suites_named
    from dc_experiments.suites.fixed_suite import SUITES, suite

    names, objectives = names or list(SUITES), None if objective is None else [objective]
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
        raise options.input_error("to rebuild the suite, name a folder with --out")
    else:
        suites = [suite(*each) for each in suites_named(names, objectives)]

    rows = [_of_instances(each) if each.name in SUITES else _of_traces(each) for each in suites]
    if as_json:
        options.print_json(rows)
        return
    for number, row in enumerate(rows):
        if number == 0 or row.keys() != rows[number - 1].keys():
            print(_line(row, [key.replace("_", " ") for key in row]))
        print(_line(row, [format(value, _FORMS.get(key, "")) for key, value in row.items()]))


def _of_instances(suite: Any) -> dict[str, Any]:
    return {
        "suite": suite.name,
        "objective": suite.objective,
        "instances": len(suite),
        "proven": int(suite.optimal.sum()),
        "mean_best_known": suite.best_known.mean(),
        "mean_gap": suite.gap.mean(),
        "largest_gap": suite.gap.max(),
    }


def _of_traces(suite: Any) -> dict[str, Any]:
    return {
        "suite": suite.name,
        "objective": suite.objective,
        "traces": len(suite[:]),  # Drawing them checks their hashes.
        "mean_ceiling": suite.ceiling.mean(),
        "seconds_for_a_frame": suite.seconds,
    }


def _line(row: dict[str, Any], cells: list[str]) -> str:
    figures = (
        cell.rjust(max(len(key), 9 * ("gap" in key)))
        for key, cell in zip(list(row)[2:], cells[2:], strict=True)
    )
    return f"{cells[0]:<12} {cells[1]:<9} {' '.join(figures)}"
