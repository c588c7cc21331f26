"""Which rows of a table of signals belong together: as one user, or as one instant of a user's log."""

import contextlib
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import squeeze
from dc_gym.readers.heard import Readings
from dc_gym.readers.logs import fill_turns, moments_of
from dc_gym.readers.notes import quoted
from dc_gym.readers.positions import Plane, kinds
from dc_gym.readers.readings import SignalsTable
from dc_gym.readers.table import Labels, Table
from dc_gym.readers.timeline import by_user_and_time, evenly_timed, find_gaps
from dc_gym.readers.times import TIME, find_time, read_times, seconds_of
from dc_gym.readers.users import USER, find_travellers, row_numbers, travellers

_IN_TURN = "carriers or neighbours are reported in turn, so each is interpolated between its own reports"


class Instants(NamedTuple):
    """In an instance each instant is a user. Over time they are sorted by user, and then by time."""

    of_row: np.ndarray  # (rows,); -1 for a row that belongs to none.
    user: np.ndarray  # (instants,), as the next two are over time.
    seconds: np.ndarray = np.empty(0)
    is_gap: np.ndarray = np.empty(0, bool)
    is_wide: bool = False  # Whether each instant says of every cell if it is heard.
    names: tuple[str, ...] = ()  # Of an instance's users.
    in_time_order: bool = True


def read_users(source: SignalsTable, user_column: str | None, average: bool) -> tuple[Readings, Instants]:
    """Read the table as an instance. The readings get the column instant."""
    table, is_asked = source.table, user_column is not None or source.table.is_given(USER)
    user = table.find(USER) if user_column is None else _asked(table, user_column)
    source.find_shape([user])
    if source.wide and user is None and not is_asked and not table.headings[0]:
        user = 0  # pandas and R write the rows' names in a first column that has no heading.
    time = find_time(table, None)
    if source.long and user is None and time is None and not is_asked and len(source.long.groups) == 1:
        advice = "Pass --user-column HEADING, or --user-column none to make each row a user"
        raise table.lacks(f"no column is named user or time. {advice}")
    may_be_log = bool(source.long) and not is_asked and time is not None and (user is None or not average)
    source.read([user, time] if may_be_log else [user], time)
    if user is not None and not is_asked and _names_nobody(source, user, may_be_log):
        table.note(f"{table.title(user)} is the same in every row, so it names nobody")
        user = None
    if user is None and may_be_log and time is not None:
        user, others = time, "--user-column names other users, and --time-column makes a trace"
        table.note(f"each moment in {table.title(time)} is a user. {others}")
    if user is not None:
        table.filled(user)
    seconds = np.full(len(table), np.nan) if time is None else _rough_seconds(table, time)
    table.report()

    users = Labels(np.arange(len(table)), row_numbers(len(table))) if user is None else table.labels(user)
    headings = [] if user is None else table.headings[user].split("+")
    if source.long and user is not None and (user == time or any(map(TIME.fits, headings))):
        seconds = seconds if user == time else _rough_seconds(table, user)
        return _moments(table, source.readings(users.of_row), users, seconds)
    if user is None:
        table.note("each row is a user, named by its number")
    readings = source.readings(None)
    readings.heard["instant"] = users.of_row[readings.heard["row"]]
    if not average and (source.long or len(users.names) < len(table)):
        _refuse_repeats(table, readings, users.names)
    steps = np.diff(pd.Series(seconds).groupby(users.of_row).first().dropna())
    is_log = bool(steps.any() and (steps >= 0).all()) or (user is None and _follow_on(readings.heard))
    numbers, names = np.arange(len(users.names)), tuple(users.names)
    return readings, Instants(users.of_row, numbers, names=names, in_time_order=is_log)


def read_over_time(
    source: SignalsTable,
    user_column: str | None,
    asked: str | None,
    row_seconds: float | None,
    max_gap: float | None,
) -> tuple[Readings, Instants]:
    """Read the table as a trace. The readings get the column instant."""
    table = source.table
    user = find_travellers(table) if user_column is None else _asked(table, user_column)
    time = find_time(table, asked) if row_seconds is None or asked is not None else None
    if (time is None) == (row_seconds is None):
        raise table.lacks("give either a column of times or --row-seconds")
    source.find_shape([user, time])
    source.read([user], time)
    user = travellers(table, user, user_column is not None or table.is_given(USER))
    if time is not None:
        read_times(table, time, user)
    table.report()

    who = table.labels(user).of_row.clip(0)
    seconds = evenly_timed(who, row_seconds) if time is None else table.numbers(time)
    first, of_row = by_user_and_time(who, seconds)
    heard, names, band = source.readings(of_row)
    if source.long:  # Loggers also write rows for other events, and those do not mean that nothing was heard.
        kept = np.unique(of_row[heard["row"]])
        first, of_row = first[kept], pd.Index(kept).get_indexer(of_row)
    who, seconds = who[first], seconds[first]
    heard["instant"] = of_row[heard["row"]]
    if not (seconds % 60).any() and heard.duplicated(["instant", "cell"]).mean() > 0.8:
        words = "its times have lost their seconds, so a whole minute's readings would be averaged"
        table.doubt("times", f"{words}. Pass --row-seconds in place of the times, or export it again")
    filled, _ = fill_turns(heard, band, who, seconds)
    if len(filled) > len(heard):
        table.note(_IN_TURN)
    is_gap = find_gaps(who, seconds, max_gap, functools.partial(_moved_m, table, first))
    return Readings(filled, names, band), Instants(of_row, who, seconds, is_gap, is_wide=source.long is None)


def _asked(table: Table, heading: str) -> int | None:
    return None if squeeze(heading) == "none" else table.column(heading)


def _names_nobody(source: SignalsTable, user: int, may_be_log: bool) -> bool:
    """Loggers put the phone's own IMSI in every row."""
    index, names = source.table.labels(user)
    if source.long is None:
        return len(index) > 2 and not index.any()
    groups = source.long.groups
    has_repeats = len(index) * len(groups) > len(source.table.labels(groups[0].cell).names)
    return may_be_log and (not names or (len(names) == 1 and has_repeats))


def _follow_on(heard: pd.DataFrame) -> bool:
    """Whether rows without times are a log: they list neighbours, or each is nearly the one before."""
    best = heard["value"].clip(-300).groupby(heard["row"]).max()
    is_sorted = best.is_monotonic_increasing or best.is_monotonic_decreasing
    is_smooth = len(best) > 50 and not is_sorted and best.diff().std() < best.std() / 2
    return bool(is_smooth or heard["is_neighbour"].any())


def _rough_seconds(table: Table, column: int) -> np.ndarray:
    """An instance needs no times, so those that cannot be read are worth no refusal."""
    with contextlib.suppress(InputError):
        return seconds_of(table, column, np.zeros(len(table), int))
    return np.full(len(table), np.nan)


def _moments(
    table: Table, readings: Readings, stamps: Labels, seconds: np.ndarray
) -> tuple[Readings, Instants]:
    """A user for each moment of a log that has a reading, named by its first stamp."""
    heard, cell_names, band = readings
    times = pd.Series(seconds[heard["row"]]).groupby(stamps.of_row[heard["row"]]).first()
    is_timed = not times.hasnans
    times = times.sort_values(kind="stable") if is_timed else times
    of_row = times.index.get_indexer(stamps.of_row)
    heard["instant"], kept = of_row[heard["row"]], np.arange(len(times))
    if is_timed:
        moment = moments_of(heard, times.to_numpy())
        of_row, times = np.append(moment, -1)[of_row], times[np.diff(moment, prepend=-1) > 0]
        heard["instant"], seconds = moment[heard["instant"]], times.to_numpy()
        filled, period = fill_turns(heard, band, np.zeros(len(times), int), seconds)
        if len(filled) > len(heard):
            table.note(_IN_TURN + f". Each round of {period:.3g} s is one user" * bool(period))
        heard, kept = filled, kept[: len(times)]
        if period:
            kept = np.unique(np.floor((seconds - seconds[0]) / period + 1e-3), return_index=True)[1]
            of_row, heard["instant"] = map(pd.Index(kept).get_indexer, (of_row, heard["instant"]))
            heard = heard[heard["instant"] >= 0]
    names = tuple(stamps.names[stamp] for stamp in times.index[kept])
    return Readings(heard, cell_names, band), Instants(of_row, np.arange(len(names)), names=names)


def _refuse_repeats(table: Table, readings: Readings, names: list[str]) -> None:
    """One row may hold a cell twice, since its list of neighbours may hold the serving cell."""
    heard = readings.heard[readings.heard["value"] > -np.inf]
    first = heard["row"].groupby(heard["instant"] * len(readings.cell_names) + heard["cell"]).transform("min")
    if len(again := heard.assign(first=first)[first != heard["row"]].sort_values("row")):
        cell, user, row = (int(again[name].iloc[0]) for name in ("cell", "instant", "first"))
        words = (
            f": the reading of cell {quoted(readings.cell_names[cell])} by user {quoted(names[user])} is "
            f"repeated from {table.line(row)}. Remove one, or pass --average-repeats. If these are different "
            "users, see --user-column; if different times, --time-column"
        )
        raise InputError(table.describe([(table.lines[again["row"]], words)]))


def _moved_m(table: Table, rows: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """From the instant before to each of these, by the log's own positions. NaN where they do not tell."""
    if table.choices.within is None and (found := kinds(table, strictly=False)):
        east, north = map(table.fields, (plane := Plane(found[0])).columns(table))
        start, end = (
            plane.points(east.iloc[rows[at]], north.iloc[rows[at]]) for at in (instants - 1, instants)
        )
        if east.nunique() > 1 or north.nunique() > 1:  # Without a fix, a logger repeats one position.
            return np.linalg.norm(end - start, axis=1)
    return np.full(len(instants), np.nan)
