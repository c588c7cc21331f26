"""An operator's or a regulator's site list, and optionally its users, as tables."""

import collections
import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.radio.parameters import Radio
from dc_gym.readers.cells import (
    BAND,
    CELL_NAMES,
    PARENT,
    TIER,
    check_tiers,
    describe_parents,
    find_tier,
    read_parents,
    read_tiers,
)
from dc_gym.readers.choices import Choices, Pairs
from dc_gym.readers.columns import Quantity, count_found, squeeze
from dc_gym.readers.networks import OPERATOR, TECHNOLOGY, warn_of_networks, warn_of_twins
from dc_gym.readers.notes import Note, flag, print_note, quoted, warnings_first
from dc_gym.readers.numbers import Codes, as_codes
from dc_gym.readers.positions import COORDINATES, Plane
from dc_gym.readers.table import Table
from dc_gym.readers.users import TERMS, USER, Terms, row_numbers
from dc_gym.sites import DEFAULT_CANDIDATES, Sites, instance_from_sites
from dc_gym.support.storage import PathLike

FAR_FROM_CELLS_M = 10_000

_LEAST_USUAL_DBM, _MOST_USUAL_DBM = 30, 55  # Into a macro's antenna: 1 W and 320 W.
_USE_MISSING = "If it is a code for no value, pass it as --missing"
_IDENTIFIER = Quantity(
    (*CELL_NAMES, "id", "transmitter", "emetteur_id", "emr_id", "site_id", "site", "opref", "station_id")
)
_NAME = Quantity(("name", "site_name", "label", "description"))
_ANTENNA = "(tx)?(ant|antenna|antenne|antena|sector|cell)?"
_POWER = Quantity(
    ("power", "tx_power", "transmit_power", "ptx", "max_power"),
    "dBm",
    -50,
    100,
    f"is not from -50 to 100 dBm. {_USE_MISSING}",
    like="(max|total)?(tx|transmit|transmitter|output)(max)?(power|pwr)",
    other_units=("dBW", "watts", "milliwatts", "kilowatts"),
)
_AZIMUTH = Quantity(
    ("azimuth", "bearing", "az", "direction", "azimut", "azimute", "azymut", "азимут", "方位角"),
    "degrees",
    -360,
    360,
    f"is no angle in degrees. {_USE_MISSING}",
    like=f"({_ANTENNA}|aernb)azim(uth?)?{_ANTENNA}",
)
# An altitude or an elevation may be above the sea, and a tower is higher than its antennas.
_HEIGHT = Quantity(
    ("height", "antenna_height", "height_agl"),
    "metres",
    0,
    1e4,
    f"is no height above the ground. {_USE_MISSING}",
    like=f"{_ANTENNA}(height|ht|hauteur|altura){_ANTENNA}(agl)?",
    other_units=("feet",),
)
_TILT, *_TILT_PARTS = (
    Quantity(names, "degrees", -90, 90, f"is no tilt in degrees. {_USE_MISSING}", like=like)
    for names, like in (
        (("tilt", "downtilt", "total_tilt"), f"{_ANTENNA}(total)?(down)?tilt"),
        (("mechanical_tilt", "tilt_m"), "m(ech|echanical)?(down)?tilt|(down)?tiltm(ech|echanical)?"),
        (("electrical_tilt",), "e(lec|lectrical)?(down)?tilt|(down)?tilte(lec|lectrical)?"),
    )
)
_NUMBERS = (_POWER, _AZIMUTH, _HEIGHT, _TILT, *_TILT_PARTS)
_LABELS = (_IDENTIFIER, _NAME, TIER, PARENT, BAND, OPERATOR, TECHNOLOGY)
_HINTS = {
    _POWER: "(?<!^rs)power|pwr|eirp|puissance|potencia",
    _AZIMUTH: "azim",
    _HEIGHT: "height|altitudeant",
    BAND: "freq|band(?!w)",
}


def read_sites(
    sites: PathLike,
    users: PathLike | None = None,
    *,
    pico_pattern: str | None = None,
    missing: Codes = None,
    weight: float | None = None,
    min_rate: float | None = None,
    max_rate: float | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    seed: int = 0,
    columns: Pairs = None,
    where: Pairs = None,
    within: Sequence[float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    note: Note = print_note,
    **settings: Any,
) -> Instance | Sites:
    """Read a site list. With users it gives an instance; without, `Sites`. `dc_gym.scenario` takes either.

    Args:
        sites: A text table, workbook or Parquet file with a row for each cell, and latitude and longitude, or
            x and y in metres. Optional columns: id, name, tier, parent, band, operator, power (in dBm, or as
            its heading says), azimuth (degrees clockwise from north), height and tilt.
        users: A row for each user, in the same coordinates. Optional: user, weight, min_rate and max_rate.
        pico_pattern: Without a tier column, the cells whose name or id holds this regular expression, in any
            letter case, are the picos.
        missing: The files' own codes for no value, such as -999.
        weight, min_rate, max_rate: For each user that has none in its table.
        candidates: How many tuples each user keeps; None keeps all.
        seed: Draws the shadowing.
        columns: The heading for each role, as in `{"tier": "Anttype", "power_w": "TX"}`; "none" for no
            column.
        where: The value, or values, that a site's row must have, as in `{"Operator": "Alfa"}`. In a value `*`
            is any text, and a heading that ends in `!` leaves the matching rows out.
        within: Keep the sites and users in a circle: (latitude, longitude, km), or (x, y, km).
        sheet: Of a workbook. By default, the one whose header fits best.
        encoding: Of text that is not Unicode, such as "gbk".
        skip_bad_rows: Leave out the rows that cannot be read, with a warning, and do not refuse the file.
        note: Takes each warning and then each assumption, as text.
        settings: Of the radio model, such as `band="in"` or `macro_shadowing_db=0`.
    """
    radio, codes = Radio().replace(**settings), as_codes(missing)
    roles = (*COORDINATES, *_LABELS, *_NUMBERS, USER, *TERMS.values())
    choices = Choices.of(roles, columns, where, within, sheet, encoding, skip_bad_rows)
    terms = {"weight": weight, "min_rate": min_rate, "max_rate": max_rate}
    with warnings_first(note) as note:
        site_table = Table(
            sites, functools.partial(count_found, (*COORDINATES, *_LABELS, *_NUMBERS)), note, choices
        )
        if users is None:
            asked = {**terms, **settings, "seed": seed or None}
            asked["candidates"] = True if candidates != DEFAULT_CANDIDATES else None
            if unused := [name for name, value in asked.items() if value is not None]:
                raise InputError(
                    f"without users a site list keeps only its cells, so {unused[0]} would be lost. "
                    "Give it where the scenario is used: with --set, or to dc_gym.scenario"
                )
            site_table.check_roles()
            return _read_cells(site_table, Plane.of([site_table], codes), pico_pattern, codes, radio)

        table = Table(
            users, functools.partial(count_found, (*COORDINATES, USER)), note, choices.for_companion()
        )
        site_table.check_roles(table)
        plane = Plane.of([site_table, table], codes)
        cells = _read_cells(site_table, plane, pico_pattern, codes, radio)
        position, names, demand = _read_users(table, plane, terms)
        instance = instance_from_sites(
            cells, position, radio, seed=seed, candidates=candidates, user_names=names
        )
        note_distances(table, cells, position)
        note(describe_radio(radio, settings, seed))
        return instance.replace(**demand)


def describe_radio(radio: Radio, settings: Mapping[str, Any], seed: int) -> str:
    stated = {"band": radio.band, "bandwidth_mhz": radio.bandwidth_mhz, "rate": radio.rate, **settings}
    words = ", ".join(f"{key}={value}" for key, value in stated.items())
    return f"Peak rates: the 3GPP radio model with {words}, and shadowing from seed {seed}"


def note_distances(table: Table, sites: Sites, position: np.ndarray) -> None:
    """Two files of different places, or projections, show here."""
    from scipy.spatial import KDTree  # It is slow to import.

    metres = KDTree(sites.position).query(position)[0]
    words = (
        f"a user's nearest cell is {np.median(metres):,.0f} m away (median), {metres.max():,.0f} m at most"
    )
    if np.median(metres) > FAR_FROM_CELLS_M:
        table.warn(f"{words}. Are both files of one place, and in the same coordinates?")
    else:
        table.note(words)


def _read_users(
    table: Table, plane: Plane, for_all: Mapping[str, float | None]
) -> tuple[np.ndarray, list[str], dict[str, np.ndarray]]:
    name, terms = table.find(USER), Terms(table, for_all)
    plane.keep_area(table)
    table.read([name], plane.columns(table) | terms.columns)
    plane.check(table)
    if name is not None:
        table.distinct(name, "Give each user one row")
    table.report()
    count = len(table.lines)
    names = row_numbers(count) if name is None else table.labels[name].names
    return plane.metres(table), names, terms.of_users(np.arange(count), count)


def _read_cells(
    table: Table, plane: Plane, pattern: str | None, codes: tuple[str, ...], radio: Radio
) -> Sites:
    firm = (_IDENTIFIER, _NAME, PARENT, _POWER, _AZIMUTH)
    found = {each: (table.find if each in firm else table.guess)(each) for each in (*_LABELS, *_NUMBERS)}
    found[TIER] = find_tier(table, pattern)
    numbers = {
        column: dataclasses.replace(each, missing=(*codes, "omni", "nd") if each is _AZIMUTH else codes)
        for each in _NUMBERS
        if (column := found[each]) is not None
    }
    plane.keep_area(table)
    table.read([found[each] for each in _LABELS], plane.columns(table) | numbers, MAX_CELLS)
    plane.check(table)
    check_tiers(table, found[TIER])
    _reject_repeats(table, plane, found)
    table.report()

    named_by = [column for each in (_IDENTIFIER, _NAME) if (column := found[each]) is not None]
    is_macro, names = read_tiers(table, found[TIER], pattern, named_by), _names(table, named_by)
    power, azimuth, height = (_values(table, found[each]) for each in (_POWER, _AZIMUTH, _HEIGHT))
    sites = Sites.create(
        plane.metres(table),
        np.where(is_macro, "macro", "pico").tolist(),
        power,
        azimuth,
        read_parents(table, found[PARENT], is_macro, named_by),
        names,
        band=_bands(table, found),
        height_m=height,
        tilt_deg=_tilts(table, found),
    )
    _note_columns(table, found, plane)
    _warn_of_networks(table, found, sites)
    if (column := found[_POWER]) is not None:
        _warn_of_power(table, column, is_macro)
    if gaps := np.isnan(power).sum():
        table.note(
            f"no power for {gaps:,} of the cells: a macro takes {radio.macro_power_dbm:g} dBm and a pico "
            f"{radio.pico_power_dbm:g} dBm"
        )
    if gaps := (np.isnan(azimuth) & is_macro).sum():
        table.note(f"no azimuth for {gaps:,} of the macros: each is one omnidirectional cell")
    if inferred := describe_parents(sites.parent, sites.parents(radio), names):
        table.note(f"a pico without a parent takes the macro that is strongest at its position: {inferred}")
    return dataclasses.replace(sites, centre=plane.centre) if plane.in_degrees else sites


_Found = Mapping[Quantity, int | None]


def _values(table: Table, column: int | None) -> np.ndarray:
    return np.full(len(table.lines), np.nan) if column is None else table.numbers[column]


def _numbered(parts: Sequence[np.ndarray]) -> np.ndarray:
    """(rows,): a number that is the same for rows which agree in all the parts."""
    return np.unique(np.nan_to_num(np.column_stack(parts), nan=-999), axis=0, return_inverse=True)[1].ravel()


def _reject_repeats(table: Table, plane: Plane, found: _Found) -> None:
    """A site's id may stand on each of its sectors. A cell's own id, or a sector, must not be there twice."""
    if (column := found[_IDENTIFIER]) is None:
        return
    (names, index), azimuth = table.labels[column], _values(table, found[_AZIMUTH])
    same = _numbered(
        [plane.metres(table), *table.numbers.values(), *(each.of_row for each in table.labels.values())]
    )
    first = np.unique(same, return_index=True)[1][same]
    names_cells = Quantity((*CELL_NAMES, "id")).rank(table.headings[column]) is not None
    table.reject(
        (first != np.arange(len(same))) & (index >= 0) & (names_cells | ~np.isnan(azimuth)),
        lambda row: (
            f"{quoted(names[index[row]])} is repeated from line {table.lines[first[row]]}. Give each "
            "cell one row, or say what tells them apart with --column band=HEADING or --where"
        ),
    )


def _names(table: Table, named_by: Sequence[int]) -> list[str]:
    """A name of its own for each cell. The sectors of a site often share one."""
    names = row_numbers(len(table.lines))
    if not named_by:
        return names
    spellings, index = table.labels[named_by[0]]
    count, seen = np.bincount(index + 1), collections.Counter[int]()
    for row in np.flatnonzero(index >= 0).tolist():
        name = spellings[index[row]]
        seen[index[row]] += 1
        names[row] = name if count[index[row] + 1] == 1 else f"{name}/{seen[index[row]]}"
    if count[0]:
        table.note(f"no name for {count[0]:,} of the cells: each takes its row's number")
    if (count[1:] > 1).any():
        table.note("cells that share a name are told apart as NAME/1, NAME/2 and so on")
    return names


def _bands(table: Table, found: _Found) -> list[str] | None:
    """Two operators in one band hold different parts of it."""
    if (band := found[BAND]) is None or not table.labels[band].names:
        return None
    labels = table.labels[band].each(str, "").tolist()
    if gaps := labels.count(""):
        table.note(f"no band for {gaps:,} of the cells: they interfere only with each other")
    if (operator := found[OPERATOR]) is None or len(table.labels[operator].names) < 2:
        return labels
    spelling: dict[str, str] = {}
    owners = table.labels[operator].each(lambda name: spelling.setdefault(squeeze(name), name), "").tolist()
    return [label and f"{owner} {label}".strip() for owner, label in zip(owners, labels, strict=True)]


def _tilts(table: Table, found: _Found) -> np.ndarray:
    parts = np.array([_values(table, found[each]) for each in _TILT_PARTS])
    summed = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0).clip(-90, 90))
    tilt = np.where(np.isnan(given := _values(table, found[_TILT])), summed, given)
    if (tilt < 0).sum() > (tilt > 0).sum():
        table.warn("most tilts are negative, which points the antennas up. --column tilt=none ignores them")
    return tilt


def _note_columns(table: Table, found: _Found, plane: Plane) -> None:
    """Say which column is which, where its heading does not, and point at those that may have been missed."""
    taken = {each: column for column, each in plane.columns(table).items()} | dict(found)
    if pairs := [
        f"{quoted(table.headings[column])} as {'id' if each is _IDENTIFIER else each.names[0]}"
        + (f" in {table.unit(column) or 'dBm'}" if each is _POWER else "")
        for each, column in taken.items()
        if column is not None
        and (each is _POWER or squeeze(table.headings[column]) not in (each.names[0], "id", "lat", "lon"))
    ]:
        table.note(f"read {', '.join(pairs)}")
    unread = [heading for column, heading in enumerate(table.sheet.headings) if column not in taken.values()]
    for each, hint in _HINTS.items():
        heading = next((heading for heading in unread if re.search(hint, squeeze(heading))), None)
        if heading and found[each] is None and not table.is_given(each):
            table.note(
                f"if {quoted(heading)} is the {each.names[0]}, pass {flag('column', each.names[0], heading)}"
            )


def _warn_of_power(table: Table, column: int, is_macro: np.ndarray) -> None:
    heading, dbm = table.headings[column], table.numbers[column]
    if re.search("eirp|erp", squeeze(heading)) or 2 * (dbm > _MOST_USUAL_DBM).sum() > (~np.isnan(dbm)).sum():
        table.warn(
            f"column {quoted(heading)} reaches {np.fmax.reduce(dbm):.0f} dBm. If that is the radiated "
            "power, it holds the antenna's gain, which the radio model adds again: set macro_gain_dbi=0 "
            "and pico_gain_dbi=0"
            + (
                ""
                if table.unit(column)
                else f". If it is in watts, pass {flag('column', 'power_w', heading)}"
            )
        )
    elif not table.unit(column) and np.fmax.reduce(dbm[is_macro]) <= _LEAST_USUAL_DBM:
        table.warn(
            f"column {quoted(heading)} is read in dBm, which leaves no macro above {_LEAST_USUAL_DBM} dBm. "
            f"Another unit is named as in {flag('column', 'power_dbw', heading)} or "
            f"{flag('column', 'power_w', heading)}"
        )


def _warn_of_networks(table: Table, found: _Found, sites: Sites) -> None:
    apart = "Their cells do not interfere, but a user may take any of them"
    together = "They are read as one network, whose cells interfere"
    warn_of_networks(
        table,
        [
            (found[OPERATOR], "operators", together if sites.band is None else apart),
            (found[TECHNOLOGY], "technologies", "Their cells are all read as of one kind"),
        ],
    )
    band = np.unique(sites.band or [""] * len(sites.is_macro), return_inverse=True)[1]
    if (column := found[BAND]) is not None:
        # One band for the macros and another for the picos is the very network that dc-gym is about.
        index = table.labels[column].of_row
        if any(len(set(index[sites.is_macro == tier].tolist()) - {-1}) > 1 for tier in (True, False)):
            warn_of_networks(table, [(column, "bands", apart)])
        table.note("cells interfere within their band, whatever their tier")
    place = _numbered([sites.position, sites.is_macro, sites.azimuth % 360, band])
    warn_of_twins(table, place, found[_AZIMUTH] is not None)
