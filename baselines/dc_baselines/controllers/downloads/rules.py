"""The rules for downloads. Each ranks the rows of the observation, and takes the first of the best."""

import dataclasses
import functools
import math
from typing import ClassVar

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.support.settings import Settings, number
from dc_gym.tasks.downloads.arrivals import Arrivals
from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES, OfAllocator
from dc_gym.tasks.downloads.events import admit, can_step, move_on
from dc_gym.tasks.downloads.present import Present
from dc_gym.tasks.downloads.record import Downloaded
from dc_gym.tasks.downloads.simulation import start
from dc_gym.tasks.downloads.state import State

_WEIGHTED_SUM, _FREE_RATE, _WITHIN_MARGIN = range(3)

_DB_IN_A_UNIT = 20  # Of the columns of power.
_ONE_LEG = {"two_legs": -1e4}

_TWO_LEGS = DOWNLOAD_FEATURES.index("two_legs")
_USED, _POWER, _EFFICIENCY, _BANDWIDTH, _BUSY = (
    (DOWNLOAD_FEATURES.index(f"macro_{name}"), DOWNLOAD_FEATURES.index(f"pico_{name}"))
    for name in ("used", "power", "efficiency_typical", "bandwidth", "busy")
)


@dataclasses.dataclass(frozen=True)
class Rule(Settings):
    """By default a rule ranks by a weighted sum of columns. Another `form` takes its one setting instead."""

    form: ClassVar[int] = _WEIGHTED_SUM

    def weights(self) -> dict[str, float]:
        return {}

    @classmethod
    def tunable(cls, arrivals: Arrivals) -> list[str]:
        """The settings that make a difference."""
        return cls.names()

    def act(self, present: Present) -> int:
        return _best_row(present.observation, self.form, self._constants)

    def play(self, arrivals: Arrivals) -> Downloaded:
        """What `act` would give, in one kernel."""
        gains = not self.weights().keys().isdisjoint(OfAllocator._fields)
        return start(arrivals, gains=gains).play_out(_play, self.form, self._constants)

    @functools.cached_property
    def _constants(self) -> np.ndarray:
        weights = [self.weights().get(name, 0.0) for name in DOWNLOAD_FEATURES]
        return np.array(weights if self.form == _WEIGHTED_SUM else list(self.numbers().values()), float)


@dataclasses.dataclass(frozen=True)
class Strongest(Rule):
    """`max-sinr`: the cell that is received most strongly, alone."""

    def weights(self) -> dict[str, float]:
        return {"macro_power": 1, "pico_power": 1, **_ONE_LEG}


@dataclasses.dataclass(frozen=True)
class Biased(Strongest):
    """The strongest cell alone, where a pico counts as `offset_db` stronger than it is."""

    offset_db: float = number(0, -20, 40)

    def weights(self) -> dict[str, float]:
        return super().weights() | {"pico_used": self.offset_db / _DB_IN_A_UNIT}


@dataclasses.dataclass(frozen=True)
class LoadAware(Rule):
    """The one cell with the greatest peak rate × (1 − its busy share)^`alpha`, after Kim et al. (2012).

    The peak rate is that under the mean interference, which counts each cell by its busy share.
    """

    form = _FREE_RATE

    alpha: float = number(1, 0, 4)


@dataclasses.dataclass(frozen=True)
class Threshold(Rule):
    """The strongest cell, and the strongest other leg of its tuples if that is within `margin_db` of it."""

    form = _WITHIN_MARGIN

    margin_db: float = number(10, 0, 60)

    @classmethod
    def tunable(cls, arrivals: Arrivals) -> list[str]:
        return cls.names() if arrivals.rules.connectivity == "dual" else []


@dataclasses.dataclass(frozen=True)
class Greedy(Rule):
    """The paper's greedy step: the greatest PF gain, blind to the interference that the choice adds."""

    def weights(self) -> dict[str, float]:
        return {"paper_gain": 1}


@dataclasses.dataclass(frozen=True)
class Selfish(Rule):
    """The choice that gives the newcomer its highest rate."""

    def weights(self) -> dict[str, float]:
        return {"log_rate": 1}


@dataclasses.dataclass(frozen=True)
class Considerate(Rule):
    """The newcomer's log rate, plus `others` times the change in the others', less a charge for each leg."""

    # The best constants lie far out only near overload, so tuning begins with this share of their ranges.
    first_step: ClassVar[float] = 0.05

    others: float = number(0.4, -2, 6)
    macro_charge: float = number(0, -4, 16)
    pico_charge: float = number(0, -4, 16)

    def weights(self) -> dict[str, float]:
        return {
            "log_rate": 1,
            "others": self.others,
            "macro_used": -self.macro_charge,
            "pico_used": -self.pico_charge,
        }


@dataclasses.dataclass(frozen=True)
class Robust(Considerate):
    """The same, and it favours legs that stay good when every cell transmits. It was read off a learner.

    Attributes:
        macro_efficiency, pico_efficiency: What each leg earns for its ln(1 + peak rate / bandwidth) then.
    """

    macro_efficiency: float = number(0.5, -2, 10)
    pico_efficiency: float = number(0.5, -2, 10)

    def weights(self) -> dict[str, float]:
        earned = {"macro_efficiency_all": self.macro_efficiency, "pico_efficiency_all": self.pico_efficiency}
        return super().weights() | earned


@kernel(allocates=False, inner=True)
def _weighted_sum(row: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    total = 0.0
    for column in range(len(row)):
        total += weights[column] * row[column]
    return total, 0.0


@kernel(allocates=False, inner=True)
def _free_rate(row: np.ndarray, alpha: float) -> tuple[float, float]:
    """The peak rate itself breaks a tie between cells that are never silent."""
    tier = 0 if row[_USED[0]] else 1
    peak = math.expm1(row[_EFFICIENCY[tier]]) * math.exp(row[_BANDWIDTH[tier]])
    return -np.inf if row[_TWO_LEGS] else peak * (1.0 - row[_BUSY[tier]]) ** alpha, peak


@kernel(allocates=False, inner=True)
def _within_margin(row: np.ndarray, margin_db: float) -> tuple[float, float]:
    """The stronger leg's power, and then the weaker's."""
    macro = row[_POWER[0]] if row[_USED[0]] else -np.inf
    pico = row[_POWER[1]] if row[_USED[1]] else -np.inf
    is_too_weak = row[_TWO_LEGS] > 0 and abs(macro - pico) * _DB_IN_A_UNIT > margin_db
    return -np.inf if is_too_weak else max(macro, pico), min(macro, pico)


@kernel(allocates=False)
def _best_row(observation: np.ndarray, form: int, constants: np.ndarray) -> int:
    best, highest = 0, (-np.inf, -np.inf)
    for action in range(len(observation)):
        if form == _WEIGHTED_SUM:
            rank = _weighted_sum(observation[action], constants)
        elif form == _FREE_RATE:
            rank = _free_rate(observation[action], constants[0])
        else:
            rank = _within_margin(observation[action], constants[0])
        if rank > highest:
            best, highest = action, rank
    return best


@kernel(allocates=False)
def _play(state: State, form: int, constants: np.ndarray) -> None:
    while can_step(state):
        admit(state, _best_row(state.observation, form, constants))
        move_on(state)
