"""Everything that decides a training run, read from a TOML file."""

import dataclasses
import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dc_agents.inference.rollout import environment_options
from dc_agents.model.checkpoint import Checkpoint
from dc_agents.model.network import Architecture
from dc_gym.envs.rules import Rules
from dc_gym.errors import InputError, unknown_name
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_integer, check_number
from dc_gym.support.storage import PathLike

RECIPES = Path(__file__).parents[1] / "recipes"

ENV_KEYS = ("moves", "start", "reward", "gains", "max_moves")


@dataclass(frozen=True)
class PPO:
    """MaskablePPO's settings, under its own names. γ is always 1, so that the return is the utility."""

    n_envs: int = 64
    n_steps: int = 32
    batch_size: int = 256
    n_epochs: int = 2
    learning_rate: float = 2e-3
    gae_lambda: float = 0.8
    clip_range: float = 0.2
    ent_coef: float = 0.003
    vf_coef: float = 0.5
    max_grad_norm: float = 1.0

    def __post_init__(self) -> None:
        check_integer("n_envs", self.n_envs, 1, 4096)
        check_integer("n_steps", self.n_steps, 2, 4096)
        check_integer("n_epochs", self.n_epochs, 1)
        check_number("gae_lambda", self.gae_lambda, 0, 1)
        for name in ("learning_rate", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"):
            check_number(name, getattr(self, name), 0)
        if self.rollout % check_integer("batch_size", self.batch_size, 2):
            raise InputError(f"batch_size {self.batch_size} must divide n_envs × n_steps = {self.rollout}")

    @property
    def rollout(self) -> int:
        """The steps between two updates."""
        return self.n_envs * self.n_steps


@dataclass(frozen=True)
class Cloning:
    """The settings of `imitate`, and of the cloning that `train` does first when given a dataset.

    Attributes:
        expert, path, options, episodes: whom to ask, as `Expert` takes them, and about how many instances.
            The default expert is GELS, or OSPA for PF. A dataset brings its own.
        steps: states to learn from in all.
        dagger: the chance that the learner's own action is played, right or wrong. It rises to this from 0
            over the first half of the steps.
        bce, vf_coef: the weights of the loss on each move's being right, and of the value's loss.
    """

    expert: str | None = None
    path: str = "answer"
    options: Mapping[str, Any] = field(default_factory=dict)
    episodes: int = 3000
    steps: int = 200_000
    dagger: float = 0.0
    batch_size: int = 64
    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    bce: float = 5.0
    vf_coef: float = 0.1

    def __post_init__(self) -> None:
        if not isinstance(self.options, dict):
            raise InputError(f"options must be a table of the expert's options, not {self.options!r}")
        check_integer("episodes", self.episodes, 1, 10**7)
        check_integer("steps", self.steps, 1, 10**12)
        check_number("dagger", self.dagger, 0, 1)
        check_integer("batch_size", self.batch_size, 1, 4096)
        for name in ("learning_rate", "weight_decay", "bce", "vf_coef"):
            check_number(name, getattr(self, name), 0)


@dataclass(frozen=True)
class Recipe:
    """A training run's settings.

    Attributes:
        scenario: anything that `dc_gym.scenario` takes. A list is a mix. By default "overload",
            or "small" for PF.
        steps: environment steps in all.
        checkpoints: how many times the run validates and saves.
        validation: instances to validate on.
        env: the environment's arguments. `start` may also name a solver.
    """

    objective: str = "wsr"
    scenario: Any = None
    steps: int = 200_000
    checkpoints: int = 10
    validation: int = 50
    env: Mapping[str, Any] = field(default_factory=dict)
    network: Architecture = field(default_factory=Architecture)
    ppo: PPO = field(default_factory=PPO)
    cloning: Cloning = field(default_factory=Cloning)

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, ("wsr", "pf"))
        if self.scenario is None:
            object.__setattr__(self, "scenario", "small" if self.objective == "pf" else "overload")
        check_integer("steps", self.steps, 1, 10**12)
        check_integer("checkpoints", self.checkpoints, 1, 10_000)
        check_integer("validation", self.validation, 1, 10_000)
        for key in self.env:
            check_choice("setting of env", key, ENV_KEYS)
        Rules.create(objective=self.objective, **environment_options(self.objective, self.env))


def read_recipe(source: PathLike, changes: Mapping[str, Any] | None = None) -> Recipe:
    """A shipped recipe by name, or a TOML file. `changes` are keyed as in "steps" or "ppo.n_envs"."""
    shipped = sorted(path.stem for path in RECIPES.glob("*.toml"))
    path = RECIPES / f"{source}.toml" if source in shipped else Path(source)
    if not path.suffix and not path.exists():
        raise unknown_name("recipe", source, shipped)
    with storage.reading(path, "recipe"):
        content = path.read_bytes()
        # Windows editors add a BOM, and PowerShell writes UTF-16.
        table = tomllib.loads(content.decode(json.detect_encoding(content)))
    if not table:
        raise InputError(f"{path} holds no settings")
    version = table.pop("version", 1)
    storage.check_stamp(path, storage.stamp("recipe", version), "recipe", 1)
    try:
        return build_recipe(table, changes)
    except InputError as error:
        raise InputError(f"recipe {source}: {error}") from error


def build_recipe(table: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Recipe:
    """A recipe from nested tables, as TOML or a run's `run.json` holds them."""
    sections = {name: table.get(name, {}) for name in ("env", "network", "ppo", "cloning")}
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a table, not {section!r}")
    sections = {name: dict(section) for name, section in sections.items()}
    top = dict(table)
    for key, value in (changes or {}).items():
        name, dot, inner = key.partition(".")
        if dot:
            sections[check_choice("table", name, sections)][inner] = value
        elif key in sections:
            raise InputError(f"{key} is a table; name one of its settings, as in {key}.NAME")
        else:
            top[key] = value
    sections["network"].setdefault("sees_blocked", sections["env"].get("moves") != "add")
    top["env"] = sections["env"]
    top["network"] = _build(Architecture, sections["network"], "setting of network")
    top["ppo"] = _build(PPO, sections["ppo"], "setting of ppo")
    top["cloning"] = _build(Cloning, sections["cloning"], "setting of cloning")
    return _build(Recipe, top, "setting")


def policy_changes(start: Checkpoint) -> dict[str, Any]:
    """The changes that fit a recipe to the policy whose weights it starts from."""
    tables = {"env": start.env, "network": dataclasses.asdict(start.network.architecture)}
    inner = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    return {"objective": start.objective} | inner


def _build(kind: Any, settings: Mapping[str, Any], what: str) -> Any:
    for key in settings:
        check_choice(what, key, [each.name for each in dataclasses.fields(kind)])
    return kind(**settings)
