"""`scenario(...)`: from anything that names instances to a scenario, and back to plain JSON."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

from dc_gym.errors import InputError, unknown_name
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.drop import Drop
from dc_gym.scenarios.files import read_source, read_toml
from dc_gym.scenarios.named import LAYOUTS
from dc_gym.scenarios.overrides import SETTINGS, build
from dc_gym.scenarios.stored import Instances, Mix, is_held_out
from dc_gym.seeds import SPLITS
from dc_gym.sites import Sites
from dc_gym.support.checks import check_choice

_SOURCE_KEYS = ("name", "file", "mix", "pico_pattern", "digest")


class Configured:
    """A scenario that remembers its source and overrides, so that it can be described or changed again.

    Attributes:
        held_out: False if the splits share their instances, so that a policy trained here has seen its test.
    """

    def __init__(
        self, built: Scenario, source: Any, origin: dict[str, Any], overrides: dict[str, Any]
    ) -> None:
        self.capacity = built.capacity
        self.held_out = is_held_out(built)
        self._built, self._source, self._origin, self._overrides = built, source, origin, overrides

    def sample(self, seed: int, split: str = "train") -> Instance:
        """The instance of this seed in "train", "validation" or "test"."""
        return self._built.sample(seed, split)

    def describe(self) -> dict[str, Any]:
        return _plain(self._origin | self._overrides)

    def with_overrides(self, overrides: dict[str, Any]) -> "Configured":
        return _configure(self._source, self._origin, _merged(self._overrides, overrides))

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled records would each have a type of their own, which numba keeps for ever.
        return _configure, (self._source, self._origin, self._overrides)

    def __repr__(self) -> str:
        return f"dc_gym.scenario({self.describe()})"


class ConfiguredList(Configured):
    """A scenario of given instances. Length and indexing are those of its test split."""

    _built: Instances

    def __len__(self) -> int:
        return len(self._built.of_split["test"])

    def __getitem__(self, index: int) -> Instance:
        return self._built.of_split["test"][index]

    def __iter__(self) -> Iterator[Instance]:
        return iter(self._built.of_split["test"])


def scenario(source: Any, /, **overrides: Any) -> Scenario:
    """A source of instances, with `sample(seed, split)` and `capacity`.

    Args:
        source: One of
            - a name: "small", "paper", "mixed", "overload" or "overload-57";
            - a TOML file of settings, or a dict of them;
            - an `Instance`, a list of them, an instance file or a folder of them;
            - a site list, saved or as a table, which gets fresh users for each seed;
            - a list of any of these, or names with commas between them, which makes a mix;
            - any object with `sample` and `capacity`.
        overrides: Settings, such as `users=684`, `band="in"`, `demand="overload"` or `connectivity="single"`.
            On an instance, `users=` makes a population. docs/scenarios.md lists them all.

    Example:
        >>> scenario("paper", users=684).sample(seed=0, split="test")
        <Instance: 684 users, 570 picos, 57 macros, 8 slots>
    """
    if isinstance(source, Configured):
        return source.with_overrides(overrides) if overrides else source
    if isinstance(source, str) and source in LAYOUTS:
        return _configure(source, {"name": source}, overrides)
    if isinstance(source, str | os.PathLike):
        return _from_path(source, overrides)
    if isinstance(source, Mapping):
        return _from_settings(_merged(source, overrides))
    if isinstance(source, Sites):
        return _configure(source, {"sites": len(source.position), "digest": _digest(source)}, overrides)
    if isinstance(source, Instance):
        return _from_list([source], overrides)
    if isinstance(source, list | tuple):
        return _from_list(list(source), overrides)
    if isinstance(source, Scenario) and not isinstance(source, type):
        if not overrides:
            return source
        if isinstance(source, Sized) and hasattr(source, "__getitem__"):
            return _from_list([source[index] for index in range(len(source))], overrides)
        return _configure(source, describe(source), overrides)
    raise InputError(
        "a scenario must be a name, a file, a folder, an Instance, a list, or an object with sample() and "
        f"capacity, not {type(source).__name__}"
    )


def describe(source: Any) -> dict[str, Any]:
    """A scenario as plain JSON. `scenario` rebuilds it, unless part of it exists only in Python."""
    source = scenario(source)
    if hasattr(source, "describe"):
        return source.describe()
    return {"object": f"{type(source).__module__}.{type(source).__qualname__}"}


def drop_of(source: Scenario) -> Drop | None:
    """The `Drop` that gives all of a scenario's instances as they are, if there is one."""
    built = source._built if isinstance(source, Configured) else source
    return built if isinstance(built, Drop) else None


def _configure(source: Any, origin: dict[str, Any], overrides: dict[str, Any]) -> Configured:
    if isinstance(source, list):
        return Configured(
            Mix([scenario(member, **overrides) for member in source]), source, origin, overrides
        )
    built = build(source, overrides)
    return (ConfiguredList if isinstance(built, Instances) else Configured)(built, source, origin, overrides)


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of overrides, less the earlier ones that the later displace under another name."""
    displaced = set(Demand.names()) if "demand" in later else set()
    if "max_rate" in later or "max_over_min" in later:
        displaced |= {"max_rate", "max_over_min"}
    return {key: value for key, value in earlier.items() if key not in displaced} | dict(later)


def _from_list(members: list[Any], overrides: dict[str, Any]) -> Scenario:
    if not members:
        raise InputError("a scenario's list must not be empty")
    if all(isinstance(member, Instance) for member in members):
        instances = Instances(members)
        return _configure(instances, {"instances": len(members), "digest": _digest(instances)}, overrides)
    members = [scenario(member) for member in members]
    origin = {"mix": [describe(member) for member in members]}
    if all(isinstance(member, ConfiguredList) and not member.held_out for member in members):
        return _configure(
            Instances([instance for member in members for instance in member]), origin, overrides
        )
    return _configure(members, origin, overrides)


def _from_path(source: str | os.PathLike[str], overrides: dict[str, Any]) -> Scenario:
    path = Path(source).expanduser()
    if isinstance(source, str) and not (source and os.path.exists(path)):  # noqa: PTH110 (it never raises)
        if "," in source:
            return _from_list([member.strip() for member in source.split(",")], overrides)
        if not path.suffix and len(path.parts) <= 1:
            raise InputError(f"{unknown_name('scenario', source, LAYOUTS)}, or name a file or a folder")
    if path.suffix.lower() != ".toml":
        return _from_settings({"file": str(path), **overrides})
    settings = read_toml(path)
    try:
        return _from_settings(_merged(settings, overrides))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _from_settings(settings: dict[str, Any]) -> Scenario:
    """The scenario of a description or a TOML file: one of `name`, `file` and `mix`, and overrides."""
    if not settings:
        raise InputError('there are no settings. Start with a scenario to change, as in name = "paper"')
    for key, value in settings.items():
        if key in ("instances", "sites", "object") or (isinstance(value, dict) and "function" in value):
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
    if "file" not in settings:
        name = check_choice("scenario", settings.pop("name", "paper"), LAYOUTS)
        return _configure(name, {"name": name}, settings)
    if not isinstance(file := settings.pop("file"), str | os.PathLike):
        raise InputError(f"file must be a path, not {file!r}")
    pattern = {"pico_pattern": settings.pop("pico_pattern")} if "pico_pattern" in settings else {}
    source = read_source(Path(file), pattern.get("pico_pattern"))
    digest = _digest(source)
    if settings.pop("digest", digest) != digest:
        raise InputError(f"{file} has changed since this scenario was recorded")
    return _configure(source, {"file": str(Path(file).resolve()), "digest": digest, **pattern}, settings)


def _digest(source: Sites | Instances) -> str:
    if isinstance(source, Sites):
        return source.digest()[:16]
    lists = (source.of_split[split] for split in (SPLITS if source.held_out else ["test"]))
    text = ";".join(",".join(instance.digest() for instance in instances) for instances in lists)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """A setting as JSON takes it."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if callable(value):
        return {"function": getattr(value, "__qualname__", type(value).__qualname__)}
    value = value.item() if isinstance(value, np.generic) else value
    return "inf" if value == math.inf else value
