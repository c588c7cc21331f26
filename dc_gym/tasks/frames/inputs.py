"""What happens in a trace's frames, whatever anyone does, and the frames that arrays hold."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from dc_gym.compiled.records import Record
from dc_gym.instance import Instance
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.connectivity import single_connectivity
from dc_gym.tasks.cases import CaseOverTime
from dc_gym.tasks.frames.settings import FrameSettings

_BLOCK_FRAMES, _BLOCK_LINKS = 32, 2**15


class UserDemand(Record):
    """What one user asks for in one frame."""

    weight: float
    min_rate: float
    max_rate: float


DEMAND_FIELDS = ("weight", "min_rate", "max_rate")


@dataclasses.dataclass(frozen=True, eq=False)
class FrameInputs:
    """Consecutive frames: a block, or all those of a trace that is held in arrays. Nobody may change them."""

    receiver: Receiver | None  # With one the links are powers in mW, and without they are peak rates.
    user_id: np.ndarray  # (frames, users), or -1 in an empty row.
    demand: np.ndarray  # (frames, users) of `UserDemand`.
    speed_kmh: np.ndarray  # (frames, users), NaN if unknown.
    links: np.ndarray  # (frames, cells, users), the macros first, and 0 in an empty row.
    position: np.ndarray | None  # (frames, users, 2).

    @functools.cached_property
    def rate(self) -> np.ndarray:
        return self.receiver.rates(self.links) if self.receiver else self.links

    @property
    def n_users(self) -> int:
        return self.user_id.shape[1]

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.user_id, self.demand, self.speed_kmh, self.links, self.position

    def reader(self) -> "Reader":
        return _StoredReader(self)


class Reader(Protocol):
    """It pickles, and never ends: an episode looks on past its last frame."""

    def read(self, frames: int) -> FrameInputs:
        """The next so many frames. How they are cut into blocks changes none of them."""


@dataclasses.dataclass
class _StoredReader:
    truth: FrameInputs
    first: int = 0

    def read(self, frames: int) -> FrameInputs:
        """After the last frame, that one repeats."""
        block = np.minimum(np.arange(self.first, self.first + frames), len(self.truth.links) - 1)
        self.first += frames
        arrays: Any = (None if array is None else array[block] for array in self.truth.arrays)
        return FrameInputs(self.truth.receiver, *arrays)


class DrawnFrames(NamedTuple):
    """A truth that is drawn anew for each reader, so that its length takes no memory."""

    receiver: Receiver
    n_users: int
    reader: Callable[[], Reader]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TraceFields(CaseOverTime):
    """All that a simulation needs of a `Trace`, which says what each field is."""

    truth: FrameInputs | DrawnFrames
    n_frames: int
    n_users: int
    candidates: int
    rules: FrameSettings
    key: tuple[int, int]
    objective: str = "wsr"

    @property
    def capacity(self) -> Capacity:
        """The size of each frame's instance."""
        return frame_capacity(
            self.n_users, self.candidates, self.cells.n_picos, self.cells.n_macros, self.rules
        )

    @property
    def n_slots(self) -> int:
        """The slots of each frame's instance."""
        return self.capacity.slots


def dual_picos(cells: Instance) -> np.ndarray:
    """The picos that dual connectivity has: the real ones, and the placeholders of macros without one."""
    real = cells.n_picos - cells.n_placeholders
    has_pico = np.bincount(cells.parent[:real], minlength=cells.n_macros) > 0
    return np.flatnonzero((np.arange(cells.n_picos) < real) | ~has_pico[cells.parent])


def cells_under(rules: FrameSettings, cells: Instance) -> Instance:
    """The same cells, with the placeholders of this connectivity."""
    if rules.is_single:
        return cells if cells.n_placeholders == cells.n_macros else single_connectivity(cells.take_users([0]))
    if cells.n_placeholders == 0 or len(kept := dual_picos(cells)) == cells.n_picos:
        return cells
    nobody: dict[str, Any] = {"tuple_pico": [[-1]], "tuple_macro_rate": [[0]], "tuple_pico_rate": [[0]]}
    return dataclasses.replace(
        cells.take_users([0]),
        parent=cells.parent[kept],
        n_placeholders=cells.n_placeholders - (cells.n_picos - len(kept)),
        pico_names=cells.pico_names and tuple(cells.pico_names[pico] for pico in kept),
        pico_position=None if cells.pico_position is None else cells.pico_position[kept],
        **nobody,
    )


def frame_capacity(users: int, candidates: int, picos: int, macros: int, rules: FrameSettings) -> Capacity:
    """Single connectivity splits each candidate in two. One slot more is for an ongoing user's own pico."""
    offered = candidates + min(candidates, macros) * rules.is_single
    return Capacity(users, min(offered + 1, picos), picos, macros)


def block_frames(size: Capacity) -> int:
    """How many frames are made at once: enough to hide Python's part, and few enough to stay in the cache."""
    return min(max(_BLOCK_LINKS // (size.users * (size.macros + size.picos)), 1), _BLOCK_FRAMES)
