"""From a world's source and settings to what draws its traces."""

from typing import Any

from dc_gym.errors import InputError
from dc_gym.scenarios import resolve
from dc_gym.scenarios.build import SETTINGS, demand_of, pick
from dc_gym.scenarios.connectivity import SingleConnectivity
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.drop import Drop
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.tasks.frames.drawn import DrawnTraces
from dc_gym.tasks.frames.given import Changed
from dc_gym.tasks.frames.settings import MAX_FRAMES, FrameSettings, Mobility
from dc_gym.tasks.frames.trace import REPLACEABLE
from dc_gym.tasks.frames.windows import Windows

DEFAULT_FRAMES = 120

OWN_SETTINGS = ["objective", "frames", *FrameSettings.names(), *Mobility.names()]
OWN_SETTINGS.remove("connectivity")  # A scenario has it too.
_OF_DEMAND = ["demand", *Demand.names()]


def build(source: Any, settings: dict[str, Any]) -> Any:
    is_drawn = isinstance(source, str | resolve.Configured) or resolve.task_of_object(source) == "snapshot"
    return _drawn(source, settings) if is_drawn else _given(source, settings)


def _given(source: Any, settings: dict[str, Any]) -> Any:
    if (task := resolve.task_of_object(source)) != "frames":
        raise InputError(f"a world over frames needs traces, and these cases are of the task {task!r}")
    if "users" in settings:
        shares = take(settings, ["split_shares"])
        source = Windows(source, settings.pop("users"), settings.pop("frames", DEFAULT_FRAMES), **shares)
    check_names("setting for given traces", settings, [*REPLACEABLE, *_OF_DEMAND, "users"])
    changes = {name: settings[name] for name in REPLACEABLE if name in settings}
    changes["objective"] = (
        changes.get("objective") or getattr(source, "objective", None) or source.sample(0).objective
    )
    return Changed(source, changes, demand_of(settings))


def _drawn(source: Any, settings: dict[str, Any]) -> DrawnTraces:
    check_names("world setting", settings, [*OWN_SETTINGS, *SETTINGS])
    scenario = resolve.scenario(source, **{key: settings[key] for key in settings if key not in OWN_SETTINGS})
    drop, settings = (
        getattr(scenario, "built", None),
        {"objective": None, "frames": DEFAULT_FRAMES} | settings,
    )
    if isinstance(drop, SingleConnectivity):
        drop, settings["connectivity"] = drop.inner, "single"
    if not isinstance(drop, Drop):
        raise InputError(
            "users can move only where the radio model draws them: in a named scenario or on a site list. "
            "For rates of your own over time, use Trace.from_rates"
        )
    frames, objective = (
        check_integer("frames", settings["frames"], 1, MAX_FRAMES),
        settings["objective"] or "wsr",
    )
    return DrawnTraces(drop, pick(Mobility(), settings), pick(FrameSettings(), settings), frames, objective)
