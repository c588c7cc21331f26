"""`world(...)`: from whatever a user gives to a source of traces."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dc_gym.errors import InputError, unknown_name
from dc_gym.objectives import objective_named
from dc_gym.scenarios import resolve
from dc_gym.scenarios.base import Capacity, Scenario
from dc_gym.scenarios.build import SETTINGS, demand_of, merged, pick
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.files import naming, read_settings
from dc_gym.scenarios.named import LAYOUTS, WORLDS
from dc_gym.scenarios.sources import as_plain, can_rebuild, describe_object, take_name_or_file
from dc_gym.scenarios.stored import is_held_out
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.worlds.drawn import DrawnTraces
from dc_gym.worlds.settings import MAX_FRAMES, FrameRules, Mobility
from dc_gym.worlds.stored import Changed, Traces, holds_traces, read_traces
from dc_gym.worlds.trace import REPLACEABLE, Trace
from dc_gym.worlds.windows import Windows

DEFAULT_FRAMES = 120

_NAMES = [*WORLDS, *LAYOUTS]
_OWN = ["objective", "frames", *FrameRules.names(), *Mobility.names()]
_OF_DEMAND = ["demand", *Demand.names()]


class World:
    """A source of traces. `dc_gym.world` makes one.

    Attributes:
        capacity: The size that no frame's instance exceeds.
        objective: What it is played under unless one is named: "pf" for `moving`, and otherwise "wsr".
        held_out: False if the splits share their traces, so that a policy trained here has seen its test.
    """

    is_world = True

    def __init__(self, source: Any, origin: dict[str, Any], overrides: dict[str, Any]) -> None:
        self._source, self._origin, self._overrides = source, origin, overrides
        settings = dict(overrides)
        if isinstance(source, str) and source in WORLDS:
            settings = merged(WORLDS[source], overrides)
            source = settings.pop("name")
        self.objective = objective_named(settings.pop("objective", "wsr")).name
        self.built = _given(source, settings) if _gives_traces(source) else _drawn(source, settings)
        self.capacity: Capacity = self.built.capacity
        self.held_out = is_held_out(self.built)

    def sample(self, seed: int, split: str = "train") -> Trace:
        """The trace of this seed in "train", "validation" or "test": always the same."""
        return self.built.sample(seed, split)

    def describe(self) -> dict[str, Any]:
        """The source and the overrides, as plain JSON that `dc_gym.world` takes."""
        return as_plain(self._origin | self._overrides)

    def __reduce__(self) -> tuple[Any, ...]:
        return World, (self._source, self._origin, self._overrides)

    def __repr__(self) -> str:
        return f"dc_gym.world({self.describe()})"


def world(source: Any, /, **overrides: Any) -> World:
    """A source of traces, with `sample(seed, split)` and `capacity`.

    Args:
        source: One of
            - a name: "streams", "streams-57" or "moving";
            - a scenario that draws its users, such as a name or a site list, whose users then move;
            - a `Trace`, a list of them, their files, or a folder of those;
            - a TOML file of settings, or a dict of them;
            - any object with `capacity` whose `sample` gives traces.
        overrides: Any of the scenario's settings, and `frames` (120), `frame_seconds` (0.5), `speeds_kmh` (3
            and 30), `stay_seconds` (30), `idle_seconds` (0), `decorrelation_m` (25), `pico_gap_seconds`
            (0.04), `macro_gap_seconds` (0.08), `stall_seconds` (5), `change_cost` (0), `report_delay` (0),
            `report_error_db` (0) and `objective`. Given traces take those that leave their rates as they are.
            On them, `users` draws that many windows of their users, cut into splits by `split_shares`.

    Example:
        >>> world("streams", speeds_kmh=[3, 60], users=96).sample(seed=0, split="test")
        <Trace of 120 frames of 0.5 s, with 96 users, 12 picos and 3 macros>
    """
    if isinstance(source, World) and not overrides:
        return source
    if isinstance(source, World):
        return World(source._source, source._origin, merged(source._overrides, overrides))
    with naming(source):
        if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml"):
            source = read_settings(Path(source).expanduser(), "world")
        if isinstance(source, Mapping):
            source, overrides = _from_settings(merged(source, overrides))
        pattern = take(overrides, ["pico_pattern"])
        digest, (found, origin) = overrides.pop("digest", None), _find(source, pattern)
        if digest not in (None, origin.get("digest")):
            raise InputError(f"{source} has changed since this world was recorded")
        return World(found, origin, overrides)


def is_world(source: Any) -> bool:
    """Whether `source` can only be a world: a `World`, its name, traces, or their file or folder."""
    if isinstance(source, str) and source in _NAMES:
        return source in WORLDS
    if isinstance(source, list | tuple):
        return bool(source) and all(map(is_world, source))
    if isinstance(source, str | os.PathLike):
        return os.path.exists(source) and holds_traces(Path(source))  # noqa: PTH110 (it never raises)
    return isinstance(source, World | Trace)


def _from_settings(settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    if not can_rebuild(settings):
        raise InputError("this world cannot be rebuilt: part of it existed only in Python. Pass it again")
    if "name" in settings and "file" in settings:
        raise InputError("give only one of name and file")
    return take_name_or_file(settings, "world", "streams", _NAMES), settings


def _find(source: Any, pattern: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """What `World` takes as its source, and that in words."""
    if isinstance(source, str) and source in _NAMES:
        return source, {"name": source}
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if is_world(path):
            traces = read_traces(path)
            return traces, {"file": str(path.resolve()), "digest": traces.digest()[:16]}
        if not path.suffix and len(path.parts) <= 1 and not os.path.exists(path):  # noqa: PTH110
            raise InputError(f"{unknown_name('world', source, _NAMES)}, or name a file or a folder")
    elif is_world(source):
        members = source if isinstance(source, list | tuple) else [source]
        traces = Traces([each if isinstance(each, Trace) else Trace.load(each) for each in members])
        return traces, {"instances": len(members), "digest": traces.digest()[:16]}
    elif _gives_traces(source):
        return source, describe_object(source)
    found = resolve.scenario(source, **pattern)
    return found, resolve.describe(found)


def _gives_traces(source: Any) -> bool:
    is_own = isinstance(source, Scenario) and not isinstance(source, resolve.Configured | type)
    return is_own and (getattr(source, "is_world", False) or isinstance(source.sample(0), Trace))


def _given(source: Any, settings: dict[str, Any]) -> Any:
    if "users" in settings:
        shares = take(settings, ["split_shares"])
        source = Windows(source, settings.pop("users"), settings.pop("frames", DEFAULT_FRAMES), **shares)
    check_names("setting for given traces", settings, [*REPLACEABLE, *_OF_DEMAND, "users"])
    changes = {name: settings[name] for name in REPLACEABLE if name in settings}
    return Changed(source, changes, demand_of(settings)) if settings else source


def _drawn(source: Any, settings: dict[str, Any]) -> DrawnTraces:
    check_names("world setting", settings, [*_OWN, *SETTINGS])
    drop = resolve.drop_of(
        resolve.scenario(source, **{key: settings[key] for key in settings if key not in _OWN})
    )
    if drop is None:
        raise InputError(
            "users can move only where the radio model draws them, under dual connectivity: in a named "
            "scenario or on a site list. For rates of your own over time, use Trace.from_rates"
        )
    frames = check_integer("frames", settings.get("frames", DEFAULT_FRAMES), 1, MAX_FRAMES)
    return DrawnTraces(drop, pick(Mobility(), settings), pick(FrameRules(), settings), frames)
