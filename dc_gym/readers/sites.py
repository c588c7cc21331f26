"""An operator's or a regulator's site list, and optionally its users, as tables."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_accepted
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.radio.parameters import Radio
from dc_gym.readers import cells
from dc_gym.readers.cells import BAND, CELL_NAMES, PARENT, TIER
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import Quantity, count_found, squeeze
from dc_gym.readers.networks import OPERATOR, TECHNOLOGY, check_twins, generations_of, operators_of
from dc_gym.readers.notes import flag, quoted
from dc_gym.readers.positions import COORDINATES, Plane
from dc_gym.readers.table import Source, Table
from dc_gym.readers.users import TERMS, USER, read_terms, row_numbers, term_columns
from dc_gym.sites import DEFAULT_CANDIDATES, Sites, instance_from_sites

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
# Radiated powers, over an isotropic antenna and over a dipole. They are read only if the user names them.
_EIRP, _ERP = (dataclasses.replace(_POWER, names=(name,), like="") for name in ("eirp", "erp"))
_DIPOLE_DBI = 2.15
_AZIMUTH = Quantity(
    ("azimuth", "bearing", "az", "direction", "azimut", "azimute", "azymut", "азимут", "方位角"),
    "degrees",
    -360,
    360,
    f"is no angle in degrees. {_USE_MISSING}",
    missing=("omni", "nd"),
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
    _EIRP: "eirp",
    _ERP: "^erp|erp(w|dbw|dbm)?$",
    _POWER: "(?<!^rs)power|pwr|puissance|potencia",
    _AZIMUTH: "azim",
    _HEIGHT: "height|altitudeant",
    BAND: "freq|band(?!w)",
}

_Found = dict[Quantity, int | None]


def read_sites(
    sites: Source,
    users: Source | None = None,
    *,
    pico_pattern: str | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    seed: int = 0,
    **keywords: Any,
) -> Instance | Sites:
    """Read a site list. With users it gives an instance; without, `Sites`. `dc_gym.scenario` takes either.

    A table is a DataFrame or a file: text with any usual separator, decimal mark and header, an .xlsx
    workbook, Parquet, or MATLAB's vectors. Headings may be in any case, and may state a unit.

    Args:
        sites: A row for each cell, with latitude and longitude (decimal, as 48°51'24"N, or both in a position
            or geometry column), or x and y in metres. Optional columns: id, name, tier, parent, band,
            operator, technology, power (into the antenna; dBm, dBW, W, mW or kW), azimuth (degrees clockwise
            from north), height (above the ground; metres or feet), and tilt (degrees below the horizon) or
            mechanical_tilt and electrical_tilt. The roles eirp and erp take a radiated power.
        users: A row for each user, in the same coordinates. Optional: user, weight, min_rate and max_rate.
        pico_pattern: Without a tier column, the cells whose name or id holds this regular expression, in any
            letter case, are the picos.
        candidates: How many tuples each user keeps; None keeps all.
        seed: Draws the shadowing.
        keywords: Settings of the radio model, such as `band="in"`, and those below, which all readers take.

    Keyword Args:
        columns (dict): The heading for each role, as in `{"tier": "Anttype", "power_w": "TX"}`. "A+B" joins
            two columns, "none" ignores a role, and "#2" is the second column of a file without a header.
        where (dict): The value, or values, that a row of the main table must have, as in `{"Operator":
            "Alfa"}`. In a value `*` is any text, and a heading that ends in `!` leaves the matching rows out.
        within (tuple): Keep the rows in a circle: (latitude, longitude, km), or (x, y, km).
        missing (list): The tables' own codes for no value, such as -999.
        weight, min_rate, max_rate (float): For each user that has none in its table.
        sheet (str): A workbook's sheet or a MATLAB variable. By default, the one whose header fits best.
        encoding (str): Of text that is not Unicode, such as "gbk". By default Windows-1252.
        skip_bad_rows (bool): Leave out the rows that cannot be read, and list them.
        accept (list): The names of the doubts to go on despite. The result keeps them in `accepted`.
        note (callable): Takes each assumption, as text. By default they are printed on stderr.
    """
    choices = Choices(keywords, (*COORDINATES, *_LABELS, *_NUMBERS, _EIRP, _ERP, USER, *TERMS.values()))
    radio = Radio().replace(**keywords)
    listed = Table(
        sites, "sites", functools.partial(count_found, (*COORDINATES, *_LABELS, *_NUMBERS)), choices
    )
    if users is None:
        asked = {**choices.terms, **keywords, "seed": seed or None}
        asked["candidates"] = candidates != DEFAULT_CANDIDATES or None
        for name in (name for name, value in asked.items() if value is not None):
            raise InputError(
                f"without users a site list keeps only its cells, so {name} would be lost. "
                "Give it where the scenario is used: with --set, or to dc_gym.scenario"
            )
        listed.check_roles()
        return _read_cells(listed, Plane.of(listed), pico_pattern, radio)

    score = functools.partial(count_found, (*COORDINATES, USER))
    table = Table(users, "users", score, choices, is_main=False)
    listed.check_roles(table)
    plane, user = Plane.of(listed, table), table.find(USER)
    network = _read_cells(listed, plane, pico_pattern, radio)
    plane.keep_area(table)
    table.read([user], plane.columns(table) | term_columns(table))
    plane.check(table)
    if user is not None:
        table.distinct(user, "Give each user one row")
    table.report()
    position, names = plane.metres(table), table.labels(user).names or row_numbers(len(table))
    terms = read_terms(table, np.arange(len(table)), len(table))
    note_distances(table, network, position)
    choices.note(describe_radio(radio, keywords, seed))
    instance = instance_from_sites(
        network, position, radio, seed=seed, candidates=candidates, user_names=names
    )
    return instance.replace(**terms)


def read_plain_sites(sites: Source, **keywords: Any) -> Sites:
    """A table of sites that stands where the importer's flags cannot be given."""
    try:
        return cast(Sites, read_sites(sites, **keywords))
    except InputError as error:
        if not re.search(r"--\w", str(error)):
            raise
        first = "These are flags of dc-gym import sites: run that first, and name the file that it writes"
        raise InputError(f"{error}\n{first}") from error


def describe_radio(radio: Radio, settings: Mapping[str, Any], seed: int) -> str:
    stated = {"band": radio.band, "bandwidth_mhz": radio.bandwidth_mhz, "rate": radio.rate, **settings}
    words = ", ".join(f"{key}={value}" for key, value in stated.items())
    return f"Peak rates: the 3GPP radio model with {words}, and shadowing from seed {seed}"


def note_distances(table: Table, sites: Sites, position: np.ndarray) -> None:
    """Two files of different places, or projections, show here."""
    from scipy.spatial import KDTree  # It is slow to import.

    metres = KDTree(sites.position).query(position)[0]
    usual, most = np.median(metres), metres.max()
    doubt = ". Are both files of one place, and in the same coordinates?" if usual > FAR_FROM_CELLS_M else ""
    table.note(f"a user's nearest cell is {usual:,.0f} m away (median), {most:,.0f} m at most{doubt}")


def _read_cells(table: Table, plane: Plane, pattern: str | None, radio: Radio) -> Sites:
    firm = (_IDENTIFIER, _NAME, PARENT, _POWER, _AZIMUTH)
    found = {each: table.find(each, strictly=each in firm) for each in (*_LABELS, *_NUMBERS)}
    found |= {each: table.find(each) if table.is_given(each) else None for each in (_EIRP, _ERP)}
    found[TIER] = cells.find_tier(table, pattern)
    if found[_EIRP] is not None or found[_ERP] is not None:
        found[_POWER] = None
    numbers = {column: each for each, column in found.items() if each.unit and column is not None}
    plane.keep_area(table)
    table.read([found[each] for each in _LABELS], plane.columns(table) | numbers, most_rows=MAX_CELLS)
    plane.check(table)
    cells.check_tiers(table, found[TIER])
    if (column := found[_IDENTIFIER]) is not None:
        # A site's id may stand on each of its sectors. A cell's own id, or a sector, must not be there twice.
        names_cells = Quantity((*CELL_NAMES, "id")).fits(table.headings[column])
        is_one = names_cells | ~np.isnan(table.numbers(found[_AZIMUTH]))
        advice = "Give each cell one row, or say what tells them apart with --column band=HEADING or --where"
        table.distinct(column, advice, table.frame.duplicated() & table.frame[column].notna() & is_one)
    table.report()

    named_by = [column for each in (_IDENTIFIER, _NAME) if (column := found[each]) is not None]
    is_macro, names = cells.read_tiers(table, found[TIER], pattern, named_by), _names(table, named_by)
    _note_columns(table, found, plane)
    band = _bands(table, found, is_macro)
    sites = Sites.create(
        plane.metres(table),
        np.where(is_macro, "macro", "pico").tolist(),
        _powers(table, found, is_macro, radio),
        table.numbers(found[_AZIMUTH]),
        cells.read_parents(table, found[PARENT], is_macro, named_by),
        names,
        band=band,
        height_m=table.numbers(found[_HEIGHT]),
        tilt_deg=_tilts(table, found),
    )
    antennas = pd.DataFrame(sites.position).assign(tier=is_macro, azimuth=sites.azimuth % 360, band=band)
    check_twins(table, antennas.groupby(list(antennas), dropna=False).ngroup().to_numpy(), found[BAND])
    if gaps := (np.isnan(sites.azimuth) & is_macro).sum():
        table.note(f"no azimuth for {gaps:,} of the macros: each is one omnidirectional cell")
    cells.note_parents(table, sites.parent, sites.parents(radio), names)
    accepted = check_accepted(table.choices.accepted)
    return dataclasses.replace(sites, centre=plane.centre if plane.in_degrees else None, accepted=accepted)


def _names(table: Table, named_by: Sequence[int]) -> list[str]:
    """A name of its own for each cell: its row's number if it has none. Sectors often share one."""
    name = pd.Series(table.labels(named_by[0] if named_by else None).each(str, ""), dtype=object)
    is_shared = name.duplicated(keep=False) & (name != "")
    if is_shared.any():
        table.note("cells that share a name are told apart as NAME/1, NAME/2 and so on")
    name[is_shared] += "/" + (name.groupby(name).cumcount()[is_shared] + 1).astype(str).astype(object)
    return [own or number for own, number in zip(name, row_numbers(len(name)), strict=True)]


def _bands(table: Table, found: _Found, is_macro: np.ndarray) -> list[str]:
    """Two operators or generations in one band hold different parts of it."""
    network = operators_of(table, found[OPERATOR]), generations_of(table, found[TECHNOLOGY])
    band = table.labels(found[BAND]).each(str, "")
    if (band != "").any():
        gaps = f". The {(band == '').sum():,} with no band interfere only with each other" * ("" in band)
        table.note(f"cells interfere within their band, whatever their tier, and a user may take any{gaps}")
    elif any((part != "").any() for part in network):
        band = np.where(is_macro, "macro", "pico")
    return [
        parts[-1] and " ".join(filter(None, parts)) for parts in zip(*network, band.tolist(), strict=True)
    ]


def _tilts(table: Table, found: _Found) -> np.ndarray:
    parts = pd.DataFrame({part.names[0]: table.numbers(found[part]) for part in _TILT_PARTS})
    tilt = pd.Series(table.numbers(found[_TILT])).fillna(parts.sum(axis=1, min_count=1).clip(-90, 90))
    if (tilt < 0).sum() > (tilt > 0).sum():
        table.note("most tilts are negative, so this list counts them upwards. Read them with the other sign")
        return (0 - tilt).to_numpy()
    return tilt.to_numpy()


def _powers(table: Table, found: _Found, is_macro: np.ndarray, radio: Radio) -> np.ndarray:
    """(rows,): dBm into the antenna, to which the radio model adds the antenna's gain."""
    dbm, column = table.numbers(found[_POWER]), found[_POWER]
    if found[_EIRP] is not None or found[_ERP] is not None:
        usual = Radio() if radio.channel == "38.901" else radio  # There the setting is one element's gain.
        gains = usual.macro_gain_dbi, usual.pico_gain_dbi
        dbm = np.fmax(table.numbers(found[_EIRP]), table.numbers(found[_ERP]) + _DIPOLE_DBI)
        dbm -= np.where(is_macro, *gains)
        table.note("took {:g} dBi off a macro's radiated power, and {:g} dBi off a pico's".format(*gains))
    elif column is not None:
        _check_power(table, column, is_macro, radio)
    if gaps := np.isnan(dbm).sum():
        usual_dbm = f"a macro takes {radio.macro_power_dbm:g} dBm and a pico {radio.pico_power_dbm:g} dBm"
        table.note(f"no power for {gaps:,} of the cells: {usual_dbm}")
    return dbm


def _check_power(table: Table, column: int, is_macro: np.ndarray, radio: Radio) -> None:
    heading, dbm, unit = table.headings[column], table.numbers(column), table.unit(column)
    if_watts = "" if unit else f". If it is in watts, pass {flag('column', 'power_w', heading)}"
    is_high = 2 * (dbm > _MOST_USUAL_DBM).sum() > (~np.isnan(dbm)).sum()
    role = next((each.names[0] for each in (_EIRP, _ERP) if re.search(_HINTS[each], squeeze(heading))), "")
    if (is_high or role) and radio.macro_gain_dbi > 0:
        mend = flag("column", f"{role or 'eirp'}_{unit or 'dbm'}".lower(), heading)
        words = (
            f"{table.title(column)} reaches {np.fmax.reduce(dbm):.0f} dBm, and looks like a radiated power"
        )
        table.doubt(
            "radiated-power", f"{words}, whose gain would count twice. If it is one, pass {mend}{if_watts}"
        )
    elif not unit and np.fmax.reduce(dbm[is_macro]) <= _LEAST_USUAL_DBM:
        words = f"{table.title(column)} is read in dBm, which leaves no macro above {_LEAST_USUAL_DBM} dBm"
        table.note(f"{words}. If it is in dBW, pass {flag('column', 'power_dbw', heading)}{if_watts}")


def _note_columns(table: Table, found: _Found, plane: Plane) -> None:
    """Say which column is which, and point at those that may have been missed."""
    taken = {each: column for column, each in plane.columns(table).items()} | found
    pairs = [
        f"{quoted(table.headings[column])} as {'id' if each is _IDENTIFIER else each.names[0]}"
        + f" in {table.unit(column) or 'dBm'}" * (each.unit == "dBm")
        for each, column in taken.items()
        if column is not None and (each.unit == "dBm" or squeeze(table.headings[column]) != each.names[0])
    ]
    if pairs:
        table.note(f"read {', '.join(pairs)}")
    unread = [heading for column, heading in enumerate(table.sheet.headings) if column not in taken.values()]
    has_power = any(found[each] is not None for each in (_POWER, _EIRP, _ERP))
    for each, hint in _HINTS.items():
        heading = next((heading for heading in unread if re.search(hint, squeeze(heading))), None)
        if (
            heading
            and found[each] is None
            and not table.is_given(each)
            and not (has_power and each.unit == "dBm")
        ):
            unread.remove(heading)
            table.note(
                f"if {quoted(heading)} is the {each.names[0]}, pass {flag('column', each.names[0], heading)}"
            )
