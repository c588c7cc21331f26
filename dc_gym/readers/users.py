"""What any table of users may say of them: names, weights and rate limits."""

import math

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity
from dc_gym.readers.table import Table
from dc_gym.support.arrays import LARGEST, as_numbers

_USER_IDS = ("user", "user_id", "user_name", "ue", "ue_id", "imsi")
USER = Quantity((*_USER_IDS, "point", "point_id", "name", "id"))
# Over time, a user is whatever moves.
_MOVER_IDS = ("vehicle", "vehicle_id", "taxi_id", "device", "device_id", "track", "track_id")
TRAVELLER = Quantity((*_USER_IDS, *_MOVER_IDS, "trip", "trip_id", "route", "route_id", "name", "id"))
TERMS = {
    name: Quantity((name, *others), unit, 0, most, is_coded=False)
    for name, others, unit, most in (
        ("weight", ["user_weight"], None, LARGEST),
        ("min_rate", ["minimum_rate", "rate_min", "r_min"], "Mbit/s", LARGEST),
        ("max_rate", ["maximum_rate", "rate_max", "r_max"], "Mbit/s", math.inf),
    )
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
    index, names = table.labels(column)
    if not is_asked and (len(names) < 2 or len(names) == (index >= 0).sum()):
        if len(names) > 1:
            table.note(f"{table.title(column)} differs in every row, so it names no users")
        return None
    table.filled(column)
    return column


def term_columns(table: Table) -> dict[int, Quantity]:
    """The columns of weights and rate limits, to be read as numbers."""
    return {column: term for term in TERMS.values() if (column := table.find(term)) is not None}


def read_terms(table: Table, user: np.ndarray, users: int) -> dict[str, np.ndarray]:
    """The terms as `Instance` takes them. `user` gives each row's, or -1. A keyword fills the gaps."""
    terms, words = {}, []
    for name, quantity in TERMS.items():
        given, column = table.choices.terms.get(name), table.find(quantity)
        default = float(as_numbers(name, _DEFAULTS[name] if given is None else given, ()))
        if not 0 <= default <= quantity.most:
            raise InputError(f"{name} must be a number from 0 to {quantity.most:g}, not {given!r}")
        if column is None:
            terms[name] = np.full(users, default)
            words.append(f"{name} {default:g}")
            continue
        values = table.numbers(column)
        first = pd.Series(values).groupby(user).first().reindex(range(users))
        terms[name] = first.fillna(default).to_numpy()
        words.append(f"{name} from {table.title(column)}" + f", or else {default:g}" * first.hasnans)
        for row in np.flatnonzero((values != terms[name][user]) & ~np.isnan(values) & (user >= 0)).tolist():
            fault = f"has {values[row]:g}, but {terms[name][user[row]]:g} earlier for the same user"
            raise InputError(f"{table.name}, {table.line(row)}: {table.title(column)} {fault}")
    for row in np.flatnonzero((terms["min_rate"] > terms["max_rate"])[user] & (user >= 0)).tolist():
        least, most = terms["min_rate"][user[row]], terms["max_rate"][user[row]]
        raise InputError(f"{table.name}, {table.line(row)}: min_rate is {least:g}, above max_rate, {most:g}")
    table.note("; ".join(words))
    return terms
