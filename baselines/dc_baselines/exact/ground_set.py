"""An instance's tuples as one flat array, which is how the programs and the bounds read them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dc_gym.engine.core import loaded_state
from dc_gym.instance import Instance

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Tuples = Any
"""A `numpy.recarray` of the engine's tuple records, ordered by user."""

# Wider than the allocator's own allowance, so that a bound covers every association that it accepts.
ROUNDING = 1e-9


def ground_set(instance: Instance, objective: str) -> Tuples:
    """The tuples that an optimum may need, each with a `max_rate` no higher than both its cells can give.

    WSR leaves out those that cannot meet their minimum rate, and those that are worth nothing.
    """
    tuples = loaded_state(instance, objective).tuples.view(np.recarray)
    tuples = tuples[tuples.pico >= 0]
    both = tuples.macro_rate + tuples.pico_rate
    if objective == "pf":
        tuples.max_rate = both
        return tuples
    reachable = tuples.min_rate <= both * (1 + ROUNDING)
    tuples.max_rate = np.minimum(tuples.max_rate, both)
    tuples.min_rate = np.minimum(tuples.min_rate, both)
    return tuples[reachable & (tuples.weight * tuples.max_rate > 0)]


def association_with(tuples: Tuples, n_users: int) -> Integers:
    """The association that holds these tuples."""
    association = np.full(n_users, -1, dtype=np.int64)
    association[tuples.user] = tuples.pico
    return association


def summing(group: Integers, n_groups: int, coefficient: Floats | float = 1.0) -> sparse.csr_array:
    """The matrix whose row g sums `coefficient` times the entries that belong to group g."""
    entries = np.full(group.shape, coefficient)
    return sparse.csr_array((entries, (group.copy(), np.arange(group.size))), shape=(n_groups, group.size))
