"""From received power to SINR to peak rate."""

import math
from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.elementary import log
from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.radio.parameters import TIERS, Radio
from dc_gym.support.arrays import as_numbers, require, require_amounts, zero_the_negligible


class Tier(NamedTuple):
    """What the peak rates of one tier's links depend on. Gains and SINRs are ratios, and not dB."""

    bandwidth_mhz: float
    noise_mw: float
    beam_gain: float
    bits_per_neper: float
    most_efficiency: float
    least_sinr: float


@kernel(allocates=False, inner=True)
def tier_of(radio: Any, is_macro: bool) -> Tier:
    """The macros' or the picos' part of `Radio.record`."""
    curve = radio.bits_per_neper, radio.most_efficiency, radio.least_sinr
    if is_macro:
        return Tier(radio.macro_bandwidth_mhz, radio.macro_noise_mw, radio.macro_beam_gain, *curve)
    return Tier(radio.pico_bandwidth_mhz, radio.pico_noise_mw, radio.pico_beam_gain, *curve)


@kernel(allocates=False, inner=True)
def link_sinr(tier: Tier, wanted_mw: float, interference_mw: float) -> float:
    """A beam points at the user that it serves, so interferers do not have its gain."""
    return tier.beam_gain * wanted_mw / (tier.noise_mw + interference_mw)


@kernel(allocates=False, inner=True)
def link_rate(tier: Tier, wanted_mw: float, interference_mw: float) -> float:
    """The peak rate in Mbit/s, by Shannon's formula or TR 36.942's truncation of it."""
    sinr = link_sinr(tier, wanted_mw, interference_mw)
    efficiency = min(tier.bits_per_neper * log(1 + sinr), tier.most_efficiency)
    return tier.bandwidth_mhz * efficiency if sinr >= tier.least_sinr else 0.0


@kernel(inner=True)
def _band_totals(band: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(bands, users): all that each user receives on each band."""
    bands = 0
    for cell in range(len(power)):
        bands = max(bands, band[cell] + 1)
    totals = np.zeros((bands, power.shape[1]))
    for cell in range(len(power)):
        total = totals[band[cell]]
        for user in range(len(total)):
            total[user] += power[cell, user]
    return totals


@kernel
def power_to_rate(radio: Any, band: np.ndarray, macros: int, power: np.ndarray) -> None:
    """Turn (cells, users) powers in mW into peak rates in place. Cells interfere only within their band."""
    totals, activity = _band_totals(band, power), radio.activity
    for cell in range(len(power)):
        tier, total, link = tier_of(radio, cell < macros), totals[band[cell]], power[cell]
        for user in range(len(link)):
            link[user] = link_rate(tier, link[user], activity * (total[user] - link[user]))


def peak_rates(radio: Radio, is_macro: Any, wanted_mw: Any, interference_mw: Any) -> np.ndarray:
    """`link_rate` for arrays that broadcast together, and also under a user's own `rate` function."""
    is_macro, wanted, interference = np.broadcast_arrays(is_macro, wanted_mw, interference_mw)
    sinr, rate = np.empty(wanted.shape), np.empty(wanted.shape)
    links = is_macro.flatten(), wanted.flatten(), interference.flatten()
    _fill_links(radio.record, *links, sinr.reshape(-1), rate.reshape(-1))
    require("sinr", sinr, (sinr >= 0) & (sinr < np.inf), "it must be a finite ratio of at least 0")
    if not callable(radio.rate):
        return rate
    efficiency = as_numbers("rate(sinr)", radio.rate(sinr), sinr.shape)
    require_amounts("rate(sinr)", efficiency)
    return zero_the_negligible(np.where(is_macro, *map(radio.width_mhz, TIERS)) * efficiency * (wanted > 0))


@kernel(allocates=False)
def _fill_links(
    radio: Any,
    is_macro: np.ndarray,
    wanted: np.ndarray,
    interference: np.ndarray,
    sinr: np.ndarray,
    rate: np.ndarray,
) -> None:
    for link in range(len(wanted)):
        tier = tier_of(radio, is_macro[link])
        sinr[link] = link_sinr(tier, wanted[link], interference[link])
        rate[link] = link_rate(tier, wanted[link], interference[link])


def check_shared_bands(radio: Radio, band: np.ndarray, is_macro: np.ndarray) -> None:
    """Refuse tiers that differ in bandwidth or carrier, if a macro and a pico are on one band."""
    if not set(band[is_macro].tolist()) & set(band[~is_macro].tolist()):
        return
    if not math.isclose(*map(radio.width_mhz, TIERS)):
        raise InputError(
            f"macros and picos share a band, so they must share its width, but they have "
            f"{radio.width_mhz('macro'):g} and {radio.width_mhz('pico'):g} MHz. Set bandwidth_mhz alone, or "
            "give each tier its own band"
        )
    if radio.pico_carrier_ghz not in (None, radio.carrier_ghz):
        raise InputError(
            "macros and picos share a band, so they share one carrier. Leave out pico_carrier_ghz"
        )


class Receiver:
    """Turns (cells, users) powers in mW into peak rates. The macros come first.

    Attributes:
        band: (cells,) int64, the number of each cell's band.
        record: An array of one `Radio.record`, which a kernel takes more quickly than the record itself.
    """

    def __init__(self, radio: Radio, band: np.ndarray, macros: int) -> None:
        self.radio, self.band, self.macros = radio, band, int(macros)
        self.record, self._is_macro = np.atleast_1d(radio.record), np.arange(len(band)) < macros
        check_shared_bands(radio, band, self._is_macro)

    def rates(self, power_mw: np.ndarray) -> np.ndarray:
        """`power_mw` may have a leading axis of frames."""
        if callable(self.radio.rate):
            totals = (np.arange(self.band.max() + 1)[:, None] == self.band) @ power_mw
            interference = self.radio.activity * (totals[..., self.band, :] - power_mw)
            return peak_rates(self.radio, self._is_macro[:, None], power_mw, interference)
        rate = power_mw.copy()
        _power_to_rate(self.record, self.band, self.macros, rate if rate.ndim == 3 else rate[None])
        return rate

    def __reduce__(self) -> tuple[Any, ...]:
        return Receiver, (self.radio, self.band, self.macros)


@kernel
def _power_to_rate(radio: np.ndarray, band: np.ndarray, macros: int, power: np.ndarray) -> None:
    for frame in range(len(power)):
        power_to_rate(radio[0], band, macros, power[frame])
