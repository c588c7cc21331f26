"""A table as people save it: find the columns that a reader wants, and read chosen rows into arrays."""

import array
import collections
import dataclasses
import fnmatch
import functools
import itertools
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import Quantity, name_key, squeeze, stated_unit, whole, without_brackets
from dc_gym.readers.faults import BadRows
from dc_gym.readers.matlab import NameColumns
from dc_gym.readers.notes import WARNING, Note, listing, quoted
from dc_gym.readers.numbers import Numbers, is_number
from dc_gym.readers.sheet import Row, Score, Sheet, is_summary
from dc_gym.readers.text import MAX_LINES, MAX_VALUES
from dc_gym.support.storage import PathLike

MAX_BAD_FIELDS = 100_000

_BLOCK_ROWS, _BLOCK_FIELDS = 256, 2**20
_REMEMBERED_FIELDS = 2**15
_SAMPLED_ROWS = 1000
# Case counts here, because Na and Nan are names.
_NO_NAME = frozenset(
    {"", "-", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None"}
).union({"#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!"})


class Labels(NamedTuple):
    """A column of names."""

    names: list[str]  # Distinct, in the order of their first rows.
    of_row: np.ndarray  # (rows,): each row's place in `names`, or -1 for none.

    def take(self, rows: np.ndarray) -> "Labels":
        """The labels of some rows, numbered afresh."""
        index = self.of_row[rows]
        kept, first = np.unique(index[index >= 0], return_index=True)
        kept = kept[np.argsort(first)]
        number = np.full(len(self.names) + 1, -1)
        number[kept] = np.arange(len(kept))
        return Labels([self.names[each] for each in kept.tolist()], number[index])

    def each(self, function: Callable[[str], object], for_none: object) -> np.ndarray:
        """(rows,): a function of each row's name."""
        return np.array([*map(function, self.names), for_none])[self.of_row]


class Table:
    """A file's header. `read` then fills `labels` and `numbers`, both by column, and `lines`.

    Attributes:
        headings: The file's, and then those of the columns that are made from others.
        roles: The column that the user gave each role, or None for a role that is to have none.
    """

    def __init__(
        self,
        path: PathLike,
        score: Score,
        note: Note,
        choices: Choices,
        name_columns: NameColumns | None = None,
    ) -> None:
        self.path, self.choices, self._note = path, choices, note
        self.sheet = Sheet(path, lambda row: score(_with_roles(row, choices)), choices, name_columns)
        self.headings = list(self.sheet.headings)
        self.labels: dict[int, Labels] = {}
        self.numbers: dict[int, np.ndarray] = {}
        self.lines = np.empty(0, np.int64)
        self._made: list[Callable[[list[str]], str]] = []
        self._sources: set[int] = set()
        self._filters: dict[str, Callable[[list[str]], bool]] = {}
        self._bad, self._rows_seen = BadRows(path), 0
        self.roles: dict[str, int | None] = {}
        for role, heading in choices.columns:
            if (parts := _locate(self.sheet.headings, heading)) is not None:
                self.roles.setdefault(role, self.joined(parts))
            elif squeeze(heading) == "none" and choices.is_main:
                self.roles[role] = None
        self._filter_by_values()

    def note(self, text: str) -> None:
        """Report an assumption about this file."""
        self._note(f"{self.path}: {text}")

    def warn(self, text: str) -> None:
        """Report what may well make this the wrong network."""
        self._note(f"{WARNING}{self.path}: {text}")

    def error(self, row: int, cause: str) -> InputError:
        """The error for a row that has been read."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def lacks(self, what: str) -> InputError:
        """The error for a header without what a reader needs."""
        line, headings = self.sheet.header_line, self.sheet.headings
        words = f"{self.path}: {what}. {f'Line {line}' if line else 'It'} has {listing(headings, 20)}"
        if line and any(map(is_number, headings)):
            words += ". If the file has no header, give the columns' numbers, as in --column latitude=#2"
        return InputError(words)

    def check_roles(self, *companions: "Table") -> None:
        """Refuse a heading that the user gave a role, and that none of the tables has."""
        for role, heading in self.choices.columns:
            headings = (table.sheet.headings for table in (self, *companions))
            if squeeze(heading) != "none" and all(_locate(each, heading) is None for each in headings):
                raise self.lacks(f"there is no column {quoted(heading)} to take as {role}")

    @property
    def is_filtered(self) -> bool:
        return bool(self._filters)

    def is_given(self, quantity: Quantity) -> bool:
        """Whether the user has said which column this is."""
        return any(quantity.rank(role) is not None for role in self.roles)

    def find(self, quantity: Quantity) -> int | None:
        """The column that the user named, or that with the best of the quantity's names, if there is one."""
        columns = [column for role, column in self.roles.items() if quantity.rank(role) is not None][:1]
        if not columns:
            free = {c: heading for c, heading in enumerate(self.headings) if c not in self.roles.values()}
            ranks = {c: rank for c, heading in free.items() if (rank := quantity.rank(heading)) is not None}
            best = min(ranks.values(), default=None)
            columns = [c for c, rank in ranks.items() if rank == best]
            if len(columns) > 1:
                raise InputError(
                    f"{self.path}: the columns {listing(free[c] for c in columns if c is not None)} mean the "
                    f"same. Remove one, or choose with --column {quantity.names[0]}=HEADING"
                )
            alike = [c for c, heading in free.items() if quantity.resembles(heading)]
            if not columns and len(alike) == 1:
                columns = [alike[0]]
        if not columns or columns[0] is None:
            return None
        self.check_unit(columns[0], quantity)
        return columns[0]

    def guess(self, quantity: Quantity) -> int | None:
        """As `find`, for a column that is worth no refusal unless the user named it."""
        try:
            return self.find(quantity)
        except InputError:
            if self.is_given(quantity):
                raise
            return None

    def require(self, quantity: Quantity) -> int:
        """As `find`, for a column that must be there."""
        column = self.find(quantity)
        if column is None:
            raise self.lacks(
                f"no column is named {' or '.join(quantity.names[:4])}. Name one with "
                f"--column {quantity.names[0]}=HEADING"
            )
        return column

    def column(self, heading: str) -> int:
        """The column that a user means by `heading`, which may join several with +."""
        if (parts := _locate(self.sheet.headings, heading)) is None:
            raise self.lacks(f"no column is named {quoted(heading)}")
        return self.joined(parts)

    def joined(self, parts: Sequence[int]) -> int:
        """A column of these columns' fields with spaces between, which is empty where any of them is."""
        if len(parts) == 1:
            return parts[0]

        def join(row: list[str]) -> str:
            fields = [row[part].strip() for part in parts]
            return " ".join(map(whole, fields)) if _NO_NAME.isdisjoint(fields) else ""

        return self.make("+".join(self.headings[part] for part in parts), parts, join)

    def make(self, heading: str, sources: Iterable[int], field: Callable[[list[str]], str]) -> int:
        """Add a column that `field` makes from each row."""
        self.headings.append(heading)
        self._made.append(field)
        self._sources.update(sources)
        return len(self.headings) - 1

    def unit(self, column: int) -> str | None:
        """The unit that a column's role states, or else its heading."""
        roles = [role for role, each in self.roles.items() if each == column]
        own = self.sheet.headings[column : column + 1]  # A joined column has none.
        return next(filter(None, map(stated_unit, [*roles, *own])), None)

    def check_unit(self, column: int, quantity: Quantity) -> None:
        """Refuse a column that states a unit which the quantity cannot take."""
        unit = self.unit(column)
        if squeeze(self.headings[column]) in map(squeeze, quantity.names):
            return  # The M of "Tilt M" is for mechanical.
        if unit and quantity.unit and unit not in (quantity.unit, *quantity.other_units):
            raise InputError(
                f"{self.path}: column {quoted(self.headings[column])} is in {unit}, but is read as "
                f"{quantity.unit}. Convert it, or rename it"
            )

    def only(self, words: str, is_kept: Callable[[list[str]], bool]) -> None:
        """Leave rows out before they are read, so that their faults do not count."""
        self._filters[words] = is_kept

    def rows(self, bad: BadRows | None = None) -> Iterator[Row]:
        """The rows that the filters keep, as text."""
        self._rows_seen = 0
        for line, row in self.sheet.rows(bad or BadRows(self.path)):
            self._rows_seen += 1
            if bad and bad.count > MAX_BAD_FIELDS and not self.choices.skip_bad_rows:
                raise InputError(f"{bad.describe(self._rows_seen)}\nThe reading stopped at line {line}")
            if row:
                for field in self._made:
                    row.append(field(row))
                if not self._filters or all(is_kept(row) for is_kept in self._filters.values()):
                    yield line, row

    def sample(self) -> list[tuple[str, ...]]:
        """Each column's first fields."""
        rows = itertools.islice(self.rows(), min(_SAMPLED_ROWS, _BLOCK_FIELDS // len(self.headings)))
        return list(zip(*(row for _, row in rows), strict=True)) or [()] * len(self.headings)

    def read(
        self, labels: Iterable[int | None], numbers: Mapping[int, Quantity], most_rows: int = MAX_LINES
    ) -> None:
        """Read these columns, in time and memory linear in the rows. Bad rows are set aside for `report`."""
        names = {column: _Names() for column in labels if column is not None}
        if both := names.keys() & numbers.keys():
            raise self.lacks(f"column {quoted(self.headings[min(both)])} cannot hold both names and numbers")
        used = sorted([*names, *numbers])
        if not self._filters and self.sheet.file.n_lines * len(used) > MAX_VALUES:
            raise InputError(
                f"{self.path} has {self.sheet.file.n_lines:,} lines of {len(used):,} values, and the limit "
                f"is {MAX_VALUES:,} values. Keep fewer users, or list only what is heard, a reading a row"
            )
        parser = Numbers(self.sheet.separator)
        numbers = {
            c: dataclasses.replace(q, written_in=self.unit(c)) if self.unit(c) in q.other_units else q
            for c, q in numbers.items()
        }
        # Most fields repeat an earlier one, in the same column or in another of the same quantity.
        remember = functools.lru_cache(_REMEMBERED_FIELDS)
        parse = {q: remember(functools.partial(parser.parse, quantity=q)) for q in set(numbers.values())}
        arrays = self._convert(
            {c: remember(names[c].number) if c in names else parse[numbers[c]] for c in used},
            min(most_rows, MAX_VALUES // len(used)),
        )
        self.labels = {column: Labels(names[column].tidied(), arrays[column]) for column in names}
        self.numbers = {column: arrays[column] for column in numbers}
        self._note_reading(set(used), names)
        if self._bad.count:
            self.keep(~np.isin(self.lines, self._bad.lines()))
        elif not len(self.lines):
            raise self._no_rows()
        if doubt := parser.doubt():
            if not self.choices.skip_bad_rows:
                self.report()
            raise InputError(
                f"{self.path}: the mark in {doubt!r} may be decimal or may separate thousands. Save with "
                "commas between fields and decimal points, or with semicolons and decimal commas"
            )

    def keep(self, is_kept: np.ndarray) -> None:
        """Drop the other rows from what has been read."""
        if not is_kept.any():
            raise InputError(self._bad.describe(self._rows_seen) or f"{self.path} has no row to read")
        self.lines = self.lines[is_kept]
        self.labels = {column: labels.take(is_kept) for column, labels in self.labels.items()}
        self.numbers = {column: values[is_kept] for column, values in self.numbers.items()}

    def reject(self, is_bad: np.ndarray, cause: Callable[[int], str]) -> None:
        """Set rows aside for `report`. `cause` explains the first of them."""
        if is_bad.any():
            words = cause(int(is_bad.argmax()))
            self._bad.add(words, self.lines[is_bad].tolist(), f": {words}")
            self.keep(~is_bad)

    def is_empty(self, column: int) -> np.ndarray:
        """(rows,), for a column that has been read."""
        return self.labels[column].of_row < 0 if column in self.labels else np.isnan(self.numbers[column])

    def filled(self, column: int) -> None:
        """Reject the rows that have no value in a column."""
        self.reject(self.is_empty(column), lambda _: f"column {quoted(self.headings[column])} has no value")

    def distinct(self, column: int, advice: str) -> None:
        """Reject the rows that have no name of their own in a column."""
        self.filled(column)
        names, index = self.labels[column]
        first = np.unique(index, return_index=True)[1][index]
        self.reject(
            first != np.arange(len(index)),
            lambda row: (
                f"{quoted(names[index[row]])} is repeated from line {self.lines[first[row]]}. {advice}"
            ),
        )

    def report(self) -> None:
        """Refuse the file with all of its bad rows, or warn of them if they are to be skipped."""
        bad, self._bad = self._bad, BadRows(self.path)
        if bad.count:
            words = bad.describe(self._rows_seen)
            if not self.choices.skip_bad_rows:
                raise InputError(
                    f"{words}\n--skip-bad-rows leaves such rows out, and --column ROLE=none a column"
                )
            self.warn(f"left out {len(bad.lines()):,} bad rows of {self._rows_seen:,}:\n{words}")

    def _filter_by_values(self) -> None:
        """A row must have one of the values asked for in each column, and none of those ruled out."""
        asked: dict[str, list[str]] = {}
        for heading, value in self.choices.where:
            asked.setdefault(heading, []).append(value)
        for heading, values in asked.items():
            column, wanted = self.column(heading.removesuffix("!")), not heading.endswith("!")
            self._sources.add(column)
            self.only(f"{heading}={' or '.join(values)}", _value_filter(column, values, wanted))

    def _no_rows(self) -> InputError:
        if not self._rows_seen:
            return InputError(f"{self.path} has no rows below its header on line {self.sheet.header_line}")
        words, self._filters = " and ".join(self._filters), {}
        for heading in dict(self.choices.where):
            column = self.column(heading.removesuffix("!"))
            seen = collections.Counter(row[column].strip() for _, row in self.rows())
            words += f". {quoted(self.headings[column])} holds {listing(v for v, _ in seen.most_common())}"
        return InputError(f"{self.path}: none of its {self._rows_seen:,} rows has {words}")

    def _convert(
        self, convert: Mapping[int, Callable[[str], float]], most_rows: int
    ) -> dict[int, np.ndarray]:
        """Each column's converted fields. Only a block of rows is ever held as text."""
        parts: dict[int, list[np.ndarray]] = {column: [np.empty(0, np.int64)] for column in convert}
        rows, lines = self.rows(self._bad), array.array("q")
        last: Row = 0, []
        while block := list(itertools.islice(rows, min(_BLOCK_ROWS, _BLOCK_FIELDS // len(self.headings)))):
            lines.extend(line for line, _ in block)
            if len(lines) > most_rows:
                raise InputError(
                    f"{self.path} has more than the limit of {most_rows:,} rows. Keep fewer with --where "
                    "HEADING=VALUE or --within LAT,LON,KM"
                )
            fields, last = list(zip(*(row for _, row in block), strict=True)), block[-1]
            for column, function in convert.items():
                parts[column].append(self._convert_column(column, function, iter(fields[column]), block))
        if is_summary(last[1]):
            first = next(field for field in last[1] if field.strip())
            self._bad.add("summary", [last[0]], f": {quoted(first)} starts a summary row")
        self.lines = np.array(lines)
        return {column: np.concatenate(parts.pop(column)) for column in convert}

    def _convert_column(
        self, column: int, function: Callable[[str], float], fields: Iterator[str], block: list[Row]
    ) -> np.ndarray:
        values: list[float] = []
        while len(values) < len(block):
            try:
                values.extend(map(function, fields))
            except ValueError as error:
                line, row = block[len(values)]  # `extend` keeps what came before the bad field.
                words = f", column {quoted(self.headings[column])}: {quoted(row[column])} {error}"
                self._bad.add((function, str(error)), [line], words)
                values.append(np.nan)
        return np.array(values)

    def _note_reading(self, used: set[int], names: Mapping[int, "_Names"]) -> None:
        for remark in self.sheet.remarks:
            self.note(remark)
        if self._filters and len(self.lines):
            self.note(
                f"kept {len(self.lines):,} of {self._rows_seen:,} rows, with {' and '.join(self._filters)}"
            )
        known = used | self._sources
        if ignored := [
            heading for c, heading in enumerate(self.sheet.headings) if heading and c not in known
        ]:
            self.note(f"ignored the columns {listing(ignored, 40)}")
        for column in names.values():
            if column.respelt:
                self.note(
                    f"read spellings that differ only in case or form as one: {listing(column.respelt)}"
                )


def _locate(headings: Sequence[str], asked: str) -> list[int] | None:
    """The column that `asked` spells most closely, or those that it joins with +."""
    for form in (str.strip, name_key, squeeze, lambda heading: squeeze(without_brackets(heading))):
        key = form(asked)
        if key and (found := [column for column, heading in enumerate(headings) if form(heading) == key]):
            return found[:1]
    if "+" not in asked:
        return None
    parts = [_locate(headings, part) for part in asked.split("+")]
    return [part[0] for part in parts if part] if all(parts) else None


def _with_roles(row: list[str], choices: Choices) -> list[str]:
    """A possible header, as it reads once the user's roles are its headings."""
    row = list(row)
    for role, parts in [(role, _locate(row, heading)) for role, heading in choices.columns]:
        if parts:
            row[parts[0]] = role
    return row


def _value_filter(column: int, values: list[str], wanted: bool) -> Callable[[list[str]], bool]:
    # Only * is special.
    patterns = [name_key(value).replace("[", "[[]").replace("?", "[?]") for value in values]

    @functools.lru_cache(_REMEMBERED_FIELDS)
    def matches(field: str) -> bool:
        return any(fnmatch.fnmatchcase(name_key(field), pattern) for pattern in patterns)

    return lambda row: matches(row[column]) == wanted


class _Names:
    """Numbers the names of one column, as they first appear."""

    def __init__(self) -> None:
        self.spellings: list[str] = []
        self.respelt: tuple[str, ...] = ()
        self._number_of: dict[str, int] = {}

    def tidied(self) -> list[str]:
        """The spellings, less the ".0" of whole numbers that were all written as floats."""
        if all(name.endswith(".0") and name[:-2].isdigit() for name in self.spellings):
            return list(map(whole, self.spellings))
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
