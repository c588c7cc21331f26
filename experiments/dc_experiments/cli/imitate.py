"""`dc-gym imitate`."""

from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options, teaching, train


def command(
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run's folder.")],
    dataset: Annotated[
        str | None,
        typer.Argument(
            metavar="[DATASET]", help="A dataset's id. Without one, the expert solves --scenario."
        ),
    ] = None,
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    expert: teaching.ExpertOption = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="Instances for the expert to solve.")
    ] = None,
    path: teaching.PathOption = None,
    option: teaching.OptionOption = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="States to learn from.")] = None,
    dagger: Annotated[
        float | None,
        typer.Option(metavar="P", help="The chance of playing the learner's action: 0 clones, 1 is DAgger."),
    ] = None,
    weights: Annotated[str | None, typer.Option(metavar="RUN", help="Start from this policy.")] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="A recipe, as for train.")] = None,
    change: train.ChangeOption = None,
    resume: train.ResumeOption = False,
    objective: options.ObjectiveOption = None,
    seed: train.SeedOption = None,
    settings: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Train a policy to copy an expert, by cloning or DAgger.

    \b
    Examples:
      dc-gym imitate dc/overload-gels-v0 --out runs/clone
      dc-gym imitate --scenario overload --expert anneal --dagger 1 --out runs/dagger
      dc-gym imitate --world downloads --expert robust --dagger 1 --out runs/robust
    """
    from dc_gym.errors import require_extra

    training = require_extra("dc_agents.training.runs", "agents")
    changes = options.parse_settings(change, "--change")
    given = {"cloning.path": path, "cloning.options": teaching.expert_options(option)}
    with options.progress_bar("Instances, then steps") as progress:
        policy = training.imitate(
            dataset,
            out,
            scenario=scenario,
            world=world,
            expert=expert and teaching.find_method(expert, cluster),
            episodes=episodes,
            objective=objective,
            steps=steps,
            dagger=dagger,
            recipe=recipe,
            changes=changes | {key: value for key, value in given.items() if value},
            overrides=options.parse_settings(settings),
            weights=weights,
            seed=seed,
            resume=resume,
            jobs=jobs,
            cluster=cluster,
            overwrite=overwrite,
            progress=progress,
        )
    train.print_results([policy], as_json)
