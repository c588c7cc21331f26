"""Times in their usual spellings, as seconds. Only the differences between them matter."""

import datetime
import functools
import re
import warnings
from collections.abc import Callable

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity
from dc_gym.readers.notes import flag, quoted
from dc_gym.readers.numbers import Numbers, is_number
from dc_gym.readers.table import Table

_SECONDS_IN = {
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
}
TIME = Quantity(
    ("time", "timestamp", "date_time", "measured_at", "t", "utc", "epoch", "seconds", "ts"),
    "seconds",
    like="(gps|utc|unix|local|sys|system|sim|elapsed|timestep|device|log)(date)?time(stamp)?|time(stamp)?(utc|local|gps)",
    other_units=tuple(_SECONDS_IN),
)
DATE = Quantity(("date", "day"))

_DAY = 86_400
_NUMBER = Quantity((), None, -1e19, 1e19)
_CLOCK = (
    r"(\d\d?)[:.-](\d\d)(?:[:.-](\d\d)(?:[.,:](\d{1,9}))?)? ?([ap]m)? ?(z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?"
)
_CLOCK_ALONE = re.compile(_CLOCK, re.ASCII)
_MINUTES_ALONE = re.compile(r"(\d\d?):(\d\d[.,]\d+)", re.ASCII)
_DATED = re.compile(rf"(\d{{4}}|\d\d?)[-./](\d\d?)[-./](\d{{4}}|\d\d?)(?:,? |[t_-]){_CLOCK}", re.ASCII)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ -]?(\d\d)(\d\d)(\d\d)(?:[.,]?(\d{1,3})|[.,](\d{4,9}))?z?", re.ASCII
)


def find_time(table: Table, asked: str | None) -> int | None:
    """The column of times, joined to that of dates if it has only the time of day."""
    column = table.guess(TIME) if asked is None else table.column(asked)
    if column is None or (date := table.guess(DATE)) in (None, column):
        return column
    first = next((field.strip().lower() for field in table.sample()[column] if field.strip()), "")
    if date is None or ":" not in first or not _CLOCK_ALONE.fullmatch(first):
        return column

    def join(row: list[str]) -> str:
        # A workbook's date comes with a midnight.
        day = row[date].strip().removesuffix(" 00:00:00")
        return f"{day} {row[column].strip()}" if row[column].strip() else ""

    return table.make(f"{table.headings[date]}+{table.headings[column]}", (date, column), join)


def read_times(table: Table, column: int, user: int | None) -> None:
    """Put a column that was read as names into `table.numbers`, and reject the rows without a time."""
    table.check_unit(column, TIME)
    table.filled(column)
    texts, index = table.labels[column]
    texts = [text.lower() for text in texts]
    numeric = sum(is_number(text) and not _is_compact(text) for text in texts[:100])
    if 2 * numeric > len(texts[:100]):
        seconds = _from_numbers(table, column, texts)[index]
    else:
        seconds = _from_texts(table, column, texts)[index]
        if any(_CLOCK_ALONE.fullmatch(text) for text in texts[:5]):
            _pass_midnights(seconds, np.zeros(len(index), int) if user is None else table.labels[user].of_row)
    table.numbers[column] = seconds
    names = table.labels[column].names
    table.reject(
        np.isnan(seconds),
        lambda row: (
            f"column {quoted(table.headings[column])} has {quoted(names[index[row]])}, which is not a "
            "time like the others. Seconds, 14:05:09.5 and 2024-03-01 14:05:09 are understood"
        ),
    )


def _each(parse: Callable[[str], float], texts: list[str]) -> np.ndarray:
    seconds = np.full(len(texts), np.nan)
    for place, text in enumerate(texts):
        try:
            seconds[place] = parse(text)
        except (ValueError, OverflowError, ArithmeticError):
            continue
    return seconds


def _from_numbers(table: Table, column: int, texts: list[str]) -> np.ndarray:
    numbers, heading = Numbers(table.sheet.separator), table.headings[column]
    values = _each(functools.partial(numbers.parse, quantity=_NUMBER), texts)
    if doubt := numbers.doubt():
        raise InputError(
            f"{table.path}: the mark in the time {doubt!r} may be decimal or may separate thousands"
        )
    known = np.unique(values[~np.isnan(values)])
    if (unit := table.unit(column)) is None and known.size:
        middle, step = np.median(known), np.median(np.diff(known)) if known.size > 1 else 1
        # Unix time passed 1e9 s in 2001. Excel counts days from 1900, and MATLAB from the year 0.
        by_size = {"nanoseconds": 1e17, "microseconds": 1e14, "milliseconds": 1e11}
        is_days = step < 9e-4 and (3e4 < middle < 6e4 or 7.2e5 < middle < 7.6e5)
        unit = next(
            (name for name, least in by_size.items() if middle >= least), "days" if is_days else "seconds"
        )
        other = "time_ms" if unit == "seconds" else "time_s"
        table.note(
            f"read {quoted(heading)} in {unit}. Another unit is named as in {flag('column', other, heading)}"
        )
    seconds = values * _SECONDS_IN[unit or "seconds"]
    return seconds.round(3) if unit == "days" else seconds


def _from_texts(table: Table, column: int, texts: list[str]) -> np.ndarray:
    """01/02/2024 is read in the order that fits every row, or else in the one that spans less time."""
    has_date = not any(_CLOCK_ALONE.fullmatch(text) or _MINUTES_ALONE.fullmatch(text) for text in texts[:5])
    if not has_date:
        return _each(_time_of_day, texts)
    day_first = _each(functools.partial(_moment, day_first=True), texts)
    if not any((dated := _DATED.fullmatch(text)) and len(dated[1]) < 4 for text in texts[:5]):
        return day_first
    month_first = _each(functools.partial(_moment, day_first=False), texts)
    spans = [
        (np.isnan(each).sum(), np.ptp(each[~np.isnan(each)]) if np.isfinite(each).any() else 0)
        for each in (day_first, month_first)
    ]
    if spans[0][0] == spans[1][0] and spans[0][1] != spans[1][1]:
        table.warn(
            f"the dates in {quoted(table.headings[column])} may start with the day or with the month. Read "
            f"the {'day' if spans[0] < spans[1] else 'month'} first, which makes the log shorter. Write "
            "2024-03-01 to be sure"
        )
    return day_first if spans[0] <= spans[1] else month_first


def _is_compact(text: str) -> bool:
    """20240301140509 is no Unix time of this century, in any unit."""
    return _COMPACT.fullmatch(text) is not None and len(re.split("[.,]", text)[0]) in (14, 17)


def _time_of_day(text: str) -> float:
    if short := _MINUTES_ALONE.fullmatch(text):  # As Excel saves a time with fractions of a second.
        return 60 * int(short[1]) + float(short[2].replace(",", "."))
    if not (clock := _CLOCK_ALONE.fullmatch(text)):
        raise ValueError(text)
    return _clock(*clock.groups())


def _clock(*parts: str | None) -> float:
    hour, minute, second = (int(part or 0) for part in parts[:3])
    fraction, half, _, zone_hours, zone_minutes = parts[3:]
    if minute > 59 or second > 60 or (half and hour > 12):
        raise ValueError(parts)
    if half:
        hour = hour % 12 + 12 * (half == "pm")
    zone = 3600 * abs(int(zone_hours or 0)) + 60 * int(zone_minutes or 0)
    offset = -zone if (zone_hours or "").startswith("-") else zone
    return 3600 * hour + 60 * minute + second + float(f"0.{fraction or 0}") - offset


def _moment(text: str, day_first: bool) -> float:
    """Seconds since 1970."""
    if compact := _COMPACT.fullmatch(text):
        year, month, day = map(int, compact.groups()[:3])
        seconds = _clock(*compact.groups()[3:6], compact[7] or compact[8], None, None, None, None)
    elif dated := _DATED.fullmatch(text):
        year, month, day = map(int, dated.groups()[:3])
        if len(dated[1]) < 4:
            year, month, day = day + 2000 * (day < 100), *((month, year) if day_first else (year, month))
        seconds = _clock(*dated.groups()[3:])
    else:
        return _with_month_name(text)
    return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * _DAY + seconds


def _with_month_name(text: str) -> float:
    from dateutil import parser

    if len(text) > 60 or not re.search(r"\d:\d\d", text) or not re.search("[a-z]{3}", text):
        raise ValueError(text)
    with warnings.catch_warnings(action="ignore"):  # Of a zone's name that it does not know.
        moment = parser.parse(text.upper(), default=datetime.datetime(2000, 1, 1))
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _pass_midnights(seconds: np.ndarray, user: np.ndarray) -> None:
    """A clock that goes back by more than half a day, in one user's rows, has started the next day."""
    order = np.flatnonzero(~np.isnan(seconds))
    order = order[np.argsort(user[order], kind="stable")]
    is_first = np.diff(user[order], prepend=-2) != 0
    days = np.cumsum(~is_first & (np.diff(seconds[order], prepend=0) < -_DAY / 2))
    seconds[order] += _DAY * (days - days[np.flatnonzero(is_first)][np.cumsum(is_first) - 1])
