"""Paired statistics. Scores are (training seeds, instances); a reference may also be just (instances,)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

RESAMPLES = 10_000
CONFIDENCE = 0.95
# Scores this close, relatively, are one score: solvers differ by this much in rounding alone.
TIE = 1e-6
_ROUNDING = 1e-12


class Share(NamedTuple):
    """One mean utility over another, where 1 is equal. `Summary.over_reference` holds a difference in one.

    Attributes:
        value: The ratio of the means.
        low, high: Its paired 95% interval, over instances and training seeds. One instance gives None.
    """

    value: float
    low: float | None
    high: float | None

    def within(self, least: float, most: float = math.inf) -> "Share":
        """With its interval cut to what is possible."""
        if self.low is None or self.high is None:
            return self
        return Share(self.value, max(self.low, min(least, self.value)), min(self.high, max(most, self.value)))


def share(scores: np.ndarray, reference: np.ndarray) -> Share | None:
    """The mean score over the mean reference, or None where that is not positive.

    A mean of ratios would be larger, and undefined where one reference is 0. The interval is a percentile
    bootstrap that resamples instances, keeping each one's pair together, and training seeds. That is too
    narrow for few samples, so each part is widened as Student's t widens a normal interval.
    """
    reference = np.atleast_2d(reference)
    if not reference.mean() > 0:
        return None
    value = float(scores.mean() / reference.mean())
    # A resample's ratio differs from `value` by its mean residual over its mean reference.
    return _with_interval(value, scores, value * reference, reference.mean(axis=0))


def mean(scores: np.ndarray) -> Share:
    """The mean score, with its interval by the same bootstrap."""
    return difference(scores, np.zeros(scores.shape[1]))


def difference(scores: np.ndarray, reference: np.ndarray) -> Share:
    """The mean score less the mean reference, with its paired interval."""
    value = float(scores.mean() - reference.mean())
    found = _with_interval(value, scores, np.atleast_2d(reference) + value, np.ones(scores.shape[1]))
    rounding = _ROUNDING * np.abs(scores).max()
    return Share._make(0.0 if end and abs(end) < rounding else end for end in found)


def _with_interval(value: float, scores: np.ndarray, expected: np.ndarray, units: np.ndarray) -> Share:
    """`value`, which moves by a resample's mean of `scores - expected` over its mean of `units`."""
    instances, unit = scores.shape[1], units.mean()
    if instances < 2:
        return Share(value, None, None)
    random = np.random.default_rng(0)
    residual, divisor = _resampled_means(np.c_[scores.mean(axis=0) - expected.mean(axis=0), units], random).T
    deviation = _widening(instances) * residual / np.where(divisor > 0, divisor, unit)
    for by_seed in (scores.mean(axis=1), -expected.mean(axis=1)):
        if len(by_seed) > 1:
            deviation += _widening(len(by_seed)) * _resampled_means(by_seed - by_seed.mean(), random) / unit
    low, high = value + np.quantile(deviation, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Share(value, float(low), float(high))


def band(lines: np.ndarray) -> np.ndarray:
    """(3, points): the mean of (samples, points), and the ends of Student's interval, or else NaN."""
    count, middle = len(lines), lines.mean(axis=0)
    if count < 2:
        return np.array([middle, *np.full((2, len(middle)), np.nan)])
    half = special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * lines.std(axis=0, ddof=1) / math.sqrt(count)
    return np.array([middle, middle - half, middle + half])


def wins_ties_losses(scores: np.ndarray, reference: np.ndarray) -> tuple[int, int, int]:
    """On how many instances the mean over training seeds is above, at and below the reference."""
    reference = np.atleast_2d(reference).mean(axis=0)
    lead = scores.mean(axis=0) - reference
    margin = TIE * np.abs(reference)
    return int((lead > margin).sum()), int((np.abs(lead) <= margin).sum()), int((lead < -margin).sum())


def jain_index(rate: np.ndarray) -> float:
    """Jain's fairness index: 1 for equal rates, 1/n if one user has everything, and 0 if nobody has any."""
    squares = float(np.square(rate).sum())
    return float(rate.sum()) ** 2 / (len(rate) * squares) if squares else 0.0


def _resampled_means(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    count = len(samples)
    # Batches bound the memory, whatever the number of samples.
    batches = np.array_split(np.arange(RESAMPLES), math.ceil(count / 200))
    draws = (random.integers(count, size=(len(batch), count)) for batch in batches)
    return np.concatenate([samples[rows].mean(axis=1) for rows in draws])


def _widening(count: int) -> float:
    level = (1 + CONFIDENCE) / 2
    return math.sqrt(count / (count - 1)) * float(special.stdtrit(count - 1, level) / special.ndtri(level))
