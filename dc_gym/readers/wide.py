"""A table of signals with a column for each cell."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity, count_found, name_key, squeeze, stated_unit, without_brackets
from dc_gym.readers.heard import Readings
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.numbers import read_numbers
from dc_gym.readers.table import Table

_NO_CELL = re.compile("rsrq|sinr|snr|cqi|speed|altitude|noise|pathloss|serving")
_MEASURE, _CELL_ID = re.compile("rsrp|rssi|rscp|rxlev"), re.compile("pci|cellid|towerid")
_STRONGEST_USUAL_DBM = -20


def columns_of_cells(headings: Sequence[str], number_of: Mapping[str, int]) -> dict[int, int]:
    """The known cell of each column that names one."""
    found: dict[int, int] = {}
    for column, heading in enumerate(headings if number_of else ()):
        for name in (heading, without_brackets(heading)):
            if (cell := number_of.get(name_key(name))) is not None:
                found.setdefault(column, cell)
    return found


def columns_of_signals(
    table: Table, signal: Quantity, others: Sequence[Quantity], taken: Iterable[int | None]
) -> dict[int, str]:
    """Each column that has no other meaning, and whose first values could be signals."""
    found, taken = {}, {*taken, *table.roles.values()}
    for column, heading in enumerate(table.sheet.headings):
        has_meaning = column in taken or count_found(others, [heading]) or _NO_CELL.search(squeeze(heading))
        if has_meaning or not heading:
            continue
        value, faults, *_ = read_numbers(table.head(column), signal, None, table.choices.missing)
        fitting = np.unique(value[~np.isnan(value)])
        are_signals = fitting.size and (signal.unit != "dBm" or np.median(fitting) < _STRONGEST_USUAL_DBM)
        if are_signals or not (fitting.size or faults):
            found[column] = without_brackets(heading) if stated_unit(heading) else heading
    # Columns such as lte_rsrp and lte_rssi are two measures of one cell, which may change from row to row.
    measures = {word[0] for name in found.values() if (word := _MEASURE.search(squeeze(name)))}
    has_ids = any(_CELL_ID.search(squeeze(other)) for other in set(table.headings) - set(found.values()))
    if len(measures) > 1 or (measures and has_ids):
        return {}
    if measures:
        table.note(
            f"each of {listing(found.values(), 4)} is read as one cell throughout. If they are the serving "
            "cell and its neighbours, which change, the file needs their ids"
        )
    return found


def read_wide(table: Table, name_of: Mapping[int, str], known: list[str] | None) -> Readings:
    """The readings in the columns of these cells, once the table has been read."""
    names = pd.Series(name_of)
    if (is_twice := names.map(name_key).duplicated(keep=False)).any():
        raise InputError(f"{table.name}: two columns name the cell {quoted(names[is_twice].iloc[0])}")
    values = table.frame[list(name_of)].to_numpy()
    row, place = np.nonzero(~np.isnan(values))
    if known is None:
        known = names.iloc[np.unique(place)].tolist()
        table.note(f"took as cells the {len(known):,} columns that hold signals: {listing(known, 8)}")
    heard = pd.DataFrame({"row": row, "cell": pd.Index(known).get_indexer(names)[place]}, dtype=np.int32)
    return Readings(heard.assign(value=values[row, place], is_neighbour=False), known, None)
