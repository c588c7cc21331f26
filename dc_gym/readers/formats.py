"""From a file to the tables that it may hold. Its first bytes tell its format."""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers import limits
from dc_gym.readers.choices import Choices
from dc_gym.readers.matlab import FromMatrix, matlab_tables
from dc_gym.readers.text import Text, decode, split_text
from dc_gym.readers.tracks import read_tracks
from dc_gym.readers.workbook import workbook_sheets
from dc_gym.support.storage import PathLike, reading

Contents: TypeAlias = Mapping[str, pd.DataFrame | Text]
"""Each sheet of a workbook or table of a MATLAB file by its name, or a text under each separator."""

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
# A map on the web stretches distances by half at 48° north, and American planes count feet.
_NOT_METRES = re.compile(rb'"[^"]*Pseudo.Mercator"|"(US survey )?foot"')


def open_file(path: PathLike, choices: Choices, from_matrix: FromMatrix | None) -> Contents:
    with reading(path, "table"), Path(path).open("rb") as file:
        limits.check(path, "bytes", size := Path(path).stat().st_size)
        data = file.read(size or limits.MOST["bytes"] + 1)  # A pipe's size is 0.
    limits.check(path, "bytes", len(data))
    for start, what in _REFUSED.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"PK\x03\x04"):
                return workbook_sheets(path, data)
            if data.startswith(b"PAR1"):
                return {"": _read_parquet(path, data)}
            if data.startswith(b"MATLAB 5.0") or str(path).lower().endswith(".mat"):
                return matlab_tables(path, data, from_matrix)
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen unrelated types on damaged bytes.
        raise InputError(f"{path} is a damaged workbook, Parquet or MATLAB file ({error!s:.200})") from error
    text = decode(path, data, choices)
    if text[:200].lstrip().startswith(("<?xml", "<!", "<gpx", "<fcd-export")):
        return {"": read_tracks(path, text.lstrip())}
    return split_text(path, text)


def _read_parquet(path: PathLike, data: bytes) -> pd.DataFrame:
    from pyarrow import parquet  # It is slow to import.

    about = parquet.read_metadata(io.BytesIO(data))
    limits.check(path, "lines", about.num_rows)
    limits.check(path, "values", about.num_rows * about.num_columns)
    limits.check(path, "bytes", sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    if system := _NOT_METRES.search((about.metadata or {}).get(b"geo", b"")):
        words = f"its geometry is in {system[0].decode():.60}, whose distances are not true metres"
        raise InputError(f"{path}: {words}. Convert it to degrees, as with to_crs(4326)")
    # Texts stay in their dictionaries, in which one long text may stand for millions of rows.
    paths = [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths).read(use_threads=False).flatten()
    return table.select([n for n, field in enumerate(table.schema) if not field.type.num_fields]).to_pandas()
