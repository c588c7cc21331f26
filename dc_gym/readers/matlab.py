"""The numeric arrays of a MATLAB file as tables."""

import functools
import io
import itertools
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.notes import listing
from dc_gym.readers.text import MAX_BYTES, MAX_SHEETS, Rows, Sheets, check_values
from dc_gym.support.storage import PathLike

NameColumns = Callable[[str, np.ndarray], tuple[Sequence[str], np.ndarray]]
"""From a named matrix to headings, and the matrix turned so that they head its columns."""

_NUMERIC_CLASSES = ("double", "single", "int", "uint")
# From MathWorks' "MAT-File Format", level 5.
_MAT_COMPRESSED, _MAT_IS_COMPLEX = 15, 0x800
_MAT_NUMERIC_CLASSES, _MAT_NUMERIC_TYPES = range(6, 16), frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13})


def matlab_sheets(path: PathLike, data: bytes, name_columns: NameColumns | None) -> Sheets:
    """Each matrix is a table. So are the vectors of one length together, with their names as headings."""
    from scipy.io import loadmat, whosmat  # It is slow to import.

    _check_matlab(path, memoryview(data))
    found = whosmat(io.BytesIO(data))
    if len({name for name, _, _ in found}) < len(found):
        raise ValueError("two variables have one name")
    shapes = {
        name: shape for name, shape, kind in found if kind.startswith(_NUMERIC_CLASSES) and len(shape) == 2
    }
    check_values(path, sum(abs(math.prod(shape)) for shape in shapes.values()))

    def rows(names: list[str]) -> Rows:
        loaded = loadmat(io.BytesIO(data), variable_names=names)
        if any(loaded[name].dtype.kind not in "fiu" for name in names):
            raise InputError(f"{path}: {listing(names)} must hold real numbers")
        headings: Sequence[str] = names
        if name_columns and len(names) == 1:
            headings, matrix = name_columns(names[0], loaded[names[0]])
        else:
            matrix = np.column_stack([loaded[name].ravel() for name in names])
        yield 0, headings
        yield from enumerate((row.tolist() for row in matrix), 1)

    vectors: dict[int, list[str]] = {}
    for name, shape in shapes.items():
        if min(shape) == 1 < max(shape):
            vectors.setdefault(max(shape), []).append(name)
    tables = [[name] for name, shape in shapes.items() if min(shape) > 1 and name_columns]
    tables += [names for names in vectors.values() if len(names) > 1 or (name_columns and not tables)]
    if not tables:
        wanted = "a matrix of numbers" if name_columns else "a vector for each column, such as lat and lon"
        raise InputError(
            f"{path} needs {wanted}, and holds {listing(name for name, _, _ in found) or 'nothing'}"
        )
    return {"+".join(names): functools.partial(rows, names) for names in tables[:MAX_SHEETS]}


def _check_matlab(path: PathLike, data: memoryview) -> None:
    """SciPy unpacks without a limit, and crashes on an array whose numbers have no known type."""
    order, room = "<" if data[126:128] == b"IM" else ">", MAX_BYTES

    def elements(block: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(block) >= 8:
            kind, size = struct.unpack_from(f"{order}II", block)
            if kind >> 16:  # A small element holds its size and its data in the tag.
                yield kind & 0xFFFF, block[4:8]
                block = block[8:]
            else:
                yield kind, block[8 : 8 + size]
                block = block[8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8) :]

    for kind, body in elements(data[128:]):
        if kind == _MAT_COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            room, body = room - len(unpacked), memoryview(unpacked)[8:]
        else:
            room -= len(body)
        if room < 0:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
        (flags,) = struct.unpack_from(f"{order}I", body, 8)
        if flags & 0xFF in _MAT_NUMERIC_CLASSES:
            # After the flags come the shape, the name, the real part and perhaps the imaginary part.
            count = 4 if flags & _MAT_IS_COMPLEX else 3
            kinds = [kind for kind, _ in itertools.islice(elements(body[16:]), count)]
            if len(kinds) < count or not _MAT_NUMERIC_TYPES.issuperset(kinds[2:]):
                raise ValueError("an array holds no numbers")
