"""A user's own rate function as a table, which kernels can read and files can hold."""

import math

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.radio.rates import Receiver
from dc_gym.support.arrays import as_numbers, require_amounts

_WIDEST_DB, _STEP_DB = 100.0, 0.01
_POINTS = round(2 * _WIDEST_DB / _STEP_DB) + 1
_SINR_DB = np.linspace(-_WIDEST_DB, _WIDEST_DB, _POINTS)


class Curve:
    """Bit/s/Hz at every 0.01 dB of SINR from −100 to 100 dB: straight between those, and level beyond."""

    def __init__(self, efficiency: object) -> None:
        self.efficiency = as_numbers("rate(sinr)", efficiency, (_POINTS,))
        require_amounts("rate(sinr)", self.efficiency)
        if (falls := np.diff(self.efficiency) < 0).any():
            raise InputError(
                f"rate(sinr) falls at {_SINR_DB[falls.argmax()]:.2f} dB, but downloads need a rate that "
                "never falls as the SINR rises"
            )

    def __call__(self, sinr: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.interp(10 * np.log10(sinr), _SINR_DB, self.efficiency)


@kernel(allocates=False, inner=True)
def read_curve(efficiency: np.ndarray, sinr: float) -> float:
    """`Curve`, inside a kernel."""
    place = min(max((10 * math.log10(sinr) + _WIDEST_DB) / _STEP_DB, 0.0), _POINTS - 1.0)
    point = min(int(place), _POINTS - 2)
    return efficiency[point] + (place - point) * (efficiency[point + 1] - efficiency[point])


def for_downloads(receiver: Receiver) -> Receiver:
    """The same receiver with no `activity`, since the load decides who interferes, and a tabulated `rate`."""
    rate = receiver.radio.rate
    if callable(rate) and not isinstance(rate, Curve):
        rate = Curve(rate(10 ** (_SINR_DB / 10)))
    return Receiver(receiver.radio.replace(activity=1, rate=rate), receiver.band, receiver.macros)


def curve_of(receiver: Receiver) -> np.ndarray:
    """Its table, which is empty for a built-in rate function."""
    return getattr(receiver.radio.rate, "efficiency", np.empty(0))
