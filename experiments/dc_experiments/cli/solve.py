"""`dc-gym solve`."""

import collections
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options

METHOD_HELP = (
    "A built-in method or rule, a rule's TOML file, a shipped policy, a run's folder or pkg.module:name. "
    "By default the task's reference: gels, ospa, reserve or robust."
)
NAME = "the method"


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="S", help=options.SCENARIO_HELP, callback=options.load_if_code)
    ] = None,
    world: options.WorldOption = None,
    method: Annotated[str | None, typer.Option(metavar="M", help=METHOD_HELP)] = None,
    objective: options.ObjectiveOption = None,
    seconds: options.SecondsOption = None,
    evaluations: options.EvaluationsOption = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="The method's own option, as in start=gels. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each user's cells and rate here.")
    ] = None,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Solve one instance or play one episode, and say who is served by what.

    S is a case's file, or a scenario or world, whose test case number --seed is taken. --out has a row for
    each user, over frames for each frame and user, and for downloads for each file.

    \b
    Examples:
      dc-gym solve city.npz --method ospa --out served.csv
      dc-gym solve overload --method anneal --seconds 1 --seed 3
      dc-gym solve downloads --method greedy --out files.csv
    """
    from dc_experiments.comparison import contenders, fairness
    from dc_experiments.comparison.judge import Judge, finite
    from dc_experiments.comparison.source import Source
    from dc_experiments.reporting.spreadsheet import write_csv
    from dc_gym.support.storage import refuse_existing

    if (scenario is None) == (world is None):
        raise options.input_error("name one scenario or world, as in dc-gym solve overload")
    if out is not None:
        refuse_existing(out, overwrite)
    source = Source(options.source(scenario, world, settings), "test", 0, 1)
    task = source.task
    method = task.goal(objective or source.objective).reference if method is None else method
    budget = {"seconds": seconds, "evaluations": evaluations}
    own = options.parse_settings(option, "--option") | {k: v for k, v in budget.items() if v is not None}
    with options.stdout_to_stderr():
        gathered = contenders.gather({NAME: method}, task.name)
        if len(gathered[NAME]) > 1:
            raise options.input_error(
                f"{method} holds several seeds. Name one of them, or use dc-gym compare"
            )
        source.take_objective(contenders.choose_objective(gathered, task, objective, source.objective))
        (solver,) = contenders.configure(gathered, task, source.objective, {}, {NAME: own})[NAME]
        entry = contenders.describe(solver) | {"marks": fairness.marks_of(NAME, [solver], source, seen=True)}
        solver, entry = fairness.tuned(solver, entry, source, {}, may_tune=False)
        case, judge = (
            source.origin.sample(seed, "test"),
            Judge(task.name, source.objective, source.origin.capacity),
        )
        if solver.is_ours:
            judge.warm_up(solver, case, seed)
        record, times = judge.record(solver, case, seed)
    details = {key: value for key, value in task.details(case, record).items() if not isinstance(value, list)}
    marks = entry["marks"] | task.marks_of(details | record.measures())
    summary = {"method": method, "objective": source.objective, "utility": record.utility, **details}
    summary |= {"seconds": times["seconds"], "measures": finite(record.measures()), "marks": marks}
    summary["accepted"], rows = list(getattr(case, "accepted", ())), list(task.rows(case, record))
    if out is not None:
        write_csv(out, rows, overwrite=overwrite)
    if as_json:
        options.print_json(summary | {"users": rows})
    else:
        _print(summary, task, rows)


def _print(summary: dict[str, Any], task: Any, rows: list[dict[str, Any]]) -> None:
    from dc_experiments.reporting.notes import doubts
    from dc_experiments.reporting.table import duration, figure

    goal, marks = task.goal(summary["objective"]), summary["marks"]
    label = summary["method"] + f" ({', '.join(marks)})" * bool(marks)
    utility = f"{goal.quantity} {summary['utility']:,.3f} {goal.unit}".rstrip()
    print(f"{label}: {utility}, in {duration(summary['seconds'])}")
    if summary.get("bound") is not None:
        print(f"Proven bound: {goal.utility(summary['bound'], summary['served']):,.3f}")
    statuses = collections.Counter(row["status"] for row in rows if "status" in row)
    if counts := ", ".join(f"{count:,} {status}" for status, count in statuses.most_common()):
        print(f"{len(rows):,} {task.user}s{' in all frames' * ('frames' in summary)}: {counts}")
    for measure in task.measures_among(summary["measures"]):
        print(f"  {measure.heading}: {figure(summary['measures'][measure.key], measure.form)}")
    for note in (*(f"({word}) {meaning}" for word, meaning in marks.items()), *doubts(summary)):
        print(note)
