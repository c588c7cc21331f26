"""From received power to SINR to peak rate."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.compiled.elementary import log
from dc_gym.compiled.jit import kernel
from dc_gym.radio.parameters import Radio
from dc_gym.support.arrays import as_numbers, require, require_amounts, zero_the_negligible


@kernel
def power_to_sinr(radio: Any, band: np.ndarray, power: np.ndarray) -> None:
    """Turn (cells, users) powers in mW into SINRs in place. Cells interfere only within their band."""
    noise, activity, users, bands = radio.noise_mw, radio.activity, power.shape[1], 0
    for cell in range(len(power)):
        bands = max(bands, band[cell] + 1)
    totals = np.zeros((bands, users))
    for cell in range(len(power)):
        total = totals[band[cell]]
        for user in range(users):
            total[user] += power[cell, user]
    for cell in range(len(power)):
        total = totals[band[cell]]
        for user in range(users):
            power[cell, user] /= noise + activity * (total[user] - power[cell, user])


@kernel(allocates=False)
def sinr_to_rate(radio: Any, sinr: np.ndarray) -> None:
    """Turn a matrix of SINRs into Mbit/s in place, by Shannon's formula or TR 36.942's truncation of it."""
    factor, most, least_sinr = 1.0, np.inf, 0.0
    if radio.is_truncated:
        factor, most = radio.truncated_factor, radio.truncated_max_efficiency
        least_sinr = 10 ** (radio.truncated_least_sinr_db / 10)
    per_neper, bandwidth = factor / math.log(2), radio.bandwidth_mhz
    for cell in range(len(sinr)):
        for user in range(sinr.shape[1]):
            efficiency = min(per_neper * log(1 + sinr[cell, user]), most)
            sinr[cell, user] = bandwidth * efficiency if sinr[cell, user] >= least_sinr else 0.0


def peak_rate(sinr: ArrayLike, radio: Radio) -> np.ndarray:
    """The peak rates in Mbit/s at these SINRs, which are ratios and not dB."""
    values = as_numbers("sinr", sinr)
    require("sinr", values, (values >= 0) & (values < np.inf), "it must be a finite ratio of at least 0")
    if not callable(radio.rate):
        sinr_to_rate(radio.record, values.reshape(1, -1))
        return values
    efficiency = as_numbers("rate(sinr)", radio.rate(values), values.shape)
    require_amounts("rate(sinr)", efficiency)
    return zero_the_negligible(radio.bandwidth_mhz * efficiency)


class Receiver:
    """Turns (cells, users) powers in mW into peak rates.

    Attributes:
        band: (cells,) int64, the number of each cell's band.
    """

    def __init__(self, radio: Radio, band: np.ndarray) -> None:
        self.radio, self.band = radio, band
        self._record = np.atleast_1d(radio.record)  # A kernel takes an array more quickly than a record.

    def rates(self, power_mw: np.ndarray) -> np.ndarray:
        rate = power_mw.copy()
        if not callable(self.radio.rate):
            _power_to_rate(self._record, self.band, rate)
            return rate
        power_to_sinr(self.radio.record, self.band, rate)
        return peak_rate(rate, self.radio) * (power_mw > 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Receiver, (self.radio, self.band)


@kernel
def _power_to_rate(radio: np.ndarray, band: np.ndarray, power: np.ndarray) -> None:
    power_to_sinr(radio[0], band, power)
    sinr_to_rate(radio[0], power)
