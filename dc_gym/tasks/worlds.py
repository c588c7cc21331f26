"""`world(...)`: from whatever a user gives to a source of cases over time, of any task."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dc_gym.errors import InputError, unknown_name
from dc_gym.scenarios import resolve
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.build import merged
from dc_gym.scenarios.files import is_toml, naming, read_folder, read_settings
from dc_gym.scenarios.given import Listed, is_held_out
from dc_gym.scenarios.named import LAYOUTS, WORLDS
from dc_gym.scenarios.sources import as_plain, can_rebuild, describe_object, take_name_or_file
from dc_gym.support import storage
from dc_gym.support.checks import take
from dc_gym.tasks.table import TASKS, task_named
from dc_gym.tasks.task import Task

# What a world of a scenario or a site list is, if it names no task.
DEFAULT_TASK = "frames"


class World:
    """A source of cases over time. `dc_gym.world` makes one.

    Attributes:
        task: "frames", whose cases are traces, or "downloads", whose cases are arrivals.
        capacity: The size that no case exceeds.
        objective: What it is played under unless one is named.
        held_out: False if the splits share their cases, so that a policy trained here has seen its test.
    """

    def __init__(self, source: Any, origin: dict[str, Any], overrides: dict[str, Any]) -> None:
        self._source, self._origin, self._overrides = source, origin, overrides
        settings = dict(overrides)
        if isinstance(source, str) and source in WORLDS:
            settings = merged(WORLDS[source], overrides)
            source = settings.pop("name")
        task = task_named(settings.pop("task", None) or _over_time(source) or DEFAULT_TASK)
        if task.argument != "world":
            raise InputError(f"the task {task.name!r} has scenarios, and no worlds. Use dc_gym.scenario")
        objective = task.objective(settings.get("objective"))
        if len(task.goals) == 1:
            settings.pop("objective", None)
        self.task, self.built = task.name, task.build(source, settings)
        self.objective: str = getattr(self.built, "objective", objective)
        self.capacity: Any = self.built.capacity
        self.held_out = is_held_out(self.built)

    def sample(self, seed: int, split: str = "train") -> Any:
        """The case of this seed in "train", "validation" or "test": always the same."""
        return self.built.sample(seed, split)

    def describe(self) -> dict[str, Any]:
        """The source and the overrides, as plain JSON that `dc_gym.world` takes."""
        return as_plain(self._origin | self._overrides)

    def without(self, setting: str | None) -> "World":
        """The same world with this setting at its default."""
        others = {name: value for name, value in self._overrides.items() if name != setting}
        return World(self._source, self._origin, others) if setting in self._overrides else self

    def __reduce__(self) -> tuple[Any, ...]:
        return World, (self._source, self._origin, self._overrides)

    def __repr__(self) -> str:
        return f"dc_gym.world({self.describe()})"


def world(source: Any, /, **overrides: Any) -> World:
    """A source of cases over time, with `sample(seed, split)`, `capacity` and `task`.

    Args:
        source: One of
            - a name: "downloads" or "downloads-57", or over frames "streams", "streams-57" or "moving";
            - a scenario that draws its users, such as a name or a site list;
            - a `Trace` or `Arrivals`, a list of them, their files, or a folder of those;
            - a TOML file of settings, or a dict of them;
            - any object with `capacity` whose `sample` gives traces or arrivals.
        overrides: `task`, which for a scenario is "frames" by default, any of the scenario's settings, and
            the task's own. Given cases take those that leave their powers and rates as they are.

            For "downloads" they are `load_mbps` (100), `files`, `file_mbit` (4), `drop_seconds` (8),
            `backhaul_seconds` (0), `backhaul_mbps` (inf), `macro_watts`, `pico_watts` and `energy_price` (0).

            For "frames" they are `frames` (120), `frame_seconds` (0.5), `speeds_kmh` (3 and 30),
            `stay_seconds` (30), `idle_seconds` (0), `decorrelation_m` (25), `pico_gap_seconds` (0.04),
            `macro_gap_seconds` (0.08), `stall_seconds` (5), `change_cost` (0), `report_delay` (0),
            `report_error_db` (0) and `objective`. On given traces, `users` draws that many windows of their
            users, cut into splits by `split_shares`.

    Example:
        >>> world("streams", speeds_kmh=[3, 60], users=96).sample(seed=0, split="test")
        <Trace of 120 frames of 0.5 s, with 96 users, 12 picos and 3 macros>
    """
    if isinstance(source, World) and not overrides:
        return source
    if isinstance(source, World):
        return World(source._source, source._origin, merged(source._overrides, overrides))
    with naming(source):
        if is_toml(source):
            source = read_settings(Path(source).expanduser(), "world")
        if isinstance(source, Mapping):
            source, overrides = _from_settings(merged(source, overrides))
        pattern = take(overrides, ["pico_pattern"])
        digest, (found, origin) = overrides.pop("digest", None), _find(source, pattern)
        if digest not in (None, origin.get("digest")):
            raise InputError(f"{source} has changed since this world was recorded")
        return World(found, origin, overrides)


def source_of(given: Any, /, **overrides: Any) -> Any:
    """The world or else the scenario that `given` stands for, where either may come."""
    return (world if is_world(given) or "task" in overrides else resolve.scenario)(given, **overrides)


def task_of(source: Any) -> Task:
    """The task of a scenario, a world or a case, ours or the user's own."""
    return task_named(resolve.task_of_object(source))


def shareable(description: Mapping[str, Any]) -> dict[str, Any]:
    """A source's description without the folders of its files, which may name a user. The digest stays."""
    shared = dict(description)
    if "file" in shared:
        shared["file"] = Path(shared["file"]).name
    if "mix" in shared:
        shared["mix"] = list(map(shareable, shared["mix"]))
    return shared


def is_world(given: Any) -> bool:
    """Whether this stands for a world, and not for a scenario."""
    if is_toml(given):
        path = Path(given).expanduser()
        given = read_settings(path, "scenario") if path.is_file() else {}
    if isinstance(given, Mapping):
        from dc_gym.tasks.frames.source import OWN_SETTINGS

        # Settings of version 1 name no task, and are a world's if they hold one that only a world has.
        return bool(given.keys() & {"task", *OWN_SETTINGS}) or is_world(given.get("name", given.get("file")))
    return _over_time(given) is not None


def _over_time(given: Any) -> str | None:
    """The task of a world or its name, or of cases over time or their files. None for anything else."""
    task = None
    if isinstance(given, str) and (given in WORLDS or given in LAYOUTS):
        task = WORLDS.get(given, {}).get("task")
    elif isinstance(given, list | tuple):
        task = next(filter(None, map(_over_time, given)), None)
    elif isinstance(given, str | os.PathLike):
        task = _task_of_files(Path(given).expanduser())
    elif not isinstance(given, type) and (isinstance(given, Scenario) or hasattr(given, "task")):
        task = resolve.task_of_object(given)
    return task if task and task_named(task).argument == "world" else None


def _task_of_files(path: Path) -> str | None:
    """That of a case's file, or of a folder's first."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return None
    first = min(path.rglob("[!.]*.npz"), default=None) if path.is_dir() else path
    kind = storage.kind_of(first) if first and zipfile.is_zipfile(first) else None
    return next((task.name for task in TASKS.values() if task.kind == kind), None)


def _from_settings(settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    if not can_rebuild(settings):
        raise InputError("this world cannot be rebuilt: part of it existed only in Python. Pass it again")
    if "name" in settings and "file" in settings:
        raise InputError("give only one of name and file")
    default = task_named(settings.get("task", DEFAULT_TASK)).goal().source
    return take_name_or_file(settings, "world", default, [*WORLDS, *LAYOUTS]), settings


def _find(source: Any, pattern: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """What `World` takes as its source, and that in words."""
    if isinstance(source, str) and (source in WORLDS or source in LAYOUTS):
        return source, {"name": source}
    is_path = isinstance(source, str | os.PathLike)
    if (name := _over_time(source)) is None:
        path = Path(source).expanduser() if is_path else None
        if path and not path.suffix and len(path.parts) <= 1 and not os.path.exists(path):  # noqa: PTH110
            names = [*WORLDS, *LAYOUTS]
            raise InputError(f"{unknown_name('world', source, names)}, or name a file or a folder")
        found = resolve.scenario(source, **pattern)
        return found, resolve.describe(found)
    task = TASKS[name]
    if is_path:
        path = Path(source).expanduser()
        cases = Listed(read_folder(path, task.load, task.kind) if path.is_dir() else [task.load(path)])
        return cases, {"file": str(path.resolve()), "digest": cases.digest()[:16]}
    if isinstance(source, Scenario):
        if not isinstance(source.capacity, list | tuple):
            raise InputError(f"a world's capacity must be that of its largest case, not {source.capacity!r}")
        return source, describe_object(source)
    members = source if isinstance(source, list | tuple) else [source]
    members = [task.load(each) if isinstance(each, str | os.PathLike) else each for each in members]
    for member in members:
        if getattr(member, "task", None) != name or isinstance(member, Scenario):
            raise InputError(f"a world's list must hold only cases of {name!r}, and not {member!r:.80}")
    cases = Listed(members)
    return cases, {"instances": len(members), "digest": cases.digest()[:16]}
