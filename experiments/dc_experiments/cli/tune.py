"""`dc-gym tune`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options


def command(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The TOML file to write. It then serves in --methods.")
    ],
    world: options.WorldOption = "streams",
    method: Annotated[
        str, typer.Option(metavar="M", help="guard, reserve or a3, or a file of settings to go on from.")
    ] = "reserve",
    objective: options.ObjectiveOption = None,
    settings: options.SetOption = None,
    generations: Annotated[int, typer.Option(min=1, metavar="N", help="Of the evolution strategy.")] = 30,
    traces: Annotated[int, typer.Option(min=1, metavar="N", help="Fresh traces for each generation.")] = 8,
    seed: options.SeedOption = 0,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Tune a built-in controller on a world's train split.

    \b
    Example:
      dc-gym tune --world streams --set stall_seconds=1 --method reserve --out reserve.toml
    """
    import dc_gym
    from dc_baselines.controllers.rules import read_rule, write_rule
    from dc_baselines.controllers.tuning import VALIDATION_TRACES_PER_TRACE, tune
    from dc_gym.support import storage

    if out.suffix.lower() != ".toml":
        raise options.input_error(f"--out must name a .toml file, not {out}")
    storage.refuse_existing(out, overwrite)
    name, first = read_rule(method) if method.lower().endswith(".toml") else (method, {})
    found = dc_gym.world(world, **options.parse_settings(settings))
    storage.make_folder(out.parent)
    with options.progress_bar("generations") as progress:
        budget = {"generations": generations, "traces": traces, "seed": seed}
        tuned = tune(found, name, objective, jobs=jobs, cluster=cluster, progress=progress, **budget, **first)
    about = (
        f"Tuned under {objective or found.objective} on {json.dumps(found.describe())}: {generations} "
        f"generations of {traces} traces, seed {seed}.\n"
        f"The utility on {VALIDATION_TRACES_PER_TRACE * traces} validation traces is {tuned.utility:.5g}, "
        f"and was {tuned.utility_before:.5g}."
    )
    write_rule(out, name, tuned.settings, about, overwrite=overwrite)
    if as_json:
        options.print_json(tuned._asdict())
    else:
        print(f"{about}\nWrote {out}")
