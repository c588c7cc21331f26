"""Measured or simulated signals, with a table of the cells that they come from."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.radio.parameters import Radio
from dc_gym.radio.power import band_numbers, by_tier, choose_parents, link_rates, receiver
from dc_gym.readers.cells import (
    CELL_NAMES,
    LOCAL_CELL_NAMES,
    PARENT,
    TIER,
    describe_parents,
    read_parents,
    read_tiers,
    require_macro,
)
from dc_gym.readers.columns import Quantity, count_found
from dc_gym.readers.numbers import Codes, as_codes
from dc_gym.readers.readings import VALUES, Readings, SignalsTable
from dc_gym.readers.table import Note, Table, listing, print_note, quoted
from dc_gym.readers.users import Terms
from dc_gym.sites import DEFAULT_CANDIDATES
from dc_gym.support.checks import check_choice, check_flag, check_number
from dc_gym.support.storage import PathLike

LTE_SUBCARRIER_KHZ = 15.0

_CELL = Quantity((*CELL_NAMES, *LOCAL_CELL_NAMES, "name", "id"))
_BAND = Quantity(("band", "carrier", "channel", "earfcn", "nr_arfcn", "arfcn", "frequency"))


class _Cells(NamedTuple):
    names: list[str]
    is_macro: np.ndarray
    parent: np.ndarray
    band: np.ndarray | None


def read_signals(
    signals: PathLike,
    cells: PathLike,
    *,
    unit: str = "rsrp",
    missing: Codes = None,
    weight: float | None = None,
    min_rate: float | None = None,
    max_rate: float | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    user_column: str | None = None,
    average_repeats: bool = False,
    note: Note = print_note,
    **settings: Any,
) -> Instance:
    """Read what each user hears. Users keep the order of their first rows, and cells that of their table.

    Args:
        signals: Long, with the columns user, cell and value; or wide, with a row for each user and a column
            for each cell. Optional columns: weight, min_rate and max_rate.
        cells: The columns cell and tier, and optionally parent and band.
        unit: "rsrp" (dBm in one subcarrier), "dbm" (over the whole band) or "mbps" (peak rates).
        missing: The file's own codes for a cell not heard, such as 100.
        weight, min_rate, max_rate: For each user that has none in the table.
        candidates: How many tuples each user keeps; None keeps all.
        user_column: The heading of the users' names. In a wide table, "none" makes each row a user.
        average_repeats: Average a user's readings of one cell, powers in milliwatts, and do not refuse them.
        note: Takes each assumption, as a line of text.
        settings: `band` ("out" or "in") where the cells table has none, `subcarrier_khz` for RSRP, and the
            receiver's settings that `Instance.from_power` takes.
    """
    unit = check_choice("unit", unit.lower() if isinstance(unit, str) else unit, VALUES)
    if unit == "mbps" and settings:
        raise InputError(f"{next(iter(settings))} does not apply to the unit mbps, whose rates are given")
    spacing = (
        check_number("subcarrier_khz", settings.pop("subcarrier_khz", LTE_SUBCARRIER_KHZ), 1, 10**4)
        if unit == "rsrp"
        else None
    )
    known = _read_cells(cells, note)
    if "band" in settings and known.band is not None:
        raise InputError(f"{cells} has a band column, so the setting band does not apply")
    band = check_choice("band", settings.pop("band", "out"), ("out", "in"))
    radio, average = receiver(settings), check_flag("average_repeats", average_repeats)

    source = SignalsTable(signals, known.names, note)
    terms = Terms(source.table, {"weight": weight, "min_rate": min_rate, "max_rate": max_rate})
    readings = source.read(unit, as_codes(missing), user_column, terms)
    _note_readings(source.table, readings, known.names, unit)
    strength = readings.value if unit == "mbps" else 10 ** (readings.value / 10)
    links = _links(source.table, readings, strength, known.names, average)
    demand = terms.of_users(readings.user_of_row, len(readings.user_names))

    rate = links if unit == "mbps" else _peak_rates(links, spacing, known, band, radio, note)
    parent = choose_parents(links, known.is_macro, known.parent)
    if inferred := describe_parents(known.parent, parent, known.names):
        note(f"{cells}: a pico without a parent takes the macro strongest where it is heard: {inferred}")
    cells_by_tier = by_tier(rate, known.is_macro, parent, known.names)
    return Instance.from_rates(
        **cells_by_tier, user_names=readings.user_names, candidates=candidates, **demand
    )


def _read_cells(path: PathLike, note: Note) -> _Cells:
    table = Table(path, functools.partial(count_found, (_CELL, TIER, PARENT, _BAND)), note)
    cell, tier = table.require(_CELL), table.require(TIER)
    parent, band = table.find(PARENT), table.find(_BAND)
    table.read([cell, tier, parent, band], {}, MAX_CELLS)
    names, is_macro = table.distinct(cell, "Give each cell one row and its own name"), read_tiers(table, tier)
    require_macro(table, is_macro)
    bands = None
    if band is not None and table.labels[band].names:
        table.filled(band)
        bands = table.labels[band].of_row
    return _Cells(names, is_macro, read_parents(table, parent, is_macro, [cell]), bands)


def _peak_rates(
    power_mw: sparse.coo_array, spacing_khz: float | None, cells: _Cells, band: str, radio: Radio, note: Note
) -> sparse.coo_array:
    """The links' rates. With `spacing_khz`, the powers are those of one subcarrier."""
    if spacing_khz is not None:
        subcarriers = 1000 * radio.bandwidth_mhz / spacing_khz
        power_mw = power_mw * subcarriers
        note(
            f"RSRP is the power in {spacing_khz:g} kHz; the band has {10 * np.log10(subcarriers):.1f} dB more"
        )
    if cells.band is None:
        bands = band_numbers(band, cells.is_macro)
        sharing = "all cells share one band" if band == "in" else "each tier has its own band"
    else:
        bands, sharing = cells.band, "cells interfere within their band"
    note(
        f"Peak rates: {getattr(radio.rate, '__name__', radio.rate)}, {radio.bandwidth_mhz:g} MHz, "
        f"{radio.noise_dbm:.1f} dBm of noise, interferers on {radio.activity:.0%} of the time; {sharing}"
    )
    return link_rates(power_mw, bands, radio)


def _note_readings(table: Table, readings: Readings, cell_names: list[str], unit: str) -> None:
    if not readings.value.size:
        raise InputError(f"{table.path} holds no reading: every value is empty or missing")
    table.note(
        f"{readings.value.size:,} readings, from {readings.value.min():g} to {readings.value.max():g} "
        f"{VALUES[unit].unit}"
    )
    if (silent := np.flatnonzero(np.bincount(readings.cell, minlength=len(cell_names)) == 0)).size:
        table.note(f"nobody hears {listing((cell_names[cell] for cell in silent), 5)}")


def _links(
    table: Table, readings: Readings, strength: np.ndarray, cell_names: list[str], average: bool
) -> sparse.coo_array:
    """One strength for each user and cell, in an order that does not depend on the file's."""
    shape = len(readings.user_names), len(cell_names)
    keys, first, link, count = np.unique(
        readings.user.astype(np.int64) * shape[1] + readings.cell,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    if len(keys) < len(link) and not average:
        again = int((first[link] != np.arange(len(link))).argmax())
        user, cell = readings.user_names[readings.user[again]], cell_names[readings.cell[again]]
        raise table.error(
            readings.row[again],
            f"the reading of cell {quoted(cell)} by user {quoted(user)} is repeated from line "
            f"{table.lines[readings.row[first[link[again]]]]}. Remove one, or pass --average-repeats; "
            "if these are different users, see --user-column",
        )
    if len(keys) < len(link):
        table.note(f"averaged {len(link):,} readings into {len(keys):,}")
    return sparse.coo_array((np.bincount(link, strength) / count, np.divmod(keys, shape[1])), shape)
