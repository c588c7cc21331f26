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
    from dc_gym.errors import InputError
    from dc_gym.scenarios.files import is_toml
    from dc_gym.scenarios.seen import are_apart
    from dc_gym.support import storage
    from dc_gym.support.settings import optional
    from dc_gym.tasks.worlds import task_of
    from dc_gym.utility import check_utility

    if not is_toml(out) or out.is_dir():
        raise InputError(f"--out must name a .toml file, and {out} is not one")
    changes = options.parse_settings(settings) | ({"objective": objective} if objective else {})
    found, own = dc_gym.world(world, **changes), optional(check_utility)("utility", utility)
    task = task_of(found)
    method = method or task.goal(found.objective).reference
    first = read_rule(method) if is_toml(method) else RuleFile(task.name, method, {})
    record = tuned_for(found, own)
    record["seen"] += [part for part in first.tuned_for.get("seen", ()) if part not in record["seen"]]
    first, unfinished = first._replace(tuned_for=record), record | {"finished": False}
    # A killed tuning must not cost the settings that it was to replace.
    interim = out.with_suffix(".unfinished.toml") if overwrite and out.exists() else out
    for path in (out, interim):  # Either may be what a kill left of this very tuning.
        with contextlib.suppress(InputError):
            if (left := read_rule(path)).name == first.name and left.tuned_for == unfinished:
                first, interim, overwrite = first._replace(settings=left.settings), path, True
    storage.refuse_existing(interim, overwrite)
    storage.make_folder(out.parent)

    def keep(best: dict[str, float]) -> None:
        about = "The best settings of an unfinished tuning. The same command goes on from them."
        write_rule(interim, first._replace(settings=best, tuned_for=unfinished), about, overwrite=True)

    how: dict[str, Any] = {"generations": generations, "traces": traces, "seed": seed, "jobs": jobs}
    how |= {"cluster": cluster, "utility": own, "keep": keep}
    with options.progress_bar("generations") as progress:
        tuned = tune(found, first.name, progress=progress, **how, **first.settings)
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
