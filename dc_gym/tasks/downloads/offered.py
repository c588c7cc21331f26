"""The files that are offered to a network, in blocks, so that no episode need hold all its powers at once."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.links import Slots, empty_slots, keep_tuples
from dc_gym.tasks.downloads.state import BLOCK, NONE

if TYPE_CHECKING:
    from dc_gym.tasks.downloads.arrivals import Arrivals

_MOST_LEFT_OUT_FOR_EACH = 1000


class Files(NamedTuple):
    """Consecutive files, on the last axis of each array."""

    seconds: np.ndarray
    mbit: np.ndarray
    power_mw: np.ndarray  # (cells, files), the macros first.
    position: np.ndarray  # (2, files), NaN if unknown.

    def take(self, which: slice | np.ndarray) -> "Files":
        return Files(*(np.ascontiguousarray(array[..., which]) for array in self))


class Offered(Protocol):
    def block(self, index: int, after_seconds: float) -> Files:
        """Up to `BLOCK` files, in coverage or not, after an earlier block's last. Past the end, none."""


@dataclasses.dataclass(frozen=True, eq=False)
class Stored:
    files: Files

    def block(self, index: int, after_seconds: float) -> Files:
        return self.files.take(slice(index * BLOCK, (index + 1) * BLOCK))


class Block(NamedTuple):
    files: Files
    rate: np.ndarray  # (cells, files): the peak rates with every cell transmitting.
    covered: np.ndarray  # Whether each file has a leg.


class Blocks(Iterator[Block]):
    """An episode's files, up to the first in coverage that it does not take. No generator would pickle."""

    def __init__(self, arrivals: "Arrivals") -> None:
        self._arrivals, self._index, self._seconds, self._taken = arrivals, 0, 0.0, 0

    def __next__(self) -> Block:
        wanted = self._arrivals.n_files - self._taken
        if wanted < 0 or not len((files := self._arrivals.offered.block(self._index, self._seconds)).mbit):
            raise StopIteration
        rate = self._arrivals.receiver.rates(files.power_mw)
        covered = rate.max(axis=0) > 0
        taken = np.flatnonzero(covered)
        self._index, self._seconds, self._taken = self._index + 1, files.seconds[-1], self._taken + len(taken)
        is_drawn = not isinstance(self._arrivals.offered, Stored)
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
    legs = (
        np.where(macro_rate > 0, cells.parent[pico], NONE),
        np.where(pico_rate > 0, cells.n_macros + pico, NONE),
    )
    return np.stack(legs, axis=-1)
