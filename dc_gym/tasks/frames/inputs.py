"""What happens in a frame, whatever anyone does, and the frames that arrays hold."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dc_gym.instance import Instance
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.settings import FrameSettings

MAX_STORED_LINKS = 100_000_000


class FrameInputs(NamedTuple):
    """One frame. Nobody may change its arrays."""

    user_id: np.ndarray  # (users,), or -1 in an empty row.
    terms: np.ndarray  # (3, users): the weights, the minimum rates and the maximum rates.
    speed_kmh: np.ndarray  # (users,), NaN if unknown.
    rate: np.ndarray  # (cells, users) peak rates, the macros first. An empty row has none.
    power_mw: np.ndarray | None  # (cells, users).
    position: np.ndarray | None  # (users, 2).


class Frames(Protocol):
    """A trace's truth. Its iterators pickle, and never end: an episode looks on past its last frame.

    Attributes:
        receiver: What turns its powers into rates. None if it has only rates.
    """

    @property
    def receiver(self) -> Receiver | None: ...

    def __iter__(self) -> Iterator[FrameInputs]: ...


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TraceFields:
    """All that a simulation needs of a `Trace`, which says what each field is."""

    cells: Instance
    truth: Frames
    n_frames: int
    n_users: int
    candidates: int
    rules: FrameSettings
    key: tuple[int, int]
    objective: str = "wsr"

    @property
    def n_slots(self) -> int:
        """The slots of each frame's instance."""
        return min(self.candidates + 1, self.cells.n_picos)

    @property
    def capacity(self) -> Capacity:
        """The size of each frame's instance."""
        return Capacity(self.n_users, self.n_slots, self.cells.n_picos, self.cells.n_macros)


@dataclasses.dataclass(frozen=True, eq=False)
class StoredFrames:
    """The fields of `FrameInputs`, with the frames on a first axis. After the last frame, that one repeats.

    Attributes:
        links: The powers in mW if there is a receiver, and otherwise the rates.
    """

    user_id: np.ndarray
    terms: np.ndarray
    speed_kmh: np.ndarray
    links: np.ndarray
    position: np.ndarray | None
    receiver: Receiver | None

    def __iter__(self) -> Iterator[FrameInputs]:
        return _Reader(self)


class _Reader(Iterator[FrameInputs]):
    def __init__(self, frames: StoredFrames) -> None:
        self._frames, self._index = frames, -1

    def __next__(self) -> FrameInputs:
        frames = self._frames
        index = self._index = min(self._index + 1, len(frames.links) - 1)
        links, position = frames.links[index], None if frames.position is None else frames.position[index]
        rate, power = (frames.receiver.rates(links), links) if frames.receiver else (links, None)
        return FrameInputs(
            frames.user_id[index], frames.terms[index], frames.speed_kmh[index], rate, power, position
        )
