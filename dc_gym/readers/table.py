"""A table as people save it: find its header and separator, then read chosen columns into arrays."""

import array
import contextlib
import functools
import itertools
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity, name_key, squeeze, stated_unit
from dc_gym.readers.numbers import Numbers
from dc_gym.readers.text import MAX_LINES, TextFile
from dc_gym.support.storage import PathLike

MAX_VALUES = 25_000_000
MAX_COLUMNS = 50_000
MAX_TITLE_ROWS = 30

Note = Callable[[str], object]

_SEPARATORS = ",;\t|"
_EARLY_LINES = 1000
_BLOCK_ROWS, _BLOCK_FIELDS = 256, 2**20
_REMEMBERED_FIELDS = 2**15
# Case counts here, because Na and Nan are names.
_NO_NAME = frozenset({"", "-", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None"})
_SUMMARIES = frozenset({"total", "totals", "grandtotal", "sum", "average", "mean"})


def print_note(text: str) -> None:
    """Tell the user, on stderr, what a reader assumed."""
    print(text, file=sys.stderr)


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few of `names` for a message, with a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + rest


def quoted(text: str) -> str:
    """A user's text for a message: short, on one line, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Labels(NamedTuple):
    """A column of names."""

    names: list[str]  # Distinct, in the order of their first rows.
    of_row: np.ndarray  # (rows,): each row's place in `names`, or -1 for none.


class Table:
    """A file's header. `read` then fills `labels` and `numbers`, both by column, and `lines`."""

    def __init__(self, path: PathLike, score: Callable[[list[str]], int], note: Note) -> None:
        """The header is the early row, under any usual separator, that `score` rates highest."""
        self.path = path
        self._note = note
        self._file = TextFile(path)
        self._separator, self._header_line, self.headings = self._find_header(score)
        self.labels: dict[int, Labels] = {}
        self.numbers: dict[int, np.ndarray] = {}
        self.lines = np.empty(0, np.int64)

    def note(self, text: str) -> None:
        """Report an assumption about this file."""
        self._note(f"{self.path}: {text}")

    def error(self, row: int, cause: str) -> InputError:
        """The error for a row that has been read."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def find(self, quantity: Quantity) -> int | None:
        """The column with the best of the quantity's names, if there is one."""
        ranks = {column: quantity.rank(heading) for column, heading in enumerate(self.headings)}
        best = min((rank for rank in ranks.values() if rank is not None), default=None)
        if best is None:
            return None
        columns = [column for column, rank in ranks.items() if rank == best]
        if len(columns) > 1:
            headings = listing(self.headings[column] for column in columns)
            raise InputError(f"{self.path}: the columns {headings} mean the same. Rename or remove one")
        self.check_unit(self.headings[columns[0]], quantity)
        return columns[0]

    def require(self, quantity: Quantity) -> int:
        """As `find`, for a column that must be there."""
        column = self.find(quantity)
        if column is None:
            raise self.lacks(f"no column is named {' or '.join(quantity.names[:4])}")
        return column

    def lacks(self, what: str) -> InputError:
        """The error for a header without what a reader needs."""
        return InputError(f"{self.path}: {what}. Line {self._header_line} has {listing(self.headings)}")

    def check_unit(self, heading: str, quantity: Quantity) -> None:
        """Refuse a heading that states another unit than the quantity's."""
        unit = stated_unit(heading)
        if unit and quantity.unit and unit != quantity.unit:
            raise InputError(
                f"{self.path}: column {quoted(heading)} is in {unit}, but is read as {quantity.unit}. "
                "Convert it, or rename it"
            )

    def read(
        self, labels: Iterable[int | None], numbers: Mapping[int, Quantity], most_rows: int = MAX_LINES
    ) -> None:
        """Read these columns, in time and memory linear in the rows, and list the others as ignored."""
        names = {column: _Names() for column in labels if column is not None}
        used = sorted([*names, *numbers])
        if self._file.n_lines * len(used) > MAX_VALUES:
            raise InputError(
                f"{self.path} has {self._file.n_lines:,} lines of {len(used):,} values, and the limit is "
                f"{MAX_VALUES:,} values. Keep fewer users, or list only what is heard, a reading a row"
            )
        parser = Numbers(self._separator)
        # Most fields repeat an earlier one, in the same column or in another of the same quantity.
        remember = functools.lru_cache(_REMEMBERED_FIELDS)
        parse = {q: remember(functools.partial(parser.parse, quantity=q)) for q in set(numbers.values())}
        arrays = self._convert(
            {c: remember(names[c].number) if c in names else parse[numbers[c]] for c in used}, most_rows
        )
        if doubt := parser.doubt():
            raise InputError(
                f"{self.path}: the mark in {doubt!r} may be decimal or may separate thousands. Save with "
                "commas between fields and decimal points, or with semicolons and decimal commas"
            )
        self.labels = {column: Labels(names[column].tidied(), arrays[column]) for column in names}
        self.numbers = {column: arrays[column] for column in numbers}
        self._note_reading(set(used), names)

    def filled(self, column: int) -> None:
        """Refuse a column that has been read if any row has no value in it."""
        empty = self.labels[column].of_row < 0 if column in self.labels else np.isnan(self.numbers[column])
        if empty.any():
            units = ". If the row holds units, remove it" if empty[0] and not empty.all() else ""
            raise self.error(
                int(empty.argmax()), f"column {quoted(self.headings[column])} has no value{units}"
            )

    def distinct(self, column: int, advice: str) -> list[str]:
        """The names in a column that has been read, which must give each row its own."""
        self.filled(column)
        names, index = self.labels[column]
        if len(names) < len(index):
            row = int((index != np.arange(len(index))).argmax())
            name, first = quoted(names[index[row]]), self.lines[index[row]]
            raise self.error(row, f"{name} is repeated from line {first}. {advice}")
        return names

    def _find_header(self, score: Callable[[list[str]], int]) -> tuple[str, int, list[str]]:
        early = [(separator, *row) for separator in _SEPARATORS for row in self._early_rows(separator)]
        if not early:
            next(self._file.rows(",", _EARLY_LINES), None)  # Raises if the first row cannot be read.
            raise InputError(f"{self.path} is empty, or starts with {_EARLY_LINES:,} blank lines")
        if max(len(row) for _, _, row in early) > MAX_COLUMNS:
            raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} columns")
        separator, line, row = max(early, key=lambda found: (score(found[2]), -found[1], len(found[2])))
        return separator, line, [" ".join(heading.split()) for heading in row]

    def _early_rows(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        # Quotes that are right for one separator are wrong for another.
        with contextlib.suppress(InputError):
            yield from itertools.islice(self._file.rows(separator, _EARLY_LINES), MAX_TITLE_ROWS + 1)

    def _convert(
        self, convert: Mapping[int, Callable[[str], float]], most_rows: int
    ) -> dict[int, np.ndarray]:
        """Each column's converted fields. Only a block of rows is ever held as text."""
        parts: dict[int, list[np.ndarray]] = {column: [] for column in convert}
        rows, lines = self._data_rows(), array.array("q")
        while block := list(itertools.islice(rows, min(_BLOCK_ROWS, _BLOCK_FIELDS // len(self.headings)))):
            lines.extend(line for line, _ in block)
            if len(lines) > most_rows:
                raise InputError(f"{self.path} has more than the limit of {most_rows:,} rows")
            fields = list(zip(*(row for _, row in block), strict=False))
            for column, function in convert.items():
                values: list[float] = []
                try:
                    values.extend(map(function, fields[column]))
                except ValueError as error:
                    line, row = block[len(values)]  # `extend` keeps what came before the bad field.
                    raise InputError(
                        f"{self.path}, line {line}, column {quoted(self.headings[column])}: "
                        f"{quoted(row[column])} {error}"
                    ) from None
                parts[column].append(np.array(values))
        self.lines = np.array(lines)
        return {column: np.concatenate(parts.pop(column)) for column in convert}

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows below the header. A row of another length may have shifted, so it is refused."""
        named = max(column for column, heading in enumerate(self.headings) if heading) + 1
        width, line, row = 0, 0, list[str]()
        for line, row in itertools.dropwhile(
            lambda found: found[0] <= self._header_line, self._file.rows(self._separator)
        ):
            # Some loggers end every row but the header with a separator.
            width = width or max(len(row), len(self.headings))
            if len(row) != named and (not named < len(row) <= width or any(map(str.strip, row[named:]))):
                commas = self._separator == "," and len(row) > named
                raise InputError(
                    f"{self.path}, line {line}: the header has {named} fields, but this row has {len(row)}. "
                    f"It starts {quoted(self._separator.join(row))}"
                    + (". A decimal comma, or a comma in a name, needs quotes" if commas else "")
                )
            yield line, row
        if not row:
            raise InputError(f"{self.path} has no rows below its header on line {self._header_line}")
        if squeeze(first := next(field for field in row if field.strip())) in _SUMMARIES:
            raise InputError(f"{self.path}, line {line}: {quoted(first)} starts a summary row. Remove it")

    def _note_reading(self, used: set[int], names: Mapping[int, "_Names"]) -> None:
        if self._file.encoding == "windows-1252":
            self.note("not UTF-8, so read as Windows-1252")
        if self._header_line > 1:
            self.note(f"the header is on line {self._header_line}; ignored what is above it")
        if ignored := [heading for c, heading in enumerate(self.headings) if heading and c not in used]:
            self.note(f"ignored the columns {listing(ignored, 40)}")
        for column in names.values():
            if column.respelt:
                self.note(
                    f"read spellings that differ only in case or form as one: {listing(column.respelt)}"
                )


class _Names:
    """Numbers the names of one column, as they first appear."""

    def __init__(self) -> None:
        self.spellings: list[str] = []
        self.respelt: tuple[str, ...] = ()
        self._number_of: dict[str, int] = {}

    def tidied(self) -> list[str]:
        """The spellings, less the ".0" of whole numbers that were all written as floats."""
        if all(name.endswith(".0") and name[:-2].isdigit() for name in self.spellings):
            return [name[:-2] for name in self.spellings]
        return self.spellings

    def number(self, field: str) -> int:
        name = unicodedata.normalize("NFC", " ".join(field.replace("\0", "").split()))
        if name in _NO_NAME:
            return -1
        number = self._number_of.setdefault(name_key(name), len(self.spellings))
        if number == len(self.spellings):
            self.spellings.append(name)
        elif name != self.spellings[number]:
            self.respelt = self.respelt or (self.spellings[number], name)
        return number
