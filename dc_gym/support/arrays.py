"""Checks on the arrays that users pass. Each error names the argument and its first bad entry."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dc_gym.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMALLEST, LARGEST = 1e-30, 1e30
"""Products and ratios of numbers between these stay finite. A smaller rate or weight counts as 0."""


def as_numbers(argument: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A fresh float64 array of `value`, of the given shape."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{argument} must have shape {shape}, not {array.shape}")
    return array


def require(argument: str, array: np.ndarray, holds: np.ndarray, rule: str) -> None:
    """Raise for the first entry of `array` where `holds` is false."""
    if not holds.all():
        index = np.unravel_index(np.argmin(holds), holds.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{argument}{place} is {array[index]:.12g}, but {rule}")


def require_amounts(argument: str, array: np.ndarray) -> None:
    """Rates, weights and budgets are finite and not negative."""
    require(argument, array, (array >= 0) & (array <= LARGEST), f"it must be a number from 0 to {LARGEST:g}")


def zero_the_negligible(array: np.ndarray) -> np.ndarray:
    """Set each amount below `SMALLEST` to 0, in place."""
    array[array < SMALLEST] = 0.0
    return array


def as_indices(
    argument: str, value: Any, shape: tuple[int, ...], least: int, count: int, of: str
) -> np.ndarray:
    """A fresh int64 array of whole numbers from `least` to `count` − 1, which number the `of`."""
    array = as_numbers(argument, value, shape)
    holds = (array >= least) & (array < count) & (array == np.floor(array))
    rule = f"the {of} are numbered from 0 to {count - 1}" + (", and -1 means none" if least < 0 else "")
    require(argument, array, holds, rule)
    return array.astype(np.int64)


def one_each(argument: str, value: Any, count: int, default: float) -> np.ndarray:
    """`count` numbers, from one for all or one for each. None stands for `default`."""
    if isinstance(value, list | tuple):
        value = [default if entry is None else entry for entry in value]
    array = as_numbers(argument, default if value is None else value)
    if array.shape not in ((), (count,)):
        raise InputError(f"{argument} must be one number or have shape {(count,)}, not {array.shape}")
    return np.full(count, array)


def as_rates(argument: str, value: Any) -> "csr_array":
    """A (users, cells) matrix of peak rates, dense or sparse, as a sparse one that stores no zeros."""
    from scipy import sparse  # Drawn scenarios never need it, and it is slow to import.

    matrix = value if sparse.issparse(value) else as_numbers(argument, value)
    if matrix.ndim != 2:
        raise InputError(f"{argument} must have shape (users, cells), not {matrix.shape}")
    rates = sparse.csr_array(matrix, copy=True)
    rates.data = as_numbers(argument, rates.data)
    rates.sum_duplicates()
    holds = (rates.data >= 0) & (rates.data <= LARGEST)
    if not holds.all():
        entry = np.argmin(holds)
        user = np.searchsorted(rates.indptr, entry, side="right") - 1
        place = f"{argument}[{user}, {rates.indices[entry]}]"
        require_amounts(place, np.array(rates.data[entry]))
    zero_the_negligible(rates.data)
    rates.eliminate_zeros()
    return rates
