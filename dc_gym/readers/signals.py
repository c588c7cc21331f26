"""Measured or simulated signals, as an instance or, with their times, as a trace."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.parameters import Radio
from dc_gym.radio.power import band_numbers, by_tier, choose_parents, link_rates, receiver
from dc_gym.readers.cells import (
    CELL,
    PARENT,
    TIER,
    Cells,
    describe_parents,
    macros_by_pattern,
    matching,
    open_cells,
    read_cells,
)
from dc_gym.readers.choices import Choices, Pairs
from dc_gym.readers.faults import BadRows
from dc_gym.readers.heard import VALUES, Readings
from dc_gym.readers.instants import Instants, read_instants
from dc_gym.readers.logs import over_frames
from dc_gym.readers.notes import Note, print_note, quoted, warnings_first
from dc_gym.readers.numbers import Codes, as_codes
from dc_gym.readers.readings import NUMBERED_ROLES, ROLES, SignalsTable
from dc_gym.readers.table import Table
from dc_gym.readers.timeline import lay_out
from dc_gym.readers.times import TIME
from dc_gym.readers.users import Terms
from dc_gym.sites import DEFAULT_CANDIDATES
from dc_gym.support.checks import check_choice, check_flag, check_number, take
from dc_gym.support.storage import PathLike
from dc_gym.tasks.frames.settings import FrameSettings
from dc_gym.tasks.frames.trace import Trace

LTE_SUBCARRIER_KHZ = 15.0


def read_signals(
    signals: PathLike,
    cells: PathLike | None = None,
    *,
    unit: str = "rsrp",
    missing: Codes = None,
    weight: float | None = None,
    min_rate: float | None = None,
    max_rate: float | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    user_column: str | None = None,
    average_repeats: bool = False,
    time_column: str | None = None,
    row_seconds: float | None = None,
    max_gap_seconds: float | None = None,
    pico_pattern: str | None = None,
    columns: Pairs = None,
    where: Pairs = None,
    within: Sequence[float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    note: Note = print_note,
    **settings: Any,
) -> Instance | Trace:
    """Read what each user hears: an instance, or with `time_column` or `row_seconds` a trace.

    Users keep the order of their first rows, and cells that of their table.

    Args:
        signals: A text table, workbook, Parquet file or MATLAB matrix. It is long, with the columns user,
            cell and value; a log, with pairs of columns such as N1_PCI and N1_RSRP; or wide, with a row for
            each user and a column for each cell. Optional columns: weight, min_rate and max_rate.
        cells: The columns cell and tier, and optionally parent and band. Without it, every cell is a macro.
        unit: "rsrp" (dBm in one subcarrier), "dbm" (over the whole band) or "mbps" (peak rates).
        missing: The file's own codes for a cell not heard, such as 100.
        weight, min_rate, max_rate: For each user that has none in the table.
        candidates: How many tuples each user keeps; None keeps all.
        user_column: The heading of the users' names, or "none" to make each row a user. A log that names
            no users has one for each instant.
        average_repeats: Average a user's readings of one cell, powers in milliwatts, and do not refuse them.
        time_column: The heading of the times.
        row_seconds: Without times, the time from each of a user's rows to its next.
        max_gap_seconds: In a longer gap the user is absent. By default five usual steps, from 10 to 60 s.
        pico_pattern: Without tiers, the cells whose name holds this regular expression are the picos.
        columns: The heading for each role, as in `{"cell": "Node+CellID", "value": "Level"}`.
        where: The value, or values, that a row must have, as in `{"NetworkTech": "4G"}`.
        within: Keep the rows in a circle: (latitude, longitude, km), or (x, y, km).
        sheet: A workbook's sheet, or a MATLAB file's variable.
        encoding: Of text that is not Unicode, such as "gbk".
        skip_bad_rows: Leave out the rows that cannot be read, with a warning, and do not refuse the file.
        note: Takes each warning and then each assumption, as text.
        settings: `band` ("out" or "in") where no table has bands, `subcarrier_khz` for RSRP, the receiver's
            settings that `Instance.from_power` takes, and for a trace `frame_seconds` and the like.
    """
    unit = check_choice("unit", unit.lower() if isinstance(unit, str) else unit, VALUES)
    choices = Choices.of(
        (*ROLES, CELL, TIER, PARENT), columns, where, within, sheet, encoding, skip_bad_rows, NUMBERED_ROLES
    )
    is_timed = any(
        TIME.rank(role) is not None and heading.lower() != "none" for role, heading in choices.columns
    )
    over_time = is_timed or time_column is not None or row_seconds is not None
    rules = take(settings, FrameSettings.names())
    if not over_time and (unused := [*rules, *["max_gap_seconds"] * (max_gap_seconds is not None)]):
        raise InputError(f"{unused[0]} applies only over time. Pass --time-column or --row-seconds")
    if unit == "mbps" and settings:
        raise InputError(f"{next(iter(settings))} does not apply to the unit mbps, whose rates are given")
    spacing = (
        check_number("subcarrier_khz", settings.pop("subcarrier_khz", LTE_SUBCARRIER_KHZ), 1, 10**4)
        if unit == "rsrp"
        else None
    )
    band = check_choice("band", settings.pop("band"), ("out", "in")) if "band" in settings else None
    radio, average = receiver(settings), check_flag("average_repeats", average_repeats)

    with warnings_first(note) as note:
        companions = [] if cells is None else [open_cells(cells, note, choices.for_companion())]
        known = read_cells(companions[0], pico_pattern) if companions else None
        if band and known and known.band is not None:
            raise InputError(f"{cells} has a band column, so the setting band does not apply")
        source = SignalsTable(signals, known.names if known else None, unit, as_codes(missing), note, choices)
        table = source.table
        table.check_roles(*companions)
        terms = Terms(table, {"weight": weight, "min_rate": min_rate, "max_rate": max_rate})
        readings, instants = read_instants(
            source, terms, user_column, over_time, time_column, row_seconds, average
        )
        known = known or _cells_heard(table, readings.cell_names, pico_pattern)
        if known.band is None and band is None and readings.band is not None:
            known = known._replace(band=readings.band)

        links = _links(table, readings, instants, unit)
        demand = terms.of_users(instants.user_of_row, instants.n_users)
        parent = choose_parents(links, known.is_macro, known.parent)
        if inferred := describe_parents(known.parent, parent, known.names):
            note(
                f"{cells or signals}: a pico without a parent takes the macro strongest where it is "
                f"heard: {inferred}"
            )
        bands = band_numbers(band or "out", known.is_macro) if known.band is None else known.band
        if unit != "mbps":
            links = _over_the_band(links, spacing, radio, note)
            _note_rates(radio, band, known, note)
        known = known._replace(parent=parent, band=bands)
        if over_time:
            given = None if unit == "mbps" else settings
            return _trace(links, instants, known, demand, given, rules, candidates, max_gap_seconds, note)
        rate = links if unit == "mbps" else link_rates(links, bands, radio, known.is_macro)
        cells_by_tier = by_tier(rate, known.is_macro, parent, known.names)
        return Instance.from_rates(
            **cells_by_tier, user_names=instants.names, candidates=candidates, **demand
        )


def _cells_heard(table: Table, names: list[str], pattern: str | None) -> Cells:
    if pattern is None:
        table.note(
            f"no cells table, so all {len(names):,} cells are macros. --cells or --pico-pattern gives tiers"
        )
        is_macro = np.ones(len(names), bool)
    else:
        is_macro = macros_by_pattern(table, pattern, matching(pattern, names))
    return Cells(names, is_macro, np.full(len(names), -1), None)


def _links(table: Table, readings: Readings, instants: Instants, unit: str) -> sparse.coo_array:
    """One strength for each instant and cell, in an order that does not depend on the file's."""
    heard = np.flatnonzero(readings.value > -np.inf)
    heard = heard[np.argsort(readings.row[heard], kind="stable")]
    row, cell, value = readings.row[heard], readings.cell[heard], readings.value[heard]
    shape = len(instants.user), len(readings.cell_names)
    keys, first, link, count = np.unique(
        instants.of_row[row].astype(np.int64) * shape[1] + cell,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    # A row's list of neighbours may hold its serving cell.
    if not instants.may_repeat and (again := np.flatnonzero(row[first[link]] != row)).size:
        user, name = instants.names[instants.of_row[row[again[0]]]], readings.cell_names[cell[again[0]]]
        bad = BadRows(table.path)
        bad.add(
            "repeat",
            table.lines[row[again]].tolist(),
            f": the reading of cell {quoted(name)} by user {quoted(user)} is repeated from line "
            f"{table.lines[row[first[link[again[0]]]]]}. Remove one, or pass --average-repeats. If these are "
            "different users, see --user-column; if different times, --time-column",
        )
        raise InputError(bad.describe(len(table.lines)))
    if len(keys) < len(link):
        table.note(f"averaged {len(link):,} readings into {len(keys):,}")
    _warn_of_lone_cells(table, np.bincount(keys // shape[1]), unit)
    strength = value if unit == "mbps" else 10 ** (value / 10)
    return sparse.coo_array((np.bincount(link, strength) / count, np.divmod(keys, shape[1])), shape)


def _warn_of_lone_cells(table: Table, heard: np.ndarray, unit: str) -> None:
    """`heard` counts the cells that each user, or each instant of one, hears."""
    lone = (heard == 1).sum()
    effect = "" if unit == "mbps" else " and no interference, and the rates are too high"
    if heard.max() < 2:
        table.warn(
            f"no user hears a second cell, so there is no choice of cell{effect}. A neighbour needs a "
            "column for its cell beside that for its signal: --column cell2=HEADING and --column "
            "value2=HEADING name them"
        )
    elif effect and lone > max((heard > 1).sum(), 10):
        table.warn(
            f"{lone:,} of {(heard > 0).sum():,} users or instants hear one cell, so they have no "
            f"choice{effect}"
        )


def _over_the_band(
    power_mw: sparse.coo_array, spacing_khz: float | None, radio: Radio, note: Note
) -> sparse.coo_array:
    """With `spacing_khz`, the powers are those of one subcarrier."""
    if spacing_khz is None:
        return power_mw
    subcarriers = 1000 * radio.bandwidth_mhz / spacing_khz
    note(
        f"RSRP is the power in {spacing_khz:g} kHz. Signal and noise are both taken over the whole "
        f"bandwidth, which is {10 * np.log10(subcarriers):.1f} dB wider"
    )
    return power_mw * subcarriers


def _note_rates(radio: Radio, band: str | None, cells: Cells, note: Note) -> None:
    if cells.band is not None:
        sharing = "cells interfere within their band"
    else:
        sharing = "all cells share one band" if band == "in" else "each tier has its own band"
    note(
        f"Peak rates: {getattr(radio.rate, '__name__', radio.rate)}, {radio.bandwidth_mhz:g} MHz, "
        f"{radio.tier_noise_dbm('macro'):.1f}dBm, activity {radio.activity:.0%} of the time; {sharing}"
    )


def _trace(
    links: sparse.coo_array,
    instants: Instants,
    cells: Cells,
    demand: dict[str, np.ndarray],
    of_receiver: dict[str, Any] | None,
    rules: dict[str, Any],
    candidates: int | None,
    max_gap_seconds: float | None,
    note: Note,
) -> Trace:
    """`links` holds rates if `of_receiver` is None, and otherwise powers in mW."""
    frame_seconds = FrameSettings(**rules).frame_seconds
    line = lay_out(instants.user, instants.seconds, frame_seconds, max_gap_seconds, len(cells.names), note)
    value = over_frames(links, line, in_db=of_receiver is not None, is_wide=instants.is_wide)
    given: dict[str, Any] = {name: term[instants.user[line.before]] for name, term in demand.items()}
    given |= rules | {"user_id": line.user_id, "candidates": candidates}
    if of_receiver is not None:
        tier = np.where(cells.is_macro, "macro", "pico").tolist()
        return Trace.from_power(
            value, tier, parent=cells.parent, band=cells.band, cell_names=cells.names, **of_receiver, **given
        )
    labels = by_tier(links, cells.is_macro, cells.parent, cells.names)
    labels |= {"macro_rate": value[:, :, cells.is_macro], "pico_rate": value[:, :, ~cells.is_macro]}
    return Trace.from_rates(**labels, **given)
