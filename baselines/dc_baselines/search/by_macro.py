"""A subset of the tuples, listed macro by macro in their own order, for searches that scan macros."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import State


class ByMacro(NamedTuple):
    """Macro m has `tuples[first[m]:first[m + 1]]`."""

    first: np.ndarray
    tuples: np.ndarray


@kernel
def list_by_macro(state: State, included: np.ndarray) -> ByMacro:
    """A counting sort of the tuples where `included` is true."""
    first = np.zeros(len(state.macros) + 2, np.int64)
    for index in range(len(included)):
        if included[index]:
            first[state.tuples[index].macro + 2] += 1
    for macro in range(len(state.macros)):
        first[macro + 2] += first[macro + 1]
    tuples = np.empty(first[-1], np.int32)
    for index in range(len(included)):
        if included[index]:
            tuples[first[state.tuples[index].macro + 1]] = index
            first[state.tuples[index].macro + 1] += 1
    return ByMacro(first, tuples)
