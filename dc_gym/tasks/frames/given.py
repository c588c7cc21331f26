"""Worlds made of traces that already exist."""

import dataclasses
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import Demand
from dc_gym.tasks.frames.trace import Trace


class Changed:
    """Another source's traces, with other settings of `Trace.replace`, and a demand drawn for each user."""

    def __init__(self, inner: Any, changes: dict[str, Any], demand: Demand) -> None:
        if demand.min_rate == "admission":
            raise InputError('min_rate="admission" does not apply to given traces. Give a number or a range')
        self.inner, self._changes, self._demand = inner, changes, demand
        self.objective = changes["objective"]
        if len(changes) > 1 or demand != Demand():
            self.sample(0)  # It checks the settings.
        self.capacity: Capacity = inner.capacity
        if "candidates" in changes:
            picos, kept = self.capacity.picos, changes["candidates"]
            self.capacity = self.capacity._replace(
                slots=picos if kept in (None, "all") else min(kept + 1, picos)
            )

    def sample(self, seed: int, split: str = "train") -> Trace:
        trace = self.inner.sample(seed, split).replace(**self._changes)
        if self._demand == Demand():
            return trace
        truth = trace.stored()
        ids, holder = np.unique(truth.user_id, return_inverse=True)
        users = trace.cells.take_users(np.zeros(len(ids), int)).replace(weight=1, min_rate=0, max_rate=np.inf)
        users, demand, terms = self._demand.apply(users, seed, split), self._demand, truth.terms
        given = demand.weight, demand.min_rate, demand.max_rate or demand.max_over_min
        for row, drawn in enumerate((users.weight, users.min_rate, users.max_rate)):
            if given[row]:
                terms[:, row] = drawn[holder.reshape(truth.user_id.shape)]
        if (terms[:, 1] > terms[:, 2]).any():
            raise InputError("some user's min_rate would be above its max_rate. Give both")
        return dataclasses.replace(trace, truth=truth)
