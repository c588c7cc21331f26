"""The fixed suites of the named worlds: test traces that are pinned by hash, each with its ceiling."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dc_baselines.controllers.frames.ceiling import ceiling
from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_integer, check_number
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.worlds import world

TRACE_SUITES = {"streams": 50, "streams-57": 5, "moving": 50}
"""The number of traces in each."""

KIND, FORMAT_VERSION = "suite ceilings", 1


class Ceiling(NamedTuple):
    """A trace's hash and ceiling, and the time that `milp` had for each frame. 0 is the quick bound."""

    digest: str
    ceiling: float
    seconds: float


class TraceSuite(Sequence[Trace]):
    """What `suite` returns for a world: a sequence of traces. It also serves as a world, for the test split.

    Each trace is drawn when it is asked for, and checked against its stored hash.

    Attributes:
        name, objective: the world that they come from, and "wsr" or "pf".
        ceiling: (traces,) utilities that no controller passes.
        seconds: the time that `milp` had to tighten each frame's bound. 0 is the quick bound.
    """

    def __init__(self, name: str, objective: str, ceilings: list[Ceiling]) -> None:
        self.name, self.objective, self._world = name, objective, world(name)
        self.capacity = self._world.capacity
        self._digests = [each.digest for each in ceilings]
        self.ceiling = np.array([each.ceiling for each in ceilings])
        self.seconds = min(each.seconds for each in ceilings)
        self._checked: set[int] = set()

    def __len__(self) -> int:
        return len(self._digests)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        number = range(len(self))[index]
        trace = self._world.sample(number, "test")
        if number not in self._checked and trace.digest() != self._digests[number]:
            raise InputError(
                f"trace {number} of the suite {self.name} is not the one whose ceiling is stored. Either the "
                f"file is damaged, or this machine draws another. Use the world itself: --world {self.name}"
            )
        self._checked.add(number)
        return trace

    def sample(self, seed: int, split: str = "test") -> Trace:
        """The traces in turn. Other splits are refused, so that nothing trains on them by accident."""
        if split != "test":
            raise InputError(
                f'a suite holds only test traces: pass split="test", or train on world={self.name!r}'
            )
        return self[check_integer("seed", seed) % len(self)]

    def __repr__(self) -> str:
        return f"<TraceSuite {self.name}: {len(self)} traces, with ceilings under {self.objective}>"


def load_trace_suite(name: str, objective: str, folder: Path) -> TraceSuite:
    path = _path(folder, name, objective)
    known = _read(path)
    if len(known) < TRACE_SUITES[name]:
        raise InputError(
            f"{path} has {len(known)} of {TRACE_SUITES[name]} ceilings. dc-gym suite {name} --objective "
            f"{objective} --out DIR computes them, and dc-gym compare --world {name} needs none"
        )
    return TraceSuite(name, objective, known)


def build_ceilings(
    folder: Path,
    name: str,
    objective: str,
    seconds: float,
    earlier: Path | None,
    jobs: int,
    cluster: str | None,
    progress: Progress | None,
) -> None:
    """Save each trace's ceiling as it comes. One that the folder, or else `earlier`, has is only lowered."""
    path, traces = _path(folder, name, objective), world(name)
    known = _read(path)
    if earlier is not None:
        known += _read(_path(earlier, name, objective))[len(known) :]
    waiting = [n for n in range(TRACE_SUITES[name]) if n >= len(known) or known[n].seconds < seconds]
    say_reused(TRACE_SUITES[name] - len(waiting), TRACE_SUITES[name], "ceilings", folder)
    tasks = ((traces.sample(number, "test"), objective, seconds) for number in waiting)
    _write(path, known)
    with contextlib.closing(run_jobs(_ceiling, tasks, jobs, cluster, ordered=True)) as results:
        for index, found in results:
            number = waiting[index]
            if number < len(known) and known[number].digest == found.digest:
                found = found._replace(ceiling=min(found.ceiling, known[number].ceiling))
            known[number : number + 1] = [found]
            _write(path, known)
            if progress:
                progress(index + 1, len(waiting))


def _ceiling(task: tuple[Trace, str, float]) -> Ceiling:
    trace, objective, seconds = task
    return Ceiling(trace.digest(), ceiling(trace, objective, seconds or None), seconds)


def _path(folder: Path, name: str, objective: str) -> Path:
    return folder / f"{name}.{objective}.json"


def _write(path: Path, known: list[Ceiling]) -> None:
    content = {"traces": [each._asdict() for each in known]}
    storage.write_json(path, KIND, FORMAT_VERSION, content, overwrite=True)


def _read(path: Path) -> list[Ceiling]:
    if not path.exists():
        return []
    content = storage.read_json(path, KIND, FORMAT_VERSION)
    with storage.reading(path, KIND):
        return [
            Ceiling(
                str(each["digest"]),
                *(check_number(f"{key} in {path}", each[key], 0) for key in ("ceiling", "seconds")),
            )
            for each in content["traces"]
        ]
