"""`dc-gym tune`."""

import contextlib
import json
from pathlib import Path
from typing import Annotated, Any

from dc_experiments.cli import options
from dc_experiments.cli.options import takes


def command(
    out: Annotated[Path, takes("FILE", "The TOML file to write. It then serves in --methods.")],
    world: options.WorldOption = "streams",
    method: Annotated[
        str | None, takes("M", "A rule, by default the reference, or a file to go on from.")
    ] = None,
    utility: options.UtilityOption = None,
    objective: options.ObjectiveOption = None,
    settings: options.SetOption = None,
    generations: Annotated[int, takes("N", "Of the evolution strategy.", min=1)] = 30,
    traces: Annotated[int, takes("N", "Fresh cases for each generation.", min=1)] = 8,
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
    from dc_gym.scenarios.files import is_toml
    from dc_gym.scenarios.seen import are_apart
    from dc_gym.support import storage
    from dc_gym.support.settings import optional
    from dc_gym.tasks.worlds import task_of
    from dc_gym.utility import check_utility

    if not is_toml(out) or out.is_dir():
        raise options.input_error(f"--out must name a .toml file, and {out} is not one")
    changes = options.parse_settings(settings) | ({"objective": objective} if objective else {})
    task, own = task_of(found := dc_gym.world(world, **changes)), optional(check_utility)("utility", utility)
    method = method or task.goal(found.objective).reference
    first = read_rule(method) if is_toml(method) else RuleFile(task.name, method, {})
    record = tuned_for(found, own)
    record["seen"] += [part for part in first.tuned_for.get("seen", ()) if part not in record["seen"]]
    first, unfinished = first._replace(tuned_for=record), record | {"finished": False}
    # A killed tuning must not cost the settings that it was to replace.
    interim = out.with_suffix(".unfinished.toml") if overwrite and out.exists() else out
    if (left := _left_by_a_kill(interim)) and (left.name, left.tuned_for) == (first.name, unfinished):
        first = first._replace(settings=left.settings)
    else:
        storage.refuse_existing(interim, overwrite)
    storage.make_folder(out.parent)

    def keep(best: dict[str, float]) -> None:
        about = "The best settings of an unfinished tuning. The same command goes on from them."
        write_rule(interim, first._replace(settings=best, tuned_for=unfinished), about, overwrite=True)

    budget: dict[str, Any] = {"generations": generations, "traces": traces, "seed": seed, **first.settings}
    with options.progress_bar("generations") as progress:
        tuned = tune(
            found, first.name, utility=own, jobs=jobs, cluster=cluster, progress=progress, keep=keep, **budget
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
