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
        float, typer.Option(metavar="P", help="The chance of a random legal action at each step.")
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
      dc-gym dataset --world downloads --expert robust --noise 0.1 --episodes 100 --id dc/downloads-v0
    """
    from dc_baselines.datasets.write import make_dataset
    from dc_baselines.experts.expert import Expert, expert_and_objective
    from dc_gym.tasks.table import task_named
    from dc_gym.tasks.worlds import source_of, task_of

    with options.progress_bar("Episodes") as progress:
        found = options.source(scenario, world, settings) if scenario or world else None
        task = task_of(found) if found else task_named("snapshot")
        objective = objective or getattr(found, "objective", None)
        method = teaching.find_method(expert or task.goal(objective).reference, cluster)
        teacher = Expert(method, path or "answer", seed=seed, **teaching.expert_options(option))
        _, objective = expert_and_objective(teacher, objective, seed, task.name)
        found = found or source_of(task.goal(objective).source, **options.parse_settings(settings))
        dataset = make_dataset(
            dataset_id,
            expert=teacher,
            episodes=episodes,
            seed=seed,
            noise=noise,
            env=options.parse_settings(env, "--env"),
            objective=objective,
            jobs=jobs,
            cluster=cluster,
            overwrite=overwrite,
            progress=progress,
            **{task.argument: found},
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
        return
    print("{id}: {episodes:,} episodes, {steps:,} steps and {megabytes:,} MB in {folder}".format(**summary))
    print("Mean return: expert {expert_return:,.2f}, random actions {random_return:,.2f}".format(**summary))
