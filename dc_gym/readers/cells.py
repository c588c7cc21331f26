"""What site lists and cells tables have in common: each cell's tier and parent."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import Quantity, count_found, name_key, squeeze
from dc_gym.readers.faults import BadRows
from dc_gym.readers.notes import Note, listing, quoted
from dc_gym.readers.table import Table
from dc_gym.support.storage import PathLike

CELL_NAMES = ("cell", "cell_id", "cell_name", "eci", "ecgi", "nci")
# These tell cells apart only nearby, so a site list does better with its sites' ids.
LOCAL_CELL_NAMES = ("pci", "ap", "bssid")
CELL = Quantity((*CELL_NAMES, *LOCAL_CELL_NAMES, "name", "id"))
TIER = Quantity(
    ("tier", "cell_tier", "cell_type", "layer", "type", "cell_size", "site_type", "station_type", "ant_type")
)
PARENT = Quantity(("parent", "parent_id", "parent_cell", "parent_macro", "parent_site", "parent_name"))
BAND = Quantity(
    (
        *("band", "carrier", "channel", "earfcn", "nr_arfcn", "arfcn", "frequency", "dl_earfcn", "earfcn_dl"),
        *("frequency_band", "freq_band", "freq", "tx_frequency", "bande", "banda", "pasmo", "频段"),
    ),
    like=r"(emr(lb)?)?systeme?(telecom)?|(dl|tx|transmit|cent(er|re))freq(uency)?|freq(uency)?(dl|tx)",
)

_SMALL = re.compile(r"pico|small|micro(?!wave)|mini|femto|nano|indoor|inbuilding|^(das|ibs|ibc)$|微|室分")
_LARGE = re.compile(r"macro|^(sector|omni|outdoor|umbrella)|宏")


class Cells(NamedTuple):
    """The cells that a table of signals is about."""

    names: list[str]
    is_macro: np.ndarray
    parent: np.ndarray
    band: np.ndarray | None


def open_cells(path: PathLike, note: Note, choices: Choices) -> Table:
    return Table(path, functools.partial(count_found, (CELL, TIER, PARENT, BAND)), note, choices)


def read_cells(table: Table, pattern: str | None) -> Cells:
    """A table with a row for each cell, and no positions."""
    cell, parent, band = table.require(CELL), table.find(PARENT), table.find(BAND)
    tier = table.require(TIER) if pattern is None else find_tier(table, pattern)
    table.read([cell, tier, parent, band], {}, MAX_CELLS)
    table.distinct(cell, "Give each cell one row and its own name")
    check_tiers(table, tier)
    if band is not None and table.labels[band].names:
        table.filled(band)
    table.report()
    is_macro = read_tiers(table, tier, pattern, [cell])
    bands = table.labels[band].of_row if band is not None and table.labels[band].names else None
    return Cells(table.labels[cell].names, is_macro, read_parents(table, parent, is_macro, [cell]), bands)


def find_tier(table: Table, pattern: str | None) -> int | None:
    """A column called "type" may well say "rooftop", so only one called "tier" overrules a pattern."""
    return table.find(TIER if pattern is None or table.is_given(TIER) else Quantity(TIER.names[:1]))


def check_tiers(table: Table, column: int | None) -> None:
    """A column that is headed tier must give every row one. Any other may hold other words too."""
    if column is not None and _is_strict(table, column):
        table.filled(column)
        labels = table.labels[column]
        table.reject(
            labels.each(lambda name: _is_macro(name) is None, False),
            lambda row: (
                f"column {quoted(table.headings[column])} must say macro or pico, not "
                + listing((name for name in labels.names if _is_macro(name) is None), 5)
            ),
        )


def read_tiers(table: Table, column: int | None, pattern: str | None, named_by: Sequence[int]) -> np.ndarray:
    """(rows,): whether each cell is a macro. Every kind of small cell counts as a pico."""
    if pattern is not None and (column is None or not _is_strict(table, column)):
        if not (searched := named_by if column is None else [column]):
            raise table.lacks("the pico pattern needs a column called name or id, or --column name=HEADING")
        is_pico = np.zeros(len(table.lines), bool)
        for labels in (table.labels[each] for each in searched):
            is_pico |= np.append(matching(pattern, labels.names), False)[labels.of_row]
        is_macro = macros_by_pattern(table, pattern, is_pico)
    elif column is None or all(_is_macro(name) is None for name in table.labels[column].names):
        none = (
            "no tier column" if column is None else f"column {quoted(table.headings[column])} names no tier"
        )
        table.note(
            f"{none}, so every cell is a macro. --column tier=HEADING names one, and --pico-pattern picks "
            "small cells by name"
        )
        is_macro = np.ones(len(table.lines), bool)
    else:
        if pattern is not None:
            table.note("the tier column says which cells are picos, so the pico pattern is not used")
        labels = table.labels[column]
        if unknown := [
            name for name in dict.fromkeys(labels.each(str, "").tolist()) if _is_macro(name) is None
        ]:
            table.warn(
                f"{listing(unknown, 8)} in column {quoted(table.headings[column])} is no tier, and is read "
                "as a macro. --where leaves rows out, and --pico-pattern says which words mean a pico"
            )
        is_macro = labels.each(lambda name: _is_macro(name) is not False, True)
    if not is_macro.any():
        raise InputError(f"{table.path} has only picos, and every pico needs a macro as its parent")
    return is_macro


def matching(pattern: str, names: Sequence[str]) -> np.ndarray:
    """Whether each name holds the pico pattern."""
    try:
        expression = re.compile(pattern, re.IGNORECASE)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"the pico pattern {pattern!r} is not a regular expression: {error}") from error
    return np.array([bool(expression.search(name)) for name in names], bool)


def macros_by_pattern(table: Table, pattern: str, is_pico: np.ndarray) -> np.ndarray:
    if not is_pico.any():
        raise InputError(f"{table.path}: no cell's name or id matches the pico pattern {pattern!r}")
    if is_pico.all():
        raise InputError(
            f"{table.path}: {pattern!r} leaves only picos, and every pico needs a macro as its parent"
        )
    table.note(
        f"{pattern!r} picks {is_pico.sum():,} of the {len(is_pico):,} cells as picos; the rest are macros"
    )
    return ~is_pico


def read_parents(
    table: Table, column: int | None, is_macro: np.ndarray, named_by: Sequence[int]
) -> np.ndarray:
    """(rows,): the row of each pico's macro, or -1. A parent is a name in one of the columns `named_by`."""
    parent, bad = np.full(len(is_macro), -1), BadRows(table.path)
    if column is None:
        return parent
    lookups = [_rows_by_name(table, named) for named in named_by]
    names, index = table.labels[column]
    may_be_gone = table.is_filtered or table.choices.skip_bad_rows
    for row in np.flatnonzero(index >= 0).tolist():
        name, line = names[index[row]], [table.lines[row]]
        rows = next((rows for lookup in lookups if (rows := lookup.get(name_key(name)))), [])
        macros = [other for other in rows if is_macro[other]]
        if not rows and (may_be_gone or name_key(name) == "-1"):  # As programs write "none".
            continue
        if is_macro[row]:
            if row not in rows:  # Some lists make a macro its own parent.
                bad.add("macro", line, f": a macro has no parent, but this one names {quoted(name)}")
        elif len(macros) == 1:
            parent[row] = macros[0]
        else:
            fault = (
                "is no cell of this file" if not rows else "names several macros" if macros else "is a pico"
            )
            bad.add(fault, line, f": the parent {quoted(name)} {fault}. Name one macro, or leave it empty")
    if bad.count:
        raise InputError(bad.describe(len(parent)))
    return parent


def describe_parents(given: np.ndarray, parent: np.ndarray, names: Sequence[str]) -> str:
    """The parents that were inferred, for a note."""
    picos = np.flatnonzero(given != parent)
    pairs = ", ".join(f"{quoted(names[pico])} -> {quoted(names[parent[pico]])}" for pico in picos[:5])
    return pairs + (f" and {len(picos) - 5:,} more" if len(picos) > 5 else "")


def _is_strict(table: Table, column: int) -> bool:
    return squeeze(table.headings[column]) == "tier"


def _is_macro(name: str) -> bool | None:
    """None if the word says neither, or both."""
    word = squeeze(name)
    small, large = _SMALL.search(word), _LARGE.search(word)
    if small:
        return None if "macro" in word else False
    return True if large else None


def _rows_by_name(table: Table, column: int) -> Mapping[str, list[int]]:
    names, index = table.labels[column]
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(index >= 0).tolist():
        rows.setdefault(name_key(names[index[row]]), []).append(row)
    return rows
