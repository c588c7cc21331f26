"""The radio model's parameters."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice
from dc_gym.support.settings import Settings, as_record, number, setting

ArrayFunction = Callable[[np.ndarray], np.ndarray]


def _check_function(name: str, value: Any) -> ArrayFunction | None:
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a Python function from metres to dB, not {value!r}")
    return value


def _check_rate(name: str, value: Any) -> str | ArrayFunction:
    return value if callable(value) else check_choice(name, value, ("shannon", "truncated"))


@dataclasses.dataclass(frozen=True)
class Radio(Settings):
    """From positions to peak rates. The defaults follow 3GPP TR 36.814, case 1, model 1, and the paper.

    Attributes:
        band: "out" gives each tier its own band; "in" lets every cell interfere with every other.
        activity: The fraction of the time for which an interferer is on.
        rate: "shannon"; "truncated", TR 36.942's attenuated and capped form of it; or a function from an
            array of SINRs (as ratios, not dB) to bit/s/Hz.
        macro_path_loss, pico_path_loss: A function from an array of distances in metres to dB, in place of
            `loss_at_1km_db + loss_per_decade_db · log10(km)`.
        macro_correlation, pico_correlation: Of a user's shadowing between two sites of the tier.
        macro_least_distance_m, pico_least_distance_m: No user is drawn nearer, or counts as nearer.
    """

    band: str = setting("out", check_choice, ("out", "in"))
    bandwidth_mhz: float = number(10, 1e-3, 1e5)
    noise_dbm_per_hz: float = number(-174, -250, -50)
    noise_figure_db: float = number(9, 0, 50)
    activity: float = number(1, 0, 1)

    rate: str | ArrayFunction = setting("shannon", _check_rate)
    truncated_factor: float = number(0.6, 0.01, 1)
    truncated_max_efficiency: float = number(4.4, 0.01, 100)
    truncated_least_sinr_db: float = number(-10, -100, 100)

    user_height_m: float = number(1.5, 0, 1e4)
    user_gain_dbi: float = number(0, -50, 50)
    penetration_loss_db: float = number(20, 0, 100)

    macro_power_dbm: float = number(46, -50, 100)
    macro_gain_dbi: float = number(14, -50, 50)
    macro_height_m: float = number(32, 0, 1e4)
    macro_loss_at_1km_db: float = number(128.1, 0, 300)
    macro_loss_per_decade_db: float = number(37.6, 0, 100)
    macro_path_loss: ArrayFunction | None = setting(None, _check_function)
    macro_shadowing_db: float = number(8, 0, 30)
    macro_correlation: float = number(0.5, 0, 1)
    macro_least_distance_m: float = number(35, 0.1, 1e4)

    pico_power_dbm: float = number(40, -50, 100)
    pico_gain_dbi: float = number(5, -50, 50)
    pico_height_m: float = number(10, 0, 1e4)
    pico_loss_at_1km_db: float = number(140.7, 0, 300)
    pico_loss_per_decade_db: float = number(36.7, 0, 100)
    pico_path_loss: ArrayFunction | None = setting(None, _check_function)
    pico_shadowing_db: float = number(10, 0, 30)
    pico_correlation: float = number(0.5, 0, 1)
    pico_least_distance_m: float = number(10, 0.1, 1e4)

    horizontal_beamwidth_deg: float = number(70, 1, 360)
    front_to_back_db: float = number(25, 0, 100)
    vertical_beamwidth_deg: float = number(10, 1, 180)
    vertical_side_lobe_db: float = number(20, 0, 100)
    downtilt_deg: float = number(15, -90, 90)

    @property
    def noise_dbm(self) -> float:
        """The noise power over the whole band."""
        return self.noise_dbm_per_hz + 10 * math.log10(self.bandwidth_mhz * 1e6) + self.noise_figure_db

    @property
    def is_compiled(self) -> bool:
        """False if a user's own function takes part, so that Python must run between the kernels."""
        return not (callable(self.rate) or self.macro_path_loss or self.pico_path_loss)

    def __getstate__(self) -> dict[str, Any]:
        # An unpickled record would have a type of its own, which numba keeps for ever.
        return {name: getattr(self, name) for name in self.names()}

    @functools.cached_property
    def record(self) -> Any:
        """What the kernels take."""
        return as_record(
            **self.numbers(),
            noise_mw=10 ** (self.noise_dbm / 10),
            is_truncated=self.rate == "truncated",
        )
