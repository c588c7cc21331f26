"""From a file to the tables that it may hold. Its first bytes tell its format."""

import contextlib
import csv
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias

import chardet
import pandas as pd

from dc_gym.errors import InputError, MissingExtraError, require_extra
from dc_gym.readers import limits
from dc_gym.readers.choices import Choices
from dc_gym.readers.matlab import FromMatrix, matlab_tables
from dc_gym.readers.tracks import read_tracks
from dc_gym.support.storage import PathLike, reading

Row = tuple[int, list[str]]
"""The number of a row's line, and its fields."""
Content: TypeAlias = pd.DataFrame | Callable[[], Iterator[Row]]
"""Typed columns, or rows of text among which the header is yet to be found."""

SEPARATORS = (",", ";", "\t", "|", " ")

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV, with no password",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x93NUMPY": "a NumPy array. Load it, and pass it to Instance.from_power or Instance.from_rates",
    b"MATLAB 7": "a MATLAB file of version 7.3, in HDF5. Save it again with save(..., '-v7')",
    b"\x89HDF": "an HDF5 file. Save the table as CSV or Parquet",
    b"{": "JSON. Save the table as CSV or Parquet, or load it and pass the DataFrame",
    b"%PDF": "a PDF document. Save the table as CSV",
    b"SQLite format": "a database or a GeoPackage. Save the table as CSV or Parquet",
}


def open_file(path: PathLike, choices: Choices, from_matrix: FromMatrix | None) -> dict[str, Content]:
    """Each sheet of a workbook or table of a MATLAB file by its name, or a text under each separator."""
    with reading(path, "table"), Path(path).open("rb") as file:
        limits.check(path, "bytes", size := Path(path).stat().st_size)
        data = file.read(size or limits.MOST["bytes"] + 1)  # A pipe's size is 0.
    limits.check(path, "bytes", len(data))
    for start, what in _REFUSED.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    with decoding(path):
        if data.startswith(b"PK\x03\x04"):
            from dc_gym.readers.workbook import workbook_sheets  # It is slow to import.

            return {**workbook_sheets(path, data)}
        if data.startswith(b"PAR1"):
            return {"": _read_parquet(path, data)}
        if data.startswith(b"MATLAB 5.0") or str(path).lower().endswith(".mat"):
            return {**matlab_tables(path, data, from_matrix)}
    text = _decode(path, data, choices)
    if text[:200].lstrip().startswith(("<?xml", "<!", "<gpx", "<fcd-export")):
        return {"": read_tracks(path, text.lstrip())}
    limits.check(path, "lines", max(text.count("\n"), text.count("\r")))
    data = text.replace("\0", "").encode()  # A quarter of the memory that a StringIO takes.
    return {separator: functools.partial(_text_rows, path, data, separator) for separator in SEPARATORS}


@contextlib.contextmanager
def decoding(path: object) -> Iterator[None]:
    """Turn what a library raises on damaged bytes, which is of a dozen unrelated types, into a refusal."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are of styles and extensions.
            yield
    except (InputError, MissingExtraError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error)[:200]
        raise InputError(
            f"{path} is a damaged or unsafe workbook, Parquet or MATLAB file ({cause})"
        ) from error


def _decode(path: PathLike, data: bytes, choices: Choices) -> str:
    """Among all encodings a short file is often guessed wrong, so the choice is Unicode or the user's."""
    try:
        allowed, other = [*_UNICODE, choices.encoding], choices.encoding
        found = chardet.detect(
            data, max_bytes=len(data) + 1, include_encodings=allowed, no_match_encoding=other
        )
        text = data.decode(encoding := str(found["encoding"]))
    except (ValueError, LookupError) as error:
        advice = "If it is a table, name its encoding, as in --encoding gbk"
        raise InputError(f"{path} is not text in UTF-8, UTF-16 or {other}. {advice}") from error
    if not text.isascii() and not encoding.lower().startswith("utf"):
        choices.note(f"{path}: read as {encoding}. If names look wrong, pass --encoding")
    return text


def _text_rows(path: PathLike, data: bytes, separator: str) -> Iterator[Row]:
    """The rows that are not blank. `pandas.read_csv` would pad a short row in silence, and count no lines."""
    stream, most = io.TextIOWrapper(io.BytesIO(data), "utf-8"), limits.MOST["characters in a row"]
    line, room = 1, most

    def lines() -> Iterator[str]:
        nonlocal room
        while text := stream.readline(room + 1):
            if (room := room - len(text)) < 0:
                raise csv.Error(f"a row is longer than the limit of {most:,} characters")
            yield text

    # Without `strict`, a quote that never closes would swallow the following rows.
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line, room = reader.line_num + 1, most
    except csv.Error as error:
        raise InputError(f'{path}, line {line}: {error}. Look for a stray quote (")') from error


def _read_parquet(path: PathLike, data: bytes) -> pd.DataFrame:
    parquet = require_extra("pyarrow.parquet", "parquet")
    about = parquet.read_metadata(io.BytesIO(data))
    limits.check(path, "lines", about.num_rows)
    limits.check(path, "values", about.num_rows * about.num_columns)
    limits.check(path, "bytes", sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    # Texts stay in their dictionaries, in which one long text may stand for millions of rows.
    paths = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths).read(use_threads=False).flatten()
    return table.select([n for n, field in enumerate(table.schema) if not field.type.num_fields]).to_pandas()
