"""Where a table lies: its sheet or separator, its header, and the rows that are not data."""

import contextlib
import functools
import itertools
import re
import statistics
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dc_gym.errors import InputError, unknown_name
from dc_gym.readers import limits
from dc_gym.readers.columns import as_unit, name_key, squeeze, stated_unit
from dc_gym.readers.formats import SEPARATORS, Content, Row, decoding
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.numbers import is_empty, is_number

Score = Callable[[list[str]], int]
"""How well a row would do as the header."""

MOST_TITLE_ROWS = 30

_BLOCK_ROWS, _BLOCK_VALUES = 1000, 2**20
_SUMMARIES = frozenset({"total", "totals", "grandtotal", "sum", "average", "mean"})
_BRACKETED = re.compile(r"(\[.*\]|\(.*\))?")
_REMARK = re.compile(r"[#%(`\x1a]|//|[^\W\d]\w*:? ")


class Sheet:
    """A table of typed columns.

    Attributes:
        lines: (rows,), the number by which the user knows each row, which is a `row_word`.
        remarks: What was assumed or skipped.
    """

    separator, header_line, row_word = "", 0, "line"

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
        self._frame, self.remarks = frame, dict[str, None]()

    @property
    def lines(self) -> np.ndarray:
        return self._frame.index.to_numpy()

    def column(self, number: int, rows: pd.Index | None = None) -> pd.Series:
        """These rows, or else the first few: numbers, times, or text with "" for nothing."""
        column = self._frame.iloc[slice(_BLOCK_ROWS) if rows is None else rows, number]
        if column.dtype.kind in "fiumM":
            return column
        if isinstance(column.dtype, pd.CategoricalDtype):
            texts = np.array([*map(_as_text, column.cat.categories), ""], object)
            return pd.Series(texts[column.cat.codes], dtype=object)
        return pd.Series(map(_as_text, column.to_numpy(object, na_value="")), dtype=object)

    def is_longer_than(self, rows: int) -> bool:
        """Without reading further."""
        return len(self._frame) > rows

    def faults(self, least_fields: int | None) -> dict[int, str]:
        """What is wrong with the shape of some rows. A row may end early if it has `least_fields`."""
        return {}


class RowSheet(Sheet):
    """Rows of text, with the header among the first. `separator` is empty for a workbook."""

    def __init__(self, rows: Callable[[], Iterator[Row]], separator: str, header: Row) -> None:
        self._rows, self.separator, (self.header_line, self._header) = rows, separator, header
        self.headings, self.remarks = [" ".join(heading.split()) for heading in self._header], {}
        if self.header_line > 1:
            self.remarks[f"the data starts below line {self.header_line}; ignored the titles"] = None
        self._named = max(column for column, heading in enumerate(self.headings) if heading) + 1
        self._last_of_header = self.header_line
        self._take_units()

    @functools.cached_property
    def _stored(self) -> tuple[np.ndarray, np.ndarray, list[list[str]]]:
        """The rows' lines and lengths, and for each block of rows one text for each column.

        A string for every field would take ten times the file's size, and most columns are never read.
        """
        count, lines, lengths, blocks, fields = len(self.headings), [], [], [], list[str]()
        header, named, most = self._header, self._named, min(_BLOCK_ROWS * count, _BLOCK_VALUES)
        for line, row in self._above_footer():
            if row == header and not any(map(is_number, row)):
                self.remarks["skipped the header where it is repeated"] = None
                continue
            if len(fields) >= most:
                blocks.append(["\0".join(fields[column::count]) for column in range(count)])
                fields.clear()
            lines.append(line)
            # A row that fills a field which has no heading is marked by a negative length.
            lengths.append(-len(row) if len(row) > named and _filled(row[named:]) else len(row))
            fields += row if len(row) == count else (row + [""] * count)[:count]
        blocks.append(["\0".join(fields[column::count]) for column in range(count)])
        return np.array(lines, int), np.array(lengths, int), blocks

    @property
    def lines(self) -> np.ndarray:
        return self._stored[0]

    def column(self, number: int, rows: pd.Index | None = None) -> pd.Series:
        blocks = self._stored[2][: 1 if rows is None else None]
        fields = np.array("\0".join(block[number] for block in blocks).split("\0"), object)
        of_row, distinct = pd.factorize(fields[: len(self.lines)] if rows is None else fields[rows])
        return pd.Series(distinct[of_row], dtype=object)  # Fields that repeat now share their memory.

    def is_longer_than(self, rows: int) -> bool:
        return any(itertools.islice(self._above_footer(), rows, None))

    def faults(self, least_fields: int | None) -> dict[int, str]:
        _, lengths, blocks = self._stored
        # A row of another length may have shifted. But some loggers end all but the header with a separator.
        is_long = (lengths < 0) | ((lengths > max(len(self.headings), *lengths[:1], 0)) & (not least_fields))
        is_bad = (is_long | (lengths < (least_fields or self._named))) & bool(self.separator)
        commas = ". A decimal comma, or a comma in a name, needs quotes" * (self.separator == ",")
        words = functools.cache(f"the header has {self._named} fields, but this row has {{}}{{}}".format)
        faults = {
            row: words(abs(lengths[row]), commas * int(is_long[row]))
            for row in np.flatnonzero(is_bad).tolist()
        }
        last = (text.rpartition("\0")[2] for text in blocks[-1])
        if squeeze(first := next((field for field in last if not is_empty(field)), "")) in _SUMMARIES:
            faults[len(lengths) - 1] = f"{quoted(first)} starts a summary row"
        return faults

    def _below_header(self) -> Iterator[Row]:
        return itertools.dropwhile(lambda found: found[0] <= self._last_of_header, self._rows())

    def _take_units(self) -> None:
        """A row of units has a unit above a number, or only brackets or dashes. They join the headings."""
        below = _early(self._below_header)
        if len(below) < 2 or any(map(is_number, units := below[0][1][: len(self.headings)])):
            return
        with_unit = [column for column, field in enumerate(units) if as_unit(field)]
        marks = {field.strip() for field in units}
        under = (field for _, row in below[1:] for column in with_unit for field in row[column : column + 1])
        if marks <= {"", "-"} or all(map(_BRACKETED.fullmatch, marks)) or any(map(is_number, under)):
            self._last_of_header = below[0][0]
            self.remarks[f"line {below[0][0]} holds the columns' units"] = None
            for column in with_unit:
                if self.headings[column] and not stated_unit(self.headings[column]):
                    self.headings[column] += f" ({units[column].strip(' ()[]')})"

    def _above_footer(self) -> Iterator[Row]:
        """The rows less the remarks at the end, which are held back until data has followed them."""
        held, last, data_has_blanks = list[Row](), 0, False
        for line, row in self._below_header():
            if held or line > last + 1 or len(row) < self._named:
                after_blank = 0 < last < line - 1 and not data_has_blanks
                if last and len(held) < MOST_TITLE_ROWS and self._is_remark(row, after_blank):
                    held.append((line, row))
                    continue
                yield from held
                held, data_has_blanks = [], data_has_blanks or after_blank
            last = line
            yield line, row
        for line, row in held[:1]:
            self.remarks[f"ignored the footer from line {line}: {quoted(_filled(row)[0])}"] = None

    def _is_remark(self, row: list[str], after_blank: bool) -> bool:
        first, *others = _filled(row)
        if is_number(first) or (first[0].isdigit() and not re.match(r"\d+ [^\W\d]", first)):
            return False
        is_short = len(row) < self._named and bool(self.separator)
        if after_blank:
            return not others or is_short or first.endswith(":")
        return is_short and len(row) == 1 and _REMARK.match(first) is not None


def find_sheet(
    name: str, contents: dict[str, Content], score: Score, asked: Any, has_no_header: bool
) -> Sheet:
    """The header is the early row, in any sheet or under any separator, that `score` rates highest."""
    is_text = tuple(contents) == SEPARATORS
    if asked is not None:
        if is_text or "" in contents:
            raise InputError(f"{name} is no workbook or MATLAB file, so it has no sheet to choose")
        if not (chosen := {key: contents[key] for key in contents if name_key(key) == name_key(str(asked))}):
            raise unknown_name(f"sheet or variable of {name}:", asked, list(contents)[:20])
        contents = chosen

    with decoding(name):
        rate = _count_numbers if has_no_header else score
        best = {key: _best_row(name, content, rate) for key, content in contents.items()}
        if is_text:  # Simulators may put only spaces, which otherwise belong to the fields.
            key = max(SEPARATORS[:-1], key=best.__getitem__)
            key = " " if best[key].width == 1 and best[" "].score > best[key].score else key
        else:
            key = max(best, key=lambda key: best[key].score)
        content, header = contents[key], best[key].row
        if not isinstance(content, pd.DataFrame) and hasattr(content, "merged"):
            header = _best_row(name, content := content.merged(), rate).row
    if isinstance(content, pd.DataFrame):
        sheet = Sheet(content, has_no_header)
    elif not header[1]:
        next(content(), None)  # It raises if the first row cannot be read.
        raise InputError(f"{name} is empty")
    else:
        sheet = RowSheet(content, key if is_text else "", _numbered(content) if has_no_header else header)
    if not is_text and (others := [other for other in contents if other != key]):
        sheet.remarks[f"read {quoted(key)}, and not {listing(others)}. --sheet picks another"] = None
    return sheet


class _Rated(NamedTuple):
    """Of two rows with one score, the earlier is the better header, and then the wider."""

    score: int = -1
    earliness: int = 0
    width: int = 0
    row: Row = (0, [])


def _best_row(name: str, content: Content, score: Score) -> _Rated:
    early = [(0, list(map(_heading, content)))] if isinstance(content, pd.DataFrame) else _early(content)
    limits.check(name, "columns", max((len(row) for _, row in early), default=0))
    return max((_Rated(score(row), -line, len(row), (line, row)) for line, row in early), default=_Rated())


def _early(rows: Callable[[], Iterator[Row]], count: int = MOST_TITLE_ROWS + 1) -> list[Row]:
    early: list[Row] = []
    with contextlib.suppress(InputError):  # Quotes that are right for one separator are wrong for another.
        early.extend(itertools.islice(rows(), count))
    return early


def _numbered(rows: Callable[[], Iterator[Row]]) -> Row:
    """Without a header, the data starts at the first row that has a number and the usual width."""
    early = _early(rows, 3 * MOST_TITLE_ROWS)
    data = [(line, row) for line, row in early if _count_numbers(row)] or early
    usual = statistics.mode(len(row) for _, row in reversed(data))
    return next(line for line, row in data if len(row) == usual) - 1, [f"#{n + 1}" for n in range(usual)]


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
