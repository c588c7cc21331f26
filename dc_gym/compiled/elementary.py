"""`log`, `exp` and normal numbers in plain arithmetic.

A loop that calls the C library takes one number at a time. These compile to vector instructions, which halves
the cost of a drop. Their relative error is below 1e-13.
"""

import math

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import uniform

_LN_2 = math.log(2)
_BITS_OF_SQRT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / power for power in range(17, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@kernel(allocates=False, inner=True)
def log(x: float) -> float:
    """ln x, for a positive finite x: with x = m·2^k and m near 1, it is k·ln 2 + 2·atanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return np.int32(exponent) * _LN_2 + ratio * series


@kernel(allocates=False, inner=True)
def exp(x: float) -> float:
    """e^x, with x clipped to ±500: 2^k times Taylor's series for the rest."""
    x = min(max(x, -500.0), 500.0)
    exponent = np.rint(x * (1 / _LN_2))
    rest = x - exponent * _LN_2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int64((np.int32(exponent) + 1023) << 52).view(np.float64)


@kernel(allocates=False)
def fill_normal_pairs(stream: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Fill two vectors with independent standard normal numbers, by Marsaglia's polar method."""
    pair = 0
    while pair < len(first):
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        first[pair], second[pair] = x, y
        square = x * x + y * y
        pair += (square > 0) & (square < 1)
    for pair in range(len(first)):
        square = first[pair] * first[pair] + second[pair] * second[pair]
        stretch = math.sqrt(-2 * log(square) / square)
        first[pair] *= stretch
        second[pair] *= stretch
