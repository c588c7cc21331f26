"""From a world's source and settings to what draws its traces."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios import resolve
from dc_gym.scenarios.build import SETTINGS, demand_of, pick
from dc_gym.scenarios.connectivity import SingleConnectivity
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.drop import Drop
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.tasks.cases import known_cases
from dc_gym.tasks.frames.drawn import DrawnTraces
from dc_gym.tasks.frames.inputs import DEMAND_FIELDS, frame_capacity
from dc_gym.tasks.frames.settings import MAX_FRAMES, FrameSettings, Mobility
from dc_gym.tasks.frames.trace import REPLACEABLE, Trace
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
    drop = getattr(scenario, "built", None)
    if isinstance(drop, SingleConnectivity):
        drop, settings["connectivity"] = drop.inner, "single"
    if not isinstance(drop, Drop):
        raise InputError(
            "users can move only where the radio model draws them: in a named scenario or on a site list. "
            "For rates of your own over time, use Trace.from_rates"
        )
    frames = check_integer("frames", settings.get("frames", DEFAULT_FRAMES), 1, MAX_FRAMES)
    objective = settings.get("objective") or "wsr"
    return DrawnTraces(drop, pick(Mobility(), settings), pick(FrameSettings(), settings), frames, objective)


class Changed:
    """Another source's traces, with other settings of `Trace.replace`, and a demand drawn for each user."""

    def __init__(self, inner: Any, changes: dict[str, Any], demand: Demand) -> None:
        if demand.min_rate == "admission":
            raise InputError('min_rate="admission" does not apply to given traces. Give a number or a range')
        self.inner, self._changes, self._demand = inner, changes, demand
        self.objective = changes["objective"]
        if len(changes) > 1 or demand != Demand():
            for trace in known_cases(inner):  # So that no long run meets a trace that refuses them.
                trace.replace(**changes)
            self.rules = self.sample(0).rules
        self.capacity = inner.capacity
        if changes.keys() & {"candidates", "connectivity"}:
            users, slots, picos, macros = self.capacity
            kept = changes.get("candidates", slots - 1 if slots < picos else None)
            kept = picos if kept in (None, "all") else kept
            picos += macros * (changes.get("connectivity") == "single")
            self.capacity = frame_capacity(users, kept, picos, macros, self.rules)

    def sample(self, seed: int, split: str = "train") -> Trace:
        trace = self.inner.sample(seed, split).replace(**self._changes)
        if self._demand == Demand():
            return trace
        truth, demand = trace.stored(), self._demand
        ids, holder = np.unique(truth.user_id, return_inverse=True)
        users = trace.cells.take_users(np.zeros(len(ids), int)).replace(weight=1, min_rate=0, max_rate=np.inf)
        users = demand.apply(users, seed, split)
        given = demand.weight, demand.min_rate, demand.max_rate or demand.max_over_min
        for name in itertools.compress(DEMAND_FIELDS, given):
            truth.demand[name] = getattr(users, name)[holder.reshape(truth.user_id.shape)]
        if (truth.demand["min_rate"] > truth.demand["max_rate"]).any():
            raise InputError("some user's min_rate would be above its max_rate. Give both")
        return dataclasses.replace(trace, truth=truth)
