"""What users ask for: the weights and rate limits of WSR."""

import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import uniform
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity, Scenario
from dc_gym.seeds import DEMAND, check_seed, stream_of
from dc_gym.support.arrays import SMALLEST
from dc_gym.support.checks import check_number
from dc_gym.support.settings import Settings, as_record, setting

Range = tuple[float, float]


def _check_range(name: str, value: Any, least: float, word: str | None = None) -> Range | str | None:
    """One number or [lowest, highest] as a pair; or the one `word` that the setting takes."""
    if value is None or (word is not None and str(value) == word):
        return word if value is not None else None
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2 or isinstance(value, str):
        other = f', or "{word}"' if word else ""
        raise InputError(f"{name} must be a number or [lowest, highest]{other}, not {value!r}")
    low, high = (check_number(name, end, least, 10**12) for end in pair)
    if 0 < high < SMALLEST:
        raise InputError(f"{name} must be 0 or at least {SMALLEST:g}, not {value!r}")
    if low > high:
        raise InputError(f"{name} must be [lowest, highest], not {value!r}")
    return low, high


@dataclasses.dataclass(frozen=True)
class Demand(Settings):
    """Each term is one number, or a range from which it is drawn uniformly. None leaves it as it is.

    Attributes:
        min_rate: In Mbit/s. "admission" meets the paper's admission control: each user gets the least
            `a / 2n` over the macros of its tuples, where n users have a tuple at that macro.
        max_rate: In Mbit/s, or "inf".
        max_over_min: The maximum rate as a multiple of the user's minimum, in place of `max_rate`.
    """

    weight: Range | None = setting(None, _check_range, 0)
    min_rate: Range | str | None = setting(None, _check_range, 0, "admission")
    max_rate: Range | str | None = setting(None, _check_range, 0, "inf")
    max_over_min: Range | None = setting(None, _check_range, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_over_min and self.max_rate:
            raise InputError("give max_rate or max_over_min, not both")
        if self.max_over_min and self.min_rate in (None, (0, 0)):
            raise InputError(
                "max_over_min needs a min_rate above 0. Give one, or give max_rate (inf for none)"
            )
        if isinstance(self.min_rate, tuple) and isinstance(self.max_rate, tuple):  # noqa: SIM102
            if self.min_rate[1] > self.max_rate[0]:
                raise InputError(
                    f"min_rate reaches {self.min_rate[1]:g}, above the least max_rate, {self.max_rate[0]:g}"
                )

    def replace(self, **changes: Any) -> Self:
        """A copy with other values. Either way of giving the maximum displaces the other."""
        if "max_rate" in changes or "max_over_min" in changes:
            changes = {"max_rate": None, "max_over_min": None} | changes
        return super().replace(**changes)

    @property
    def is_random(self) -> bool:
        terms = (getattr(self, name) for name in self.names())
        return any(isinstance(term, tuple) and term[0] < term[1] for term in terms)

    @functools.cached_property
    def record(self) -> Any:
        """What `draw_terms` takes."""
        ends: dict[str, float] = {}
        for name, term, default in (
            ("weight", self.weight, 1.0),
            ("min", self.min_rate, 0.0),
            ("max", self.max_over_min or self.max_rate, math.inf),
        ):
            low, high = term if isinstance(term, tuple) else (default, default)
            ends |= {f"{name}_low": low, f"{name}_span": high - low if high > low else 0.0}
        return as_record(
            **ends, is_admission=self.min_rate == "admission", is_multiple=bool(self.max_over_min)
        )

    def apply(self, instance: Instance, seed: int, split: str) -> Instance:
        """`instance` with freshly drawn terms."""
        stream = stream_of(*check_seed(seed, split), DEMAND)
        weight, min_rate, max_rate = terms = np.empty((3, instance.n_users))
        draw_terms(
            stream, self.record, instance.tuple_pico, instance.tuple_macro_rate, instance.parent, terms
        )
        return instance.replace(
            weight=weight if self.weight else instance.weight,
            min_rate=min_rate if self.min_rate else instance.min_rate,
            max_rate=max_rate if self.max_rate or self.max_over_min else instance.max_rate,
        )


@dataclasses.dataclass(frozen=True)
class WithDemand:
    """Another scenario's instances, with terms drawn afresh."""

    inner: Scenario
    demand: Demand

    @property
    def capacity(self) -> Capacity:
        return self.inner.capacity

    def sample(self, seed: int, split: str = "train") -> Instance:
        return self.demand.apply(self.inner.sample(seed, split), seed, split)


@kernel
def draw_terms(
    stream: np.ndarray,
    demand: Any,
    tuple_pico: np.ndarray,
    macro_rate: np.ndarray,
    parent: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill the rows of `terms` with each user's weight, minimum rate and maximum rate."""
    weight, min_rate, max_rate = terms[0], terms[1], terms[2]
    if demand.is_admission:
        _admitted_minimums(tuple_pico, macro_rate, parent, min_rate)
    for user in range(len(tuple_pico)):
        weight[user] = demand.weight_low + demand.weight_span * uniform(stream)
        least = demand.min_low + demand.min_span * uniform(stream)
        most = demand.max_low + demand.max_span * uniform(stream)
        least = min_rate[user] if demand.is_admission else least
        most = most * least if demand.is_multiple else most
        min_rate[user], max_rate[user] = min(least, most), most


@kernel
def _admitted_minimums(
    tuple_pico: np.ndarray, macro_rate: np.ndarray, parent: np.ndarray, min_rate: np.ndarray
) -> None:
    """Minimums with which every macro could give twice that to all the users that have a tuple at it."""
    users_at, last_user = np.zeros(len(parent), np.int64), np.zeros(len(parent), np.int64)
    for user in range(len(tuple_pico)):
        for pico in tuple_pico[user]:
            if pico >= 0 and last_user[parent[pico]] != user + 1:
                last_user[parent[pico]] = user + 1
                users_at[parent[pico]] += 1
    for user in range(len(tuple_pico)):
        least = np.inf if tuple_pico[user, 0] >= 0 else 0.0
        for slot, pico in enumerate(tuple_pico[user]):
            if pico >= 0:
                least = min(least, macro_rate[user, slot] / (2 * users_at[parent[pico]]))
        min_rate[user] = least
