"""`dc-gym train`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options


def command(
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run's folder.")],
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    objective: options.ObjectiveOption = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Environment steps in all.")] = None,
    utility: options.UtilityOption = None,
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="A TOML file, or a name such as build, improve, wsr-v1 or wishes."
        ),
    ] = None,
    change: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change the recipe, as in env.gains=false. Repeatable."),
    ] = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="DATASET|RUN", help="Clone a dataset first, or start from a policy.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the run's last checkpoint.")] = False,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The random seed; 0 by default.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=1000, metavar="N", help="Train N seeds from --seed on, into RUN/seed-0, ..."),
    ] = None,
    device: Annotated[str, typer.Option(metavar="NAME", help="A torch device, such as cuda.")] = "cpu",
    settings: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Train a policy on a scenario, or a controller on a world.

    \b
    Examples:
      dc-gym train --scenario overload --steps 200000 --out runs/mine
      dc-gym train --out runs/mine --resume
      dc-gym train --world streams --out runs/streams
      dc-gym train --scenario small --objective pf --seeds 3 --jobs 3 --out runs/pf
    """
    from dc_gym.errors import require_extra

    training = require_extra("dc_agents.training.runs", "agents")
    numbers = None if seeds is None else range(seed or 0, (seed or 0) + seeds)
    with options.progress_bar("Training") as progress:
        trained = training.train(
            scenario,
            out,
            world=world,
            objective=objective,
            steps=steps,
            utility=utility,
            recipe=recipe,
            changes=options.parse_settings(change, "--change"),
            overrides=options.parse_settings(settings),
            seed=seed if numbers is None else numbers,
            imitate=imitate,
            resume=resume,
            overwrite=overwrite,
            device=device,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
    print_results(trained if isinstance(trained, list) else [trained], as_json)


def print_results(policies: list[Any], as_json: bool) -> None:
    """Say how well each run's best checkpoint validated."""
    results = [_result(policy) for policy in policies]
    if as_json:
        options.print_json({"runs": results})
        return
    for each in results:
        expert = each["expert"].upper() if each["expert"] in ("gels", "ospa") else each["expert"]
        print(
            f"{each['run']}: {each['best_share']:.3f} × {expert} on validation at step "
            f"{each['best_steps']:,} of {each['steps']:,}, after {each['cpu_seconds']:,.0f} CPU seconds"
        )
    print("For a test on unseen instances, see: dc-gym compare --help", file=sys.stderr)


def _result(policy: Any) -> dict[str, Any]:
    from dc_gym.objectives import OBJECTIVES

    best = max(reversed(policy.curve), key=lambda row: (row["share"], row.get("utility", 0)))
    last = policy.curve[-1]
    return {
        "run": str(policy.path.parent),
        "expert": OBJECTIVES[policy.objective].expert_for(policy.over_frames),
        "best_share": best["share"],
        "best_steps": int(best["steps"]),
        "steps": int(last["steps"]),
        "cpu_seconds": last["seconds"],
    }
