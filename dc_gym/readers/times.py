"""Times in their usual spellings, as seconds. Only the differences between them matter."""

import datetime
import functools
import re

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity, each, stated_unit, whole
from dc_gym.readers.notes import flag, listing, quoted
from dc_gym.readers.numbers import is_empty, is_number, read_numbers, usual_mark
from dc_gym.readers.table import Table

_DAY = 86_400
_SECONDS_IN: dict[str, float] = {"seconds": 1, "minutes": 60, "hours": 3600, "days": _DAY}
_SECONDS_IN |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_ORDERS = {"day first": "%d/%m", "month first": "%m/%d"}
TIME = Quantity(
    ("time", "timestamp", "date_time", "measured_at", "t", "utc", "epoch", "seconds", "ts"),
    "seconds",
    -1e19,
    1e19,
    like="(gps|utc|unix|local|sys|system|sim|elapsed|timestep|device|log)(date)?time(stamp)?|time(stamp)?(utc|local|gps)",
    other_units=(*_SECONDS_IN, *_ORDERS),
)
DATE, SUMO_TIME = Quantity(("date", "day")), Quantity(("timestep_time",))

_EPOCH, _EXCEL_DAY_OF_1970 = pd.Timestamp(0, unit="s", tz="UTC"), 25_569
# A name matters only where it changes within a log, so these are the usual ones for winter and summer.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_MOMENT = re.compile(
    r"""(?: (?P<date> \d{1,4}[-./]\d\d?[-./]\d{1,4} | \d{8} | \d{5} | [^:]*[a-z]{3}[^:]*? ) (?:,?\ |[t_:-]) )?
    (?P<hour> \d\d? | \d{3,4}(?=:) ) [:.-] (?P<minute> [0-5]\d | (?<=:)\d )
    (?: [:.-] (?P<second> [0-5]\d | 60 | (?<=:)\d ) (?: [.,:] (?P<fraction> \d+ ) )? )?
    \ ? (?: (?P<half> [ap] ) \.?m\.? )? \ ? (?P<zone> [a-z]{1,5} )?
    \ ? (?: (?P<sign> [+-] ) (?P<ahead> \d\d? ) :? (?P<and_minutes> \d\d )? )?
    (?P<year> \ \d{4} )? (?: \ ? [(\[] .* | \ [a-z]{3,5} )?""",
    re.ASCII | re.VERBOSE,
)
_COMPACT = re.compile(r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(\d\d)(?:(\d{3})|[.,](\d+))?z?$", re.ASCII)
_HHMMSS = re.compile(r"^([012]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)$", re.ASCII)
_MINUTES_ALONE = re.compile(r"\d\d?:\d\d[.,]\d+", re.ASCII)  # As Excel saves fractions of a second.


def find_time(table: Table, asked: str | None) -> int | None:
    """The column of times, joined to that of dates if it has only the time of day."""
    column, date = table.guess(TIME) if asked is None else table.column(asked), table.guess(DATE)
    if column is None or date is None or date == column:
        return column
    fields = [field for field in each(table.head(column)) if not is_empty(field)]
    are_fractions = all(re.fullmatch(r"0([.,]\d+)?", field) for field in fields) and not table.unit(column)
    are_clocks = fields and (re.match(r"\d\d?:\d\d", fields[0]) or all(map(_HHMMSS.fullmatch, fields)))
    if not fields or not (are_fractions or are_clocks):
        return column

    @functools.cache
    def day(field: str) -> str:
        return re.sub("[ T]00:00:00.*", "", whole(field))  # A typed date comes with a midnight.

    def clock(field: str) -> str:
        if are_fractions and re.fullmatch(r"0([.,]\d+)?", field):
            return str(datetime.timedelta(seconds=round(float(field.replace(",", ".")) * _DAY, 3)))
        return _HHMMSS.sub(r"\1:\2:\3", field)

    return table.make([date, column], lambda date, time: time and f"{day(date)} {clock(time)}")


def read_times(table: Table, column: int, user: int | None, advice: str = "") -> None:
    """Put a column into `table.frame` as seconds, and reject the rows without a time."""
    table.check_unit(column, TIME)
    seconds = seconds_of(table, column, table.labels(user).of_row)
    table.store({column: seconds})
    table.reject(
        np.isnan(seconds),
        lambda row: (
            f"{table.title(column)} has {quoted(table.fields(column).iloc[row])}, which is not a time like "
            f"the others. Seconds, 14:05:09.5 and 2024-03-01 14:05:09 are understood{advice}"
        ),
    )


def seconds_of(table: Table, column: int, user: np.ndarray) -> np.ndarray:
    """(rows,), and NaN for what is no time."""
    of_row, distinct = pd.factorize(table.fields(column))
    if distinct.dtype.kind in "mM":
        return np.append(_in_seconds(distinct), np.nan)[of_row]
    first = [text for text in each(pd.Series(distinct[:100])) if not is_empty(text)]
    if 2 * sum(is_number(text) and not _COMPACT.match(text) for text in first) > len(first):
        return np.append(_from_numbers(table, column, pd.Series(distinct)), np.nan)[of_row]
    texts = pd.Series([" ".join(str(text).split()) for text in distinct.to_numpy(object)], dtype=object)
    is_iso = texts.str.match(r"\d{4}-\d\d-\d\d[T ]\d\d:")
    seconds = _in_seconds(pd.to_datetime(texts.where(is_iso), format="ISO8601", utc=True, errors="coerce"))
    if (is_other := np.isnan(seconds)).any():
        seconds[is_other] = _from_texts(table, column, texts[is_other].str.lower(), has_dates=is_iso.any())
    seconds = np.append(seconds, np.nan)[of_row]
    # A clock that goes back by more than half of its round, in one user's rows, has started the next.
    period = 3600 if first and all(map(_MINUTES_ALONE.fullmatch, first)) else _DAY
    if np.fmax.reduce(np.abs(seconds)) < period and not is_iso.any():
        goes_back = pd.Series(seconds).groupby(user).ffill().groupby(user).diff() < -period / 2
        seconds += period * goes_back.groupby(user).cumsum().to_numpy()
    return seconds


def _in_seconds(times: pd.Series | pd.Index) -> np.ndarray:
    index = pd.Index(times)
    since = index if index.dtype.kind == "m" else pd.to_datetime(index, utc=True) - _EPOCH
    return np.array(since / pd.Timedelta(seconds=1).as_unit("s"), float)


def _from_numbers(table: Table, column: int, fields: pd.Series) -> np.ndarray:
    numbers, heading = read_numbers(fields, TIME), table.headings[column]
    if numbers.in_doubt and numbers.mark != usual_mark(table.sheet.separator):
        words = "may be decimal or may separate thousands"
        raise InputError(f"{table.name}: the mark in the time {numbers.in_doubt!r} {words}")
    known = np.unique(numbers.value[~np.isnan(numbers.value)])
    if (unit := table.unit(column) or "") not in _SECONDS_IN and known.size:
        middle, step = np.median(known), np.median(np.diff(known)) if known.size > 1 else 1
        # Unix time passed 1e9 s in 2001. Excel counts days from 1900, and MATLAB from the year 0.
        by_size = {"nanoseconds": 1e17, "microseconds": 1e14, "milliseconds": 1e11}
        is_days = step < 9e-4 and (3e4 < middle < 6e4 or 7.2e5 < middle < 7.6e5)
        unit = next((name for name in by_size if middle >= by_size[name]), "days" if is_days else "seconds")
        other = flag("column", "time_ms" if unit == "seconds" else "time_s", heading)
        table.note(f"read {quoted(heading)} in {unit}. Another unit is named as in {other}")
    seconds = numbers.value * _SECONDS_IN.get(unit, 1)
    return seconds.round(3) if unit == "days" else seconds


def _from_texts(table: Table, column: int, texts: pd.Series, has_dates: bool) -> np.ndarray:
    """01/02/2024 is read in the order that fits every row."""
    heading = table.headings[column]
    if SUMO_TIME.fits(heading):  # After its first day, SUMO writes day:hour:minute:second.
        texts = texts.str.replace(r"^(\d+):(\d\d:\d\d:)", r"\1 days \2", regex=True)
    parts = pd.DataFrame(map(_split, texts), columns=["date", "seconds", "zone"]).astype({"date": object})
    zones = sorted(set(parts["zone"][parts["seconds"].notna()]))
    if len(zones) > 1 and not set(zones) <= {"", *_ZONE_HOURS}:
        words = f"changes between the time zones {listing(zones, 4)}. Write offsets such as +02:00"
        raise InputError(f"{table.name}: {table.title(column)} {words}")
    of_text, dates = pd.factorize(parts["date"])
    is_dated = has_dates or 2 * parts["date"].str.fullmatch(r"(\d+ days?,?)?").sum() < len(parts)
    asked = [unit for role in table.roles if (unit := stated_unit(role)) in _ORDERS]
    readings = {
        order: parts["seconds"].to_numpy()
        + _midnights(pd.Series(dates, dtype=object), order, is_dated)[of_text]
        for order in asked or _ORDERS
    }
    fitting = max(np.isfinite(seconds).sum() for seconds in readings.values())
    readings = {
        order: seconds for order, seconds in readings.items() if np.isfinite(seconds).sum() == fitting
    }
    order = min(readings, key=lambda order: np.fmax.reduce(readings[order]) - np.fmin.reduce(readings[order]))
    first, last = (readings.get(one, readings[order]) for one in _ORDERS)
    if not np.array_equal(first, last, equal_nan=True):
        words = f"the dates in {table.title(column)} may start with the day or with the month"
        advice = "Say which with " + " or ".join(flag("column", f"time_{o}", heading) for o in ("dmy", "mdy"))
        if not np.array_equal(np.argsort(first, kind="stable"), np.argsort(last, kind="stable")):
            raise InputError(f"{table.name}: {words}, which changes the order of its rows. {advice}")
        table.note(f"{words}. Read the {order}, which keeps the log short. {advice}")
    return readings[order]


def _split(text: str) -> tuple[str, float, str]:
    """A time's date, its seconds after that date's midnight in UTC, and its zone's name."""
    text = f"0:{text}" if _MINUTES_ALONE.fullmatch(text) else _COMPACT.sub(r"\1 \2:\3:\4.\5\g<6>0", text)
    if len(text) > 100 or not (found := _MOMENT.fullmatch(text)):
        return "", np.nan, ""
    date, hour, minute, second, fraction, half, zone, sign, ahead, and_minutes, year = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(f"0{second}.{fraction}")
    if sign:  # JavaScript's GMT+0200 is ahead of Greenwich, as +0200 is.
        return date + year, seconds - int(f"{sign}1") * (3600 * int(ahead) + 60 * int(and_minutes or 0)), ""
    return date + year, seconds - 3600 * _ZONE_HOURS.get(zone, 0), zone


def _midnights(dates: pd.Series, order: str, is_dated: bool) -> np.ndarray:
    """Seconds since 1970, or since the start of a log whose times have no dates."""
    if not is_dated:
        return dates.replace("", "0 days").str.extract(r"^(\d+) days?,?$")[0].to_numpy(float) * _DAY
    found = [(dates.str.extract(r"^(\d{5})$")[0].to_numpy(float) - _EXCEL_DAY_OF_1970) * _DAY]
    slashed = dates.str.replace(r"[-.]", "/", regex=True)
    for form in ("%Y/%m/%d", "%Y%m%d", f"{_ORDERS[order]}/%Y", f"{_ORDERS[order]}/%y"):
        found.append(_in_seconds(pd.to_datetime(slashed, format=form, errors="coerce")))
    dates = dates.str.replace(r"^(\D*\d\d?\D*)$", r"\1 2000", regex=True)  # A system's log names no year.
    named = dates.where(dates.str.fullmatch(r"(?=.*[a-z]{3})\D*\d{1,4}\D+\d{1,4}\D*"))
    found.append(_in_seconds(pd.to_datetime(named, format="mixed", utc=True, errors="coerce")))
    return functools.reduce(lambda first, other: np.where(np.isnan(first), other, first), found)
