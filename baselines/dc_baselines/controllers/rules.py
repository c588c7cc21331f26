"""The built-in controllers, their tuned settings, and the files that hold settings."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dc_baselines.controllers.frames.a3 import A3
from dc_baselines.controllers.frames.guard import Guard
from dc_baselines.controllers.frames.reserve import Reserve
from dc_gym.objectives import objective_named
from dc_gym.scenarios.files import naming
from dc_gym.support import storage
from dc_gym.support.checks import check_choice

FORMAT_VERSION = 1

Rule = Guard | Reserve
RULES: dict[str, type[Rule]] = {"guard": Guard, "reserve": Reserve, "a3": A3}


def rule_named(name: str, objective: str, settings: Mapping[str, Any] | None = None) -> Rule:
    """A fresh controller with these settings, over those that were tuned on the objective's default world."""
    return _tuned(check_choice("controller", name, RULES), objective).replace(**settings or {})


@functools.cache
def _tuned(name: str, objective: str) -> Rule:
    world = objective_named(objective).default_world
    return RULES[name](**read_rule(Path(__file__).with_name("frames") / "tuned" / f"{name}-{world}.toml")[1])


def read_rule(path: storage.PathLike) -> tuple[str, dict[str, Any]]:
    """The controller's name and the settings in a file that `write_rule` or a user wrote."""
    settings = storage.read_toml(path, "controller", FORMAT_VERSION)
    with naming(path):
        name = check_choice("controller", settings.pop("controller", None), RULES)
        RULES[name]().replace(**settings)
    return name, settings


def write_rule(
    path: storage.PathLike, name: str, settings: Mapping[str, float], about: str, *, overwrite: bool = False
) -> None:
    """`about` becomes a comment."""
    lines = [f"# {line}" for line in about.splitlines()]
    lines += [f"version = {FORMAT_VERSION}", f'controller = "{name}"']
    lines += [f"{key} = {value!r}" for key, value in settings.items()]
    storage.write_text(path, "\n".join(lines) + "\n", overwrite=overwrite)
