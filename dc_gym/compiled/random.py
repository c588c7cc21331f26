"""Random numbers inside kernels: Steele, Lea and Flood's SplitMix64.

Handing a NumPy `Generator` to a kernel costs more than a step of the environment. A stream is an array of one
uint64, and its numbers are the same with every version of NumPy.
"""

import numpy as np

from dc_gym.compiled.jit import kernel

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@kernel(allocates=False, inner=True)
def scramble(bits: np.uint64) -> np.uint64:
    """A one-to-one hash of 64 bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def new_stream(key: int) -> np.ndarray:
    """The stream of a 64-bit key. Neighbouring keys give unrelated streams."""
    stream = np.empty(1, np.uint64)
    stream[0] = scramble(np.uint64(key))
    return stream


@kernel(allocates=False, inner=True)
def uniform(stream: np.ndarray) -> float:
    """The next number, uniform on [0, 1)."""
    stream[0] += _GOLDEN_GAMMA
    return np.int64(scramble(stream[0]) >> np.uint64(11)) * 2.0**-53


@kernel(allocates=False, inner=True)
def below(stream: np.ndarray, count: int) -> int:
    """The next number, uniform on 0, …, count − 1."""
    return int(uniform(stream) * count)
