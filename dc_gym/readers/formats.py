"""Workbooks, Parquet files and MATLAB arrays as rows, so that one reader of tables serves them all."""

import functools
import io
import zipfile
from typing import Any

from dc_gym.errors import InputError, require_extra
from dc_gym.readers.matlab import NameColumns, matlab_sheets
from dc_gym.readers.text import MAX_BYTES, MAX_LINES, MAX_SHEETS, Rows, Sheets, check_values
from dc_gym.readers.tracks import track_rows
from dc_gym.support.storage import PathLike

_LAST_EXCEL_ROW = 2**20
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV, with no password",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x93NUMPY": "a NumPy array. Load it, and pass it to Instance.from_power or Instance.from_rates",
    b"MATLAB 7.3": "a MATLAB file of version 7.3. Save it again with save(..., '-v7')",
    b"\x89HDF": "an HDF5 file. Save the table as CSV or Parquet",
    b"%PDF": "a PDF document. Save the table as CSV",
}


def open_sheets(
    path: PathLike, data: bytes, encoding: str, name_columns: NameColumns | None
) -> Sheets | None:
    """The tables in a file, by name, or None if it is plain text. Its first bytes tell which."""
    for start, what in _REFUSED.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data)
    if data.startswith(b"PAR1"):
        return {"": functools.partial(_parquet_rows, path, data)}
    if data.startswith(b"MATLAB 5.0"):
        return matlab_sheets(path, data, name_columns)
    if data[:200].decode(encoding, "ignore").lstrip().startswith(("<?xml", "<!", "<gpx", "<fcd-export")):
        return {"": functools.partial(track_rows, path, data)}
    return None


def _workbook(path: PathLike, data: bytes) -> Sheets:
    import openpyxl  # It parses with defusedxml, which refuses entities.

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save it as one")
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    if len(book.worksheets) > MAX_SHEETS:
        raise InputError(f"{path} has more than the limit of {MAX_SHEETS} sheets")
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: functools.partial(_sheet_rows, path, sheet) for sheet in sheets}


def _sheet_rows(path: PathLike, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # Many programs state a wrong size, at which the reading would stop.
    values = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        check_values(path, values := values + len(row))
        if line > _LAST_EXCEL_ROW:
            raise InputError(f"{path} has more than a sheet's limit of {_LAST_EXCEL_ROW:,} rows")
        if row:
            yield line, row


def _parquet_rows(path: PathLike, data: bytes) -> Rows:
    arrow = require_extra("pyarrow", "parquet")
    file = require_extra("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_values(path, about.num_rows * about.num_columns)
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    if about.num_rows > MAX_LINES or unpacked > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_LINES:,} rows or 256 MiB")
    fields = [
        field for field in file.schema_arrow if not field.type.num_fields and "binary" not in str(field.type)
    ]
    yield 1, [f"{f.name} ({f.type.unit})" if arrow.types.is_duration(f.type) else f.name for f in fields]
    line = 2
    for batch in file.iter_batches(1024, columns=[field.name for field in fields], use_threads=False):
        columns = (column.cast(arrow.string()).to_pylist() for column in batch.columns)
        yield from enumerate(zip(*columns, strict=True), line)
        line += batch.num_rows
