"""The best association and the best bound so far, between which the optimum lies."""

import numpy as np

from dc_baselines.solution import Solution
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES


def gap(instance: Instance, objective: str, value: float, bound: float) -> float:
    """`Objective.gap` on an instance."""
    return OBJECTIVES[objective].gap(value, bound, int(instance.covered.sum()))


def is_tight(instance: Instance, objective: str, value: float, bound: float) -> bool:
    """`Objective.is_proven` on an instance."""
    return OBJECTIVES[objective].is_proven(value, bound, int(instance.covered.sum()))


class Bracket:
    """Every association offered is scored by the allocator, never by the program that proposed it."""

    def __init__(self, instance: Instance, first: Solution, bound: float) -> None:
        self.instance, self.best, self._bounds = instance, first, [bound]

    @property
    def bound(self) -> float:
        """The least bound. Should HiGHS ever claim one that the association refutes, that one is dropped."""
        return min(bound for bound in self._bounds if bound >= self.best.value)

    @property
    def closed(self) -> bool:
        return is_tight(self.instance, self.best.objective, self.best.value, self.bound)

    def offer(self, association: np.ndarray) -> None:
        """Keep `association` if it is better. Raises `InfeasibleError` if the allocator refuses it."""
        offered = Solution.from_association(self.instance, association, self.best.objective)
        self.best = offered if offered.value > self.best.value else self.best

    def tighten(self, bound: float) -> None:
        self._bounds.append(float(bound))
