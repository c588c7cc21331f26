"""`dc-gym solve`."""

import collections
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options
from dc_experiments.cli.options import takes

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
    method: Annotated[str | None, takes("M", METHOD_HELP)] = None,
    objective: options.ObjectiveOption = None,
    seconds: options.SecondsOption = None,
    evaluations: options.EvaluationsOption = None,
    option: Annotated[
        options.Texts, takes("KEY=VALUE", "The method's own option, as in start=gels. Repeatable.")
    ] = None,
    out: Annotated[Path | None, takes("FILE.csv", "Write each user's cells and rate here.")] = None,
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
    from dc_experiments.comparison.comparison import Comparison
    from dc_experiments.comparison.judge import finite
    from dc_experiments.reporting.spreadsheet import write_csv
    from dc_gym.support.storage import refuse_existing
    from dc_gym.tasks.worlds import task_of

    if (scenario is None) == (world is None):
        raise options.input_error("name one scenario or world, as in dc-gym solve overload")
    if out is not None:
        refuse_existing(out, overwrite)
    task = task_of(source := options.source(scenario, world, settings))
    if method is None:
        method = task.goal(objective or getattr(source, "objective", None)).reference
    budget = {"seconds": seconds, "evaluations": evaluations}
    own = options.parse_settings(option, "--option") | {k: v for k, v in budget.items() if v is not None}
    with options.stdout_to_stderr():
        alone = Comparison(source, {NAME: method}, objective, 1, options={NAME: own}, seen=True)
        if len(alone.solvers[NAME]) > 1:
            raise options.input_error(f"{method} holds several seeds. Name one, or use dc-gym compare")
        alone.tune(NAME, {}, may_tune=False)
        (solver,), (entry,), case = alone.solvers[NAME], alone.entries[NAME], source.sample(seed, "test")
        if solver.is_ours:
            alone.judge.referee.warm_up(solver, case, seed)
        record, times = alone.judge.record(solver, case, seed)
    details = {key: value for key, value in task.details(case, record).items() if not isinstance(value, list)}
    marks = entry["marks"] | task.marks_of(details | record.measures())
    summary = {"method": method, "objective": alone.source.objective, "utility": record.utility, **details}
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
