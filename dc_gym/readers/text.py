"""From bytes to rows of text."""

import csv
import functools
import io
from collections.abc import Callable, Iterator
from typing import NamedTuple

import chardet

from dc_gym.errors import InputError
from dc_gym.readers import limits
from dc_gym.readers.choices import Choices
from dc_gym.support.storage import PathLike

BREAK = "\0"
SEPARATORS = (",", ";", "\t", "|", " ")

Row = tuple[int, str]
"""The number of a row's line, and its fields with a `BREAK` between them."""

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_BLANK = BREAK + " \t\n\x0b\x0c\xa0\u3000"


class Text(NamedTuple):
    """The rows that are not blank, among which the header is yet to be found. A workbook has only `rows`."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    lines: int = 0


def decode(path: PathLike, data: bytes, choices: Choices) -> str:
    """Among all encodings a short file is often guessed wrong, so the choice is Unicode or the user's."""
    other = choices.encoding
    try:
        found = chardet.detect(
            data, max_bytes=len(data) + 1, include_encodings=[*_UNICODE, other], no_match_encoding=other
        )
        text = data.decode(encoding := str(found["encoding"]))
    except UnicodeError as error:
        advice = "If it is a table, name its encoding, as in --encoding gbk"
        raise InputError(f"{path} is not text in UTF-8, UTF-16 or {other}. {advice}") from error
    except (ValueError, LookupError) as error:
        usual = "gbk, big5, shift_jis, euc_kr, cp1250, cp1251 and latin1"
        raise InputError(f"unknown encoding {other!r}. Usual ones are {usual}") from error
    if not text.isascii() and not encoding.lower().startswith("utf"):
        choices.note(f"{path}: read as {encoding}. If names look wrong, pass --encoding")
    return text


def split_text(path: PathLike, text: str) -> dict[str, Text]:
    """The text as each separator would split it."""
    limits.check(path, "lines", lines := max(text.count("\n"), text.count("\r")))
    data = text.replace(BREAK, "").encode()  # A quarter of the memory that a StringIO takes.
    return {each: Text(functools.partial(_rows, path, data, each), each, lines) for each in SEPARATORS}


def _rows(path: PathLike, data: bytes, separator: str) -> Iterator[Row]:
    """The readers of pandas and Arrow count no lines, and let an open quote swallow the following rows."""
    lines, most = (
        enumerate(io.TextIOWrapper(io.BytesIO(data), "utf-8"), 1),
        limits.MOST["characters in a row"],
    )
    text, room = "", most

    def lines_of_row() -> Iterator[str]:
        nonlocal room
        while more := text if room == most else next(lines, (0, ""))[1]:
            if (room := room - len(more)) < 0:
                raise csv.Error(f"a row is longer than the limit of {most:,} characters")
            yield more

    reader = csv.reader(lines_of_row(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for line, text in lines:
            if '"' in text or separator == " " or len(text) > most:
                row, room = BREAK.join(next(reader)), most
            else:  # In a third of the time.
                row = text.rstrip("\n").replace(separator, BREAK)
            if row.lstrip(_BLANK):
                yield line, row
    except csv.Error as error:
        raise InputError(f'{path}, line {line}: {error}. Look for a stray quote (")') from error
