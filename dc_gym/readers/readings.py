"""A table of signals, long or wide, as one list of readings."""

import dataclasses
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.cells import CELL_NAMES, LOCAL_CELL_NAMES
from dc_gym.readers.columns import Quantity, count_found, name_key, squeeze, without_brackets
from dc_gym.readers.table import MAX_COLUMNS, Note, Table, listing, quoted
from dc_gym.readers.users import USER, Terms, row_numbers
from dc_gym.support.storage import PathLike

_UNHEARD = "If it is a code for a cell not heard, pass it as --missing"
_PLAIN_NAMES = ("value", "signal", "reading")
_RSRP_NAMES = ("rsrp", "ss_rsrp")
_WIDEBAND_NAMES = ("rssi", "rss")
_POWER_NAMES = (
    "dbm",
    "power",
    "rx_power",
    "level",
    "rx_level",
    "signal_strength",
    "signal_level",
    "strength",
)
_RATE_NAMES = ("rate", "peak_rate", "mbps", "throughput")

# Loggers write 0 for a cell not heard far more often than a receiver sees a whole milliwatt.
_DBM = Quantity(
    (), "dBm", -300, -1e-9, f"is not a received power, which is between -300 and 0 dBm. {_UNHEARD}"
)
VALUES = {
    "rsrp": dataclasses.replace(_DBM, names=_RSRP_NAMES + _PLAIN_NAMES + _POWER_NAMES + _WIDEBAND_NAMES),
    "dbm": dataclasses.replace(_DBM, names=_WIDEBAND_NAMES + _PLAIN_NAMES + _POWER_NAMES + _RSRP_NAMES),
    "mbps": Quantity(
        _RATE_NAMES + _PLAIN_NAMES, "Mbit/s", 0, 1e6, f"is not a rate from 0 to 1,000,000 Mbit/s. {_UNHEARD}"
    ),
}
_CELL = Quantity(CELL_NAMES + LOCAL_CELL_NAMES)
_LIKE_DATA = re.compile(r"-\d+([.,]\d+)?")
_ANY_VALUE = Quantity(VALUES["rsrp"].names + _RATE_NAMES)


class Readings(NamedTuple):
    """What was heard, in the file's order and unit, and who the users are."""

    user: np.ndarray
    cell: np.ndarray
    value: np.ndarray
    row: np.ndarray
    user_names: list[str]
    user_of_row: np.ndarray


class SignalsTable:
    """A file of signals, whose header tells its shape."""

    def __init__(self, path: PathLike, cell_names: list[str], note: Note) -> None:
        self._number_of = {name_key(name): number for number, name in enumerate(cell_names)}
        self._cell_names = cell_names
        self.table = Table(path, self._score, note)

    def read(self, unit: str, missing: tuple[str, ...], user_column: str | None, terms: Terms) -> Readings:
        """Read the signals, and the columns of `terms` with them."""
        quantity = dataclasses.replace(VALUES[unit], missing=missing)
        wide = self._cell_columns(self.table.headings)
        others = (heading for column, heading in enumerate(self.table.headings) if column not in wide)
        # A wide table may also give the serving cell and its signal.
        if len(wide) < 2 and _is_long(self.table.headings):
            return self._read_long(quantity, unit, user_column, terms)
        if not wide or any(map(_LIKE_DATA.fullmatch, others)):
            raise self.table.lacks(
                f"it needs a header with the columns user, cell and {quantity.names[0]}, or a column for "
                f"each cell ({listing(self._cell_names, 3)})"
            )
        return self._read_wide(quantity, wide, user_column, terms)

    def _score(self, headings: list[str]) -> int:
        if _is_long(headings):
            return MAX_COLUMNS + 1
        if not self._cell_columns(headings):
            return count_found([USER], headings)
        # If cells' names are numbers, a row of data may name more of them than the header, but is no wider.
        return 1 + max(column for column, heading in enumerate(headings) if heading.strip())

    def _cell_columns(self, headings: list[str]) -> dict[int, int]:
        """The cell of each column that names one."""
        found: dict[int, int] = {}
        for column, heading in enumerate(headings):
            for name in (heading, without_brackets(heading)):
                if (cell := self._number_of.get(name_key(name))) is not None:
                    found.setdefault(column, cell)
        return found

    def _read_long(self, quantity: Quantity, unit: str, user_column: str | None, terms: Terms) -> Readings:
        table = self.table
        user = table.require(USER if user_column is None else Quantity((user_column,)))
        cell, signal = table.require(_CELL), table.find(quantity)
        if signal is None:
            heading = quoted(table.headings[table.require(_ANY_VALUE)])
            raise InputError(
                f"{table.path}: column {heading} does not suit the unit {unit}. Pass another --unit"
            )
        if user in (cell, signal, *terms.columns):
            raise table.lacks(f"the users' names cannot be in column {quoted(table.headings[user])}")
        table.read([user, cell], {signal: quantity} | terms.columns)
        headings = (table.headings[column] for column in (user, cell, signal))
        table.note(f"a reading a row, with user, cell and signal in the columns {listing(headings)}")
        if count_found(
            [Quantity(_WIDEBAND_NAMES if unit == "rsrp" else _RSRP_NAMES)], [table.headings[signal]]
        ):
            table.note(
                f"column {quoted(table.headings[signal])} is read in the unit {unit}. Is --unit right?"
            )

        table.filled(user)
        (user_names, user_of_row), (names, index) = table.labels[user], table.labels[cell]
        # The last entry serves the index -1 of a row without a cell.
        cell_of_row = np.array([*(self._number_of.get(name_key(name), -1) for name in names), -1])[index]
        rows = np.flatnonzero(~np.isnan(table.numbers[signal]))
        if (unknown := rows[cell_of_row[rows] < 0]).size:
            row = unknown[0]
            if index[row] < 0:
                raise table.error(row, "a reading has no cell")
            raise table.error(row, f"the cell {quoted(names[index[row]])} is not in the cells table")
        return Readings(
            user_of_row[rows], cell_of_row[rows], table.numbers[signal][rows], rows, user_names, user_of_row
        )

    def _read_wide(
        self, quantity: Quantity, cell_of: Mapping[int, int], user_column: str | None, terms: Terms
    ) -> Readings:
        table, first_column = self.table, dict[int, int]()
        for column, cell in cell_of.items():
            if first_column.setdefault(cell, column) != column:
                raise InputError(f"{table.path}: two columns name the cell {quoted(self._cell_names[cell])}")
            if without_brackets(heading := table.headings[column]) != heading:
                table.check_unit(heading, quantity)
        user = self._user_column(user_column)
        if clashes := [table.headings[column] for column in cell_of if column in (user, *terms.columns)]:
            raise table.lacks(f"{quoted(clashes[0])} names both a cell and a column that describes users")
        table.read([user], dict.fromkeys(cell_of, quantity) | terms.columns)

        count = len(table.lines)
        if user is not None and user_column is None and count > 2 and not table.labels[user].of_row.any():
            table.note(f"column {quoted(table.headings[user])} is the same in every row, so it names nobody")
            user = None
        if user is None:
            table.note("each row is a user, named by its number")
            user_names, user_of_row = row_numbers(count), np.arange(count)
        else:
            table.filled(user)
            user_names, user_of_row = table.labels[user]
            if len(user_names) < count:
                table.note(f"rows with the same name are one user: {count:,} rows, {len(user_names):,} users")
        heard = {column: np.flatnonzero(~np.isnan(table.numbers[column])) for column in cell_of}
        rows = np.concatenate(list(heard.values()))
        cells = np.repeat(list(cell_of.values()), [len(each) for each in heard.values()])
        values = np.concatenate([table.numbers.pop(column)[each] for column, each in heard.items()])
        return Readings(user_of_row[rows], cells, values, rows, user_names, user_of_row)

    def _user_column(self, asked: str | None) -> int | None:
        if asked is not None:
            return None if squeeze(asked) == "none" else self.table.require(Quantity((asked,)))
        column = self.table.find(USER)
        # pandas and R write the rows' names in a first column that has no heading.
        return 0 if column is None and not self.table.headings[0] else column


def _is_long(headings: list[str]) -> bool:
    return count_found((_CELL, _ANY_VALUE), headings) == 2
