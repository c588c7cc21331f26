"""From a file's bytes to rows of text: encodings, line ends, quoting and size limits."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path

from dc_gym.errors import InputError
from dc_gym.support.storage import PathLike, reading

MAX_BYTES = 2**28
MAX_LINES = 5_000_000
MAX_ROW_CHARACTERS = 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
}


class TextFile:
    """A text file within the limits, in whichever encoding it was saved."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._data = _read_bytes(path)
        self.encoding = _guess_encoding(self._data)
        try:
            text = self._data.decode(self.encoding)
        except UnicodeError as error:
            raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252 ({error})") from error
        self.n_lines = max(text.count("\n"), text.count("\r"))
        if self.n_lines > MAX_LINES:
            raise InputError(
                f"{path} has {self.n_lines:,} lines, and the limit is {MAX_LINES:,}. Keep fewer rows"
            )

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
                    yield line, row
                line, room = reader.line_num + 1, MAX_ROW_CHARACTERS
        except csv.Error as error:
            raise InputError(f'{self.path}, line {line}: {error}. Look for a stray quote (")') from error


def _read_bytes(path: PathLike) -> bytes:
    with reading(path, "table"), Path(path).open("rb") as file:
        size = Path(path).stat().st_size
        # A pipe's size is 0, so its read is bounded instead.
        data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. Keep fewer rows or columns"
        )
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Save the table as a plain CSV file")
    return data


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark gives every ASCII character a zero byte, always on the same side.
    head = data[:4096]
    for encoding, side in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * side.count(0) > len(side):
            return encoding
    try:
        data.decode()
    except UnicodeError:
        return "windows-1252"
    return "utf-8"
