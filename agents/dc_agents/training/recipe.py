"""Everything that decides a training run, read from a TOML file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dc_agents.architecture import Architecture, check_kind
from dc_agents.kinds import FAMILIES, KINDS
from dc_agents.run_folder import shareable_name
from dc_baselines.fingerprint import fingerprint
from dc_gym.errors import InputError, prefixed, unknown_name
from dc_gym.scenarios import resolve
from dc_gym.scenarios.sources import describe_object
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_names
from dc_gym.support.settings import Settings, choice, integer, number, optional, setting
from dc_gym.support.storage import PathLike
from dc_gym.tasks import worlds
from dc_gym.tasks.table import TASKS, task_named
from dc_gym.utility import check_utility, name_of

RECIPES = Path(__file__).parents[1] / "recipes"
VERSION = 2
# What a recipe may set in an environment. Other arguments would change its cases, or what a network sees.
ENV_KEYS = ("moves", "start", "reward", "gains", "max_moves")

_TRAINERS = ("ppo", "cloning", "evolution")
_TABLES = ("env", "network", *_TRAINERS)
# As version 1 spells recipes and their keys.
_FORMER_NAMES = {
    "wsr": "wsr-v0",
    "wsr-base": "wsr-v0-base",
    "pf": "pf-v0",
    "wishes": "per-user",
    "wsr-frames": "lookahead-wsr",
    "pf-frames": "lookahead-pf",
}
_FORMER_KEYS = {"ppo.frame_discount": "ppo.discount"}


def _as_given(name: str, value: Any) -> Any:
    """For a setting that the code which takes it checks."""
    return value


def _table(name: str, value: Any, kind: type[Settings] | None = None) -> Any:
    """A copy of a table, or the settings of `kind` that it holds."""
    if kind and isinstance(value, kind):
        return value
    if not isinstance(value, dict | None):
        raise InputError(f"{name} must be a table, not {value!r}")
    return kind().replace(**value or {}) if kind else dict(value or {})


@dataclass(frozen=True)
class PPO(Settings):
    """A recipe's table `[ppo]`. Those not explained here are Stable-Baselines3's, under its own names.

    Attributes:
        n_envs, n_steps: Their product is the steps of one update. A lookahead plays that many frames, in
            stretches of up to `n_steps`.
        learning_rate: The peak. Under every trainer the rate warms up, and at the end falls to 0.
        optimizer: "adam" or "muon".
        discount: γ on a world: from frame to frame, or from file to file. Within an instance it is 1.
        share_of_return: How much a lookahead judges a frame's choices by what followed, which is noisy, and
            not by the critic's value after them, which is biased.
        twins: For a scorer, how many copies play each case. With more than 1, an action is judged against
            its twins', which takes the luck of the arrivals out of the gradient.
    """

    n_envs: int = integer(64, 1, 4096)
    n_steps: int = integer(32, 2, 4096)
    batch_size: int = integer(256, 2, 2**24)
    n_epochs: int = integer(2, 1, 10**6)
    learning_rate: float = number(2e-3, 0, math.inf)
    gae_lambda: float = number(0.8, 0, 1)
    clip_range: float = number(0.2, 0, math.inf)
    ent_coef: float = number(0.003, 0, math.inf)
    vf_coef: float = number(0.5, 0, math.inf)
    max_grad_norm: float = number(1.0, 0, math.inf)
    optimizer: str = choice("adam", "muon")
    discount: float = number(0.97, 0, 0.9999)
    share_of_return: float = number(0.6, 0, 1)
    twins: int = integer(1, 1, 4096)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_envs % self.twins:
            raise InputError(f"twins {self.twins} must divide n_envs {self.n_envs}")
        if self.steps_an_update % self.batch_size:
            raise InputError(
                f"batch_size {self.batch_size} must divide n_envs × n_steps = {self.steps_an_update}"
            )

    @property
    def steps_an_update(self) -> int:
        return self.n_envs * self.n_steps


@dataclass(frozen=True)
class Cloning(Settings):
    """A recipe's table `[cloning]`, for `imitate` and for the cloning that `train` does first on a dataset.

    Attributes:
        expert, path, options, episodes: whom to ask, as `Expert` takes them, and about how many instances.
            The default expert is the task's reference. A dataset brings its own.
        steps: states to learn from in all.
        dagger: the chance that the learner's own action is played, right or wrong. It rises to this from 0
            over the first half of the steps.
        bce, vf_coef: the weights of the loss on each move's being right, and of the value's loss.
    """

    expert: str | None = setting(None, _as_given)
    path: str = setting("answer", _as_given)
    options: Mapping[str, Any] = setting(None, _table)
    episodes: int = integer(3000, 1, 10**7)
    steps: int = integer(200_000, 1, 10**12)
    dagger: float = number(0, 0, 1)
    batch_size: int = integer(64, 1, 4096)
    learning_rate: float = number(1e-2, 0, math.inf)
    weight_decay: float = number(0, 0, math.inf)
    bce: float = number(5, 0, math.inf)
    vf_coef: float = number(0.1, 0, math.inf)

    @property
    def steps_an_update(self) -> int:
        return self.batch_size


@dataclass(frozen=True)
class Evolution(Settings):
    """A recipe's table `[evolution]`, for the evolution strategy.

    Attributes:
        pairs: the pairs of opposite changes to the weights that are tried for one update.
        noise: the standard deviation of those changes.
    """

    pairs: int = integer(256, 1, 10**6)
    noise: float = number(0.15, 1e-6, 100)
    learning_rate: float = number(0.03, 0, 100)

    @property
    def steps_an_update(self) -> int:
        return 2 * self.pairs


@dataclass(frozen=True)
class Recipe(Settings):
    """A training run's settings. A TOML file may give any of them but `source` and `utility`.

    Attributes:
        source: The scenario or the world. A file gives it as `scenario` or `world`: anything that
            `dc_gym.scenario` or `dc_gym.world` takes, or "family", the task's wide random family. A list of
            scenarios is a mix. A path is relative to the working folder. By default it is the task's own.
        task: By default the source's.
        objective: By default the world's own, and otherwise "wsr".
        trainer: "ppo", "cloning" or "evolution", whose table then applies. By default the kind's first.
        steps: In all, rounded up to whole updates: the environment's, or rollouts under evolution, or frames
            for a lookahead. Cloning counts its own.
        checkpoints: How many times the run validates and saves.
        validation: Cases to validate on.
        env: The environment's arguments. On a scenario they are `moves`, `start`, `reward`, `gains` and
            `max_moves`, and `start` may also name a solver.
        network, ppo, cloning, evolution: Tables of the settings of `Architecture`, `PPO`, `Cloning` and
            `Evolution`, which `dc_agents.training.recipe` has and explains.
    """

    source: Any = setting(None, _as_given)
    task: str = setting("snapshot", check_choice, TASKS)
    objective: str = setting("wsr", _as_given)
    trainer: str = choice(*_TRAINERS)
    steps: int = integer(200_000, 1, 10**12)
    checkpoints: int = integer(10, 1, 10_000)
    validation: int = integer(50, 1, 10_000)
    env: Mapping[str, Any] = setting(None, _table)
    network: Architecture = setting(None, _table, Architecture)
    ppo: PPO = setting(None, _table, PPO)
    cloning: Cloning = setting(None, _table, Cloning)
    evolution: Evolution = setting(None, _table, Evolution)
    utility: Any = setting(None, optional(check_utility))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names("setting of env", self.env, ENV_KEYS)

    @property
    def settings(self) -> PPO | Cloning | Evolution:
        """Its trainer's."""
        return getattr(self, self.trainer)

    def checkpoint_steps(self) -> list[int]:
        """The steps at which a run saves: 0, and then whole updates, evenly spaced."""
        each = self.settings.steps_an_update
        updates = math.ceil(getattr(self.settings, "steps", self.steps) / each)
        return sorted({updates * index // self.checkpoints * each for index in range(self.checkpoints + 1)})

    def describe(self) -> dict[str, Any]:
        """The recipe as plain JSON, with no absolute path."""
        described = {task_named(self.task).argument: with_files(describe_object(self.source), shareable_name)}
        for name, value in vars(self).items():
            if name not in ("source", "utility"):
                described[name] = dict(vars(value)) if isinstance(value, Settings) else value
        if self.utility is not None:
            described["utility"] = {"name": name_of(self.utility), "fingerprint": fingerprint(self.utility)}
        return described


def with_files(description: Any, change: Callable[[str], Any]) -> Any:
    """A source's description, with `change` applied to the path of each of its files."""
    if not isinstance(description, Mapping):
        return description
    changes = {"file": change, "mix": lambda members: [with_files(each, change) for each in members]}
    return {key: changes[key](value) if key in changes else value for key, value in description.items()}


def read_recipe(name: PathLike) -> dict[str, Any]:
    """The settings of a shipped recipe or a TOML file, as `settings_of` gives them."""
    shipped = {path.stem: path for path in sorted(RECIPES.glob("*.toml"))}
    path = shipped.get(_FORMER_NAMES.get(str(name), str(name)), Path(name))
    if not path.suffix and not path.exists():
        raise unknown_name("recipe", name, shipped)
    if not (tables := storage.read_toml(path, "recipe", VERSION)):
        raise InputError(f"{path} holds no settings")
    with prefixed(f"recipe {name}"):
        return settings_of(tables)


def settings_of(tables: Mapping[str, Any]) -> dict[str, Any]:
    """From nested tables to keys such as "steps" and "ppo.n_envs", which a later dict can override."""
    settings = {key: value for key, value in tables.items() if key not in _TABLES and value is not None}
    for name in _TABLES:
        settings |= {f"{name}.{key}": value for key, value in _table(name, tables.get(name)).items()}
    return settings


def _nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {name: {} for name in _TABLES}
    for key, value in settings.items():
        name, dot, inner = _FORMER_KEYS.get(key, key).partition(".")
        if dot:
            tables[check_choice("table", name, _TABLES)][inner] = value
        elif key in _TABLES:
            raise InputError(f"{key} is a table; name one of its settings, as in {key}.NAME")
        else:
            tables[key] = value
    check_names("setting", tables, ["scenario", "world", *Recipe.names()[1:]])
    return tables


def make_recipe(
    settings: Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    with_defaults: bool = False,
    has_weights: bool = False,
    has_dataset: bool = False,
) -> Recipe:
    """The recipe of these settings, with its source built under `overrides`.

    Args:
        with_defaults: Take what the settings leave out from the trainer's default recipe.
        has_weights, has_dataset: What the run begins with. A dataset is cloned, whichever trainer follows.
    """
    source = _source(settings, dict(overrides or {}))
    task = worlds.task_of(source)
    if (wanted := task_named(settings.get("task", task.name))) is not task:
        raise InputError(
            f"the recipe, the first weights or the dataset need a {wanted.argument} of the task "
            f"{wanted.name!r}, and this {task.argument} has {task.name!r}"
        )
    objective = task.objective(settings.get("objective") or getattr(source, "objective", None))
    name = _kind(settings, task.name, "cloning" if has_dataset else settings.get("trainer"), with_defaults)
    trainers = KINDS[name].trainers
    trainer = settings.get("trainer", next(iter(trainers)))
    defaults: dict[str, Any] = {}
    for stage in ["cloning"] * has_dataset + [trainer]:
        if check_choice("trainer", stage, _TRAINERS) not in trainers:
            raise InputError(f"the kind {name!r} is trained by {' or '.join(trainers)}, and not by {stage}")
        default = (trainers[stage].finetune if has_weights or has_dataset else None) or trainers[stage].recipe
        if with_defaults and default:
            defaults |= read_recipe(default.format(objective=objective))
        if with_defaults and (name, stage) == ("graph", "cloning"):
            defaults["env.moves"] = _moves_needed(settings)
    decided = {"task": task.name, "objective": objective, "trainer": trainer, "network.kind": name}
    tables = _nested({**defaults, **settings, **decided})
    tables["network"].setdefault("sees_blocked", tables["env"].get("moves") != "add")
    return Recipe(source, **{key: value for key, value in tables.items() if key not in ("scenario", "world")})


def _source(settings: Mapping[str, Any], overrides: dict[str, Any]) -> Any:
    scenario, world = settings.get("scenario"), settings.get("world")
    if scenario is not None and world is not None:
        raise InputError("give a scenario or a world, not both. A recipe or a run may have named the other")
    task = task_named(overrides.get("task") or settings.get("task", "snapshot"))
    if scenario is None and world is None:
        return worlds.source_of(task.goal(settings.get("objective")).source, **overrides)
    if world is None:
        return _built(resolve.scenario, scenario, "snapshot", overrides)
    if task.argument != "world":
        task = task_named(worlds.DEFAULT_TASK)
    if task.name != worlds.DEFAULT_TASK and not worlds.is_world(world):  # A site list may serve any task.
        overrides["task"] = task.name
    return _built(worlds.world, world, task.name, overrides)


def _built(build: Callable[..., Any], given: Any, task: str, overrides: dict[str, Any]) -> Any:
    """Only training knows the name "family"."""
    settings = dict(given) if isinstance(given, Mapping) else {"name": given}
    if isinstance(name := settings.pop("name", None), str) and name == "family":
        family = FAMILIES[check_choice("task with a family", settings.get("task", task), FAMILIES)]
        return build(family(), **settings | overrides)
    return build(given, **overrides)


def _kind(settings: Mapping[str, Any], task: str, trainer: str | None, with_defaults: bool) -> str:
    """The kind that is named, or else the first that plays the task and has the trainer."""
    able = [name for name, kind in KINDS.items() if kind.plays(task) and trainer in (None, *kind.trainers)]
    if not with_defaults and trainer is None and Architecture.kind in able:
        able = [Architecture.kind]  # That of a recipe's file which names none.
    if not (able or settings.get("network.kind")):
        raise InputError(f"no kind of policy learns the task {task!r} by {trainer}")
    name = check_kind("kind", settings.get("network.kind") or able[0])
    if not KINDS[name].plays(task):
        own = task_named(KINDS[name].tasks[0])
        raise InputError(f"a network of the kind {name!r} needs a {own.argument} of the task {own.name!r}")
    return name


def _moves_needed(settings: Mapping[str, Any]) -> str:
    """Adds reach any answer from the empty association, and a policy that only adds learns twice as fast."""
    is_direct = settings.get("cloning.path", "answer") == "answer"
    return "add" if is_direct and settings.get("env.start", "empty") == "empty" else "all"
