"""The settings of association over time."""

import dataclasses
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support.checks import check_number
from dc_gym.support.settings import Settings, choice, integer, number, setting, unlimited

MAX_FRAMES = 10_000_000
MAX_SPEED_KMH = 1000


@dataclasses.dataclass(frozen=True)
class FrameSettings(Settings):
    """What a change costs, and what a controller knows.

    Attributes:
        pico_gap_seconds: How long the pico leg is silent after a change of pico within a macro.
        macro_gap_seconds: How long both legs are silent after a change of macro.
        stall_seconds: Under WSR a stall costs this many seconds of the user's weighted minimum rate. A stall
            is any loss of service, and not a radio link failure.
        change_cost: The utility that any change of pico costs.
        report_delay: The frames by which reports are late.
        report_error_db: The deviation of each reported power's normal error.
        connectivity: Under "single" one cell serves a user. Any change is then one handover, which silences
            that only leg for `pico_gap_seconds`.
    """

    frame_seconds: float = number(0.5, 1e-3, 3600)
    pico_gap_seconds: float = number(0.04, 0, 3600)
    macro_gap_seconds: float = number(0.08, 0, 3600)
    stall_seconds: float = number(5, 0, 10**6)
    change_cost: float = number(0, 0, 10**12)
    report_delay: int = integer(0, 0, 1000)
    report_error_db: float = number(0, 0, 30)
    connectivity: str = choice("dual", "single")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("pico_gap_seconds", "macro_gap_seconds"):
            if getattr(self, name) >= self.frame_seconds:
                raise InputError(
                    f"{name} is {getattr(self, name):g}, but a gap must be shorter than a frame, and "
                    f"frame_seconds is {self.frame_seconds:g}"
                )

    @property
    def has_exact_reports(self) -> bool:
        return self.report_delay == 0 and self.report_error_db == 0

    @property
    def is_single(self) -> bool:
        return self.connectivity == "single"


def _check_speeds(name: str, value: Any) -> tuple[float, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    speeds = value if isinstance(value, list | tuple) else [value]
    if not speeds:
        raise InputError(f"{name} must hold at least one speed")
    return tuple(check_number(name, speed, 0, MAX_SPEED_KMH) for speed in speeds)


@dataclasses.dataclass(frozen=True)
class Mobility(Settings):
    """How drawn users move, come and go.

    After each frame of T seconds a user leaves with probability `1 − exp(−T / stay_seconds)`. One who passes
    nearer to a cell than a drop would put it counts as at the least distance.

    Attributes:
        speeds_kmh: Each user takes one of these, each as likely.
        stay_seconds: A user's mean stay, or infinity.
        idle_seconds: The mean time for which its row then stands empty.
        decorrelation_m: The distance over which shadowing's correlation falls to 1/e.
    """

    speeds_kmh: tuple[float, ...] = setting((3.0, 30.0), _check_speeds)
    stay_seconds: float = unlimited(30, 1e-3)
    idle_seconds: float = number(0, 0, 10**9)
    decorrelation_m: float = number(25, 1e-3, 10**9)
