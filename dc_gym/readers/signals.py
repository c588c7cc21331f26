"""Measured or simulated signals, as an instance or, with their times, as a trace."""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy import sparse

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.parameters import Radio
from dc_gym.radio.power import band_numbers, by_tier, choose_parents, link_rates, receiver
from dc_gym.readers.cells import BAND, CELL, PARENT, TIER, Cells, macros_by_pattern, note_parents, read_cells
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import count_found
from dc_gym.readers.heard import VALUES, Readings
from dc_gym.readers.instants import Instants, read_over_time, read_users
from dc_gym.readers.logs import over_frames
from dc_gym.readers.readings import NUMBERED_ROLES, ROLES, SignalsTable
from dc_gym.readers.table import Source, Table
from dc_gym.readers.timeline import lay_out
from dc_gym.readers.times import TIME
from dc_gym.readers.users import read_terms
from dc_gym.sites import DEFAULT_CANDIDATES
from dc_gym.support.checks import check_choice, check_flag, check_number, take
from dc_gym.tasks.frames.settings import FrameSettings
from dc_gym.tasks.frames.trace import Trace

LTE_SUBCARRIER_KHZ = 15.0


def read_signals(
    signals: Source,
    cells: Source | None = None,
    *,
    unit: str = "rsrp",
    candidates: int | None = DEFAULT_CANDIDATES,
    user_column: str | None = None,
    average_repeats: bool = False,
    time_column: str | None = None,
    row_seconds: float | None = None,
    max_gap_seconds: float | None = None,
    pico_pattern: str | None = None,
    **keywords: Any,
) -> Instance | Trace:
    """Read what each user hears: an instance, or with `time_column` or `row_seconds` a trace.

    Users keep the order of their first rows, and cells that of their table. A log that names no users has one
    for each moment, in time order.

    Args:
        signals: A DataFrame or a file, as for `read_sites`. It is long, with the columns user, cell and
            value; wide, with a row for each user and a column for each cell, as a MATLAB matrix is; or a log,
            whose pairs of columns such as N1_PCI and N1_RSRP differ only in the words for a cell and a
            signal. One id on two carriers (EARFCN), or under two nodes (Node), is two cells. Optional
            columns: weight, min_rate and max_rate. A whole number from -300 to -160 dBm means no signal.
        cells: The columns cell and tier, and optionally parent and band. Without it, every cell is a macro.
        unit: "rsrp" (dBm in one subcarrier), "dbm" (over the whole band) or "mbps" (peak rates).
        candidates: How many tuples each user keeps; None keeps all.
        user_column: The heading of the users' names, or "none" to make each row a user.
        average_repeats: Average a user's readings of one cell, powers in milliwatts, and do not refuse them.
        time_column: The heading of the times: seconds, Unix time in any unit, Excel's or MATLAB's days, a
            time of day, an elapsed time, or a date and a time in one column or two, with or without a zone.
            The roles time_ms, time_days, time_dmy, time_mdy and the like state a unit or a date's order.
        row_seconds: Without times, the time from each of a user's rows to its next.
        max_gap_seconds: In a longer silence the user is absent. By default five usual steps, from 10 to 60 s,
            unless the log's positions show that the user stood still.
        pico_pattern: Without tiers, the cells whose name holds this regular expression are the picos.
        keywords: Those that `read_sites` lists for all readers; `band` ("out" or "in") where no table has
            bands; `subcarrier_khz` (15) for RSRP; the receiver's settings that `Instance.from_power` takes;
            and for a trace `frame_seconds` and the like.
    """
    unit = check_choice("unit", unit.lower() if isinstance(unit, str) else unit, VALUES)
    choices = Choices(keywords, (*ROLES, CELL, TIER, PARENT), NUMBERED_ROLES)
    rules = take(keywords, FrameSettings.names())
    is_timed = any(TIME.fits(role) and heading.lower() != "none" for role, heading in choices.columns)
    over_time = is_timed or time_column is not None or row_seconds is not None
    if not over_time and (unused := [*rules, *["max_gap_seconds"] * (max_gap_seconds is not None)]):
        raise InputError(f"{unused[0]} applies only over time. Pass --time-column or --row-seconds")
    if unit == "mbps" and keywords:
        raise InputError(f"{next(iter(keywords))} does not apply to the unit mbps, whose rates are given")
    spacing = keywords.pop("subcarrier_khz", LTE_SUBCARRIER_KHZ) if unit == "rsrp" else None
    band = check_choice("band", keywords.pop("band"), ("out", "in")) if "band" in keywords else None
    radio, average = receiver(keywords), check_flag("average_repeats", average_repeats)

    score = functools.partial(count_found, (CELL, TIER, PARENT, BAND))
    companions = [] if cells is None else [Table(cells, "cells", score, choices, is_main=False)]
    known = read_cells(companions[0], pico_pattern) if companions else None
    if band and known and known.band is not None:
        raise InputError(f"{companions[0].name} has a band column, so the setting band does not apply")
    source = SignalsTable(signals, known.names if known else None, unit, choices)
    (table := source.table).check_roles(*companions)
    if over_time:
        readings, instants = read_over_time(source, user_column, time_column, row_seconds, max_gap_seconds)
    else:
        readings, instants = read_users(source, user_column, average)
    known = known or _cells_heard(table, readings.cell_names, pico_pattern)
    bands = readings.band if known.band is None and band is None else known.band
    bands = band_numbers(band or "out", known.is_macro) if bands is None else bands

    links = _links(table, readings, len(instants.user), unit != "mbps")
    del readings  # Much memory is needed from here on.
    terms = read_terms(table, np.append(instants.user, -1)[instants.of_row], instants.user.max() + 1)
    parent = choose_parents(links, known.is_macro, known.parent)
    note_parents(table, known.parent, parent, known.names)
    known = known._replace(parent=parent, band=bands)
    if unit != "mbps":
        links = _over_the_band(table, links, known, spacing, radio)
    if over_time:
        return _trace(
            table, links, instants, known, terms, None if unit == "mbps" else keywords, rules, candidates
        )
    _check_neighbours(table, np.bincount(links.row), unit != "mbps")
    del source, table
    links = links if unit == "mbps" else link_rates(links, bands, radio, known.is_macro)
    given = by_tier(links, known.is_macro, parent, known.names) | terms | {"accepted": choices.accepted}
    return Instance.from_rates(
        **given, candidates=candidates, user_names=instants.names, in_time_order=instants.in_time_order
    )


def _cells_heard(table: Table, names: list[str], pattern: str | None) -> Cells:
    if pattern is None:
        table.note(
            f"no cells table, so all {len(names):,} cells are macros. --cells or --pico-pattern gives tiers"
        )
    is_macro = np.ones(len(names), bool) if pattern is None else macros_by_pattern(table, pattern, [names])
    return Cells(names, is_macro, np.full(len(names), -1), None)


def _links(table: Table, readings: Readings, instants: int, in_db: bool) -> sparse.coo_array:
    """Each instant's mean strength of each cell, in an order that does not depend on the file's."""
    heard, cells = readings.heard[readings.heard["value"] > -np.inf], len(readings.cell_names)
    keys, link = np.unique(heard["instant"] * cells + heard["cell"], return_inverse=True)
    if len(keys) < len(link):
        table.note(f"averaged {len(link):,} readings into {len(keys):,}")
    strength = 10 ** (heard["value"].to_numpy() / 10) if in_db else heard["value"]
    return sparse.coo_array(
        (np.bincount(link, strength) / np.bincount(link), tuple(np.array(np.divmod(keys, cells), np.int32))),
        (instants, cells),
    )


def _check_neighbours(table: Table, heard: np.ndarray, in_db: bool) -> None:
    """`heard` counts the cells that each user hears, or hears in each frame."""
    lone, others = (heard == 1).sum(), (heard > 1).sum()
    words = f"{lone:,} of {lone + others:,} users or frames hear only one cell, so they have no choice"
    if in_db and (not others or lone > 9 * others + 10):
        table.doubt(
            "serving-only",
            f"{words} and no interference, and their rates would be too high. If it has neighbours, name "
            "their columns, as in --column cell2=HEADING --column value2=HEADING",
        )
    elif lone > others:
        table.note(words + " and no interference" * in_db)


def _over_the_band(
    table: Table, power_mw: sparse.coo_array, cells: Cells, spacing_khz: float | None, radio: Radio
) -> sparse.coo_array:
    """With `spacing_khz`, the powers are those of one subcarrier."""
    tiers = ["macro"] if cells.is_macro.all() else ["macro", "pico"]
    widths = ", ".join(f"{radio.width_mhz(tier):g} MHz for a {tier}" for tier in tiers)
    sharing = f"Cells interfere within their band, {radio.activity:.0%} of the time"
    table.note(f"peak rates by {getattr(radio.rate, '__name__', radio.rate)}, with {widths}. {sharing}")
    if spacing_khz is None:
        return power_mw
    width_mhz = np.where(cells.is_macro, radio.width_mhz("macro"), radio.width_mhz("pico"))
    subcarriers = 1000 * width_mhz / check_number("subcarrier_khz", spacing_khz, 1, 10**4)
    table.note(f"RSRP is the power in {spacing_khz:g} kHz, which is scaled to its tier's whole bandwidth")
    return sparse.coo_array((power_mw.data * subcarriers[power_mw.col], power_mw.coords), power_mw.shape)


def _trace(
    table: Table,
    links: sparse.coo_array,
    instants: Instants,
    cells: Cells,
    terms: dict[str, np.ndarray],
    of_receiver: dict[str, Any] | None,
    rules: dict[str, Any],
    candidates: int | None,
) -> Trace:
    """`links` holds rates if `of_receiver` is None, and otherwise powers in mW."""
    frame_seconds, in_db = FrameSettings(**rules).frame_seconds, of_receiver is not None
    line = lay_out(
        instants.user, instants.seconds, instants.is_gap, frame_seconds, len(cells.names), table.choices.note
    )
    if len(line.user_id) < 2:
        words = f"all its times lie within {np.ptp(instants.seconds):.3g} s, which is one frame"
        mend = "Name their unit, as in --column time_days=HEADING, or set a shorter frame_seconds"
        table.doubt("times", f"{words}. {mend}")
    value = over_frames(links, line, in_db, instants.is_wide)
    _check_neighbours(table, (value > (-np.inf if in_db else 0)).sum(axis=2)[line.user_id >= 0], in_db)
    given: dict[str, Any] = {name: term[instants.user[line.before]] for name, term in terms.items()}
    given |= rules | {"user_id": line.user_id, "candidates": candidates}
    if of_receiver is None:
        labels = by_tier(links, cells.is_macro, cells.parent, cells.names)
        labels |= {"macro_rate": value[:, :, cells.is_macro], "pico_rate": value[:, :, ~cells.is_macro]}
        trace = Trace.from_rates(**labels, **given)
    else:
        tier = np.where(cells.is_macro, "macro", "pico").tolist()
        labels = {"parent": cells.parent, "band": cells.band, "cell_names": cells.names}
        trace = Trace.from_power(value, tier, **labels, **of_receiver, **given)
    return dataclasses.replace(trace, cells=trace.cells.replace(accepted=table.choices.accepted))
