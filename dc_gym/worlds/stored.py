"""Worlds made of traces that already exist."""

import dataclasses
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.files import holds_array, read_folder
from dc_gym.scenarios.stored import Listed
from dc_gym.worlds.trace import Trace


class Traces(Listed[Trace]):
    def __init__(self, traces: Sequence[Trace] | Mapping[str, Sequence[Trace]]) -> None:
        super().__init__(traces, lambda trace: trace.capacity)


class Changed:
    """Another source's traces, with other settings of `Trace.replace`, and a demand drawn for each user."""

    def __init__(self, inner: Any, changes: dict[str, Any], demand: Demand) -> None:
        if demand.min_rate == "admission":
            raise InputError('min_rate="admission" does not apply to given traces. Give a number or a range')
        self.inner, self._changes, self._demand = inner, changes, demand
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


def holds_traces(path: Path) -> bool:
    """Whether `path` is a trace's file, or a folder whose first file is one."""
    files = sorted(path.rglob("[!.]*.npz")) if path.is_dir() else [path]
    return bool(files) and zipfile.is_zipfile(files[0]) and holds_array(files[0], "user_id", "trace")


def read_traces(path: Path) -> Traces:
    """A file, a folder of them, or a folder with one for each split."""
    return Traces(read_folder(path, Trace.load, "trace") if path.is_dir() else [Trace.load(path)])
