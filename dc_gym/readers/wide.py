"""A table of signals with a column for each cell."""

import collections
import contextlib
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity, count_found, name_key, squeeze, stated_unit, without_brackets
from dc_gym.readers.heard import Readings
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.numbers import Numbers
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
    any_number = Quantity((), signal.unit, missing=signal.missing)
    for column, (heading, fields) in enumerate(zip(table.sheet.headings, table.sample(), strict=False)):
        if (
            not heading
            or column in taken
            or count_found(others, [heading])
            or _NO_CELL.search(squeeze(heading))
        ):
            continue
        values = []
        for field in set(fields):
            with contextlib.suppress(ValueError):
                values.append(Numbers(",").parse(field, any_number))
        is_unheard = len(values) == len(set(fields)) and np.isnan(values).all()
        fitting = [value for value in values if signal.least <= value <= signal.most]
        if is_unheard or (
            fitting and (signal.unit != "dBm" or statistics.median(fitting) < _STRONGEST_USUAL_DBM)
        ):
            found[column] = without_brackets(heading) if stated_unit(heading) else heading
    # Columns such as lte_rsrp and lte_rssi are two measures of one cell, which may change from row to row.
    measures = {word[0] for name in found.values() if (word := _MEASURE.search(squeeze(name)))}
    if len(measures) > 1 or (
        measures
        and any(_CELL_ID.search(squeeze(each)) for each in table.headings if each not in found.values())
    ):
        return {}
    if measures:
        table.warn(
            f"each of {listing(found.values(), 4)} is read as one cell throughout. If they are the serving "
            "cell and its neighbours, which change, the file needs their ids"
        )
    return found


def read_wide(table: Table, name_of: Mapping[int, str], known: list[str] | None) -> Readings:
    """The readings in the columns of these cells, once the table has been read."""
    count = collections.Counter(map(name_key, name_of.values()))
    if twice := [name for name in name_of.values() if count[name_key(name)] > 1]:
        raise InputError(f"{table.path}: two columns name the cell {quoted(twice[0])}")
    heard = {column: np.flatnonzero(~np.isnan(table.numbers[column])) for column in name_of}
    if known is None:
        heard = {column: rows for column, rows in heard.items() if rows.size} or heard
        known = [name_of[column] for column in heard]
        table.note(f"took as cells the {len(known):,} columns that hold signals: {listing(known, 8)}")
    number_of = {name: number for number, name in enumerate(known)}
    cells = np.repeat(
        [number_of[name_of[column]] for column in heard], [len(each) for each in heard.values()]
    )
    values = np.concatenate([table.numbers.pop(column)[each] for column, each in heard.items()])
    return Readings(np.concatenate(list(heard.values())), cells, values, known, None)
