"""Worlds made of traces that already exist."""

import dataclasses
import hashlib
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.stored import largest
from dc_gym.seeds import SPLITS, check_seed
from dc_gym.support import storage
from dc_gym.worlds.trace import Trace


class Traces:
    """Given traces, which consecutive seeds take in turn. A mapping gives each split its own."""

    def __init__(self, traces: Sequence[Trace] | Mapping[str, Sequence[Trace]]) -> None:
        self.held_out = isinstance(traces, Mapping)
        self.of_split = traces if isinstance(traces, Mapping) else dict.fromkeys(SPLITS, traces)
        self.capacity = largest(trace.capacity for many in self.of_split.values() for trace in many)

    def sample(self, seed: int, split: str = "train") -> Trace:
        seed, _ = check_seed(seed, split)
        return self.of_split[split][seed % len(self.of_split[split])]

    def digest(self) -> str:
        lists = (self.of_split[split] for split in (SPLITS if self.held_out else ["test"]))
        text = ";".join(",".join(trace.digest() for trace in traces) for traces in lists)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


class Changed:
    """Another source's traces, with other settings of `Trace.replace`, and a demand drawn for each user."""

    def __init__(self, inner: Any, changes: dict[str, Any], demand: Demand) -> None:
        if demand.min_rate == "admission":
            raise InputError('min_rate="admission" does not apply to given traces. Give a number or a range')
        self.inner, self._changes, self._demand = inner, changes, demand
        self.capacity: Capacity = inner.capacity
        if "candidates" in changes:
            self.capacity = self.capacity._replace(slots=self.capacity.picos)
            if changes["candidates"] not in (None, "all"):
                self.sample(0)  # It checks the number.
                self.capacity = self.capacity._replace(
                    slots=min(changes["candidates"] + 1, self.capacity.picos)
                )
        self.sample(0)

    def sample(self, seed: int, split: str = "train") -> Trace:
        trace = self.inner.sample(seed, split).replace(**self._changes)
        if self._demand == Demand():
            return trace
        truth = trace.stored()
        ids, holder = np.unique(truth.user_id, return_inverse=True)
        users = trace.cells.take_users(np.zeros(len(ids), int)).replace(weight=1, min_rate=0, max_rate=np.inf)
        users, demand, terms = self._demand.apply(users, seed, split), self._demand, truth.terms
        for row, (drawn, is_given) in enumerate(
            (
                (users.weight, demand.weight),
                (users.min_rate, demand.min_rate),
                (users.max_rate, demand.max_rate or demand.max_over_min),
            )
        ):
            if is_given:
                terms[:, row] = drawn[holder.reshape(truth.user_id.shape)]
        if (terms[:, 1] > terms[:, 2]).any():
            raise InputError("some user's min_rate would be above its max_rate. Give both")
        return dataclasses.replace(trace, truth=truth)


def holds_traces(path: Path) -> bool:
    """Whether `path` is a trace's file, or a folder whose first file is one."""
    files = sorted(path.rglob("[!.]*.npz")) if path.is_dir() else [path]
    if not files or not zipfile.is_zipfile(files[0]):
        return False
    with storage.reading(files[0], "trace"), zipfile.ZipFile(files[0]) as archive:
        return "user_id.npy" in archive.namelist()


def read_traces(path: Path) -> Traces:
    """A file, a folder of them, or a folder with one for each split."""
    if not path.is_dir():
        return Traces([Trace.load(path)])
    if any((path / split).is_dir() for split in SPLITS):
        return Traces({split: _read_folder(path / split) for split in SPLITS})
    return Traces(_read_folder(path))


def _read_folder(folder: Path) -> list[Trace]:
    if not (paths := sorted(folder.glob("[!.]*.npz"))):
        raise InputError(f"{folder} holds no trace files (*.npz)")
    return [Trace.load(path) for path in paths]
