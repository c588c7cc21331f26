"""`dc-gym tune`."""

import contextlib
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options


def command(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The TOML file to write. It then serves in --methods.")
    ],
    world: options.WorldOption = "streams",
    method: Annotated[
        str | None,
        typer.Option(metavar="M", help="A rule, by default the reference, or a file to go on from."),
    ] = None,
    utility: Annotated[
        str | None,
        typer.Option(metavar="MODULE:NAME", help="Your own function of a case and its record, to maximise."),
    ] = None,
    objective: options.ObjectiveOption = None,
    settings: options.SetOption = None,
    generations: Annotated[int, typer.Option(min=1, metavar="N", help="Of the evolution strategy.")] = 30,
    traces: Annotated[int, typer.Option(min=1, metavar="N", help="Fresh cases for each generation.")] = 8,
    seed: options.SeedOption = 0,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Tune one of a world's rules on its train split.

    The best settings so far are written after each generation, and the same command goes on from them.

    \b
    Examples:
      dc-gym tune --world downloads --set load_mbps=75 --method robust --out robust.toml
      dc-gym tune --world streams --set stall_seconds=1 --method reserve --out reserve.toml
    """
    import dc_gym
    from dc_baselines.controllers.retuning import tuned_for
    from dc_baselines.controllers.rules import RuleFile, read_rule, write_rule
    from dc_baselines.controllers.tuning import VALIDATION_TRACES_PER_TRACE, tune
    from dc_experiments.user_code import load_code
    from dc_gym.scenarios.files import is_toml
    from dc_gym.scenarios.seen import are_apart
    from dc_gym.support import storage
    from dc_gym.tasks.worlds import task_of

    if not is_toml(out) or out.is_dir():
        raise options.input_error(f"--out must name a .toml file, and {out} is not one")
    found = dc_gym.world(
        world, **options.parse_settings(settings) | ({"objective": objective} if objective else {})
    )
    task, own = task_of(found), utility and load_code(utility, cluster is not None)
    method = method or task.goal(found.objective).reference
    first = read_rule(method) if is_toml(method) else RuleFile(task.name, method, {})
    record = tuned_for(found, own or None)
    record["seen"] += [part for part in first.tuned_for.get("seen", ()) if part not in record["seen"]]
    first, unfinished = first._replace(tuned_for=record), record | {"finished": False}
    # A killed tuning must not cost the settings that it was to replace.
    interim = out.with_suffix(".unfinished.toml") if overwrite and out.exists() else out
    if (left := _left_by_a_kill(interim)) and (left.name, left.tuned_for) == (first.name, unfinished):
        first = first._replace(settings=left.settings)
    else:
        storage.refuse_existing(interim)
    storage.make_folder(out.parent)

    def keep(best: dict[str, float]) -> None:
        about = "The best settings of an unfinished tuning. The same command goes on from them."
        write_rule(interim, first._replace(settings=best, tuned_for=unfinished), about, overwrite=True)

    with options.progress_bar("generations") as progress:
        budget: dict[str, Any] = {
            "generations": generations,
            "traces": traces,
            "seed": seed,
            "jobs": jobs,
            "cluster": cluster,
        }
        tuned = tune(
            found, first.name, utility=own or None, progress=progress, keep=keep, **budget | first.settings
        )
    judged_on = f"{VALIDATION_TRACES_PER_TRACE * traces} validation {task.unit}s"
    if not (validated := are_apart(found, "train", "validation")):
        judged_on = f"the {task.unit}s that it was tuned on"
    about = (
        f"Tuned under {found.objective} on {json.dumps(record['world'])}: {generations} generations of "
        f"{traces} {task.unit}s, seed {seed}.\n"
        f"The utility on {judged_on} is {tuned.utility:.5g}, and was {tuned.utility_before:.5g}."
    )
    write_rule(out, first._replace(settings=tuned.settings), about, overwrite=True)
    if interim != out:
        interim.unlink()
    if as_json:
        options.print_json(tuned._asdict() | {"validated": validated})
    else:
        print(f"{about}\nWrote {out}")


def _left_by_a_kill(path: Path) -> Any:
    from dc_baselines.controllers.rules import read_rule

    with contextlib.suppress(ValueError):
        return read_rule(path)
