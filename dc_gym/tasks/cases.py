"""What the cases of every task over time share: their cells, their receiver and their files."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from dc_gym.errors import InputError, prefixed
from dc_gym.instance import Instance
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.given import Listed
from dc_gym.support import storage
from dc_gym.support.arrays import as_indices

Arrays = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaseOverTime:
    """A network's `cells`, to which each task adds what happens there."""

    _KIND: ClassVar[str]  # As its file's format and the option of `reset` name it.
    _FORMAT_VERSION: ClassVar[int]
    to_arrays: ClassVar[Callable[..., Any]]
    from_arrays: ClassVar[Callable[..., Any]]

    cells: Instance

    def __new__(cls, *arguments: Any, **fields: Any) -> Self:
        if arguments or (fields and "cells" not in fields):
            makers = [f"{cls.__name__}.{name}" for name in dir(cls) if name in ("from_rates", "from_power")]
            raise InputError(f"{cls.__name__}(...) is internal. Use {', '.join(makers)} or a world's sample")
        return super().__new__(cls)

    @property
    def accepted(self) -> tuple[str, ...]:
        """The doubts that the import of its network went on despite."""
        return self.cells.accepted

    @property
    def n_cells(self) -> int:
        """The macros and the picos, less the placeholders."""
        return count_cells(self.cells)

    @classmethod
    def checked(cls, given: object) -> Self:
        """Refuse anything else where such a case is due. A world or its name is the usual mistake."""
        if not isinstance(given, cls):
            raise InputError(
                f"{cls._KIND} must be a dc_gym.{cls.__name__}, not {type(given).__name__}. "
                "To draw one from a world: dc_gym.world(name).sample(seed)"
            )
        return given

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write it to an `.npz` file."""
        storage.refuse_existing(path, overwrite)  # Before the work of drawing it whole.
        storage.write_arrays(path, self._KIND, self._FORMAT_VERSION, *self.to_arrays(), overwrite=overwrite)

    @classmethod
    def load(cls, path: storage.PathLike) -> Self:
        """Read and check what `save` wrote."""
        content, header = storage.read_arrays(path, cls._KIND, cls._FORMAT_VERSION)
        with storage.reading(path, cls._KIND), prefixed(f"{path} is damaged"):
            return cls.from_arrays(content, header)


def count_cells(cells: Instance) -> int:
    return cells.n_macros + cells.n_picos - cells.n_placeholders


def as_cells(argument: str, given: Any, shape: tuple[int, ...], count: int, of: str) -> np.ndarray:
    """A fresh array of numbers of macros or picos, and of -1 for none. A mask is the usual mistake."""
    numbers = as_indices(argument, given, shape, -1, count, of)
    # An array has one type, but NumPy would turn a list's True among numbers into 1.
    entries = np.array(given, object).flat if isinstance(given, list | tuple) else np.ravel(given)[:1]
    if any(isinstance(entry, bool | np.bool_) for entry in entries):
        raise InputError(f"{argument} must be numbers of {of}, or -1 for none, and not True or False")
    return numbers


def known_cases(source: Any) -> list[Any]:
    """All the cases of a list, and the first of any other source."""
    if not isinstance(source, Listed):
        return [source.sample(0)]
    return list(dict.fromkeys(case for many in source.of_split.values() for case in many))


def digest_weights(cells: int) -> np.ndarray:
    """A digest takes each user's links as one sum with these weights, in float32.

    Machines differ in the last bit. Fewer and shorter numbers seldom lie where that would show.
    """
    return np.sqrt(np.arange(2, cells + 2))


def network_of_power(
    power_dbm: Any, tier: Sequence[str], keywords: dict[str, Any]
) -> tuple[Instance, Receiver, np.ndarray]:
    """The cells and the receiver of `Instance.from_power`, and its columns in order with the macros first."""
    from dc_gym.radio import power  # SciPy is slow to import.

    cells = Instance.from_power(power_dbm, tier, candidates=2, **keywords).take_users([0])
    is_macro = np.array(tier, object) == "macro"
    order = np.argsort(~is_macro, kind="stable")
    radio = power.receiver({name: keywords[name] for name in power.RECEIVER_SETTINGS if name in keywords})
    band = power.band_numbers(keywords.get("band", "out"), is_macro)[order].astype(np.int64)
    return cells, Receiver(radio, band, cells.n_macros), order


def network_to_arrays(cells: Instance, receiver: Receiver | None) -> tuple[Arrays, dict[str, Any]]:
    """Their part of a case's `to_arrays`. A rate function of the user's own is left for the case to store."""
    arrays, labels = cells.take_users([0]).to_arrays()
    content, header = {f"cells.{name}": array for name, array in arrays.items()}, {"cells": labels}
    if receiver:
        from dc_gym.radio.power import RECEIVER_SETTINGS

        content["band"] = receiver.band
        header["receiver"] = {name: getattr(receiver.radio, name) for name in RECEIVER_SETTINGS}
    return content, header


def network_from_arrays(content: Arrays, header: dict[str, Any]) -> tuple[Instance, Any]:
    """The inverse. The receiver is None if the header has none."""
    arrays = {name.removeprefix("cells."): content[name] for name in content if name.startswith("cells.")}
    cells = Instance.from_arrays(arrays, header["cells"])
    if "receiver" not in header:
        return cells, None
    from dc_gym.radio import power

    count = count_cells(cells)
    band = as_indices("band", content["band"], (count,), 0, count + 1, "bands")
    return cells, Receiver(power.receiver(header["receiver"]), band, cells.n_macros)
