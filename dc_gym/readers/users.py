"""What any table of users may say of them: names, weights and rate limits."""

import math
from collections.abc import Mapping

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity
from dc_gym.readers.notes import quoted
from dc_gym.readers.table import Table
from dc_gym.support.arrays import LARGEST, as_numbers

_USER_IDS = ("user", "user_id", "user_name", "ue", "ue_id", "imsi")
USER = Quantity((*_USER_IDS, "point", "point_id", "name", "id"))
# Over time, a user is whatever moves.
_MOVER_IDS = ("vehicle", "vehicle_id", "taxi_id", "device", "device_id", "track", "track_id")
TRAVELLER = Quantity((*_USER_IDS, *_MOVER_IDS, "trip", "trip_id", "route", "route_id", "name", "id"))
TERMS = {
    "weight": Quantity(("weight", "user_weight"), None, 0, LARGEST),
    "min_rate": Quantity(("min_rate", "minimum_rate", "rate_min", "r_min"), "Mbit/s", 0, LARGEST),
    "max_rate": Quantity(("max_rate", "maximum_rate", "rate_max", "r_max"), "Mbit/s", 0, math.inf),
}
_DEFAULTS = {"weight": 1.0, "min_rate": 0.0, "max_rate": math.inf}


def row_numbers(count: int) -> list[str]:
    """Names for rows that have none: 1 is the first below the header."""
    return [str(row + 1) for row in range(count)]


def find_travellers(table: Table) -> int | None:
    return table.find(USER if table.is_given(USER) else TRAVELLER)


def travellers(table: Table, column: int | None, is_asked: bool) -> int | None:
    """A column of moving users that has been read, unless it only seemed to be one."""
    if column is None:
        return None
    names, index = table.labels[column]
    if not is_asked and (len(names) < 2 or len(names) == (index >= 0).sum()):
        if len(names) > 1:
            table.note(f"column {quoted(table.headings[column])} differs in every row, so it names no users")
        return None
    table.filled(column)
    return column


class Terms:
    """A table's columns of weights and rate limits. A value given for all fills in where a user has none."""

    def __init__(self, table: Table, for_all: Mapping[str, float | None]) -> None:
        self._table = table
        self._for_all = {name: _check(name, value) for name, value in for_all.items()}
        self._column = {name: column for name in TERMS if (column := table.find(TERMS[name])) is not None}
        self.columns = {column: TERMS[name] for name, column in self._column.items()}

    def of_users(self, user: np.ndarray, users: int) -> dict[str, np.ndarray]:
        """The terms as `Instance` takes them, after the reading. `user` gives each row's, or -1."""
        table, terms, words = self._table, {}, []
        for name, default in self._for_all.items():
            terms[name] = np.full(users, np.nan)
            if name in self._column:
                self._fill(terms[name], self._column[name], user)
            gaps = np.isnan(terms[name])
            terms[name][gaps] = default
            source = f"from column {quoted(table.headings[self._column[name]])}" if not gaps.all() else ""
            filled = f", and {default:g} where it is empty" if gaps.any() else ""
            words.append(f"{name} {source}{filled}" if source else f"{name} {default:g}")
        if (crossed := (terms["min_rate"] > terms["max_rate"])[user] & (user >= 0)).any():
            row = int(crossed.argmax())
            least, most = terms["min_rate"][user[row]], terms["max_rate"][user[row]]
            raise table.error(row, f"min_rate is {least:g}, above this user's max_rate, {most:g}")
        table.note("; ".join(words))
        return terms

    def _fill(self, term: np.ndarray, column: int, user: np.ndarray) -> None:
        values = self._table.numbers[column]
        rows = np.flatnonzero(~np.isnan(values) & (user >= 0))
        users, first = np.unique(user[rows], return_index=True)
        term[users] = values[rows[first]]
        if (differing := rows[values[rows] != term[user[rows]]]).size:
            row, heading = differing[0], quoted(self._table.headings[column])
            raise self._table.error(
                row,
                f"column {heading} has {values[row]:g}, but {term[user[row]]:g} earlier for the same user",
            )


def _check(name: str, value: float | None) -> float:
    number = float(as_numbers(name, _DEFAULTS[name] if value is None else value, ()))
    if not 0 <= number <= TERMS[name].most:
        raise InputError(f"{name} must be a number from 0 to {TERMS[name].most:g}, not {value!r}")
    return number
