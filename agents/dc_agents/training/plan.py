"""From the arguments of `train` or `imitate` to a run: its recipe, teacher and start, or a refusal."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint, Seen
from dc_agents.training.learner import Run
from dc_agents.training.recipe import ENV_KEYS, Recipe, make_recipe, read_recipe, settings_of, with_files
from dc_agents.training.validation import reference_for
from dc_baselines.datasets.reader import StoredDataset
from dc_baselines.experts.expert import Expert, expert_and_objective, instance_seed
from dc_baselines.fingerprint import fingerprint
from dc_gym.errors import InputError, prefixed
from dc_gym.scenarios.seen import parts_of
from dc_gym.scenarios.sources import can_rebuild, describe_object
from dc_gym.support import storage
from dc_gym.support.storage import PathLike
from dc_gym.tasks import worlds
from dc_gym.tasks.table import task_named

_SOURCES = {"scenario", "world"}
_ABOUT_THE_EXPERT = {f"cloning.{key}" for key in ("expert", "path", "options", "episodes")}


class Request(NamedTuple):
    """What a caller asked for. `changes` are keyed as in "steps" or "ppo.n_envs"."""

    recipe: PathLike | None
    changes: Mapping[str, Any]
    overrides: Mapping[str, Any] | None = None
    dataset: str | None = None
    weights: PathLike | None = None
    resume: bool = False
    overwrite: bool = False
    workers: tuple[int, str | None] = (1, None)
    device: str = "cpu"
    expert: Any = None


def plan(folder: Path, seed: int | None, request: Request) -> Run:
    """The run that a folder is to hold."""
    stored = _stored_settings(folder, request)
    if not stored:
        return _plan(seed or 0, request, stored, None)
    last = Checkpoint.load(folder / run_folder.LAST) if (folder / run_folder.LAST).exists() else None
    if last is None:
        request = request._replace(weights=request.weights or stored.get("weights"))
    if last is None or stored["recipe"].get("trainer") == "cloning":
        request = request._replace(dataset=request.dataset or stored.get("dataset"))
    with prefixed(f"cannot resume {folder}"):
        run = _plan(stored["seed"] if seed is None else seed, request, stored, last)
        for key in ("dataset", "weights", "expert"):  # What only began the run need not be given again.
            run.settings[key] = run.settings[key] or stored.get(key)
        _require_same(stored | {"device": run.device}, run.settings)
        if last and last.steps > run.recipe.checkpoint_steps()[-1]:
            raise InputError(f"it has already taken {last.steps:,} steps, more than were asked for")
    return run


def _plan(seed: int, request: Request, stored: Mapping[str, Any], last: Checkpoint | None) -> Run:
    first = None if request.weights is None else Checkpoint.load(request.weights)
    dataset = None if request.dataset is None else StoredDataset(request.dataset)
    if dataset and (request.expert or request.changes.keys() & _ABOUT_THE_EXPERT):
        raise InputError("a dataset brings its own expert, path, options and episodes. Leave those out")
    if dataset and dataset.split != "train":
        raise InputError(f"{dataset.id} is of the split {dataset.split!r}, which must judge and not teach")
    given = request.changes.get("scenario", request.changes.get("world"))
    is_own = hasattr(given, "sample") and "object" in describe_object(given)
    settings: dict[str, Any] = {"source_fingerprint": fingerprint(given) if is_own else None}
    recipe = _recipe(request, stored, first, dataset)
    expert = _expert(recipe, request.expert, seed) if recipe.trainer == "cloning" and not dataset else None
    settings |= {
        "recipe": recipe.describe(),
        "seed": seed,
        "dataset": request.dataset,
        "weights": request.weights and run_folder.shareable_name(request.weights),
        "expert": dataset.settings["expert"] if dataset else expert and expert.describe(recipe.task),
        "device": request.device,
    }

    start = last or (first and first.as_start())
    seen = _seen(recipe, start, parts_of(dataset, "train") if dataset else expert.seen if expert else [])
    reference = reference_for(recipe, seen["train"])
    teacher = None if start and recipe.trainer != "cloning" else dataset or expert
    return Run(recipe, seed, settings, reference, seen, start, teacher, request.workers, request.device)


def _stored_settings(folder: Path, request: Request) -> dict[str, Any]:
    """Those of the run to resume, or none."""
    if not request.resume:
        return {}
    if not (folder / run_folder.RUN).exists():
        storage.refuse_existing(folder)
        if request.recipe is None and request.dataset is None and not request.changes.keys() & _SOURCES:
            raise InputError(f"{folder} holds no run to resume")
        return {}
    stored = run_folder.read_settings(folder)
    if not (isinstance(stored.get("recipe"), dict) and "seed" in stored):
        raise InputError(f"{folder} was not made by train. To go on from its weights, use --imitate {folder}")
    if ("utility" in stored["recipe"]) != ("utility" in request.changes):
        cause = "no utility" if "utility" in request.changes else "a utility. Give it again, as --utility"
        raise InputError(f"cannot resume {folder}: it trained with {cause}")
    return stored


def _recipe(
    request: Request, stored: Mapping[str, Any], first: Checkpoint | None, dataset: StoredDataset | None
) -> Recipe:
    """In rising order of authority: defaults, the recipe, the first weights, the dataset, and the changes."""
    if request.recipe is not None:
        settings = read_recipe(request.recipe)
    else:
        settings = settings_of(stored["recipe"]) if stored else {}
    is_bare = not settings
    has_source = bool(request.changes.keys() & _SOURCES)
    if stored and not has_source:
        source = settings.get("scenario") or settings.get("world") or {}
        has_source = isinstance(source, Mapping) and can_rebuild(source)
        with_files(source, _require_file)
    if first:
        shape = {"env": first.env, "network": vars(first.weights.architecture)}
        settings |= settings_of({"task": first.task, "objective": first.objective, **shape})
    if dataset:
        settings |= _implied_by(dataset, has_source)
    settings |= request.changes
    expert = request.expert or settings.get("cloning.expert")
    if expert and is_bare and not settings.keys() & {"world", "objective"}:
        settings["objective"] = expert_and_objective(expert, None, 0)[1]
    if settings.get("trainer") == "cloning" and "steps" in request.changes:
        settings["cloning.steps"] = settings.pop("steps")
    begins = {"has_weights": first is not None, "has_dataset": dataset is not None}
    with prefixed(f"recipe {request.recipe}") if request.recipe else contextlib.nullcontext():
        recipe = make_recipe(settings, request.overrides, with_defaults=is_bare, **begins)
    if first and first.weights.architecture != recipe.network:
        raise InputError(f"the first weights are {first.weights.architecture}, and no recipe can change that")
    if dataset and (own := dataset.objective) != recipe.objective:
        raise InputError(f"{dataset.id} holds answers for the objective {own!r}, not {recipe.objective!r}")
    return recipe


def _require_file(path: str) -> None:
    if not Path(path).exists():
        raise InputError(f"there is no {path} here. Give its --scenario or --world again")


def _implied_by(dataset: StoredDataset, has_source: bool) -> dict[str, Any]:
    settings, argument = dataset.settings, task_named(dataset.task).argument
    env = {key: value for key, value in settings["env"].items() if key in ENV_KEYS}
    cloning = {"path": settings["expert"]["path"], "episodes": settings["episodes"]}
    implied = {"task": dataset.task, "objective": settings["objective"], "env": env, "cloning": cloning}
    if not has_source:
        try:
            implied[argument] = worlds.source_of(settings[argument])
        except InputError:  # It is gone. So the last episodes choose the checkpoint, and teach nothing.
            count = implied["validation"] = min(max(settings["episodes"] // 10, 1), Recipe.validation)
            first = instance_seed(settings["seed"], settings["episodes"] - count)
            implied[argument] = [dataset.sample(seed) for seed in range(first, first + count)]
            cloning["episodes"] = max(settings["episodes"] - count, 1)
    return settings_of(implied)


def _expert(recipe: Recipe, given: Any, seed: int) -> Expert:
    cloning = recipe.cloning
    expert = given or cloning.expert or task_named(recipe.task).goal(recipe.objective).reference
    if not isinstance(expert, Expert):
        expert = Expert(expert, cloning.path, **{"seed": seed, **cloning.options})
    if (own := expert.solver(recipe.task).task) not in (None, recipe.task):
        raise InputError(f"the expert is a controller for a world of the task {own!r}, not {recipe.task!r}")
    return expert_and_objective(expert, recipe.objective, seed, recipe.task)[0]


def _seen(recipe: Recipe, start: Checkpoint | None, by_teacher: list[Any]) -> Seen:
    """What its first weights and its teacher saw, a policy has seen too."""
    seen = {split: parts_of(recipe.source, split) for split in ("train", "validation")}
    seen["train"] += by_teacher
    earlier = start.seen if start and start.seen else {}
    return {split: sorted({*map(tuple, [*parts, *earlier.get(split, ())])}) for split, parts in seen.items()}


def _require_same(before: Mapping[str, Any], now: Mapping[str, Any], within: str = "") -> None:
    """Only the steps may differ, and where a file lies. What an earlier version did not record is let be."""
    for key, value in now.items():
        old = before.get(key, value)
        if key in _SOURCES:
            old, value = worlds.shareable(old), worlds.shareable(value)
        elif key not in ("env", "options") and isinstance(old, dict) and isinstance(value, dict):
            _require_same(old, value, "" if key == "recipe" else f"{key}.")
            continue
        if key != "steps" and old != value:
            raise InputError(
                f"its {within}{key} was {old!r}, and is now {value!r}. To start again, pass --overwrite"
            )
