"""The first step to a scenario: from whatever a user gives to its source and its overrides."""

import math
import os
from collections.abc import Iterable, Mapping, Sized
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dc_gym.errors import InputError, unknown_name
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.build import SETTINGS, merged
from dc_gym.scenarios.files import naming, read_settings, read_source
from dc_gym.scenarios.given import Instances
from dc_gym.scenarios.named import LAYOUTS, WORLDS
from dc_gym.sites import Sites
from dc_gym.support.checks import check_choice, take

_SOURCE_KEYS = ("name", "file", "mix", "pico_pattern", "digest")


class Plan(NamedTuple):
    """All that makes a scenario."""

    source: Any  # What `build` takes.
    origin: dict[str, Any]  # The source in words.
    overrides: dict[str, Any]

    def describe(self) -> dict[str, Any]:
        return as_plain(self.origin | self.overrides)


def plan_of(given: Any, overrides: Mapping[str, Any]) -> Plan:
    """Read any files, and check no setting yet."""
    overrides = dict(overrides)
    refuse_world(given)
    if isinstance(plan := getattr(given, "plan", None), Plan):
        return plan._replace(overrides=merged(plan.overrides, overrides))
    if isinstance(given, str) and given in LAYOUTS:
        return Plan(given, {"name": given}, overrides)
    if isinstance(given, str | os.PathLike):
        return _from_path(given, overrides)
    if isinstance(given, Mapping):
        return _from_settings(merged(given, overrides))
    if isinstance(given, Sites):
        return Plan(given, {"sites": len(given.position), "digest": given.digest()[:16]}, overrides)
    if isinstance(given, Instance | list | tuple):
        return _from_list([given] if isinstance(given, Instance) else list(given), overrides)
    if not isinstance(given, Scenario) or isinstance(given, type):
        raise InputError(
            "a scenario must be a name, a file, a folder, an Instance, a list, or an object with sample() "
            f"and capacity, not {type(given).__name__}"
        )
    if overrides and isinstance(given, Sized) and hasattr(given, "__getitem__"):
        return _from_list([given[index] for index in range(len(given))], overrides)
    return Plan(given, describe_object(given), overrides)


def refuse_world(given: Any) -> None:
    """Refuse a world, its name or one of its cases where a scenario belongs."""
    is_named = isinstance(given, str) and given in WORLDS and not Path(given).exists()
    if is_named or getattr(given, "task", "snapshot") != "snapshot":
        raise InputError(
            f"{given} is a world, which plays out over time, and a scenario belongs here. Pass it as "
            "--world or world=, to an environment such as dc_gym/WSRFrames-v0, or to dc_gym.world"
        )


def describe_object(given: Any) -> dict[str, Any]:
    """A user's own scenario or world in words."""
    named = {"object": f"{type(given).__module__}.{type(given).__qualname__}"}
    return given.describe() if hasattr(given, "describe") else named


def take_name_or_file(settings: dict[str, Any], kind: str, default: str, names: Iterable[str]) -> str | Path:
    """Remove from a description the name or the file that it starts from."""
    if "file" not in settings:
        return check_choice(kind, settings.pop("name", default), names)
    if not isinstance(file := settings.pop("file"), str | os.PathLike):
        raise InputError(f"file must be a path, not {file!r}")
    return Path(file)


def can_rebuild(description: Mapping[str, Any]) -> bool:
    """Whether no part of a described scenario exists only in Python."""
    return not any(_is_python_only(*entry) for entry in description.items()) and all(
        map(can_rebuild, description.get("mix", ()))
    )


def as_plain(value: Any) -> Any:
    """A setting as JSON takes it."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: as_plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(entry) for entry in value]
    if callable(value):
        return {"function": getattr(value, "__qualname__", type(value).__qualname__)}
    return "inf" if value == math.inf else value


def _is_python_only(key: str, value: Any) -> bool:
    return key in ("instances", "sites", "object") or (isinstance(value, dict) and "function" in value)


def _from_list(members: list[Any], overrides: dict[str, Any]) -> Plan:
    if not members:
        raise InputError("a scenario's list must not be empty")
    if all(isinstance(member, Instance) for member in members):
        instances = Instances(members)
        return Plan(instances, {"instances": len(members), "digest": instances.digest()[:16]}, overrides)
    plans = [plan_of(member, {}) for member in members]
    origin = {"mix": [plan.describe() for plan in plans]}
    return Plan([(plan.source, plan.overrides) for plan in plans], origin, overrides)


def _from_path(given: str | os.PathLike[str], overrides: dict[str, Any]) -> Plan:
    path = Path(given).expanduser()
    if isinstance(given, str) and not (given and os.path.exists(path)):  # noqa: PTH110 (it never raises)
        if "," in given:
            return _from_list([member.strip() for member in given.split(",")], overrides)
        if not path.suffix and len(path.parts) <= 1:
            raise InputError(f"{unknown_name('scenario', given, LAYOUTS)}, or name a file or a folder")
    if path.suffix.lower() != ".toml":
        return _from_settings({"file": str(path), **overrides})
    with naming(path):
        return _from_settings(merged(read_settings(path, "scenario"), overrides))


def _from_settings(settings: dict[str, Any]) -> Plan:
    """The plan of a description or a TOML file: one of `name`, `file` and `mix`, and overrides."""
    if not settings:
        raise InputError('there are no settings. Start with a scenario to change, as in name = "paper"')
    for key, value in settings.items():
        if _is_python_only(key, value):
            raise InputError(
                f"this scenario cannot be rebuilt: its {key} existed only in Python. Pass it again"
            )
        if isinstance(value, dict):
            raise InputError(f"{key} must not be a table: write every setting at the top level")
        check_choice("scenario setting", key, (*_SOURCE_KEYS, *SETTINGS))
    if len(settings.keys() & {"name", "file", "mix"}) > 1:
        raise InputError("give only one of name, file and mix")
    if "mix" in settings:
        members = settings.pop("mix")
        if not isinstance(members, list | tuple):
            raise InputError(f"mix must be a list of scenarios, not {members!r}")
        return _from_list(list(members), settings)
    file = take_name_or_file(settings, "scenario", "paper", LAYOUTS)
    if isinstance(file, str):
        return Plan(file, {"name": file}, settings)
    pattern = take(settings, ["pico_pattern"])
    source = read_source(file, pattern.get("pico_pattern"))
    digest = source.digest()[:16]
    if settings.pop("digest", digest) != digest:
        raise InputError(f"{file} has changed since this scenario was recorded")
    return Plan(source, {"file": str(file.resolve()), "digest": digest, **pattern}, settings)
