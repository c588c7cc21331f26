"""The radio model's parameters."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice, check_integer, check_number
from dc_gym.support.settings import Settings, as_record, number, optional, setting

ArrayFunction = Callable[[np.ndarray], np.ndarray]

CHANNELS = ("36.814", "38.901")
ENVIRONMENTS = ("UMa", "UMi")
TIERS = ("macro", "pico")


def _by_channel(defaults: dict[str, Any], check: Callable[..., Any], *limits: Any) -> Any:
    """A field that None sets to the channel's default. It does not apply to a channel that has none."""
    metadata = {"check": optional(check), "limits": limits, "defaults": defaults}
    return dataclasses.field(default=None, metadata=metadata)


def _differing(in_36814: float, in_38901: float, least: float, most: float) -> Any:
    return _by_channel({"36.814": in_36814, "38.901": in_38901}, check_number, least, most)


def _only(channel: str, default: float | None, least: float, most: float) -> Any:
    return _by_channel({channel: default}, check_number, least, most)


def _check_channel(name: str, value: Any) -> str:
    # A command line and a TOML file read 38.901 without quotes as a number.
    return check_choice(name, str(value) if isinstance(value, float) else value, CHANNELS)


def _check_function(name: str, value: Any) -> ArrayFunction:
    if not callable(value):
        raise InputError(f"{name} must be a Python function from metres to dB, not {value!r}")
    return value


def _check_rate(name: str, value: Any) -> str | ArrayFunction:
    return value if callable(value) else check_choice(name, value, ("shannon", "truncated"))


@dataclasses.dataclass(frozen=True)
class Radio(Settings):
    """From positions to peak rates. The defaults follow 3GPP TR 36.814, case 1, model 1, and the paper.

    Attributes:
        channel: "36.814", or "38.901" for TR 38.901's urban model. It sets the defaults of the antennas, and
            each has settings that the other refuses.
        band: "out" gives each tier its own band; "in" lets every cell interfere with every other.
        macro_bandwidth_mhz, pico_bandwidth_mhz: In place of `bandwidth_mhz`, for a tier on its own band. A
            cell's power is spread over its band, so a wider one has more noise.
        macro_beam_gain_db, pico_beam_gain_db: The gain of a beam that follows the served user. It raises the
            wanted signal, and not the interference.
        activity: The fraction of the time for which an interferer is on.
        rate: "shannon"; "truncated", TR 36.942's attenuated and capped form of it; or a function from an
            array of SINRs (as ratios, not dB) to bit/s/Hz.
        macro_path_loss, pico_path_loss: A function from an array of distances in metres to dB, in place of
            `loss_at_1km_db + loss_per_decade_db · log10(km)`.
        macro_correlation, pico_correlation: Of a user's shadowing between two sites of the tier.
        macro_least_distance_m, pico_least_distance_m: No user is drawn nearer, or counts as nearer.
        carrier_ghz, pico_carrier_ghz: The picos share the macros' carrier unless they are given their own.
        indoors: The share of users indoors. By default it is 0.8 of those who stand or walk, and 0 of others.
        high_loss_walls: The share of indoor users behind coated glass, by default 0.5. Below 6 GHz the report
            has one kind of wall, and a value here selects its model for higher carriers instead.
        in_cars: The share of outdoor users in cars.
        macro_elements, pico_elements: Of the vertical array, whose beam is fixed. Gains and beamwidths are
            then one element's.
    """

    channel: str = setting(CHANNELS[0], _check_channel)
    band: str = setting("out", check_choice, ("out", "in"))
    bandwidth_mhz: float = number(10, 1e-3, 1e5)
    macro_bandwidth_mhz: float | None = setting(None, optional(check_number), 1e-3, 1e5)
    pico_bandwidth_mhz: float | None = setting(None, optional(check_number), 1e-3, 1e5)
    macro_beam_gain_db: float = number(0, 0, 100)
    pico_beam_gain_db: float = number(0, 0, 100)
    noise_dbm_per_hz: float = number(-174, -250, -50)
    noise_figure_db: float = number(9, 0, 50)
    activity: float = number(1, 0, 1)

    rate: str | ArrayFunction = setting("shannon", _check_rate)
    truncated_factor: float = number(0.6, 0.01, 1)
    truncated_max_efficiency: float = number(4.4, 0.01, 100)
    truncated_least_sinr_db: float = number(-10, -100, 100)

    user_height_m: float = number(1.5, 0, 1e4)
    user_gain_dbi: float = number(0, -50, 50)
    penetration_loss_db: float = _only("36.814", 20, 0, 100)

    macro_power_dbm: float = number(46, -50, 100)
    macro_gain_dbi: float = _differing(14, 8, -50, 50)
    macro_height_m: float = _differing(32, 25, 0, 1e4)
    macro_loss_at_1km_db: float = _only("36.814", 128.1, 0, 300)
    macro_loss_per_decade_db: float = _only("36.814", 37.6, 0, 100)
    macro_path_loss: ArrayFunction | None = _by_channel({"36.814": None}, _check_function)
    macro_shadowing_db: float = _only("36.814", 8, 0, 30)
    macro_correlation: float = _only("36.814", 0.5, 0, 1)
    macro_least_distance_m: float = number(35, 0.1, 1e4)

    pico_power_dbm: float = number(40, -50, 100)
    pico_gain_dbi: float = number(5, -50, 50)
    pico_height_m: float = number(10, 0, 1e4)
    pico_loss_at_1km_db: float = _only("36.814", 140.7, 0, 300)
    pico_loss_per_decade_db: float = _only("36.814", 36.7, 0, 100)
    pico_path_loss: ArrayFunction | None = _by_channel({"36.814": None}, _check_function)
    pico_shadowing_db: float = _only("36.814", 10, 0, 30)
    pico_correlation: float = _only("36.814", 0.5, 0, 1)
    pico_least_distance_m: float = number(10, 0.1, 1e4)

    horizontal_beamwidth_deg: float = _differing(70, 65, 1, 360)
    front_to_back_db: float = _differing(25, 30, 0, 100)
    vertical_beamwidth_deg: float = _differing(10, 65, 1, 180)
    vertical_side_lobe_db: float = _differing(20, 30, 0, 100)
    downtilt_deg: float = _differing(15, 12, -90, 90)

    carrier_ghz: float = _only("38.901", 2, 0.5, 100)
    pico_carrier_ghz: float | None = _only("38.901", None, 0.5, 100)
    macro_environment: str = _by_channel({"38.901": "UMa"}, check_choice, ENVIRONMENTS)
    pico_environment: str = _by_channel({"38.901": "UMi"}, check_choice, ENVIRONMENTS)
    macro_elements: int = _by_channel({"38.901": 10}, check_integer, 1, 1024)
    pico_elements: int = _by_channel({"38.901": 1}, check_integer, 1, 1024)
    indoors: float | None = _only("38.901", None, 0, 1)
    high_loss_walls: float | None = _only("38.901", None, 0, 1)
    in_cars: float = _only("38.901", 0, 0, 1)

    def __post_init__(self) -> None:
        channel = _check_channel("channel", self.channel)
        for name, defaults in _CHANNEL_DEFAULTS.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, defaults.get(channel))
            elif channel not in defaults:
                raise InputError(f'{name} applies only with channel="{next(iter(defaults))}"')
        super().__post_init__()
        if channel == "38.901":
            check_number('with channel="38.901", user_height_m', self.user_height_m, 1.5, 22.5)

    def replace(self, **changes: Any) -> Self:
        """A copy with other values. Whatever had its channel's default takes the new channel's."""
        unset = {
            name: None
            for name, defaults in _CHANNEL_DEFAULTS.items()
            if getattr(self, name) == defaults.get(self.channel)
        }
        return super().replace(**unset | changes)

    def outdoors(self) -> Self:
        """The model for users on routes, who are outdoors unless `indoors` was set."""
        return self.replace(indoors=0) if self.channel == "38.901" and self.indoors is None else self

    def width_mhz(self, tier: str) -> float:
        """The bandwidth of the "macro" or the "pico" tier."""
        return getattr(self, f"{tier}_bandwidth_mhz") or self.bandwidth_mhz

    def tier_noise_dbm(self, tier: str) -> float:
        """The noise power over the whole of a tier's band."""
        return self.noise_dbm_per_hz + 10 * math.log10(self.width_mhz(tier) * 1e6) + self.noise_figure_db

    @property
    def is_compiled(self) -> bool:
        """False if Python must run between the kernels: under TR 38.901, or with a user's own function."""
        return self.channel == "36.814" and not (
            callable(self.rate) or self.macro_path_loss or self.pico_path_loss
        )

    def __getstate__(self) -> dict[str, Any]:
        # An unpickled record would have a type of its own, which numba keeps for ever.
        return {name: getattr(self, name) for name in self.names()}

    @functools.cached_property
    def record(self) -> Any:
        """What the kernels take."""
        is_truncated = self.rate == "truncated"
        derived = {
            "bits_per_neper": (self.truncated_factor if is_truncated else 1) / math.log(2),
            "most_efficiency": self.truncated_max_efficiency if is_truncated else math.inf,
            "least_sinr": 10 ** (self.truncated_least_sinr_db / 10) if is_truncated else 0.0,
        }
        for tier in TIERS:
            derived[f"{tier}_bandwidth_mhz"] = self.width_mhz(tier)
            derived[f"{tier}_noise_mw"] = 10 ** (self.tier_noise_dbm(tier) / 10)
            derived[f"{tier}_beam_gain"] = 10 ** (getattr(self, f"{tier}_beam_gain_db") / 10)
        return as_record(**derived | self.numbers())


_CHANNEL_DEFAULTS = {
    field.name: field.metadata["defaults"]
    for field in dataclasses.fields(Radio)
    if "defaults" in field.metadata
}
