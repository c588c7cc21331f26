"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dc_gym.support.storage import PathLike, write_text

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: PathLike, rows: Iterable[Mapping[str, Any]], *, overwrite: bool = False) -> None:
    """Write one line for each row, under the rows' keys in the order that they first appear.

    Numbers keep every digit. None, NaN and a key that a row lacks give an empty field. Text that a
    spreadsheet would run as a formula gets an apostrophe in front.
    """
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte order mark, which other readers are spared where it is not needed.
    write_text(path, text if text.isascii() else "\ufeff" + text, overwrite=overwrite)


def _field(value: Any) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return value
    text = str(value)
    return "'" + text if text.lstrip().startswith(FORMULA_STARTS) else text
