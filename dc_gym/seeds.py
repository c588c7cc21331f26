"""From a seed and a split to the random streams of one instance."""

from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, new_stream, scramble
from dc_gym.support.checks import check_choice, check_integer

SPLITS = ("train", "validation", "test")
MAX_SEED = 2**62

# Each has its own stream, so that a change of demand, say, leaves the users where they were.
PLACING, SHADOWING, DEMAND, ROWS, SHUFFLING, ARRIVALS, REPORTS, NEW_DEMAND = range(8)
FILES = 1024  # And on from there, one for each block of files.


def check_seed(seed: Any, split: Any) -> tuple[int, int]:
    """The seed as an int, and the split's number."""
    if type(seed) is not int or not 0 <= seed <= MAX_SEED:  # The full check would cost a tenth of a drop.
        seed = check_integer("seed", seed, 0, MAX_SEED)
    if split not in SPLITS:
        check_choice("split", split, SPLITS)
    return seed, SPLITS.index(split)


@kernel
def stream_of(seed: int, split: int, purpose: int) -> np.ndarray:
    """The stream for one purpose. No two pairs of seed and split share it."""
    key: Any = scramble(np.uint64(seed) * np.uint64(3) + np.uint64(split)) + np.uint64(purpose)
    return new_stream(key)


@kernel
def draw_below(stream: np.ndarray, count: int) -> int:
    """`below`, which only kernels can call, for Python."""
    return below(stream, count)
