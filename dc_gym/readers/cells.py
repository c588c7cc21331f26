"""What site lists and cells tables have in common: each cell's tier and parent."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.radio.layout import MAX_CELLS
from dc_gym.readers.columns import Quantity, name_key, squeeze
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.table import Table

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


def read_cells(table: Table, pattern: str | None) -> Cells:
    """A table with a row for each cell, and no positions."""
    cell, parent, band = table.require(CELL), table.find(PARENT), table.find(BAND)
    tier = table.require(TIER) if pattern is None else find_tier(table, pattern)
    table.read([cell, tier, parent, band], {}, most_rows=MAX_CELLS)
    table.distinct(cell, "Give each cell one row and its own name")
    check_tiers(table, tier)
    if band is not None and table.labels(band).names:
        table.filled(band)
    table.report()
    is_macro = read_tiers(table, tier, pattern, [cell])
    bands = table.labels(band).of_row if table.labels(band).names else None
    return Cells(table.labels(cell).names, is_macro, read_parents(table, parent, is_macro, [cell]), bands)


def find_tier(table: Table, pattern: str | None) -> int | None:
    """A column called "type" may well say "rooftop", so only one called "tier" overrules a pattern."""
    return table.find(TIER if pattern is None or table.is_given(TIER) else Quantity(TIER.names[:1]))


def check_tiers(table: Table, column: int | None) -> None:
    """A column that is headed tier must give every row one. Any other may hold other words too."""
    if column is not None and _is_strict(table, column):
        table.filled(column)
        labels = table.labels(column)
        others = listing((name for name in labels.names if _is_macro(name) is None), 5)
        is_other = labels.each(lambda name: _is_macro(name) is None, False)
        table.reject(is_other, lambda _: f"{table.title(column)} must say macro or pico, not {others}")


def read_tiers(table: Table, column: int | None, pattern: str | None, named_by: Sequence[int]) -> np.ndarray:
    """(rows,): whether each cell is a macro. Every kind of small cell counts as a pico."""
    if pattern is not None and (column is None or not _is_strict(table, column)):
        if not (searched := named_by if column is None else [column]):
            raise table.lacks("the pico pattern needs a column called name or id, or --column name=HEADING")
        return macros_by_pattern(table, pattern, [table.labels(c).each(str, "").tolist() for c in searched])
    labels = table.labels(column)
    others = [name for name in labels.names if _is_macro(name) is None]
    if column is None or len(others) == len(labels.names):
        advice = "--column tier=HEADING names one, and --pico-pattern picks small cells by name"
        table.note(f"no column of tiers, so every cell is a macro. {advice}")
    elif others:
        advice = "--where leaves rows out, and --pico-pattern says which words mean a pico"
        table.note(
            f"{listing(others, 8)} in {table.title(column)} is no tier, and is read as a macro. {advice}"
        )
    elif pattern is not None:
        table.note("the tier column says which cells are picos, so the pico pattern is not used")
    is_macro = labels.each(lambda name: _is_macro(name) is not False, True)
    if not is_macro.any():
        raise InputError(f"{table.name} has only picos, and every pico needs a macro as its parent")
    return is_macro


def macros_by_pattern(table: Table, pattern: str, names: Sequence[Sequence[str]]) -> np.ndarray:
    """A cell is a pico if its name in one of the lists `names` holds the pattern."""
    try:
        expression = re.compile(pattern, re.IGNORECASE)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"the pico pattern {pattern!r} is not a regular expression: {error}") from error
    is_pico = np.array([any(map(expression.search, filter(None, its))) for its in zip(*names, strict=True)])
    if not is_pico.any():
        raise InputError(f"{table.name}: no cell's name or id matches the pico pattern {pattern!r}")
    if is_pico.all():
        raise InputError(f"{table.name}: {pattern!r} leaves only picos, and each needs a macro as its parent")
    table.note(f"{pattern!r} picks {is_pico.sum():,} of {len(is_pico):,} cells as picos; the rest are macros")
    return ~is_pico


def read_parents(
    table: Table, column: int | None, is_macro: np.ndarray, named_by: Sequence[int]
) -> np.ndarray:
    """(rows,): the row of each pico's macro, or -1. A parent is a name in one of the columns `named_by`."""
    parent, (index, names) = np.full(len(table), -1), table.labels(column)
    keys = (table.labels(named).each(name_key, "") for named in named_by if names)
    lookups, faults = [table.frame.groupby(key).indices for key in keys], dict[str, tuple[list[int], str]]()
    may_be_gone = table.filters or table.choices.skip_bad_rows
    for row in np.flatnonzero(index >= 0).tolist():
        name = names[index[row]]
        rows = list(next((lookup[name_key(name)] for lookup in lookups if name_key(name) in lookup), ()))
        macros = [other for other in rows if is_macro[other]]
        # Programs write -1 for none, and some lists make a macro its own parent.
        if (not rows and (may_be_gone or name == "-1")) or (is_macro[row] and row in rows):
            continue
        if len(macros) == 1 and not is_macro[row]:
            parent[row] = macros[0]
            continue
        fault = "names several macros" if macros else "is a pico" if rows else "is no cell of this table"
        words = f": the parent {quoted(name)} {fault}. Name one macro, or leave it empty"
        if is_macro[row]:
            fault, words = "macro", f": a macro has no parent, but this one names {quoted(name)}"
        faults.setdefault(fault, ([], words))[0].append(table.sheet.lines[table.frame.index[row]])
    if faults:
        raise InputError(table.describe(faults.values()))
    return parent


def note_parents(table: Table, given: np.ndarray, parent: np.ndarray, names: Sequence[str]) -> None:
    if len(picos := np.flatnonzero(given != parent)):
        pairs = ", ".join(f"{quoted(names[pico])} -> {quoted(names[parent[pico]])}" for pico in picos[:5])
        more = f" and {len(picos) - 5:,} more" * (len(picos) > 5)
        table.note(
            f"a pico without a parent takes the macro that is strongest where it is heard: {pairs}{more}"
        )


def _is_strict(table: Table, column: int) -> bool:
    return squeeze(table.headings[column]) == "tier"


def _is_macro(name: str) -> bool | None:
    """None if the word says neither, or both."""
    word = squeeze(name)
    if _SMALL.search(word):
        return None if "macro" in word else False
    return True if _LARGE.search(word) else None
