"""From a file's bytes to rows of text: encodings, line ends, quoting and size limits."""

import array
import codecs
import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from dc_gym.errors import InputError
from dc_gym.support.storage import PathLike, reading

MAX_BYTES = 2**28
MAX_LINES = 5_000_000
MAX_ROW_CHARACTERS = 2**20
MAX_VALUES = 25_000_000
MAX_SHEETS = 100
FALLBACK_ENCODING = "windows-1252"

Rows = Iterator[tuple[int, Sequence[object]]]
"""Each row, with the number by which its format knows it."""
Sheets = dict[str, Callable[[], Rows]]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_GUESSED = {*_MARKS.values(), "utf-16-le", "utf-16-be", FALLBACK_ENCODING}


class TextFile:
    """A text file within the limits, or another format's rows as such a file.

    Attributes:
        is_typed: The rows come from another format, so that they have one separator and cannot have shifted.
    """

    def __init__(self, path: PathLike, data: bytes, encoding: str, is_typed: bool = False) -> None:
        self.path, self._data, self.encoding, self.is_typed = path, data, encoding, is_typed
        self._line_of_row: Sequence[int] | None = None
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            tried = "UTF-8, UTF-16 or Windows-1252" if encoding in _GUESSED else encoding
            raise InputError(
                f"{path} is not text in {tried} ({error}). Name its encoding, as in --encoding gbk"
            ) from error
        self.n_lines = max(text.count("\n"), text.count("\r"))
        if self.n_lines > MAX_LINES:
            raise InputError(
                f"{path} has {self.n_lines:,} lines, and the limit is {MAX_LINES:,}. Keep fewer rows"
            )

    @classmethod
    def of_rows(cls, path: PathLike, rows: Iterable[tuple[int, Sequence[object]]]) -> "TextFile":
        """Rows, each with the number by which its own format knows it. None is an empty field."""
        data, lines = io.BytesIO(), array.array("q")
        stream = io.TextIOWrapper(data, "utf-8", "replace", newline="")
        writer = csv.writer(stream, lineterminator="\n")
        for line, row in rows:
            writer.writerow(" ".join(field.split()) if isinstance(field, str) else field for field in row)
            lines.append(line)
            if data.tell() > MAX_BYTES or len(lines) > MAX_LINES:
                raise InputError(
                    f"{path} holds more than the limit of {MAX_LINES:,} rows, or of {MAX_BYTES // 2**20} MiB "
                    "as text. Keep fewer rows or columns"
                )
        stream.flush()
        file = cls(path, data.getvalue(), "utf-8", is_typed=True)
        file._line_of_row = lines
        return file

    def rows(self, separator: str, last_line: int | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with the number of the line on which it starts."""
        stream = io.TextIOWrapper(io.BytesIO(self._data), encoding=self.encoding, newline="")
        line, room = 1, MAX_ROW_CHARACTERS

        def lines() -> Iterator[str]:
            nonlocal room
            while text := stream.readline(room + 1):
                room -= len(text)
                if room < 0:
                    raise csv.Error(f"a row is longer than the limit of {MAX_ROW_CHARACTERS:,} characters")
                yield text

        # Without `strict`, a quote that never closes would swallow the following rows in silence.
        reader = csv.reader(
            itertools.islice(lines(), last_line), delimiter=separator, skipinitialspace=True, strict=True
        )
        try:
            for row in reader:
                if any(map(str.strip, row)):
                    yield (line if self._line_of_row is None else self._line_of_row[line - 1]), row
                line, room = reader.line_num + 1, MAX_ROW_CHARACTERS
        except csv.Error as error:
            raise InputError(f'{self.path}, line {line}: {error}. Look for a stray quote (")') from error


def check_values(path: PathLike, values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(f"{path} holds more than the limit of {MAX_VALUES:,} values. Keep fewer")


def read_bytes(path: PathLike) -> bytes:
    """A whole file, if it is within the limit."""
    with reading(path, "table"), Path(path).open("rb") as file:
        size = Path(path).stat().st_size
        # A pipe's size is 0, so its read is bounded instead.
        data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. Keep fewer rows or columns"
        )
    return data


def guess_encoding(data: bytes, named: str | None) -> str:
    """The encoding that the bytes prove, and otherwise the one that the user `named`."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark gives every ASCII character a zero byte, always on the same side.
    head = data[:4096]
    for encoding, side in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * side.count(0) > len(side):
            return encoding
    if named and data.isascii():  # UTF-7 and the ISO 2022 family look like ASCII.
        return named
    try:
        data.decode()
    except UnicodeError:
        return named or FALLBACK_ENCODING
    return "utf-8"
