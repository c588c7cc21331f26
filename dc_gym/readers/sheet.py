"""Where a table lies: its sheet or separator, its header, and the rows that are not data."""

import contextlib
import functools
import itertools
import math
import re
import statistics
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dc_gym.errors import InputError, unknown_name
from dc_gym.readers import limits
from dc_gym.readers.columns import Quantity, as_unit, name_key, squeeze, stated_unit
from dc_gym.readers.formats import Contents
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.numbers import NO_RESULT, is_empty, is_number, read_numbers
from dc_gym.readers.text import BREAK, SEPARATORS, Row, Text

Score = Callable[[list[str]], int]
"""How well a row would do as the header."""

_MOST_TITLE_ROWS, _HEAD_ROWS = 30, 1000
_SUMMARIES = dict.fromkeys(("total", "totals", "grandtotal", "sum"), "sum")
_SUMMARIES |= dict.fromkeys(("average", "mean"), "mean")
_POOL = pa.system_memory_pool()  # Arrow's own takes twice the time, and more memory, for many small batches.
_SCHEMA = pa.schema({"line": pa.int64(), "fields": pa.list_(pa.string())})
_BRACKETED = re.compile(r"\s*(\[.*\]|\(.*\))?\s*")
_REMARK = re.compile(r"[#%(`\x1a]|//|[^\W\d]\w*:? ")


class Sheet:
    """A table of typed columns.

    Attributes:
        lines: (rows,), the number by which the user knows each row, which is a `row_word`.
        remarks: What was assumed or skipped.
    """

    separator, header_line, row_word, is_workbook = "", 0, "line", False

    def __init__(self, frame: pd.DataFrame, has_no_header: bool) -> None:
        if frame.index.name != "line":
            if any(frame.index.names) or frame.index.dtype.kind not in "iu":
                unnamed = "time" if frame.index.dtype.kind in "mM" else ""
                names = [name or unnamed for name in frame.index.names]
                frame = frame.reset_index(names=names, allow_duplicates=True)
            frame, self.row_word = frame.set_axis(range(1, len(frame) + 1)), "row"
        if frame.select_dtypes(exclude="number").shape[1]:  # Among numbers, a row of NaN is a silent user.
            frame = frame.dropna(how="all")
        self.headings = [f"#{n + 1}" if has_no_header else _heading(name) for n, name in enumerate(frame)]
        self._frame, self.remarks = frame, list[str]()

    @property
    def lines(self) -> np.ndarray:
        return self._frame.index.to_numpy()

    def column(self, number: int, rows: pd.Index | None) -> pd.Series:
        """These rows, or else the first few: numbers, times, or text with "" for nothing."""
        column = self._frame.iloc[slice(_HEAD_ROWS) if rows is None else rows, number]
        if column.dtype.kind in "fiumM":
            return column
        if isinstance(column.dtype, pd.StringDtype):
            return column.fillna("")
        return column.map(_as_text, na_action="ignore").astype(object).where(column.notna(), "")

    def is_longer_than(self, rows: int, by_lines: bool) -> bool:
        """Without reading further. With `by_lines` nothing is read, and each line counts as a row."""
        return len(self._frame) > rows

    def faults(self, rows: pd.Index, least_fields: int | None) -> dict[str, np.ndarray]:
        """Which of these rows have each fault of shape. A row may end early if it has `least_fields`."""
        return {}


class TextSheet(Sheet):
    """Rows of text below their header. They go into an Arrow table only as far as they are needed."""

    def __init__(self, text: Text, header: Row) -> None:
        self.separator, self.is_workbook = text.separator, not text.separator
        (self.header_line, self._header), self._most_lines = header, text.lines - header[0]
        self.headings = [" ".join(heading.split()) for heading in self._header.split(BREAK)]
        self._named = max((column for column, heading in enumerate(self.headings, 1) if heading), default=1)
        titles = f"the data starts below line {self.header_line}; ignored the titles"
        self.remarks = [titles] * (self.header_line > 1)
        self._unsplit = itertools.dropwhile(lambda row: row[0] <= header[0], text.rows())
        self._rows = _SCHEMA.empty_table()
        self._take_units()

    @property
    def lines(self) -> np.ndarray:
        return self._body["line"].to_numpy()

    def column(self, number: int, rows: pd.Index | None) -> pd.Series:
        if rows is not None:
            return _column(self._body, number).take(rows)
        has_no_footer = self.is_longer_than(_HEAD_ROWS, by_lines=False)
        return _column((self._rows if has_no_footer else self._body)[:_HEAD_ROWS], number)

    def is_longer_than(self, rows: int, by_lines: bool) -> bool:
        most = rows + _MOST_TITLE_ROWS  # The last few may be a footer.
        return self._most_lines > most if by_lines else len(self._split(most + 1)) > most

    def faults(self, rows: pd.Index, least_fields: int | None) -> dict[str, np.ndarray]:
        fields, faults = self._body["fields"], {}
        if word := _summary_word(fields[-1].as_py()):
            faults[f": {quoted(word)} starts a summary row"] = rows == len(fields) - 1
        if self.separator:
            lengths = pc.list_value_length(fields).to_numpy()
            unnamed = pc.utf8_trim_whitespace(pc.binary_join(pc.list_slice(fields, self._named), ""))
            is_long = pc.not_equal(unnamed, "").to_numpy()
            if not least_fields:  # A longer row may have shifted. But some end all rows with a separator.
                is_long = is_long | (lengths > max(len(self.headings), lengths[0]))
            commas = ". A decimal comma, or a comma in a name, needs quotes" * (self.separator == ",")
            for is_bad, advice in ((lengths < (least_fields or self._named), ""), (is_long, commas)):
                for length in lengths[rows][is_bad[rows]][:1]:
                    words = f": the header has {self._named} fields, but this row has {length}{advice}"
                    faults[words] = is_bad[rows]
        return faults

    def _split(self, count: float) -> pa.Table:
        """At least the first `count` rows. Python's strings would take several times the file's size."""
        size = int(min(count, 10_000))
        while len(self._rows) < count and (batch := dict(itertools.islice(self._unsplit, size))):
            texts = pa.array(list(batch.values()), pa.string(), memory_pool=_POOL)
            rows = pa.table([list(batch), pc.split_pattern(texts, BREAK, memory_pool=_POOL)], schema=_SCHEMA)
            if self._header in batch.values() and not _count_numbers(self.headings):
                self.remarks.append("skipped the header where it is repeated")
                rows = rows.filter(pc.not_equal(texts, self._header))
            self._rows = pa.concat_tables([self._rows, rows])
        return self._rows

    @functools.cached_property
    def _body(self) -> pa.Table:
        rows = self._split(math.inf)
        # A footer follows the first blank line, or else the data itself.
        end, least = len(rows), max(len(rows) - _MOST_TITLE_ROWS, 1)
        for apart in (np.flatnonzero(np.diff(rows["line"].to_numpy()) > 1)[:1] + 1).tolist():
            if apart >= least and all(self._is_footer(rows[: row + 1], True) for row in range(apart, end)):
                end = apart
        while end > least and self._is_footer(rows[:end], False):
            end -= 1
        for line, fields in map(dict.values, rows[end : end + 1].to_pylist()):
            self.remarks.append(f"ignored the footer from line {line}: {quoted(' '.join(_filled(fields)))}")
        return rows[:end]

    def _take_units(self) -> None:
        """A row of units has a unit above a number, or only brackets or dashes. They join the headings."""
        below = self._split(_MOST_TITLE_ROWS)["fields"].to_pylist()
        if len(below) < 2 or _count_numbers(units := below[0][: len(self.headings)]):
            return
        with_unit = [column for column, field in enumerate(units) if as_unit(field)]
        under = [field for row in below[1:] for column in with_unit for field in row[column : column + 1]]
        # Accountants put negative numbers in brackets too, but not in one row alone.
        in_brackets, next_too = (all(map(_BRACKETED.fullmatch, row)) for row in (units, below[1]))
        if set(_filled(units)) <= {"-"} or (in_brackets and not next_too) or _count_numbers(under):
            self.remarks.append(f"line {self._rows['line'][0]} holds the columns' units")
            self._rows = self._rows[1:]
            for column in with_unit:
                if self.headings[column] and not stated_unit(self.headings[column]):
                    self.headings[column] += f" ({units[column].strip(' ()[]')})"

    def _is_footer(self, rows: pa.Table, after_blank: bool) -> bool:
        """Whether the last of these rows is a remark, or sums up the others."""
        row = rows["fields"][-1].as_py()
        if _summary_word(row):
            return _sums_up(row, rows[:-1])
        first, *others = _filled(row) or ["#"]
        if is_number(first) or (first[0].isdigit() and not re.match(r"\d+ [^\W\d]", first)):
            return False
        is_short = len(row) < self._named and bool(self.separator)
        if after_blank:
            return not others or is_short or first.endswith(":")
        return is_short and len(row) == 1 and _REMARK.match(first) is not None


def find_sheet(name: str, contents: Contents, score: Score, asked: Any, has_no_header: bool) -> Sheet:
    """The header is the early row, in any sheet or under any separator, that `score` rates highest."""
    is_text = tuple(contents) == SEPARATORS
    if asked is not None:
        if is_text or "" in contents:
            raise InputError(f"{name} is no workbook or MATLAB file, so it has no sheet to choose")
        if not (chosen := {key: contents[key] for key in contents if name_key(key) == name_key(str(asked))}):
            raise unknown_name(f"sheet or variable of {name}:", asked, list(contents)[:20])
        contents = chosen

    rate = _count_numbers if has_no_header else score
    best = {key: _best_row(name, content, rate) for key, content in contents.items()}
    if is_text:  # Simulators may put only spaces, which otherwise belong to the fields.
        key = max(SEPARATORS[:-1], key=best.__getitem__)
        key = " " if best[key].width == 1 and best[" "].score > best[key].score else key
    else:
        key = max(best, key=lambda key: best[key].score)
    if isinstance(content := contents[key], pd.DataFrame):
        sheet = Sheet(content, has_no_header)
    elif next(content.rows(), None) is None:  # It raises if the first row cannot be read.
        raise InputError(f"{name} is empty")
    else:
        sheet = TextSheet(content, _numbered(content) if has_no_header else best[key].row)
    if not is_text and (others := [other for other in contents if other != key]):
        sheet.remarks.append(f"read {quoted(key)}, and not {listing(others)}. --sheet picks another")
    return sheet


class _Rated(NamedTuple):
    """Of two rows with one score, the earlier is the better header, and then the wider."""

    score: int = -1
    earliness: int = 0
    width: int = 0
    row: Row = (0, "")


def _best_row(name: str, content: pd.DataFrame | Text, score: Score) -> _Rated:
    best = _Rated()
    for line, text in (
        _early(content) if isinstance(content, Text) else [(0, BREAK.join(map(_heading, content)))]
    ):
        limits.check(name, "columns", len(fields := text.split(BREAK)))
        best = max(best, _Rated(score(fields), -line, len(fields), (line, text)))
    return best


def _early(text: Text, count: int = _MOST_TITLE_ROWS + 1) -> list[Row]:
    early: list[Row] = []
    # Quotes that are right for one separator are wrong for another.
    with contextlib.suppress(InputError) if text.separator else contextlib.nullcontext():
        early.extend(itertools.islice(text.rows(), count))
    return early


def _numbered(text: Text) -> Row:
    """Without a header, the data starts at the first row that has a number and the usual width."""
    early = [(line, row.split(BREAK)) for line, row in _early(text, 3 * _MOST_TITLE_ROWS)]
    data = [(line, row) for line, row in early if _count_numbers(row)] or early
    usual = statistics.mode(len(row) for _, row in reversed(data))
    first = next(line for line, row in data if len(row) == usual)
    return first - 1, BREAK.join(f"#{n + 1}" for n in range(usual))


def _column(rows: pa.Table, number: int) -> pd.Series:
    padded = pc.list_slice(rows["fields"], number, number + 1, return_fixed_size_list=True)
    return pd.Series(pd.arrays.ArrowExtensionArray(pc.list_flatten(padded).fill_null("")))


def _summary_word(row: list[str]) -> str:
    first = next((field for field in row if not is_empty(field)), "")
    return first if squeeze(first) in _SUMMARIES else ""


def _sums_up(row: list[str], above: pa.Table) -> bool:
    """A site or a user may be called Total too. A summary has no other text, and its numbers are right."""
    if sum(not (is_number(field) or is_empty(field) or field == NO_RESULT) for field in row) > 1:
        return False
    statistic, anything = _SUMMARIES[squeeze(_summary_word(row))], Quantity(("",))
    for column in [column for column, field in enumerate(row) if is_number(field)][:10]:
        values = pd.Series(read_numbers(_column(above, column), anything).value)
        stated = read_numbers(pd.Series([row[column]]), anything).value[0]
        if len(above) < 2 or not np.isclose(stated, values[np.isfinite(values)].agg(statistic), 1e-3, 0.5):
            return False
    return True


def _heading(name: Any) -> str:
    """pandas calls a column without a heading "Unnamed: 0", and one under two rows of headings a tuple."""
    parts = map(str, name if isinstance(name, tuple) else [name])
    return " ".join(" ".join(part for part in parts if not part.startswith("Unnamed: ")).split())


def _as_text(value: Any) -> str:
    """A typed value as a text file would have it. GeoParquet holds a point as well-known binary."""
    if isinstance(value, bytes) and len(value) in (21, 29) and value[0] < 2:
        return "POINT ({!r} {!r})".format(*struct.unpack_from("><"[value[0]] + "dd", value, 5))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _count_numbers(row: Sequence[str]) -> int:
    return sum(map(is_number, row))


def _filled(fields: Sequence[str]) -> list[str]:
    return [field.strip() for field in fields if field.strip()]
