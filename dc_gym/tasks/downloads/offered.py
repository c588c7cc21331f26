"""The files that are offered to a network, in blocks, so that no episode need hold all its powers at once."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.links import Slots, empty_slots, keep_tuples
from dc_gym.radio.rates import Receiver
from dc_gym.tasks.cases import CaseOverTime
from dc_gym.tasks.downloads.curve import curve_of
from dc_gym.tasks.downloads.settings import DownloadSettings, Size
from dc_gym.tasks.downloads.state import BLOCK, NONE

_MOST_LEFT_OUT_FOR_EACH = 1000


class Files(NamedTuple):
    """Consecutive files, on the last axis of each array."""

    seconds: np.ndarray
    mbit: np.ndarray
    power_mw: np.ndarray  # (cells, files), the macros first.
    position: np.ndarray  # (2, files), NaN if unknown.

    def take(self, which: slice | np.ndarray) -> "Files":
        return Files(*(np.ascontiguousarray(array[..., which]) for array in self))

    def block(self, index: int, after_seconds: float) -> "Files":
        return self.take(slice(index * BLOCK, (index + 1) * BLOCK))


class Offered(Protocol):
    def block(self, index: int, after_seconds: float) -> Files:
        """Up to `BLOCK` files, in coverage or not, after an earlier block's last. Past the end, none."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArrivalFields(CaseOverTime):
    """All that a simulation needs of `Arrivals`, which says what each field is."""

    receiver: Receiver
    offered: Offered
    n_files: int
    n_slots: int
    rules: DownloadSettings

    @property
    def capacity(self) -> Size:
        """Its size, which a world of your own gives as its `capacity`."""
        return Size(self.n_files, self.n_slots, self.n_cells, len(curve_of(self.receiver)))

    @property
    def covered(self) -> np.ndarray:
        """Whether each of the files that were given or drawn has a leg, and so takes part."""
        return self._timeline[0]

    @property
    def n_left_out(self) -> int:
        """The number of files that have no leg."""
        return len(self.covered) - self.n_files

    @property
    def arrival_seconds(self) -> np.ndarray:
        """(files,): when each arrives."""
        return self._timeline[1][self.covered]

    @property
    def file_mbit(self) -> np.ndarray:
        """(files,): each one's size."""
        return self._timeline[2][self.covered]

    @functools.cached_property
    def _timeline(self) -> list[np.ndarray]:
        parts = [(covered, files.seconds, files.mbit) for files, _, covered in Blocks(self)]
        arrays = list(map(np.concatenate, zip(*parts, strict=True)))
        arrays[0].setflags(write=False)
        return arrays


class Block(NamedTuple):
    files: Files
    rate: np.ndarray  # (cells, files): the peak rates with every cell transmitting.
    covered: np.ndarray  # Whether each file has a leg.


class Blocks(Iterator[Block]):
    """An episode's files, up to the first in coverage that it does not take. No generator would pickle."""

    def __init__(self, arrivals: ArrivalFields) -> None:
        self._arrivals, self._index, self._seconds, self._taken = arrivals, 0, 0.0, 0

    def __next__(self) -> Block:
        wanted = self._arrivals.n_files - self._taken
        if wanted < 0 or not len((files := self._arrivals.offered.block(self._index, self._seconds)).mbit):
            raise StopIteration
        rate = self._arrivals.receiver.rates(files.power_mw)
        covered = rate.max(axis=0) > 0
        taken = np.flatnonzero(covered)
        self._index, self._seconds, self._taken = self._index + 1, files.seconds[-1], self._taken + len(taken)
        is_drawn = not isinstance(self._arrivals.offered, Files)
        if is_drawn and self._index * BLOCK > _MOST_LEFT_OUT_FOR_EACH * (self._taken + 10):
            raise InputError(
                f"only {self._taken} of {self._index * BLOCK:,} files have a leg with a rate while every "
                "cell transmits. Check the powers, the noise and the rate function"
            )
        if len(taken) <= wanted:
            return Block(files, rate, covered)
        end = taken[wanted]
        return Block(files.take(slice(end)), rate[:, :end], covered[:end])


def slots_of(rate: np.ndarray, cells: Instance, slots: int) -> Slots:
    """Each file's pruned tuples, from (cells, files) peak rates."""
    tables = empty_slots(rate.shape[1], slots)
    keep_tuples(np.ascontiguousarray(rate), cells.n_macros, cells.parent.copy(), tables, 0)
    return tables


def tuples_of(rate: np.ndarray, cells: Instance, slots: int) -> np.ndarray:
    """(files, slots, 2): the same as the cells of their legs, or NONE where a leg does not exist."""
    pico, macro_rate, pico_rate = slots_of(rate, cells, slots)
    macro_leg = np.where(macro_rate > 0, cells.parent[pico], NONE)
    pico_leg = np.where(pico_rate > 0, cells.n_macros + pico, NONE)
    return np.stack([macro_leg, pico_leg], axis=-1)
