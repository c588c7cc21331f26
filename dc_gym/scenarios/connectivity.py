"""The same network with each user served by one cell, to measure what dual connectivity gains."""

import dataclasses

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.tuples import check_size
from dc_gym.scenarios.base import Capacity, Scenario


def single_connectivity(instance: Instance) -> Instance:
    """`instance` with each tuple split in two: its pico alone, and its macro alone through a placeholder.

    A user keeps the cells of its tuples, and its terms. Placeholder m, after the real picos, is macro m's.
    """
    if instance.tuple_cost.any():
        raise InputError(
            'connectivity="single" cannot say which leg bears a tuple\'s cost. Add costs after it'
        )
    size = _split_capacity(Capacity.of(instance))
    check_size(size.users, size.slots)
    real = instance.n_picos - instance.n_placeholders
    macro = np.where(instance.tuple_macro_rate > 0, instance.parent[instance.tuple_pico], -1)
    by_macro = np.argsort(macro, axis=1, kind="stable")
    macro = np.take_along_axis(macro, by_macro, axis=1)
    is_first = np.diff(macro, prepend=-1) > 0
    macro_rate = np.take_along_axis(instance.tuple_macro_rate, by_macro, axis=1) * is_first

    pico = np.hstack([instance.tuple_pico, real + macro])
    rate = np.hstack([instance.tuple_pico_rate, macro_rate])
    order = np.lexsort((pico, -rate))[:, : size.slots]
    pico, rate = np.take_along_axis(pico, order, axis=1), np.take_along_axis(rate, order, axis=1)
    labels: dict = {}
    if instance.pico_names is not None:
        labels["pico_names"] = instance.pico_names[:real] + ("",) * size.macros
    if instance.pico_position is not None:
        at_macro = instance.macro_position
        at_macro = np.full((size.macros, 2), np.nan) if at_macro is None else at_macro
        labels["pico_position"] = np.vstack([instance.pico_position[:real], at_macro])
    return dataclasses.replace(
        instance,
        tuple_pico=np.where(rate > 0, pico, -1),
        tuple_macro_rate=np.where(pico >= real, rate, 0.0),
        tuple_pico_rate=np.where(pico < real, rate, 0.0),
        parent=np.concatenate([instance.parent[:real], np.arange(size.macros)]),
        n_placeholders=size.macros,
        **labels,
    )


def _split_capacity(dual: Capacity) -> Capacity:
    return dual._replace(slots=dual.slots + min(dual.slots, dual.macros), picos=dual.picos + dual.macros)


@dataclasses.dataclass(frozen=True)
class SingleConnectivity:
    """Another scenario's instances, under single connectivity."""

    inner: Scenario

    @property
    def capacity(self) -> Capacity:
        return _split_capacity(self.inner.capacity)

    def sample(self, seed: int, split: str = "train") -> Instance:
        return single_connectivity(self.inner.sample(seed, split))
