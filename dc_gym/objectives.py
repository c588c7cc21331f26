"""The two objectives, as Python sees them. Kernels branch on `Objective.number` instead."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.support.checks import check_choice

WSR, PF = 0, 1

PROVEN_GAP = 5e-6
"""A value this close to a bound, relatively, is proven optimal. HiGHS's own tolerances take a fifth of it."""

_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Objective:
    """What differs between weighted sum rate and proportional fairness, outside the allocators.

    Attributes:
        name: As users write it.
        number: As kernels take it.
    """

    name: str
    number: int

    @property
    def serves_everyone(self) -> bool:
        """Whether an answer must associate every user in coverage. If so, rate limits play no part."""
        return self.number == PF

    def is_complete(self, covered: np.ndarray, association: np.ndarray) -> bool:
        """Whether an association counts as an answer."""
        return not self.serves_everyone or bool((association[covered] >= 0).all())

    def utility(self, value: float, covered: float) -> float:
        """A value on a scale where ratios mean something: under PF, the geometric mean rate."""
        if self.number == WSR:
            return value
        return math.exp(value / covered) if covered else 0.0

    def gap(self, value: float, bound: float, covered: int) -> float:
        """The share of `bound`'s utility by which `value`'s falls short."""
        if self.number == PF:
            return float(-np.expm1((value - bound) / max(covered, 1)))
        return 1 - value / bound if bound > 0 else float(value < bound)

    def is_proven(self, value: float, bound: float, covered: int) -> bool:
        """Whether `bound` proves `value` optimal."""
        return self.gap(value, bound, covered) <= PROVEN_GAP

    def is_served(self, rate: ArrayLike, min_rate: ArrayLike) -> np.ndarray:
        """Whether each rate is positive and, under WSR, meets its minimum."""
        return np.greater(rate, 0) & (self.serves_everyone | meets_minimum(rate, min_rate))


OBJECTIVES = {"wsr": Objective("wsr", WSR), "pf": Objective("pf", PF)}


def objective_named(name: object) -> Objective:
    """The objective that a user's argument names."""
    return OBJECTIVES[check_choice("objective", name, OBJECTIVES)]


def meets_minimum(rate: ArrayLike, min_rate: ArrayLike) -> np.ndarray:
    """A rate that meets its minimum exactly may come out a little short of it by rounding."""
    return np.greater_equal(rate, np.multiply(min_rate, 1 - _ROUNDING))
