"""`dc-gym train`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options

ChangeOption = Annotated[
    list[str] | None,
    typer.Option(
        "--change", metavar="KEY=VALUE", help="Change the recipe, as in network.width=64. Repeatable."
    ),
]
SeedOption = Annotated[
    int | None, typer.Option("--seed", min=0, metavar="N", help="The random seed; 0 by default.")
]
ResumeOption = Annotated[bool, typer.Option("--resume", help="Go on from the run's last checkpoint.")]


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run's folder.")],
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    objective: options.ObjectiveOption = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Environment steps in all.")] = None,
    utility: options.UtilityOption = None,
    recipe: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="A TOML file, or a name such as improve, wsr-v1 or per-user."),
    ] = None,
    changes: ChangeOption = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="DATASET|RUN", help="Clone a dataset first, or start from a policy.")
    ] = None,
    resume: ResumeOption = False,
    seed: SeedOption = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=1000, metavar="N", help="Train N seeds from --seed on, into RUN/seed-0, ..."),
    ] = None,
    device: Annotated[str, typer.Option(metavar="NAME", help="A torch device, such as cuda.")] = "cpu",
    overrides: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Train a policy on a scenario, or a controller on a world.

    \b
    Examples:
      dc-gym train --world downloads --out runs/downloads
      dc-gym train --scenario overload --steps 200000 --out runs/mine
      dc-gym train --out runs/mine --resume
      dc-gym train --world streams --out runs/streams
      dc-gym train --scenario small --objective pf --seeds 3 --jobs 3 --out runs/pf
    """
    arguments = {name: value for name, value in context.params.items() if name != "seeds"}
    if seeds is not None:
        arguments["seed"] = range(seed or 0, (seed or 0) + seeds)
    arguments["changes"] = options.parse_settings(changes, "--change")
    learn("train", "Training", **arguments)


def learn(function: str, description: str, *, overrides: Any, as_json: bool, **arguments: Any) -> None:
    """Call `train` or `imitate` with a command's parameters, and say how well each run validated."""
    from dc_gym.errors import require_extra

    run = getattr(require_extra("dc_agents.training.runs", "agents"), function)
    with options.progress_bar(description) as progress:
        trained = run(**arguments, overrides=options.parse_settings(overrides), progress=progress)
    results = list(map(_result, trained if isinstance(trained, list) else [trained]))
    if as_json:
        options.print_json({"runs": results})
        return
    for each in results:
        name = each["expert"].upper() if each["expert"] in ("gels", "ospa") else each["expert"]
        name += " (untuned)" * each["untuned"]
        if each["best_share"] is None:
            figures = f"{each['best_utility']:.5g} to its {each['expert_utility']:.5g}"
            score = f"{each['best_difference']:+.5g} against {name}, at {figures},"
        else:
            score = f"{each['best_share']:.3f} × {name}"
        cases = "validation" if each["validated"] else "cases that it may have trained on,"
        print(
            f"{each['run']}: {score} on {cases} at step {each['best_steps']:,} of {each['steps']:,}, "
            f"after {each['cpu_seconds']:,.0f} CPU seconds"
        )
    print("Those cases chose the checkpoint. For a test, see: dc-gym compare --help", file=sys.stderr)


def _result(policy: Any) -> dict[str, Any]:
    from dc_gym.tasks.table import task_named

    best, last = max(reversed(policy.curve), key=lambda row: row["utility"]), policy.curve[-1]
    return {
        "run": str(policy.path.parent),
        "expert": task_named(policy.task).goal(policy.objective).reference,
        "untuned": "untuned" in best,
        "validated": "seen" not in best,
        "best_utility": best["utility"],
        "expert_utility": best["expert"],
        "best_difference": best["utility"] - best["expert"],
        "best_share": best.get("share"),
        "best_steps": int(best["steps"]),
        "steps": int(last["steps"]),
        "cpu_seconds": last["seconds"],
    }
