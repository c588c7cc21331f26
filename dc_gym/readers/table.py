"""A table as people save it: find the columns that a reader wants, and read the chosen rows of them."""

import fnmatch
import functools
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from dc_gym.errors import InputError
from dc_gym.readers import limits
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import (
    Quantity,
    distinct_texts,
    each,
    locate,
    name_key,
    squeeze,
    stated_unit,
    whole,
)
from dc_gym.readers.formats import Contents, open_file
from dc_gym.readers.matlab import FromMatrix
from dc_gym.readers.notes import listing, quoted, runs
from dc_gym.readers.numbers import NO_RESULT, Numbers, is_number, read_numbers, usual_mark
from dc_gym.readers.sheet import Score, find_sheet
from dc_gym.support.storage import PathLike

Source: TypeAlias = PathLike | pd.DataFrame

_MOST_CAUSES = 5
# Case counts here, because Na and Nan are names.
_NO_NAME = frozenset(
    {"", "-", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None"}
).union({"#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!"})


class Labels(NamedTuple):
    """A column of names."""

    of_row: np.ndarray  # (rows,): each row's place in `names`, or -1 for none.
    names: list[str]  # Distinct, in the order of their first rows.

    def each(self, function: Callable[[str], object], for_none: object) -> np.ndarray:
        """(rows,): a function of each row's name."""
        return np.array([*map(function, self.names), for_none])[self.of_row]


class Table:
    """A file's or a DataFrame's header. `fields` gives a column as it is, and `read` converts some.

    Attributes:
        headings: The table's, and then those of the columns that are made from others.
        roles: The column that the user gave each role, or None for a role that is to have none.
        filters: In words, what the rows that are kept have.
    """

    def __init__(
        self,
        source: Source,
        what: str,
        score: Score,
        choices: Choices,
        is_main: bool = True,
        from_matrix: FromMatrix | None = None,
    ) -> None:
        """The choices of rows and of a sheet hold only for the main table, not for its users or cells."""
        contents: Contents
        if isinstance(source, pd.DataFrame):
            self.name, contents = f"the DataFrame of {what}", {"": source}
            limits.check(self.name, "lines", len(source))
        elif isinstance(source, str | os.PathLike):
            self.name, contents = str(source), open_file(source, choices, from_matrix)
        else:
            raise InputError(f"{what} must be a path or a pandas DataFrame, not {type(source).__name__}")
        self.choices, self._score = choices, lambda row: score(_with_roles(row, choices))
        asked = (choices.sheet, choices.has_no_header) if is_main else (None, False)
        self.sheet = find_sheet(self.name, contents, self._score, *asked)
        self.headings, self.filters = list(self.sheet.headings), list[str]()
        self._made: dict[int, tuple[Sequence[int], Callable[..., str]]] = {}
        self._used, self._bad = set[int](), list[tuple[Any, str]]()
        self.roles: dict[str, int | None] = {}
        for role, heading in choices.columns:
            if locate(self.sheet.headings, heading):
                self.roles.setdefault(role, self.column(heading))
            elif squeeze(heading) == "none" and is_main:
                self.roles[role] = None
        for heading, values in choices.where.items() if is_main else ():
            fields = self.fields(self.column(heading.removesuffix("!")))
            is_kept = each(fields, functools.partial(_matches, values)) != heading.endswith("!")
            held = (
                ""
                if is_kept.any()
                else f". {quoted(heading)} holds {listing(pd.Series(each(fields)).value_counts().index)}"
            )
            self.only(f"{heading}={' or '.join(values)}{held}", is_kept)

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        """The rows that are kept, by their places in the sheet, and the columns that `read` has converted."""
        if not len(self.sheet.lines):
            raise InputError(f"{self.name} has no rows below its header")
        return pd.DataFrame(index=range(len(self.sheet.lines)))

    @property
    def lines(self) -> np.ndarray:
        return self.sheet.lines[self.frame.index]

    def __len__(self) -> int:
        return len(self.frame)

    def note(self, text: str) -> None:
        """Report an assumption about this table."""
        if text not in self.choices.said:
            self.choices.said.add(text)
            self.choices.note(f"{self.name}: {text}")

    def doubt(self, name: str, text: str) -> None:
        self.choices.doubt(name, f"{self.name}: {text}")

    def line(self, row: int) -> str:
        return f"{self.sheet.row_word} {self.lines[row]}"

    def title(self, column: int) -> str:
        return f"column {quoted(self.headings[column])}"

    def lacks(self, what: str) -> InputError:
        """The error for a header without what a reader needs."""
        line, headings = self.sheet.header_line, self.sheet.headings
        words = f"{self.name}: {what}. {f'Line {line}' if line else 'It'} has {listing(headings, 20)}"
        if any(map(is_number, headings)) or not self._score(headings):
            words += ". If it has no header, give the columns' numbers, as in --column latitude=#1"
        if line and not "".join(headings).isascii():
            words += ". If its letters look wrong, pass --encoding"
        return InputError(words)

    def check_roles(self, *companions: "Table") -> None:
        """Refuse a heading that the user gave a role, and that none of the tables has."""
        for role, heading in self.choices.columns:
            if all(role not in table.roles for table in (self, *companions)):
                raise self.lacks(f"there is no column {quoted(heading)} to take as {role}")

    def is_given(self, quantity: Quantity) -> bool:
        """Whether the user has said which column this is."""
        return any(quantity.rank(role) is not None for role in self.roles)

    def find(self, quantity: Quantity, strictly: bool = True) -> int | None:
        """The column that the user named, or else that with the best of the quantity's names, if any.

        Two such columns, or one in another unit, are refused; but count as none unless `strictly`.
        """
        columns = [column for role, column in self.roles.items() if quantity.rank(role) is not None][:1]
        strictly |= bool(columns)
        if not columns:
            free = {c: heading for c, heading in enumerate(self.headings) if c not in self.roles.values()}
            ranks = {c: rank for c, heading in free.items() if (rank := quantity.rank(heading)) is not None}
            columns = [c for c, rank in ranks.items() if rank == min(ranks.values())]
            if len(columns) > 1 and strictly:
                raise InputError(
                    f"{self.name}: the columns {listing(free[c] for c in ranks if c in columns)} mean the "
                    f"same. Remove one, or choose with --column {quantity.names[0]}=HEADING"
                )
            columns = columns or [c for c, heading in free.items() if quantity.resembles(heading)]
        if len(columns) != 1 or columns[0] is None:
            return None
        return columns[0] if self.check_unit(columns[0], quantity, strictly) else None

    def guess(self, quantity: Quantity) -> int | None:
        """As `find`, for a column that is worth no refusal unless the user named it."""
        return self.find(quantity, strictly=False)

    def require(self, quantity: Quantity) -> int:
        if (column := self.find(quantity)) is None:
            names = " or ".join(quantity.names[:4])
            raise self.lacks(
                f"no column is named {names}. Name one with --column {quantity.names[0]}=HEADING"
            )
        return column

    def column(self, heading: str) -> int:
        """The column that a user means by `heading`, which may join several with +."""
        if not (parts := locate(self.sheet.headings, heading)):
            raise self.lacks(f"no column is named {quoted(heading)}")
        return parts[0] if len(parts) == 1 else self.make(parts, _joined)

    def make(self, sources: Sequence[int], combine: Callable[..., str]) -> int:
        """Add a column whose fields are a function of the texts in others."""
        self.headings.append("+".join(self.headings[source] for source in sources))
        self._made[len(self.headings) - 1] = sources, combine
        return len(self.headings) - 1

    def unit(self, column: int) -> str | None:
        """The unit that a column's role states, or else its heading."""
        roles = [role for role, other in self.roles.items() if other == column]
        return next(filter(None, map(stated_unit, [*roles, *self.sheet.headings[column : column + 1]])), None)

    def check_unit(self, column: int, quantity: Quantity, strictly: bool = True) -> bool:
        """Whether a column states no unit that the quantity cannot take."""
        unit = self.unit(column)
        is_name = squeeze(self.headings[column]) in map(squeeze, quantity.names)  # "Tilt M" is mechanical.
        fits = is_name or not unit or not quantity.unit or unit in (quantity.unit, *quantity.other_units)
        if strictly and not fits:
            words = f"{self.title(column)} is in {unit}, but is read as {quantity.unit}"
            raise InputError(f"{self.name}: {words}. Convert it, or rename it")
        return fits

    def head(self, column: int) -> pd.Series:
        """A column's first fields, to guess by."""
        return self._combined(column, self.head) if column in self._made else self.sheet.column(column, None)

    def fields(self, column: int) -> pd.Series:
        """A column's numbers, times or texts in the rows that are kept."""
        if column in self._made:
            return self._combined(column, self.fields)
        self._used.add(column)
        fields = self.sheet.column(column, self.frame.index)
        if self.sheet.is_workbook and (is_formula := fields == NO_RESULT).any():
            raise InputError(
                f"{self.name}, {self.line(is_formula.argmax())}: {self.title(column)} has a formula with no "
                "stored value. Open the workbook in a spreadsheet program, and save it"
            )
        return fields

    def _combined(self, column: int, fields_of: Callable[[int], pd.Series]) -> pd.Series:
        sources, combine = self._made[column]
        texts = (each(fields_of(source)) for source in sources)
        return pd.Series(map(combine, *texts), dtype=object)

    def only(self, words: str, is_kept: np.ndarray) -> None:
        """Leave rows out before they are read, so that their faults do not count."""
        self.filters.append(words)
        if not is_kept.any():
            raise InputError(
                f"{self.name}: none of its {len(self.sheet.lines):,} rows has {' and '.join(self.filters)}"
            )
        self.keep(is_kept)

    def read(
        self,
        labels: Iterable[int | None],
        numbers: Mapping[int, Quantity],
        most_rows: int | None = None,
        least_fields: int | None = None,
    ) -> None:
        """Convert these columns into `frame`. Bad rows are set aside for `report`."""
        names = [column for column in dict.fromkeys(labels) if column is not None]
        for column in numbers.keys() & names:
            raise self.lacks(f"{self.title(column)} cannot hold both names and numbers")
        count = len(names) + len(numbers)
        most = min(most_rows or limits.MOST["lines"], limits.MOST["values"] // count)
        if (not self.filters and self.sheet.is_longer_than(most, by_lines=not most_rows)) or len(self) > most:
            raise InputError(
                f"{self.name} has more than the limit of {most:,} rows of {count:,} values. Keep "
                "fewer with --where HEADING=VALUE or --within LAT,LON,KM"
            )
        if self.filters:
            self.note(
                f"kept {len(self):,} of {len(self.sheet.lines):,} rows, with {' and '.join(self.filters)}"
            )
        self._set_aside(self.sheet.faults(self.frame.index, least_fields))
        values, faults = self._as_numbers(numbers)
        self.store(values | {column: self._as_names(self.fields(column)) for column in names})
        self._set_aside(faults)

    def store(self, values: Mapping[int, Any]) -> None:
        """Add columns to `frame`. pandas 3.1 may insert one whose name is a number at the wrong place."""
        self.frame = pd.DataFrame({**dict(self.frame.items()), **values}, self.frame.index, copy=False)

    def _as_numbers(self, quantities: Mapping[int, Quantity]) -> tuple[dict[int, Any], dict[str, np.ndarray]]:
        """The columns' numbers, and the rows that have each fault. Columns of one kind are read as one."""
        groups: dict[tuple[Quantity, str | None, str], dict[int, pd.Series]] = {}
        for column, quantity in quantities.items():
            unit, given = self.unit(column), self.fields(column)
            kind = quantity, unit if unit in quantity.other_units else None, given.dtype.kind
            groups.setdefault(kind, {})[column] = given
        values, faults, found = dict[int, Any](), dict[str, np.ndarray](), list[Numbers]()
        for (quantity, unit, _), group in groups.items():
            columns, codes = list(group), self.choices.missing * quantity.is_coded
            found.append(read_numbers(pd.concat(group.values(), ignore_index=True), quantity, unit, codes))
            values |= dict(zip(columns, found[-1].value.reshape(len(columns), -1), strict=True))
            for cause, has_it in found[-1].faults.items():
                is_bad = has_it.reshape(len(columns), -1).T
                row, place = divmod(int(is_bad.argmax()), len(columns))
                field = quoted(group[columns[place]].iloc[row])
                faults[f", {self.title(columns[place])}: {field} {cause}"] = np.asarray(is_bad.any(axis=1))
        certain = {usual_mark(self.sheet.separator), *(n.mark for n in found if not n.in_doubt)}
        certain -= {n.thousands for n in found} - {""}
        if doubt := next((n.in_doubt for n in found if n.mark not in certain and not n.faults), None):
            raise InputError(
                f"{self.name}: the mark in {doubt!r} may be decimal or may separate thousands. Save with "
                "commas between fields and decimal points, or with semicolons and decimal commas"
            )
        return values, faults

    def labels(self, column: int | None) -> Labels:
        """A column that was read as names. Where there is no column, no row has a name."""
        if column is None:
            return Labels(np.full(len(self), -1), [])
        of_row, names = pd.factorize(self.frame[column])
        return Labels(of_row, np.asarray(names, object).tolist())

    def numbers(self, column: int | None) -> np.ndarray:
        """A column that was read as numbers. Where there is no column, all are NaN."""
        return np.full(len(self), np.nan) if column is None else self.frame[column].to_numpy(float, copy=True)

    def keep(self, is_kept: np.ndarray) -> None:
        if not is_kept.any():
            raise InputError(self.describe(self._bad) or f"{self.name} has no row to read")
        self.frame = self.frame if is_kept.all() else self.frame.take(np.flatnonzero(is_kept))

    def reject(self, is_bad: Any, cause: Callable[[int], str]) -> None:
        """Set rows aside for `report`. `cause` explains the first of them."""
        if (is_bad := np.asarray(is_bad)).any():
            self._set_aside({f": {cause(int(is_bad.argmax()))}": is_bad})

    def _set_aside(self, faults: Mapping[str, np.ndarray]) -> None:
        if faults := {words: is_bad for words, is_bad in faults.items() if is_bad.any()}:
            self._bad += [(self.lines[is_bad], words) for words, is_bad in faults.items()]
            self.keep(~np.logical_or.reduce([*faults.values()]))

    def filled(self, column: int) -> None:
        """Reject the rows that have no value in a column."""
        self.reject(self.frame[column].isna(), lambda _: f"{self.title(column)} has no value")

    def distinct(self, column: int, advice: str, is_again: Any = None) -> None:
        """Reject the rows that have no name of their own in a column, or only those that `is_again` marks."""
        if is_again is None:
            self.filled(column)
            is_again = self.frame[column].duplicated()
        of_row, names = self.labels(column)

        def cause(row: int) -> str:
            first = int((of_row == of_row[row]).argmax())
            return f"{quoted(names[of_row[row]])} is repeated from {self.line(first)}. {advice}"

        self.reject(is_again, cause)

    def report(self) -> None:
        """Refuse the table with all of its bad rows, or list them if they are to be skipped."""
        pa.default_memory_pool().release_unused()  # It would keep 150 MB after a million rows.
        ignored = [text for c, text in enumerate(self.sheet.headings) if text and c not in self._used]
        for remark in [*self.sheet.remarks, *[f"ignored the columns {listing(ignored, 40)}"] * bool(ignored)]:
            self.note(remark)
        words, self._bad = self.describe(self._bad), []
        if words and not self.choices.skip_bad_rows:
            raise InputError(
                f"{words}\n--skip-bad-rows leaves such rows out, and --column ROLE=none a column"
            )
        if words:
            self.note(f"left out these bad rows:\n{words}")

    def describe(self, faults: Iterable[tuple[Any, str]]) -> str:
        """A line of text for each fault, which has its lines and the words for the first of them."""
        word, texts = self.sheet.row_word, []
        faults = sorted(((np.unique(lines), words) for lines, words in faults), key=lambda fault: fault[0][0])
        for lines, words in faults[:_MOST_CAUSES]:
            more = f". That goes for {len(lines):,} of {len(self.sheet.lines):,} rows: {word}s {runs(lines)}"
            texts.append(f"{self.name}, {word} {lines[0]}{words}{more * (len(lines) > 1)}")
        if rest := [lines for lines, _ in faults[_MOST_CAUSES:]]:
            texts.append(f"Other faults are on {word}s {runs(np.unique(np.concatenate(rest)))}")
        return "\n".join(texts)

    def _as_names(self, column: pd.Series) -> pd.Categorical:
        """Spellings that differ only in case, spacing or form are one name, spelt as it first was."""
        of_row, distinct = distinct_texts(column)
        spelt = [whole(unicodedata.normalize("NFC", " ".join(name.split()))) for name in distinct]
        number = pd.factorize(
            np.array([None if name in _NO_NAME else name_key(name) for name in spelt], object)
        )[0]
        names = pd.Series(spelt, number, object).drop(-1, errors="ignore").drop_duplicates()
        if (again := names.index.duplicated()).any():
            self.note(
                f"read spellings that differ in case or form as one: {listing(names[names.index[again][0]])}"
            )
        return pd.Categorical.from_codes(number[of_row], pd.Index(names[~again], object))


def _joined(*fields: str) -> str:
    return " ".join(map(whole, fields)) if _NO_NAME.isdisjoint(fields) else ""


def _matches(values: list[str], field: str) -> bool:
    patterns = (name_key(value).replace("[", "[[]").replace("?", "[?]") for value in values)
    return any(fnmatch.fnmatchcase(name_key(field), pattern) for pattern in patterns)  # Only * is special.


def _with_roles(row: list[str], choices: Choices) -> list[str]:
    """A possible header, as it reads once the user's roles are its headings."""
    role_of = {parts[0]: role for role, heading in choices.columns if (parts := locate(row, heading))}
    return [role_of.get(column, heading) for column, heading in enumerate(row)]
