"""Arrays laid out for the processor's cache."""

import math
from typing import Any

import numpy as np

_ALIGNMENT = 128


def zeros_in_one_block(*layouts: tuple[tuple[int, ...], Any]) -> list[np.ndarray]:
    """An array of zeros for each (shape, type), each beginning on a cache line.

    NumPy asks for huge pages only from 4 MiB on. Without them, a search of a large network spends a tenth of
    its time in page faults.
    """
    sizes = [math.prod(shape) * np.dtype(kind).itemsize for shape, kind in layouts]
    block = np.zeros(sum(sizes) + _ALIGNMENT * len(sizes), np.uint8)
    address, offset, arrays = block.ctypes.data, 0, []
    for (shape, kind), size in zip(layouts, sizes, strict=True):
        offset += -(address + offset) % _ALIGNMENT
        arrays.append(np.ndarray(shape, kind, block, offset))
        offset += size
    return arrays
