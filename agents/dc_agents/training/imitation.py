"""`imitate`: clone an expert, from a dataset or straight from a scenario, into a run's folder."""

import contextlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dc_agents.architecture import GRAPH, PER_USER
from dc_agents.graph.cloning import Cloner, Student
from dc_agents.graph.frame_cloning import DatasetCloner, WorldCloner
from dc_agents.graph.network import TupleNetwork
from dc_agents.policy import Policy, load
from dc_agents.training.isolation import seeded
from dc_agents.training.networks import Checkpoint
from dc_agents.training.recipe import (
    ENV_KEYS,
    Recipe,
    build_recipe,
    find_world,
    first_weights,
    policy_changes,
    read_recipe,
)
from dc_agents.training.validation import Validation
from dc_agents.training.writer import RunWriter, claimed
from dc_baselines.experts.expert import Expert, expert_and_objective
from dc_baselines.experts.labels import ExpertAnswer
from dc_baselines.experts.lessons import SEEDS_PER_DATASET, solve_lessons
from dc_baselines.experts.stored import StoredDataset
from dc_baselines.jobs import Progress
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios import resolve
from dc_gym.support import storage
from dc_gym.support.checks import check_integer
from dc_gym.support.storage import PathLike
from dc_gym.tasks import worlds

_ABOUT_THE_EXPERT = ("expert", "path", "options", "episodes")


def imitate(
    dataset: str | None = None,
    out: PathLike = "run",
    *,
    scenario: Any = None,
    world: Any = None,
    expert: Expert | str | Callable[..., Any] | None = None,
    episodes: int | None = None,
    objective: str | None = None,
    steps: int | None = None,
    dagger: float | None = None,
    recipe: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    weights: PathLike | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Policy:
    """Clone an expert, and return the policy that validated best.

    Args:
        dataset: the id of a dataset of `make_dataset`. Without one, `expert` first solves `episodes`
            instances of `scenario`, and nothing is stored.
        out: the run's folder, which `load` takes.
        scenario: anything that `dc_gym.scenario` takes. With a dataset it is only validated on, and is by
            default the dataset's own.
        world: anything that `dc_gym.world` takes, in place of a scenario. The clone is then a controller,
            which makes a wish for each user. Without a dataset, the expert decides each frame as it comes.
        expert: an `Expert`, a method's name, a policy, a function from an instance to an association or, on a
            world, a controller. By default GELS, OSPA for PF, or "reserve" on a world.
        episodes: 3,000 by default. On a world every trace is fresh, and `steps` alone counts.
        objective: "wsr" or "pf"; by default the expert's.
        steps: states to learn from; 200,000 by default.
        dagger: the chance of playing the learner's own action: 0 is behaviour cloning, and 1 is DAgger.
        recipe: a TOML file of settings, or a shipped one's name. The arguments above replace its own.
        changes: any other settings of the recipe, as in `{"cloning.batch_size": 128, "network.width": 64}`.
        overrides: the scenario's or the world's, as in `{"users": 60}`.
        weights: a run's folder, or a shipped graph network, to start from. "wsr" is "wsr-v0" here.
        jobs, cluster: the processes, or the address of the Dask scheduler, on which the expert solves. The
            learning takes one core.
        overwrite: replace the run in `out`, once the new one has trained weights.
        progress: is called with the work done and the work in all: first instances, and then steps.

    Example:
        >>> import dc_agents
        >>> tiny = {"validation": 2, "checkpoints": 1, "cloning.batch_size": 4}
        >>> dc_agents.imitate(out="runs/clone", expert="ospa", episodes=2, steps=8, changes=tiny).objective
        'pf'
    """
    seed = check_integer("seed", seed, 0, SEEDS_PER_DATASET)
    storage.refuse_existing(out, overwrite)
    stored = None if dataset is None else StoredDataset(dataset)
    start = None if weights is None else first_weights(weights)
    if world is not None:
        world, overrides = find_world(world, overrides), None
    given = {"scenario": scenario, "world": world, "objective": objective}
    given |= {"cloning.episodes": episodes, "cloning.steps": steps, "cloning.dagger": dagger}
    changes = {**(changes or {}), **{key: value for key, value in given.items() if value is not None}}
    if stored and (expert or changes.keys() & {f"cloning.{key}" for key in _ABOUT_THE_EXPERT}):
        raise InputError(
            "a dataset brings its own expert, path, options and episodes. Give those only without one"
        )
    plan, teacher = _plan(stored, expert, start, recipe, changes, seed)
    plan = plan.with_scenario(overrides)
    if plan.world is not None and "cloning.episodes" in changes:
        raise InputError("on a world every trace is fresh, so episodes does not apply. Give steps")
    if weights is not None:
        first_weights(weights, plan)

    out = Path(out)
    with claimed(out, [out], overwrite):
        began, lessons = time.process_time(), list[ExpertAnswer]()
        if plan.world is None and stored is None:
            lessons, seconds = solve_lessons(
                teacher, plan.scenario, plan.objective, plan.cloning.episodes, seed, jobs, cluster, progress
            )
            began = time.process_time() - seconds
        elif plan.world is None and stored:
            lessons = list(stored.lessons())
            if "scenario" not in dataset_changes(stored) | changes:
                plan, lessons = _hold_out(plan, lessons)
        taught_by = stored.settings["expert"] if stored else teacher.describe()
        about = {"seed": seed, "dataset": dataset, "expert": taught_by, "weights": weights and str(weights)}

        network = start.network if start else _new_network(plan, seed)
        assert isinstance(network, TupleNetwork)
        cloner = _student(network, plan, lessons if plan.world is None else stored or teacher, seed)
        validation = Validation(plan)
        curve: list[dict[str, float]] = []
        with RunWriter({out: {"recipe": plan.describe(), **about}}, replaces=True) as writer:
            for index in range(1, plan.checkpoints + 1):
                if losses := cloner.learn_until(plan.cloning.steps * index // plan.checkpoints, progress):
                    score = validation.score(network)
                    curve.append(
                        {"steps": cloner.steps, "seconds": time.process_time() - began, **score, **losses}
                    )
                    writer.record(out, Checkpoint(network, plan.objective, plan.env, curve))
        return load(out)


def warm_start(recipe: Recipe, dataset: str, seed: int, progress: Progress | None = None) -> TupleNetwork:
    """A clone of a dataset, with its value head fitted, for PPO to go on from under the same recipe."""
    stored = StoredDataset(dataset)
    _check_fits(recipe, stored)
    network = _new_network(recipe, seed)
    source = stored if stored.is_world else list(stored.lessons())
    _student(network, recipe, source, seed).learn_until(recipe.cloning.steps, progress)
    return network


def _student(
    network: TupleNetwork, recipe: Recipe, source: list[ExpertAnswer] | StoredDataset | Expert, seed: int
) -> Student:
    if isinstance(source, list):
        return Cloner(network, recipe, source, seed)
    if isinstance(source, Expert):
        return WorldCloner(network, recipe, source, seed)
    return DatasetCloner(network, recipe, source, seed)


def dataset_changes(dataset: StoredDataset) -> dict[str, Any]:
    """The changes that fit a recipe to a dataset. They name its scenario or world if that can be rebuilt."""
    settings = dataset.settings
    changes = {f"env.{key}": value for key, value in settings["env"].items() if key in ENV_KEYS}
    changes |= {"objective": settings["objective"], "cloning.path": settings["expert"]["path"]}
    if dataset.is_world:
        with contextlib.suppress(InputError):
            changes["world"] = worlds.world(settings["world"])
        return changes | {"network.kind": PER_USER}
    changes.setdefault("env.moves", _moves_needed(settings["env"], settings["expert"]["path"]))
    with contextlib.suppress(InputError):
        changes["scenario"] = resolve.scenario(settings["scenario"])
    return changes


def _plan(
    stored: StoredDataset | None,
    expert: Any,
    start: Checkpoint | None,
    name: PathLike | None,
    changes: Mapping[str, Any],
    seed: int,
) -> tuple[Recipe, Expert]:
    """The recipe, with what the dataset, expert and first weights imply where `changes` are silent."""

    def read(implied: Mapping[str, Any]) -> Recipe:
        merged = {**implied, **changes}
        return build_recipe({}, merged) if name is None else read_recipe(name, merged)

    implied = dataset_changes(stored) if stored else {}
    if stored and "moves" not in stored.settings["env"]:
        implied.pop("env.moves", None)  # It was only a default, and the recipe may start elsewhere.
    implied = (policy_changes(start) if start else {}) | implied
    if "world" in changes and name is None:
        implied.setdefault("network.kind", PER_USER)
    plan = read(implied)
    _check_kind(plan)
    over_frames = plan.world is not None
    expert = expert or plan.cloning.expert or OBJECTIVES[plan.objective].expert_for(over_frames)
    if not isinstance(expert, Expert):
        expert = Expert(expert, plan.cloning.path, **{"seed": seed, **plan.cloning.options})
    if name is None and "objective" not in implied and not over_frames:
        implied["objective"] = expert_and_objective(expert, changes.get("objective"), seed)[1]
    if "moves" not in plan.env and name is None and not over_frames:
        implied["env.moves"] = _moves_needed(plan.env, expert.path)
    plan = read(implied)
    expert_and_objective(expert, plan.objective, seed)
    expert.check_moves(plan.env.get("moves", "all"))
    if stored:
        _check_fits(plan, stored)
    if start and start.network.architecture != plan.network:
        raise InputError(
            f"the first weights are {start.network.architecture}, and the recipe cannot change that"
        )
    return plan, expert


def _moves_needed(env: Mapping[str, Any], path: str) -> str:
    """Adds reach any answer from the empty association, and a policy that only adds learns twice as fast."""
    return "add" if path == "answer" and env.get("start", "empty") == "empty" else "all"


def _check_kind(recipe: Recipe) -> None:
    kind, is_of_world = recipe.network.kind, recipe.world is not None
    if kind != (PER_USER if is_of_world else GRAPH):
        raise InputError(
            f"a network of the kind {kind!r} cannot be cloned{' on a world' * is_of_world}. Use dc-gym train"
        )


def _check_fits(recipe: Recipe, dataset: StoredDataset) -> None:
    _check_kind(recipe)
    if not dataset.is_world and recipe.world is not None:
        raise InputError(f"{dataset.id} holds single instances, and a controller learns from traces")
    if recipe.objective != (objective := dataset.settings["objective"]):
        raise InputError(
            f"{dataset.id} holds answers for the objective {objective!r}, not {recipe.objective!r}"
        )
    Expert("gels", dataset.settings["expert"]["path"]).check_moves(recipe.env.get("moves", "all"))


def _hold_out(plan: Recipe, lessons: list[ExpertAnswer]) -> tuple[Recipe, list[ExpertAnswer]]:
    """With no scenario to draw from, validate on the last episodes, and learn from the others."""
    count = max(min(plan.validation, len(lessons) // 10), 1)
    scenario = resolve.scenario([each.instance for each in lessons[-count:]])
    return plan.replace(scenario=scenario, validation=count), lessons[:-count] or lessons


def _new_network(recipe: Recipe, seed: int) -> TupleNetwork:
    with seeded(seed):
        return TupleNetwork(recipe.network)
