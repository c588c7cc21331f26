"""An instance's tuples as one flat array, which is how the programs and the bounds read them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dc_gym.instance import Instance

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Tuples = Any
"""A `numpy.recarray` with the columns that `ground_set` names, ordered by user."""

# Wider than the allocator's own allowance, so that a bound covers every association that it accepts.
ROUNDING = 1e-9


@np.errstate(divide="ignore")
def ground_set(instance: Instance, objective: str) -> Tuples:
    """The tuples that an optimum may need, each with a `max_rate` no higher than both its cells can give.

    WSR leaves out those that cannot meet their minimum rate, and those worth no more than their cost. A
    tuple's `number` is `user * slots + slot`, and its `ratio` is macro rate over pico rate.
    """
    number = np.flatnonzero(instance.tuple_pico >= 0)
    user, pico = number // instance.n_slots, instance.tuple_pico.take(number)
    macro_rate, pico_rate = instance.tuple_macro_rate.take(number), instance.tuple_pico_rate.take(number)
    weight, min_rate, both = instance.weight[user], instance.min_rate[user], macro_rate + pico_rate
    cost = instance.tuple_cost.take(number)
    max_rate = both if objective == "pf" else np.minimum(instance.max_rate[user], both)
    # A tuple that may have no rate can still earn a negative cost. The programs divide by `max_rate`.
    weight, max_rate = np.where(max_rate > 0, weight, 0.0), np.where(max_rate > 0, max_rate, both)
    columns = {"number": number, "user": user, "pico": pico, "macro": instance.parent[pico]}
    columns |= {"macro_rate": macro_rate, "pico_rate": pico_rate, "ratio": macro_rate / pico_rate}
    columns |= {"weight": weight, "min_rate": np.minimum(min_rate, both), "max_rate": max_rate, "cost": cost}
    if objective == "wsr":
        needed = (min_rate <= both * (1 + ROUNDING)) & (weight * max_rate > cost)
        columns = {name: column[needed] for name, column in columns.items()}
    return np.rec.fromarrays(list(columns.values()), [(name, each.dtype) for name, each in columns.items()])


def association_with(instance: Instance, numbers: Integers) -> Integers:
    """The association that holds the tuples of these numbers."""
    association = np.full(instance.n_users, -1, dtype=np.int64)
    association[numbers // instance.n_slots] = instance.tuple_pico.take(numbers)
    return association


def summing(group: Integers, n_groups: int, coefficient: Floats | float = 1.0) -> sparse.csr_array:
    """The matrix whose row g sums `coefficient` times the entries that belong to group g."""
    entries = np.full(group.shape, coefficient)
    return sparse.csr_array((entries, (group.copy(), np.arange(group.size))), shape=(n_groups, group.size))
