"""A list of real sites, and the instance that the radio model makes of it."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.errors import InputError, prefixed
from dc_gym.instance import Instance, check_accepted
from dc_gym.radio.channel import typical_power_dbm
from dc_gym.radio.layout import Network, area_record, check_cell_count, locate_picos, plain_cells
from dc_gym.radio.links import count_slots, empty_slots, fill_tuples_in_steps
from dc_gym.radio.parameters import Radio
from dc_gym.radio.tiers import check_parents, check_tiers
from dc_gym.seeds import SHADOWING, check_seed, stream_of
from dc_gym.support import storage
from dc_gym.support.arrays import as_numbers, one_each, require

FORMAT_VERSION = 3
"""Version 2 adds bands, heights and tilts, and version 3 `accepted`."""

DEFAULT_CANDIDATES = 8

_ARRAYS = ("position", "is_macro", "power_dbm", "azimuth", "parent")
_ANTENNAS = ("height_m", "tilt_deg")


@dataclasses.dataclass(frozen=True, eq=False)
class Sites:
    """Cells at known places, a row for each, in any order. Make one with `create` or `load`.

    Attributes:
        position: (cells, 2), in metres east and north.
        is_macro: (cells,). An instance numbers its macros, and its picos, in the order of their rows.
        power_dbm: (cells,); NaN takes the radio model's power for the tier.
        azimuth: (cells,), in degrees clockwise from north; NaN is omnidirectional.
        parent: (cells,), the row of a pico's macro; -1 takes the macro that is strongest at the pico.
        names: Optional.
        band: Optional labels. Two labelled cells interfere if their labels are equal, whatever their tiers.
            Cells labelled "" interfere only with each other, as the radio model's `band` says.
        height_m: (cells,), above the ground; NaN takes the radio model's height for the tier.
        tilt_deg: (cells,), below the horizon; NaN takes the radio model's tilt for the tier.
        centre: For a list that was in degrees, where its plane touches the Earth, in metres from the Earth's
            centre. Routes in degrees need it.
        accepted: The names of the doubts that an import went on despite. Instances on these sites keep them.
    """

    position: np.ndarray
    is_macro: np.ndarray
    power_dbm: np.ndarray
    azimuth: np.ndarray
    parent: np.ndarray
    names: tuple[str, ...] | None
    band: tuple[str, ...] | None
    height_m: np.ndarray
    tilt_deg: np.ndarray
    centre: np.ndarray | None = None
    accepted: tuple[str, ...] = ()

    @classmethod
    def create(
        cls,
        position: ArrayLike,
        tier: Sequence[str],
        power_dbm: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        parent: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        *,
        band: Sequence[Any] | None = None,
        height_m: ArrayLike | None = None,
        tilt_deg: ArrayLike | None = None,
    ) -> "Sites":
        """Check a site list. `tier` holds "macro" or "pico" for each cell."""
        position = _check_positions("position", position)
        count = len(position)
        check_cell_count(count, "Split the site list")
        is_macro = check_tiers(tier, count, "cells")
        power_dbm = _in_range("power_dbm", power_dbm, count, -50, 100)
        azimuth = _in_range("azimuth", azimuth, count, -360, 360)
        height_m = _in_range("height_m", height_m, count, 0, 10_000)
        tilt_deg = _in_range("tilt_deg", tilt_deg, count, -90, 90)
        parent = check_parents(parent, is_macro)
        if names is not None and np.shape(names) != (count,):
            raise InputError(f"names must be a list of {count} names")
        names = None if names is None else tuple(map(str, names))
        labels = _check_bands(band, count)
        return cls(position, is_macro, power_dbm, azimuth, parent, names, labels, height_m, tilt_deg)

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write the site list to an `.npz` file, which `dc_gym.scenario` opens."""
        arrays = {name: getattr(self, name) for name in _ARRAYS + _ANTENNAS}
        centre = None if self.centre is None else self.centre.tolist()
        header = {"names": self.names, "band": self.band, "centre": centre, "accepted": self.accepted}
        storage.write_arrays(path, "sites", FORMAT_VERSION, arrays, header, overwrite=overwrite)

    @classmethod
    def load(cls, path: storage.PathLike) -> "Sites":
        """Read and check what `save` wrote."""
        arrays, header = storage.read_arrays(path, "sites", FORMAT_VERSION)
        with prefixed(f"{path} is damaged", KeyError, TypeError, ValueError):
            position, is_macro, power_dbm, azimuth, parent = (arrays[name] for name in _ARRAYS)
            tier = np.where(is_macro, "macro", "pico").tolist()
            later: dict[str, Any] = {name: arrays.get(name) for name in _ANTENNAS}
            later |= {"names": header["names"], "band": header.get("band")}
            sites = cls.create(position, tier, power_dbm, azimuth, parent, **later)
            if (centre := header.get("centre")) is not None:
                centre = as_numbers("centre", centre, (3,))
                require("centre", centre, np.abs(centre) < 1e7, "it must be on the Earth")
            return dataclasses.replace(
                sites, centre=centre, accepted=check_accepted(header.get("accepted", ()))
            )

    def digest(self) -> str:
        """A hash of everything in the list but its centre."""
        arrays, labels = [getattr(self, name) for name in _ARRAYS], [self.names]
        # What a list does not use stays out of its hash, which stored reports hold.
        if self.band is not None or not np.isnan([self.height_m, self.tilt_deg]).all():
            arrays += [self.height_m, self.tilt_deg]
            labels.append(self.band)
        if self.accepted:
            labels.append(self.accepted)
        content = b"".join(array.tobytes() for array in arrays)
        return hashlib.sha256(content + "".join(map(json.dumps, labels)).encode()).hexdigest()

    def tiers_share_a_band(self) -> bool:
        """Whether some macro and some pico have the same label."""
        label = np.array(self.band or [""] * len(self.is_macro))
        return any(np.intersect1d(label[self.is_macro], label[~self.is_macro]).tolist())

    def parents(self, radio: Radio) -> np.ndarray:
        """(cells,): the row of each pico's macro, given or inferred, and -1 for a macro."""
        rows = np.flatnonzero(self.is_macro)
        cells, area = self._cells(rows, radio, "macro"), area_record(len(rows), 0.0)
        macros = Network.of(cells, cells[:0], np.arange(len(rows)), area, radio)
        parent = self.parent.copy()
        for pico in np.flatnonzero(~self.is_macro & (parent < 0)):
            parent[pico] = rows[typical_power_dbm(macros, radio, self.position[[pico]]).argmax()]
        return parent

    def network(self, radio: Radio, reach_m: float = 0.0) -> Network:
        """The cells as the kernels take them. Users that are drawn lie within `reach_m` of a cell."""
        macros, picos = np.flatnonzero(self.is_macro), np.flatnonzero(~self.is_macro)
        labels: dict[str, Any] = {"accepted": self.accepted}
        if self.names is not None:
            labels["macro_names"] = tuple(self.names[row] for row in macros)
            labels["pico_names"] = tuple(self.names[row] for row in picos)
        parent = np.searchsorted(macros, self.parents(radio)[picos])
        cells = self._cells(macros, radio, "macro"), self._cells(picos, radio, "pico")
        network = Network.of(*cells, parent, area_record(len(macros), reach_m), radio, **labels)
        if self.band is None:
            return network
        label = np.array(self.band)[np.concatenate([macros, picos])]
        band = np.where(label == "", network.band, 2 + np.unique(label, return_inverse=True)[1])
        return network._replace(band=np.unique(band, return_inverse=True)[1].astype(np.int64))

    def _cells(self, rows: np.ndarray, radio: Radio, tier: str) -> np.ndarray:
        cells = plain_cells(len(rows), radio, tier)
        cells["x"], cells["y"] = self.position[rows].T
        given = {"power_dbm": self.power_dbm, "azimuth": self.azimuth, "height": self.height_m}
        for field, values in (given | {"tilt": self.tilt_deg}).items():
            cells[field] = np.where(np.isnan(values[rows]), cells[field], values[rows])
        _, first, place = np.unique(cells["x"] + 1j * cells["y"], return_index=True, return_inverse=True)
        cells["site"] = first[place]
        return cells


def instance_from_sites(
    sites: Sites,
    user_position: ArrayLike,
    radio: Radio | None = None,
    *,
    seed: int = 0,
    candidates: int | None = DEFAULT_CANDIDATES,
    user_names: Sequence[str] | None = None,
) -> Instance:
    """The instance of users at these (users, 2) positions in metres. `seed` draws the shadowing."""
    radio = radio or Radio()
    position = _check_positions("user_position", user_position)
    network = sites.network(radio)
    tables = empty_slots(len(position), count_slots(network, len(position), candidates))
    fill_tuples_in_steps(stream_of(*check_seed(seed, "train"), SHADOWING), network, radio, position, tables)
    terms = np.ones(len(position)), np.zeros(len(position)), np.full(len(position), np.inf)
    picos = np.empty((len(network.parent), 2))
    locate_picos(network.area, network.cells, network.parent, picos)
    instance = Instance(*tables, network.parent, *terms, pico_position=picos, **network.labels)
    return instance.replace(user_position=position, user_names=user_names)


def _in_range(argument: str, value: Any, count: int, least: int, most: int) -> np.ndarray:
    """A number or NaN for each cell."""
    numbers = one_each(argument, value, count, np.nan)
    require(
        argument, numbers, ~((numbers < least) | (numbers > most)), f"it must be from {least} to {most:,}"
    )
    return numbers


def _check_positions(argument: str, value: Any) -> np.ndarray:
    position = as_numbers(argument, value)
    if position.ndim != 2 or position.shape[1] != 2 or len(position) == 0:
        raise InputError(f"{argument} must have shape (count, 2) and at least one row, not {position.shape}")
    require(argument, position, np.abs(position) <= 1e9, "it must be a finite number of metres")
    return position


def _check_bands(band: Sequence[Any] | None, count: int) -> tuple[str, ...] | None:
    """A label for each cell, "" for None or NaN; or None if no cell has one."""
    if band is None:
        return None
    if np.array(band, dtype=object).shape != (count,):
        raise InputError(f"band must be a list of {count} labels")
    labels = tuple(map(_band_label, band))
    return labels if any(labels) else None


def _band_label(label: Any) -> str:
    if isinstance(label, float | np.floating):  # So that 1800.0 and 1800 are one band.
        return "" if np.isnan(label) else str(label).removesuffix(".0")
    return "" if label is None else str(label)
