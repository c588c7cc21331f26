"""The best association and the best bound so far, between which the optimum lies."""

import numpy as np

from dc_baselines.exact.ground_set import Integers
from dc_baselines.solution import Solution
from dc_gym.allocation import allocate
from dc_gym.instance import Instance

TIGHT = 5e-6


def gap(instance: Instance, objective: str, value: float, bound: float) -> float:
    """The share of `bound` by which `value` falls short; under PF, in geometric mean rate."""
    if objective == "pf":
        return float(-np.expm1((value - bound) / max(instance.covered.sum(), 1)))
    return 1 - value / bound if bound > 0 else 0.0


def is_tight(instance: Instance, objective: str, value: float, bound: float) -> bool:
    """Whether `bound` proves `value` optimal, to five parts in a million."""
    return gap(instance, objective, value, bound) <= TIGHT


class Bracket:
    """Every association offered is scored by the allocator, never by the program that proposed it."""

    def __init__(self, instance: Instance, first: Solution, bound: float) -> None:
        self.instance, self.objective = instance, first.objective
        self.association, self.value = first.association, first.value
        self._bounds = [bound]

    @property
    def bound(self) -> float:
        """The least bound. Should HiGHS ever claim one that the association refutes, that one is dropped."""
        return min(bound for bound in self._bounds if bound >= self.value)

    @property
    def closed(self) -> bool:
        return is_tight(self.instance, self.objective, self.value, self.bound)

    def offer(self, association: Integers) -> None:
        """Keep `association` if it is better. Raises `InfeasibleError` if the allocator refuses it."""
        value = allocate(self.instance, association, self.objective).value
        if value > self.value:
            self.association, self.value = association, value

    def tighten(self, bound: float) -> None:
        self._bounds.append(float(bound))

    def solution(self) -> Solution:
        return Solution.from_association(self.instance, self.association, self.objective, bound=self.bound)
