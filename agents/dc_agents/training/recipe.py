"""Everything that decides a training run, read from a TOML file."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dc_agents.architecture import LEARNED_SEARCH, LOOKAHEAD, PER_USER, Architecture
from dc_agents.graph.options import policy_rules
from dc_agents.learned_search.family import FAMILY, Family
from dc_agents.lookahead.family import WorldFamily
from dc_agents.training.networks import Checkpoint
from dc_baselines.fingerprint import fingerprint
from dc_gym.errors import InputError, prefixed, unknown_name
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios import resolve
from dc_gym.support import storage
from dc_gym.support.checks import check_choice
from dc_gym.support.settings import Settings, choice, integer, number, optional, setting
from dc_gym.support.storage import PathLike
from dc_gym.tasks import worlds
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.options import EnvOptions
from dc_gym.utility import Utility, check_utility, name_of

RECIPES = Path(__file__).parents[1] / "recipes"

ENV_KEYS = ("moves", "start", "reward", "gains", "max_moves")
SECTIONS = ("network", "ppo", "cloning", "evolution")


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
    """MaskablePPO's settings, under its own names, and its optimiser.

    γ is 1 from move to move, so that the return is the utility. On a world it is `frame_discount` from frame
    to frame. A sweep judges a frame's choices by what followed, which is noisy, for a `share_of_return`, and
    for the rest by the critic's value after them, which is biased.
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
    frame_discount: float = number(0.97, 0, 0.9999)
    share_of_return: float = number(0.6, 0, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rollout % self.batch_size:
            raise InputError(f"batch_size {self.batch_size} must divide n_envs × n_steps = {self.rollout}")

    @property
    def rollout(self) -> int:
        """The steps between two updates."""
        return self.n_envs * self.n_steps


@dataclass(frozen=True)
class Cloning(Settings):
    """The settings of `imitate`, and of the cloning that `train` does first when given a dataset.

    Attributes:
        expert, path, options, episodes: whom to ask, as `Expert` takes them, and about how many instances.
            The default expert is GELS, or OSPA for PF. A dataset brings its own.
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


@dataclass(frozen=True)
class Evolution(Settings):
    """The settings of the evolution strategy that trains a network of the kind "ascent".

    Attributes:
        pairs: the pairs of opposite changes to the weights that are tried for one update.
        noise: the standard deviation of those changes.
    """

    pairs: int = integer(256, 1, 10**6)
    noise: float = number(0.15, 1e-6, 100)
    learning_rate: float = number(0.03, 0, 100)


@dataclass(frozen=True)
class Recipe(Settings):
    """A training run's settings.

    Attributes:
        scenario: anything that `dc_gym.scenario` takes, or "family". A list is a mix. By default
            "overload", or "small" for PF.
        world: anything that `dc_gym.world` takes, or "family", in place of the scenario.
        steps: environment steps in all: rollouts for an ascent, and frames for a sweep.
        checkpoints: how many times the run validates and saves.
        validation: instances or traces to validate on.
        env: the environment's arguments. `start` may also name a solver.
        utility: a user's own, which no file can give.
    """

    objective: str = setting("wsr", check_choice, OBJECTIVES)
    scenario: Any = setting(None, _as_given)
    world: Any = setting(None, _as_given)
    steps: int = integer(200_000, 1, 10**12)
    checkpoints: int = integer(10, 1, 10_000)
    validation: int = integer(50, 1, 10_000)
    env: Mapping[str, Any] = setting(None, _table)
    network: Architecture = setting(None, _table, Architecture)
    ppo: PPO = setting(None, _table, PPO)
    cloning: Cloning = setting(None, _table, Cloning)
    evolution: Evolution = setting(None, _table, Evolution)
    utility: Utility | None = setting(None, optional(check_utility))

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = self.network.kind
        if self.scenario is not None and self.world is not None:
            raise InputError(
                "give a scenario or a world, not both. A recipe or a run may have named the other"
            )
        if self.world is None and kind in (PER_USER, LOOKAHEAD):
            raise InputError(f"a network of the kind {kind!r} acts over frames, and needs a world")
        if self.world is not None and kind == LEARNED_SEARCH:
            raise InputError(f"a network of the kind {kind!r} solves single instances, and needs a scenario")
        if self.scenario is None and self.world is None:
            object.__setattr__(self, "scenario", OBJECTIVES[self.objective].default_scenario)
        for key in self.env:
            check_choice("setting of env", key, ENV_KEYS)
        self.rules()
        if self.utility is not None and not self.network.is_graph:
            raise InputError(f"a network of the kind {kind!r} cannot learn a utility. Use the recipe build")
        if not self.network.is_graph and self.env:
            raise InputError(
                f"a network of the kind {kind!r} takes no settings of env, such as {next(iter(self.env))}. "
                f"Start from the recipe {self.objective}-{'v1' if kind == LEARNED_SEARCH else 'frames'}"
            )

    def rules(self) -> EnvOptions:
        """Those of the environment that trains a graph network."""
        env = {**self.env, "utility": self.utility}
        if self.world is None:
            return policy_rules(self.objective, env)
        actions = "all" if self.network.kind == PER_USER else "move"
        return FrameEnvOptions.create(**env, objective=self.objective, actions=actions, scaled=True)

    def env_arguments(self) -> dict[str, Any]:
        """All that environment's, for `make_vec_env`."""
        source = {"scenario": self.scenario} if self.world is None else {"world": self.world}
        return {"env_id": self.objective} | source | vars(self.rules())

    @property
    def steps_an_update(self) -> int:
        return 2 * self.evolution.pairs if self.network.kind == LEARNED_SEARCH else self.ppo.rollout

    def with_scenario(self, overrides: Mapping[str, Any] | None) -> "Recipe":
        """The recipe with its scenario or world built, under `overrides`."""
        if self.world is not None:
            return self.replace(world=find_world(self.world, overrides))
        is_family = isinstance(self.scenario, str) and self.scenario == FAMILY
        return self.replace(
            scenario=resolve.scenario(Family() if is_family else self.scenario, **overrides or {})
        )

    def describe(self) -> dict[str, Any]:
        """The recipe as plain JSON."""
        if self.world is not None:
            source = {"world": self.world.describe()}
        else:
            source = {
                "scenario": FAMILY if isinstance(self.scenario, Family) else resolve.describe(self.scenario)
            }
        described = asdict(self.replace(**source, utility=None))
        del described["utility"]
        if self.utility is not None:
            described["utility"] = {"name": name_of(self.utility), "fingerprint": fingerprint(self.utility)}
        return described


def find_world(source: Any, overrides: Mapping[str, Any] | None = None) -> worlds.World:
    """As `dc_gym.world`, which does not know "family"."""
    settings = dict(source) if isinstance(source, Mapping) else {"name": source}
    if isinstance(name := settings.pop("name", None), str) and name == FAMILY:
        return worlds.world(WorldFamily(), **settings | dict(overrides or {}))
    return worlds.world(source, **overrides or {})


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
    with prefixed(f"recipe {source}"):
        return build_recipe(table, changes)


def build_recipe(table: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Recipe:
    """A recipe from nested tables, as TOML or a run's `run.json` holds them."""
    sections = {name: _table(name, table.get(name)) for name in ("env", *SECTIONS)}
    top = dict(table)
    for key, value in (changes or {}).items():
        name, dot, inner = key.partition(".")
        if dot:
            sections[check_choice("table", name, sections)][inner] = value
        elif key in sections:
            raise InputError(f"{key} is a table; name one of its settings, as in {key}.NAME")
        else:
            top[key] = value
    if top.get("world") is not None and "objective" not in top:
        top["objective"] = find_world(top["world"]).objective
    sections["network"].setdefault("sees_blocked", sections["env"].get("moves") != "add")
    return Recipe(**{check_choice("setting", key, Recipe.names()): top[key] for key in top} | sections)


def first_weights(source: PathLike, recipe: Recipe | None = None) -> Checkpoint:
    """The policy that a run starts from. "wsr" and "pf" mean the newest that PPO and cloning can train."""
    start = Checkpoint.load(f"{source}-v0" if source in ("wsr", "pf") else source)
    over_frames = start.network.architecture.is_over_frames(start.network.columns)
    if recipe and over_frames != (recipe.world is not None):
        raise InputError(
            f"{source} was trained on a {'world' if over_frames else 'scenario'}, and needs one again"
        )
    return start


def policy_changes(start: Checkpoint) -> dict[str, Any]:
    """The changes that fit a recipe to the policy whose weights it starts from."""
    tables = {"env": start.env, "network": vars(start.network.architecture)}
    inner = {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
    return {"objective": start.objective} | inner
