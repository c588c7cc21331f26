"""`dc-gym dataset`."""

from typing import Annotated

import typer

from dc_experiments.cli import options, teaching


def command(
    dataset_id: Annotated[str, typer.Option("--id", metavar="NAME", help="As in dc/overload-gels-v0.")],
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    expert: teaching.ExpertOption = None,
    episodes: Annotated[int, typer.Option(metavar="N", help="How many to record.")] = 1000,
    noise: Annotated[
        float, typer.Option(metavar="P", help="The chance of a random legal move at each step.")
    ] = 0.0,
    path: teaching.PathOption = None,
    option: teaching.OptionOption = None,
    env: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="The environment's argument, as in actions=pair. Repeatable."),
    ] = None,
    objective: options.ObjectiveOption = None,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Record an expert's episodes as a Minari dataset.

    It goes under MINARI_DATASETS_PATH, or else ~/.minari/datasets. If it is interrupted, the same command
    resumes it.

    \b
    Examples:
      dc-gym dataset --scenario overload --expert gels --episodes 1000 --id dc/overload-gels-v0
      dc-gym dataset --scenario small --expert ospa --noise 0.2 --env actions=pair --id dc/small-noisy-v0
      dc-gym dataset --world streams --expert reserve --episodes 100 --id dc/streams-reserve-v0
    """
    import dc_gym
    from dc_baselines.datasets.write import make_dataset
    from dc_baselines.experts.expert import Expert, expert_and_objective
    from dc_gym.objectives import objective_named

    with options.stdout_to_stderr(), options.progress_bar("Episodes") as progress:
        changes = options.parse_settings(settings)
        found = None if world is None else dc_gym.world(world, **changes)
        expert = expert or objective_named(objective or "wsr").expert_for(found is not None)
        method = teaching.find_method(expert, cluster)
        teacher = Expert(method, path or "answer", seed=seed, **teaching.expert_options(option))
        _, objective = expert_and_objective(teacher, objective or (found.objective if found else None), seed)
        source = scenario or objective_named(objective).default_scenario
        dataset = make_dataset(
            dataset_id,
            scenario if found else dc_gym.scenario(source, **changes),
            teacher,
            episodes,
            seed,
            noise,
            options.parse_settings(env, "--env"),
            world=found,
            objective=objective,
            jobs=jobs,
            cluster=cluster,
            overwrite=overwrite,
            progress=progress,
        )
    metadata = dataset.storage.metadata
    summary = {
        "id": dataset_id,
        "folder": str(dataset.storage.data_path.parent),
        "episodes": dataset.total_episodes,
        "steps": dataset.total_steps,
        "megabytes": metadata["dataset_size"],
        "expert_return": metadata["ref_max_score"],
        "random_return": metadata["ref_min_score"],
    }
    if as_json:
        options.print_json(summary)
    else:
        print(
            "{id}: {episodes:,} episodes, {steps:,} steps and {megabytes:,} MB in {folder}".format(**summary)
        )
        print("Mean return: expert {expert_return:,.2f}, random moves {random_return:,.2f}".format(**summary))
