"""`dc-gym imitate`."""

from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options, teaching, train


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run's folder.")],
    dataset: Annotated[
        str | None,
        typer.Argument(metavar="[DATASET]", help="A dataset's id. Without one, the expert is asked."),
    ] = None,
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    expert: teaching.ExpertOption = None,
    episodes: Annotated[int | None, typer.Option(metavar="N", help="Instances to solve.")] = None,
    path: teaching.PathOption = None,
    option: teaching.OptionOption = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="States to learn from.")] = None,
    dagger: Annotated[
        float | None,
        typer.Option(metavar="P", help="The chance of playing the learner's action: 0 clones, 1 is DAgger."),
    ] = None,
    weights: Annotated[str | None, typer.Option(metavar="RUN", help="Start from this policy.")] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="A recipe, as for train.")] = None,
    changes: train.ChangeOption = None,
    resume: train.ResumeOption = False,
    objective: options.ObjectiveOption = None,
    seed: train.SeedOption = None,
    overrides: options.SetOption = None,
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
    arguments = {name: value for name, value in context.params.items() if name not in ("path", "option")}
    given = {"cloning.path": path, "cloning.options": teaching.expert_options(option)}
    arguments["changes"] = options.parse_settings(changes, "--change")
    arguments["changes"] |= {key: value for key, value in given.items() if value}
    with options.stdout_to_stderr():  # It may import the user's code.
        arguments["expert"] = expert and teaching.find_method(expert, cluster)
    train.learn("imitate", "Instances, then steps", **arguments)
