"""Which rows of a table of signals belong together: as one user, or as one instant of a user's log."""

from typing import NamedTuple

import numpy as np

from dc_gym.readers.columns import squeeze
from dc_gym.readers.heard import Readings
from dc_gym.readers.notes import quoted
from dc_gym.readers.readings import SignalsTable
from dc_gym.readers.table import Labels, Table
from dc_gym.readers.timeline import by_user_and_time, evenly_timed
from dc_gym.readers.times import TIME, find_time, read_times
from dc_gym.readers.users import USER, Terms, find_travellers, row_numbers, travellers


class Instants(NamedTuple):
    """In an instance each instant is a user. Over time they are sorted by user, and then by time."""

    of_row: np.ndarray  # (rows,); -1 for a row that belongs to none.
    user: np.ndarray  # (instants,)
    seconds: np.ndarray  # (instants,)
    names: list[str]  # Of an instance's users.
    may_repeat: bool  # Whether several readings of a cell in one instant are averaged.
    is_wide: bool = False  # Whether each instant says of every cell if it is heard.

    @property
    def n_users(self) -> int:
        return int(self.user.max()) + 1

    @property
    def user_of_row(self) -> np.ndarray:
        return np.append(self.user, -1)[self.of_row]


def read_instants(
    source: SignalsTable,
    terms: Terms,
    user_column: str | None,
    over_time: bool,
    time_column: str | None,
    row_seconds: float | None,
    average: bool,
) -> tuple[Readings, Instants]:
    """Read the table, with the columns of `terms`."""
    table = source.table
    is_asked = user_column is not None or table.is_given(USER)
    if user_column is None:
        user = find_travellers(table) if over_time else table.find(USER)
    else:
        user = None if squeeze(user_column) == "none" else table.column(user_column)
    if over_time:
        return _over_time(source, terms, user, is_asked, time_column, row_seconds)

    source.find_shape([user])
    # pandas and R write the rows' names in a first column that has no heading.
    if source.wide and user is None and not is_asked and not table.headings[0]:
        user = 0
    time = None
    if (
        source.long
        and not is_asked
        and (user is None or (not average and len(set(table.sample()[user])) < 2))
    ):
        time = find_time(table, None)
    if source.long and user is None and time is None and not is_asked and len(source.long.groups) == 1:
        raise table.lacks(
            "no column is named user or time. Pass --user-column HEADING, or --user-column none to make each "
            "row a user"
        )
    source.read([user, time], terms.columns)
    if user is not None and not is_asked and _names_nobody(source, user, time):
        table.note(f"column {quoted(table.headings[user])} is the same in every row, so it names nobody")
        user = None
    if user is None and time is not None:
        user = time
        table.note(
            f"each instant of {quoted(table.headings[time])} is a user. --user-column names other users, and "
            "--time-column makes a trace"
        )
    if user is not None:
        table.filled(user)
    table.report()

    count = len(table.lines)
    users = Labels(row_numbers(count), np.arange(count)) if user is None else table.labels[user]
    is_log = bool(source.long) and user is not None and (user == time or _is_time(table.headings[user]))
    if user is None:
        table.note("each row is a user, named by its number")
    elif source.wide and len(users.names) < count:
        table.note(f"rows with the same name are one user: {count:,} rows, {len(users.names):,} users")
    readings = source.readings(users.of_row if is_log else None)
    if is_log:
        users = _with_readings(table, users, readings)
    numbers = np.arange(len(users.names))
    return readings, Instants(users.of_row, numbers, np.zeros(len(numbers)), users.names, average or is_log)


def _over_time(
    source: SignalsTable,
    terms: Terms,
    user: int | None,
    is_asked: bool,
    asked: str | None,
    row_seconds: float | None,
) -> tuple[Readings, Instants]:
    table = source.table
    time = find_time(table, asked) if row_seconds is None or asked is not None else None
    if (time is None) == (row_seconds is None):
        raise table.lacks("give either a column of times or --row-seconds")
    source.find_shape([user, time])
    source.read([user, time], terms.columns)
    user = travellers(table, user, is_asked)
    if time is not None:
        read_times(table, time, user)
    table.report()

    who = np.zeros(len(table.lines), int) if user is None else table.labels[user].of_row
    seconds = evenly_timed(who, row_seconds) if time is None else table.numbers[time]
    first, of_row = by_user_and_time(who, seconds)
    readings = source.readings(of_row)
    if source.long:
        kept, of_row = _heard_only(of_row, readings)
        first = first[kept]
    return readings, Instants(of_row, who[first], seconds[first], [], True, source.long is None)


def _is_time(heading: str) -> bool:
    return any(TIME.rank(part) is not None or TIME.resembles(part) for part in heading.split("+"))


def _names_nobody(source: SignalsTable, user: int, time: int | None) -> bool:
    """Loggers put the phone's own IMSI in every row."""
    names, index = source.table.labels[user]
    if source.long is None:
        return len(index) > 2 and not index.any()
    cells = source.table.labels[source.long.groups[0].cell].names
    return time is not None and (
        not names or (len(names) == 1 and len(index) * len(source.long.groups) > len(cells))
    )


def _with_readings(table: Table, instants: Labels, readings: Readings) -> Labels:
    """Loggers also write rows for other events, and those do not mean that nothing was heard."""
    kept, of_row = _heard_only(instants.of_row, readings)
    if empty := len(instants.names) - len(kept):
        table.note(f"left out {empty:,} instants that have no reading")
    return Labels([instants.names[each] for each in kept.tolist()], of_row)


def _heard_only(of_row: np.ndarray, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """The instants that have a reading, and each row's place among them, or -1."""
    kept = np.unique(of_row[readings.row])
    return kept, np.where(np.isin(of_row, kept), np.searchsorted(kept, of_row), -1)
