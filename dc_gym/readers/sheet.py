"""Where a file's table lies: its sheet, its separator, its header, and the rows that are not data."""

import contextlib
import itertools
import re
import statistics
import warnings
from collections.abc import Callable, Iterator

from dc_gym.errors import InputError, MissingExtraError, unknown_name
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import as_unit, name_key, squeeze, stated_unit
from dc_gym.readers.faults import BadRows
from dc_gym.readers.formats import open_sheets
from dc_gym.readers.matlab import NameColumns
from dc_gym.readers.notes import listing, quoted
from dc_gym.readers.numbers import is_empty, is_number
from dc_gym.readers.text import FALLBACK_ENCODING, Sheets, TextFile, guess_encoding, read_bytes
from dc_gym.support.storage import PathLike

MAX_COLUMNS = 50_000
MAX_TITLE_ROWS = MAX_FOOTER_ROWS = 30

Row = tuple[int, list[str]]
Score = Callable[[list[str]], int]

_SEPARATORS = ",;\t|"
_EARLY_LINES = 1000
_SUMMARIES = frozenset({"total", "totals", "grandtotal", "sum", "average", "mean"})
_BRACKETED = re.compile(r"(\[.*\]|\(.*\))?")
_REMARK = re.compile(r"[#%(]|//|[^\W\d]\w*:? ")


class Sheet:
    """The header is the early row, in any sheet and under any usual separator, that `score` rates highest.

    Attributes:
        remarks: What was assumed or skipped.
        least_fields: A row may end early if it has this many fields.
    """

    def __init__(
        self, path: PathLike, score: Score, choices: Choices, name_columns: NameColumns | None
    ) -> None:
        self.path, self._score = path, _count_numbers if choices.has_no_header else score
        self.remarks: dict[str, None] = {}
        data = read_bytes(path)
        encoding = guess_encoding(data, choices.encoding)
        with _decoding(path):
            sheets = open_sheets(path, data, encoding, name_columns)
            if choices.sheet is not None and (not sheets or "" in sheets):
                raise InputError(f"{path} is no workbook or MATLAB file, so it has no sheet to choose")
            self.file = (
                TextFile(path, data, encoding) if sheets is None else self._pick(sheets, choices.sheet)
            )
        if self.file.encoding == FALLBACK_ENCODING != choices.encoding:
            self.remarks["not UTF-8, so read as Windows-1252. If names look wrong, pass --encoding"] = None
        if (best := self._find_header(self.file)) is None:
            next(self.file.rows(",", _EARLY_LINES), None)  # Raises if the first row cannot be read.
            raise InputError(f"{path} is empty, or starts with {_EARLY_LINES:,} blank lines")
        _, self.separator, self.header_line, self._header = best
        if choices.has_no_header:
            self._number_columns()
        self.headings = [" ".join(heading.split()) for heading in self._header]
        if choices.has_no_header and self.header_line:
            self.remarks[f"the data starts on line {self.header_line + 1}; ignored what is above it"] = None
        elif self.header_line > 1:
            self.remarks[f"the header is on line {self.header_line}; ignored what is above it"] = None
        self._named = max(column for column, heading in enumerate(self.headings) if heading) + 1
        self.least_fields = 0 if self.file.is_typed else self._named
        self._last_of_header = self.header_line
        self._take_units()

    def rows(self, bad: BadRows) -> Iterator[Row]:
        """The data, with a field for each heading. A row of another length may have shifted, so it is bad."""
        named, width = self._named, 0
        for line, row in self._above_footer():
            # Some loggers end every row but the header with a separator.
            if not width or self.least_fields < named:
                width = max(len(row), len(self.headings))
            if len(row) < self.least_fields or (
                len(row) > named and not self.file.is_typed and (len(row) > width or _filled(row[named:]))
            ):
                commas = self.separator == "," and len(row) > named
                bad.add(
                    ("length", len(row) > named),
                    [line],
                    f": the header has {named} fields, but this row has {len(row)}. "
                    f"It starts {quoted(self.separator.join(row))}"
                    + (". A decimal comma, or a comma in a name, needs quotes" if commas else ""),
                )
            elif row == self._header and not any(map(is_number, row)):
                self.remarks["skipped the header where it is repeated"] = None
            else:
                extra = len(self.headings) - len(row)
                yield line, (row[: len(self.headings)] + [""] * extra if extra else row)
                continue
            yield line, []

    def _pick(self, sheets: Sheets, asked: str | None) -> TextFile:
        if asked is not None:
            name = next((name for name in sheets if name_key(name) == name_key(asked)), None)
            if name is None:
                raise unknown_name(f"sheet or variable of {self.path}:", asked, list(sheets)[:20])
        else:
            name = (
                max(sheets, key=lambda name: self._rate(sheets, name))
                if len(sheets) > 1
                else next(iter(sheets))
            )
            if others := [other for other in sheets if other != name]:
                self.remarks[f"read {quoted(name)}, and not {listing(others)}. --sheet picks another"] = None
        return TextFile.of_rows(self.path, sheets[name]())

    def _rate(self, sheets: Sheets, name: str) -> int:
        with contextlib.suppress(InputError):
            top = TextFile.of_rows(self.path, itertools.islice(sheets[name](), MAX_TITLE_ROWS + 1))
            return best[0] if (best := self._find_header(top)) else -1
        return -1

    def _find_header(self, file: TextFile) -> tuple[int, str, int, list[str]] | None:
        """The best row's score, separator, line and fields."""
        best = self._best_row(file, "," if file.is_typed else _SEPARATORS)
        if best and len(best[3]) == 1 and not file.is_typed:  # Simulators often put only spaces.
            spaced = self._best_row(file, " ")
            return spaced if spaced and spaced[0] > best[0] else best
        return best

    def _best_row(self, file: TextFile, separators: str) -> tuple[int, str, int, list[str]] | None:
        early: list[tuple[str, int, list[str]]] = []
        for separator in separators:
            # Quotes that are right for one separator are wrong for another.
            with contextlib.suppress(InputError):
                for line, row in itertools.islice(file.rows(separator, _EARLY_LINES), MAX_TITLE_ROWS + 1):
                    early.append((separator, line, row))
        if any(len(row) > MAX_COLUMNS for _, _, row in early):
            raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} columns")
        scored = ((self._score(row), separator, line, row) for separator, line, row in early)
        return max(scored, key=lambda found: (found[0], -found[2], len(found[3])), default=None)

    def _number_columns(self) -> None:
        """Without a header, the data starts at the first row that has a number and the usual width."""
        early = itertools.islice(self.file.rows(self.separator), 3 * MAX_TITLE_ROWS)
        widths = [(line, len(row)) for line, row in early if _count_numbers(row)] or [(1, len(self._header))]
        usual = statistics.mode(width for _, width in reversed(widths))
        self.header_line = next(line for line, width in widths if width == usual) - 1
        self._header = [f"#{number + 1}" for number in range(usual)]

    def _below_header(self) -> Iterator[Row]:
        rows = self.file.rows(self.separator)
        return itertools.dropwhile(lambda found: found[0] <= self._last_of_header, rows)

    def _take_units(self) -> None:
        """A row of units has a unit above a number, or only brackets or dashes. They join the headings."""
        below: list[Row] = []
        with contextlib.suppress(InputError):
            below.extend(itertools.islice(self._below_header(), 20))
        if len(below) < 2 or any(map(is_number, units := below[0][1][: len(self.headings)])):
            return
        with_unit = [column for column, field in enumerate(units) if as_unit(field)]
        marks = {field.strip() for field in units}
        if (
            marks == {"", "-"}
            or all(_BRACKETED.fullmatch(mark) for mark in marks)
            or any(
                is_number(row[column]) for _, row in below[1:] for column in with_unit if column < len(row)
            )
        ):
            self._last_of_header = below[0][0]
            self.remarks[f"line {below[0][0]} holds the columns' units"] = None
            for column in with_unit:
                if self.headings[column] and not stated_unit(self.headings[column]):
                    self.headings[column] += f" ({units[column].strip(' ()[]')})"

    def _above_footer(self) -> Iterator[Row]:
        """The rows less the remarks at the end, which are held back until no data has followed them."""
        held: list[Row] = []
        last, data_has_blanks = None, False
        for line, row in self._below_header():
            after_blank = last is not None and line > last + 1 and not data_has_blanks
            if last is not None and self._is_remark(row, after_blank) and len(held) < MAX_FOOTER_ROWS:
                held.append((line, row))
                continue
            if held:
                yield from held
                held.clear()
            data_has_blanks |= after_blank
            last = line
            yield line, row
        if held:
            line, row = held[0]
            self.remarks[f"ignored the footer from line {line}: {quoted(_filled(row)[0])}"] = None

    def _is_remark(self, row: list[str], after_blank: bool) -> bool:
        if len(row) >= self._named and not after_blank:
            return False
        first, *others = _filled(row)
        if is_number(first) or (first[0].isdigit() and not re.match(r"\d+ [^\W\d]", first)):
            return False
        if after_blank:
            return not others or (len(row) < self._named and not self.file.is_typed) or first.endswith(":")
        return len(row) == 1 and not self.file.is_typed and _REMARK.match(first) is not None


def is_summary(row: list[str]) -> bool:
    """Whether a row starts as a row of totals does."""
    return squeeze(next((field for field in row if not is_empty(field)), "")) in _SUMMARIES


def _count_numbers(row: list[str]) -> int:
    return sum(map(is_number, row))


def _filled(fields: list[str]) -> list[str]:
    return [field.strip() for field in fields if field.strip()]


@contextlib.contextmanager
def _decoding(path: PathLike) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are of styles and extensions.
            yield
    except (InputError, MissingExtraError):
        raise
    except Exception as error:  # Decoders raise a dozen unrelated types on damaged bytes.
        cause = error.__cause__ or error
        raise InputError(
            f"{path} is a damaged or unsafe workbook, Parquet, MATLAB or XML file ({str(cause)[:200]})"
        ) from error
