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
def power_to_sinr(radio: Any, power: np.ndarray) -> None:
    """Turn the (cells, users) powers of one band, in mW, into SINRs in place."""
    noise, activity, total = radio.noise_mw, radio.activity, np.empty(power.shape[1])
    for user in range(len(total)):
        total[user] = 0.0
    for cell in range(len(power)):
        for user in range(len(total)):
            total[user] += power[cell, user]
    for cell in range(len(power)):
        for user in range(len(total)):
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
