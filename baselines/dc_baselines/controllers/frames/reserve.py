"""The strongest rule that we could write and tune."""

import dataclasses

import numpy as np

from dc_baselines.controllers.frames.discounted_search import search_marked
from dc_gym.support.settings import Settings, number
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.trace import Trace

SLOW_KMH, FAST_KMH = 3.0, 30.0
ASSUMED_KMH = 10.0
"""Where a user's speed is unknown."""

_USUAL_STALL_FRAMES = 10
_MOST_TREND = 0.95
_OF_REPORTS = ["slow_smoothing", "fast_smoothing", "change_charge"]


@dataclasses.dataclass(frozen=True)
class Reserve(Settings):
    """Local search that keeps a reserve against stalls, and moves one user aside to save another from one.

    These defaults keep no reserve. A `slow_` setting holds at 3 km/h and a `fast_` one at 30. Other speeds
    lie on a line through the two, against the root of the speed, as the change of shadowing in a frame does.
    The mark-downs and the charges are given for a stall that costs ten frames. They grow with that cost, and
    vanish with it.

    Attributes:
        slow_macro_factor, fast_macro_factor, slow_pico_factor, fast_pico_factor: A newcomer's rates count as
            this share of what they are.
        slow_stall_factor, fast_stall_factor: A stall counts as this share of its cost.
        ongoing_charge, newcomer_charge: A tuple costs this many times the user's weighted minimum rate, times
            the share of the tuple's total rate that the minimum takes.
        slow_admission_charge, fast_admission_charge: Admission costs this share of the weighted minimum rate.
        newcomer_caution: A newcomer's rate that is above its recent mean moves this far back towards it.
        slow_smoothing, fast_smoothing: Under inexact reports, any rate moves this far towards its recent
            mean.
        change_charge: What a change of pico costs: in units of PF's value, or of the weighted minimum rate.
    """

    slow_macro_factor: float = number(1, 0.05, 1)
    fast_macro_factor: float = number(1, 0.05, 1)
    slow_pico_factor: float = number(1, 0.05, 1)
    fast_pico_factor: float = number(1, 0.05, 1)
    slow_stall_factor: float = number(1, 0, 1)
    fast_stall_factor: float = number(1, 0, 1)
    ongoing_charge: float = number(0, 0, 10)
    newcomer_charge: float = number(0, 0, 2)
    slow_admission_charge: float = number(0, 0, 1.2)
    fast_admission_charge: float = number(0, 0, 1.2)
    newcomer_caution: float = number(0, 0, 1.5)
    slow_smoothing: float = number(0, 0, 1)
    fast_smoothing: float = number(0, 0, 1)
    change_charge: float = number(0, 0, 0.5)

    @classmethod
    def tunable(cls, trace: Trace) -> list[str]:
        """The settings that make a difference."""
        objective, rules = trace.objective, trace.rules
        of_admission = [name for name in cls.names() if name not in _OF_REPORTS]
        return (of_admission if objective == "wsr" and rules.stall_seconds > 0 else []) + (
            _OF_REPORTS if not rules.has_exact_reports else ["change_charge"] if objective == "pf" else []
        )

    def act(self, frame: Frame) -> np.ndarray:
        return search_marked(frame, *self.marks(frame), makes_room=True)

    def marks(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(users, slots) each: the factors on macro and pico rates, and the charges."""
        instance, previous = frame.instance, frame.previous[:, None]
        speed = np.where(np.isnan(frame.speed_kmh), ASSUMED_KMH, frame.speed_kmh)[:, None]
        fast = (np.sqrt(speed) - SLOW_KMH**0.5) / (FAST_KMH**0.5 - SLOW_KMH**0.5)

        def by_speed(name: str) -> np.ndarray:
            slow_value, fast_value = getattr(self, f"slow_{name}"), getattr(self, f"fast_{name}")
            return np.maximum(slow_value + (fast_value - slow_value) * fast, 0)

        severity = frame.rules.stall_seconds / frame.rules.frame_seconds / _USUAL_STALL_FRAMES
        smoothing = 0.0 if frame.rules.has_exact_reports else np.minimum(by_speed("smoothing"), 1)
        is_newcomer, factors = (previous < 0) & (frame.objective == "wsr"), []
        for leg, trend in (("macro", frame.macro_trend), ("pico", frame.pico_trend)):
            trend = np.clip(trend, -_MOST_TREND, _MOST_TREND)
            to_mean = (1 - trend) / (1 + trend)
            marked = (
                np.minimum(by_speed(f"{leg}_factor"), 1) * np.minimum(to_mean, 1) ** self.newcomer_caution
            )
            factors.append(to_mean**smoothing * np.where(is_newcomer, marked**severity**0.5, 1.0))
        charge = self.change_charge * ((previous >= 0) & (instance.tuple_pico != previous))
        if frame.objective == "wsr":
            minimum, total = instance.min_rate[:, None], instance.tuple_macro_rate + instance.tuple_pico_rate
            share = np.divide(minimum, total, out=np.ones_like(total), where=total > minimum)
            admission = self.newcomer_charge * share + by_speed("admission_charge")
            charge += np.where(is_newcomer, admission * severity**0.5, self.ongoing_charge * share * severity)
            charge *= instance.weight[:, None] * minimum
            charge += (1 - by_speed("stall_factor")) * frame.stall_cost[:, None]
        return factors[0], factors[1], charge
