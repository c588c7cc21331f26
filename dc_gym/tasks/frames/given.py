"""Worlds made of traces that already exist."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import Demand
from dc_gym.tasks.frames.inputs import DEMAND_FIELDS, frame_capacity
from dc_gym.tasks.frames.trace import Trace


class Changed:
    """Another source's traces, with other settings of `Trace.replace`, and a demand drawn for each user."""

    def __init__(self, inner: Any, changes: dict[str, Any], demand: Demand) -> None:
        if demand.min_rate == "admission":
            raise InputError('min_rate="admission" does not apply to given traces. Give a number or a range')
        self.inner, self._changes, self._demand = inner, changes, demand
        self.objective = changes["objective"]
        if len(changes) > 1 or demand != Demand():
            self.rules = self.sample(0).rules  # That checks the settings too.
        self.capacity: Capacity = inner.capacity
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
