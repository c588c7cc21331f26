"""The numeric arrays of a MATLAB file as tables."""

import io
import itertools
import re
import struct
import zlib
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers import limits
from dc_gym.readers.notes import listing
from dc_gym.support.storage import PathLike

FromMatrix = Callable[[np.ndarray], pd.DataFrame | None]
"""The table that a matrix stands for, if its shape fits."""

# From MathWorks' "MAT-File Format", level 5.
_HEADER_BYTES, _COMPRESSED, _IS_COMPLEX = 128, 15, 0x800
_NUMERIC_CLASSES, _NUMERIC_TYPES = range(6, 16), frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13})


def matlab_tables(path: PathLike, data: bytes, from_matrix: FromMatrix | None) -> dict[str, pd.DataFrame]:
    """Each matrix is a table. So are the vectors of one length together, with their names as headings."""
    from scipy.io import loadmat  # It is slow to import.

    arrays = {
        name: array
        for name, array in loadmat(io.BytesIO(_only_real_arrays(path, data))).items()
        if not name.startswith("_") and np.ndim(array) == 2 and array.dtype.kind in "fiu" and array.size > 1
    }
    limits.check(path, "values", sum(array.size for array in arrays.values()))
    tables, vectors = {}, dict[int, dict[str, np.ndarray]]()
    for name in sorted(arrays, key=lambda name: not re.search("rsrp|rss|power|signal", name.lower())):
        if min(arrays[name].shape) == 1:
            vectors.setdefault(arrays[name].size, {})[name] = arrays[name].ravel()
        elif from_matrix and (table := from_matrix(arrays[name])) is not None:
            tables[name] = table
    for columns in vectors.values():
        if len(columns) > 1 or not tables:
            tables["+".join(columns)] = pd.DataFrame(columns)
    if not tables:
        wanted = "a matrix with a side as long as the cells table, or " * bool(from_matrix)
        shapes = listing(f"{name}: {len(array)} × {array.shape[1]}" for name, array in arrays.items())
        raise InputError(
            f"{path} needs {wanted}a vector of real numbers for each column. It has {shapes or 'none'}. "
            "Save a table with writetable, and a struct with save(..., '-struct', NAME)"
        )
    return dict(itertools.islice(tables.items(), limits.MOST["sheets"]))


def _only_real_arrays(path: PathLike, data: bytes) -> bytes:
    """SciPy unpacks without a limit, fails on strings and tables, and crashes on numbers of no known type."""
    if not data.startswith(b"MATLAB 5.0"):
        if 0 not in data[:4]:
            raise ValueError("it starts as no version does")
        return data  # Version 4 has none of these.
    order, kept, unpacked = "<" if data[126:128] == b"IM" else ">", [data[:_HEADER_BYTES]], 0
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, limits.MOST["bytes"] + 9))[8:]
        limits.check(path, "bytes", unpacked := unpacked + len(body))
        (flags,) = struct.unpack_from(f"{order}I", body, 8)
        if flags & 0xFF in _NUMERIC_CLASSES and not flags & _IS_COMPLEX:
            _shape, _name, (kind, _) = itertools.islice(_elements(body[16:], order), 3)
            if kind not in _NUMERIC_TYPES:
                raise ValueError("an array holds no numbers")
            kept += [struct.pack(f"{order}II", 14, len(body)), bytes(body)]
    return b"".join(kept)


def _elements(block: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(block) >= 8:
        kind, size = struct.unpack_from(f"{order}II", block)
        if kind >> 16:  # A small element holds its size and its data in the tag.
            yield kind & 0xFFFF, block[4:8]
            block = block[8:]
        else:
            yield kind, block[8 : 8 + size]
            block = block[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]
