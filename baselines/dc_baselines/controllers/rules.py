"""The built-in controllers by name, their shipped settings, and the files that hold settings."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from dc_baselines.controllers.table import opponents_of
from dc_gym.errors import InputError
from dc_gym.scenarios.files import naming
from dc_gym.support import storage
from dc_gym.support.checks import check_choice
from dc_gym.tasks.table import TASKS, task_named

FORMAT_VERSION = 2
"""Version 2 adds `task` and the table `tuned_for`. Version 1 knew only the rules over frames."""


class RuleFile(NamedTuple):
    """What a file of settings holds.

    Attributes:
        tuned_for: Empty if a user wrote the file. Otherwise the "world" in words, the "objective", the name
            of any "utility", the `signature` of the three, the parts of given cases that the tuning has
            "seen", and whether it was "finished".
    """

    task: str
    name: str
    settings: dict[str, Any]
    tuned_for: Mapping[str, Any] = {}


def rule_names() -> dict[str, str]:
    """Each rule's task. Of two tasks that share a name, the first."""
    return {name: task for task in reversed(TASKS) for name in opponents_of(task).rules}


def rule_named(task: str, name: str, objective: str, settings: Mapping[str, Any] | None = None) -> Any:
    """A fresh controller with these settings, over those that were tuned on the objective's default world."""
    rules = opponents_of(task).rules
    kind = rules[check_choice("controller", name, rules)]
    shipped = shipped_files(task, name).get(task_named(task).goal(objective).source)
    return kind(**shipped.settings if shipped else {}).replace(**settings or {})


@functools.cache
def shipped_files(task: str, name: str) -> dict[str, RuleFile]:
    """A rule's shipped settings, by the named world that they were tuned for."""
    folder = opponents_of(task).tuned
    paths = {world: Path(folder, f"{name}-{world}.toml") for world in task_named(task).worlds if folder}
    return {world: read_rule(path) for world, path in paths.items() if path.exists()}


def read_rule(path: storage.PathLike) -> RuleFile:
    """Read and check what `write_rule` or a user wrote."""
    settings = storage.read_toml(path, "controller", FORMAT_VERSION)
    with naming(path):
        name, tuned_for = settings.pop("controller", None), settings.pop("tuned_for", {})
        task = settings.pop("task", None) or rule_names()[check_choice("controller", name, rule_names())]
        rules = opponents_of(task_named(task).name).rules
        rules[check_choice("controller", name, rules)]().replace(**settings)
        if not isinstance(tuned_for, dict):
            raise InputError(f"tuned_for must be a table, not {tuned_for!r}")
    with storage.reading(path, "controller"):
        if "world" in tuned_for:
            tuned_for["world"] = dict(json.loads(tuned_for["world"]))
        if "seen" in tuned_for:
            tuned_for["seen"] = [[str(case), float(a), float(b)] for case, a, b in tuned_for["seen"]]
    return RuleFile(task, name, settings, tuned_for)


def write_rule(path: storage.PathLike, file: RuleFile, about: str = "", *, overwrite: bool = False) -> None:
    """`about` becomes a comment."""
    content = {"version": FORMAT_VERSION, "task": file.task, "controller": file.name, **file.settings}
    if file.tuned_for:  # A world's description may hold None, which TOML lacks.
        content["tuned_for"] = {**file.tuned_for, "world": json.dumps(file.tuned_for["world"])}
    comment = "".join(f"# {line}\n" for line in about.splitlines())
    storage.write_text(path, comment + tomli_w.dumps(content), overwrite=overwrite)
