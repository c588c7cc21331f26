"""An operator's site list, and optionally its users, as tables."""

import collections
import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.radio.parameters import Radio
from dc_gym.readers.cells import (
    CELL_NAMES,
    PARENT,
    TIER,
    describe_parents,
    read_parents,
    read_tiers,
    require_macro,
)
from dc_gym.readers.columns import Quantity, count_found
from dc_gym.readers.numbers import Codes, as_codes
from dc_gym.readers.positions import COORDINATES, Plane
from dc_gym.readers.table import Note, Table, print_note, quoted
from dc_gym.readers.users import USER, Terms, row_numbers
from dc_gym.sites import DEFAULT_CANDIDATES, Sites, instance_from_sites
from dc_gym.support.storage import PathLike

_USE_MISSING = "If it is a code for no value, pass it as --missing"
_IDENTIFIER = Quantity((*CELL_NAMES, "id", "site_id", "site"))
_NAME = Quantity(("name", "site_name", "label", "description"))
_POWER = Quantity(
    ("power", "tx_power", "transmit_power", "ptx"),
    "dBm",
    -50,
    100,
    f"is not from -50 to 100 dBm. {_USE_MISSING}",
)
_AZIMUTH = Quantity(
    ("azimuth", "bearing", "az", "direction"), "degrees", -360, 360, f"is no angle in degrees. {_USE_MISSING}"
)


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
    note: Note = print_note,
    **settings: Any,
) -> Instance | Sites:
    """Read a site list. With users it gives an instance; without, `Sites`. `dc_gym.scenario` takes either.

    Args:
        sites: A row for each cell, with latitude and longitude, or x and y in metres. Optional columns: id,
            name, tier, power in dBm, azimuth in degrees clockwise from north, and parent.
        users: A row for each user, in the same coordinates. Optional: user, weight, min_rate and max_rate.
        pico_pattern: Without a tier column, the cells whose name or id holds this regular expression, in any
            letter case, are the picos.
        missing: The files' own codes for no value, such as -999.
        weight, min_rate, max_rate: For each user that has none in its table.
        candidates: How many tuples each user keeps; None keeps all.
        seed: Draws the shadowing.
        note: Takes each assumption, as a line of text.
        settings: Of the radio model, such as `band="in"` or `macro_shadowing_db=0`.
    """
    radio, codes = Radio().replace(**settings), as_codes(missing)
    terms = {"weight": weight, "min_rate": min_rate, "max_rate": max_rate}
    site_table = Table(sites, functools.partial(count_found, (*COORDINATES, TIER, _IDENTIFIER, _NAME)), note)
    if users is None:
        asked = {**terms, **settings, "seed": seed or None}
        asked["candidates"] = True if candidates != DEFAULT_CANDIDATES else None
        if unused := [name for name, value in asked.items() if value is not None]:
            raise InputError(
                f"without users a site list keeps only its cells, so {unused[0]} would be lost. "
                "Give it where the scenario is used: with --set, or to dc_gym.scenario"
            )
        return _read_cells(site_table, Plane([site_table], codes), pico_pattern, codes, radio)

    table = Table(users, functools.partial(count_found, (*COORDINATES, USER)), note)
    plane, name, user_terms = Plane([site_table, table], codes), table.find(USER), Terms(table, terms)
    cells = _read_cells(site_table, plane, pico_pattern, codes, radio)
    table.read([name], plane.columns(table) | user_terms.columns)
    position, count = plane.metres(table), len(table.lines)
    names = row_numbers(count) if name is None else table.distinct(name, "Give each user one row")
    demand = user_terms.of_users(np.arange(count), count)
    instance = instance_from_sites(cells, position, radio, seed=seed, candidates=candidates, user_names=names)
    _note_distances(table, cells, position)
    stated = {"band": radio.band, "bandwidth_mhz": radio.bandwidth_mhz, "rate": radio.rate} | settings
    words = ", ".join(f"{key}={value}" for key, value in stated.items())
    note(f"Peak rates: the 3GPP radio model with {words}, and shadowing from seed {seed}")
    return instance.replace(**demand)


def _read_cells(
    table: Table, plane: Plane, pattern: str | None, codes: tuple[str, ...], radio: Radio
) -> Sites:
    # A column called "type" may well say "rooftop", so only one called "tier" overrules a pattern.
    tier = table.find(TIER if pattern is None else Quantity(TIER.names[:1]))
    named_by = [column for quantity in (_IDENTIFIER, _NAME) if (column := table.find(quantity)) is not None]
    parent, optional = table.find(PARENT), {quantity: table.find(quantity) for quantity in (_POWER, _AZIMUTH)}
    numbers = {c: dataclasses.replace(q, missing=codes) for q, c in optional.items() if c is not None}
    table.read([tier, parent, *named_by], plane.columns(table) | numbers, MAX_CELLS)

    position = plane.metres(table)
    nothing = np.full(len(position), np.nan)
    power, azimuth = (nothing if column is None else table.numbers[column] for column in optional.values())
    is_macro = _tiers(table, tier, pattern, named_by)
    require_macro(table, is_macro)
    names = _names(table, named_by, np.column_stack([position, is_macro, np.nan_to_num(azimuth, nan=999)]))
    parents = read_parents(table, parent, is_macro, named_by)
    sites = Sites.create(
        position, np.where(is_macro, "macro", "pico").tolist(), power, azimuth, parents, names
    )

    if gaps := np.isnan(power).sum():
        table.note(
            f"no power for {gaps:,} of the cells: a macro takes {radio.macro_power_dbm:g} dBm and a pico "
            f"{radio.pico_power_dbm:g} dBm"
        )
    if gaps := (np.isnan(azimuth) & is_macro).sum():
        table.note(f"no azimuth for {gaps:,} of the macros: each is one omnidirectional cell")
    if inferred := describe_parents(sites.parent, sites.parents(radio), names):
        table.note(f"a pico without a parent takes the macro that is strongest at its position: {inferred}")
    return sites


def _tiers(table: Table, tier: int | None, pattern: str | None, named_by: Sequence[int]) -> np.ndarray:
    if tier is not None:
        if pattern is not None:
            table.note("the tier column says which cells are picos, so the pico pattern is not used")
        return read_tiers(table, tier)
    if pattern is None:
        table.note("no tier column, so every cell is a macro. --pico-pattern picks small cells by name")
        return np.ones(len(table.lines), bool)
    try:
        expression = re.compile(pattern, re.IGNORECASE)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"the pico pattern {pattern!r} is not a regular expression: {error}") from error
    if not named_by:
        raise table.lacks("the pico pattern needs a column called name or id")
    is_pico = np.zeros(len(table.lines), bool)
    for names, index in (table.labels[column] for column in named_by):
        # The last entry serves the index -1 of a row without a name.
        is_pico |= np.array([*(bool(expression.search(name)) for name in names), False])[index]
    if not is_pico.any():
        raise InputError(f"{table.path}: no cell's name or id matches the pico pattern {pattern!r}")
    table.note(
        f"{pattern!r} picks {is_pico.sum():,} of the {len(is_pico):,} cells as picos; the rest are macros"
    )
    return ~is_pico


def _names(table: Table, named_by: Sequence[int], placing: np.ndarray) -> list[str]:
    """A name of its own for each cell. The sectors of a site often share one."""
    place = np.unique(placing, axis=0, return_inverse=True)[1].ravel()
    if twins := len(place) - place.max() - 1:
        table.note(
            f"cells that repeat another's position, tier and azimuth, and interfere with it: {twins:,}"
        )
    names = row_numbers(len(place))
    if not named_by:
        return names
    spellings, index = table.labels[named_by[0]]
    count, seen = np.bincount(index + 1), collections.Counter[int]()
    first_row: dict[tuple[int, int], int] = {}
    for row in np.flatnonzero(index >= 0).tolist():
        name = spellings[index[row]]
        if (first := first_row.setdefault((index[row], place[row]), row)) != row:
            raise table.error(
                row, f"{quoted(name)} is repeated from line {table.lines[first]}. Give each cell one row"
            )
        seen[index[row]] += 1
        names[row] = name if count[index[row] + 1] == 1 else f"{name}/{seen[index[row]]}"
    if count[0]:
        table.note(f"no name for {count[0]:,} of the cells: each takes its row's number")
    if (count[1:] > 1).any():
        table.note("cells that share a name are told apart as NAME/1, NAME/2 and so on")
    return names


def _note_distances(table: Table, sites: Sites, position: np.ndarray) -> None:
    """Two files of different places, or projections, show here."""
    from scipy.spatial import KDTree  # It is slow to import.

    metres = KDTree(sites.position).query(position)[0]
    table.note(
        f"a user's nearest cell is {np.median(metres):,.0f} m away (median), {metres.max():,.0f} m at most"
    )
