"""The random family of worlds that the shipped policy for downloads trains on."""

import functools
from typing import Any

import numpy as np

from dc_gym.seeds import check_seed
from dc_gym.sites import Sites
from dc_gym.tasks.downloads.arrivals import Arrivals
from dc_gym.tasks.downloads.settings import Size
from dc_gym.tasks.worlds import world

_FILES, _PROBE_FILES, _SLOTS = 2000, 250, 4
# With this factor, `_full_load` of the network of `downloads` is about its load of 100 Mbit/s.
_HEADROOM = 1.45


class DownloadFamily:
    """The network of `downloads` in 30% of the episodes, and otherwise random cells, radios and rules.

    None has more than 12 macros. In a large network the effects of a choice are spread among many arrivals
    elsewhere, which makes them hard to learn.
    """

    task = "downloads"
    capacity = Size(_FILES, _SLOTS, cells=60)

    @functools.lru_cache(maxsize=1)  # noqa: B019 (twins ask for one case in turn)
    def sample(self, seed: int, split: str = "train") -> Arrivals:
        rng = np.random.default_rng(check_seed(seed, split))
        if rng.random() < 0.3:
            band = _one_of(rng, "out", "out", "in")
            load = _one_of(rng, 100, rng.uniform(40, 135)) if band == "out" else rng.uniform(35, 75)
            return world("downloads", files=_FILES, band=band, load_mbps=load).sample(seed, split)
        cells, settings = _one_of(rng, _grid, _scattered, _along_a_line)(rng)
        settings |= _radio(rng) | {"task": "downloads", "candidates": _SLOTS}
        probe = world(cells, **settings, files=_PROBE_FILES).sample(seed, split)
        settings |= _rules(rng, probe)
        return world(cells, **settings, files=_FILES).sample(seed, split)

    def describe(self) -> dict[str, str]:
        return {"name": "family"}


def _one_of(rng: np.random.Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random()


def _grid(rng: np.random.Generator) -> tuple[str, dict[str, Any]]:
    distance = _one_of(rng, 500, _between(rng, 200, 1700))
    return "small", {
        "picos_per_macro": _one_of(rng, 0, 1, 2, 4, 4, 4, 10),
        "site_distance_m": distance,
        "wrap_around": rng.random() < 0.8,
        "pico_to_macro_m": distance / 10,
        "pico_to_pico_m": distance / 25,
        "near_picos": _one_of(rng, 2 / 3, rng.random()),
    }


def _scattered(rng: np.random.Generator) -> tuple[Sites, dict[str, Any]]:
    """Cells anywhere in a square, as a list of sites would give them."""
    sectors = _one_of(rng, 1, 1, 3)
    masts = _one_of(rng, 1, 2, 3, 4, 5, 6, 8) if sectors == 1 else _one_of(rng, 1, 2, 2, 4)
    picos, distance = round(masts * sectors * _one_of(rng, 0, 0.3, 1, 2, 4)), _between(rng, 100, 1000)
    position = distance * masts**0.5 * rng.random((masts + picos, 2))
    return _sites(rng, position, rng.uniform(0, 120, masts), sectors, distance)


def _along_a_line(rng: np.random.Generator) -> tuple[Sites, dict[str, Any]]:
    """Evenly spaced masts, and picos among them, as along a road or a valley."""
    sectors, masts, distance = _one_of(rng, 1, 2, 2), rng.integers(2, 7), _between(rng, 200, 1500)
    picos = round(masts * _one_of(rng, 0.5, 1, 1, 2))
    along = np.r_[np.arange(masts), (masts - 1) * (np.arange(picos) + rng.uniform(0.3, 0.7, picos)) / picos]
    position = distance * np.column_stack([along, rng.normal(0, 0.05, masts + picos)])
    return _sites(rng, position, np.full(masts, 90), sectors, distance)


def _sites(
    rng: np.random.Generator, position: np.ndarray, bearing: np.ndarray, sectors: int, distance: float
) -> tuple[Sites, dict[str, Any]]:
    """The first positions are of masts, each with the `bearing` of its first sector. The rest are picos."""
    masts, picos = np.split(position, [len(bearing)])
    azimuth = bearing[:, None] + 360 / sectors * np.arange(sectors) if sectors > 1 else bearing * np.nan
    sites = Sites.create(
        np.r_[masts.repeat(sectors, axis=0), picos],
        ["macro"] * azimuth.size + ["pico"] * len(picos),
        azimuth=np.r_[azimuth.ravel(), np.full(len(picos), np.nan)],
    )
    near_picos = _one_of(rng, 0, rng.random()) if len(picos) else 0
    return sites, {"reach_m": max(distance * rng.uniform(0.3, 0.8), 100), "near_picos": near_picos}


def _radio(rng: np.random.Generator) -> dict[str, Any]:
    radio = {
        "channel": _one_of(rng, "36.814", "36.814", "38.901"),
        "band": _one_of(rng, "out", "out", "out", "in"),
        "bandwidth_mhz": _one_of(rng, 10, 20, _between(rng, 1.4, 100)),
        "rate": _one_of(rng, "shannon", "shannon", "shannon", "truncated"),
        "macro_power_dbm": _one_of(rng, 46, rng.uniform(30, 49)),
        "pico_power_dbm": _one_of(rng, 40, 30, rng.uniform(20, 40)),
    }
    if radio["band"] == "out" and rng.random() < 0.4:
        radio["pico_bandwidth_mhz"] = radio["bandwidth_mhz"] * _between(rng, 0.25, 20)
        radio["pico_beam_gain_db"] = _one_of(rng, 0, rng.uniform(0, 25))
        if radio["channel"] == "38.901":
            radio["pico_carrier_ghz"] = _one_of(rng, 3.5, 28)
    return radio


def _rules(rng: np.random.Generator, probe: Arrivals) -> dict[str, Any]:
    """Traffic and rules, each of a size that matters on the probe's network."""
    rate = probe.receiver.rates(10 ** (np.ascontiguousarray(probe.power_dbm.T) / 10))
    typical = float(np.median(rate.max(axis=0)))
    seconds = _one_of(rng, 4 / typical, 4 / typical, _between(rng, 0.001, 3), _between(rng, 0.3, 300))
    usual_drop = min(max(8, seconds / 2), 300 * seconds)  # 8 s, unless that is out of all scale with a file.
    rules = {}
    if rng.random() < 0.15:
        rules["backhaul_mbps"] = typical * _between(rng, 0.3, 3)
        rate[probe.cells.n_macros :] = rate[probe.cells.n_macros :].clip(max=rules["backhaul_mbps"])
    if rng.random() < 0.25:
        rules["backhaul_seconds"] = seconds * _between(rng, 0.02, 2)
    if rng.random() < 0.2:
        rules["energy_price"] = _between(rng, 0.05, 5) / (300 * seconds)
    return rules | {
        "load_mbps": _full_load(rate) / probe.cells.n_macros * _between(rng, 0.35, 1.3),
        "file_mbit": typical * seconds,
        "file_spread": _one_of(rng, 0, 0, rng.uniform(0, 1.5)),
        "drop_seconds": _one_of(rng, usual_drop, seconds * _between(rng, 10, 200)),
        "connectivity": "single" if rng.random() < 0.15 else "dual",
    }


def _full_load(rate: np.ndarray) -> float:
    """About the most that a network carries, in Mbit/s, from (cells, users) rates with all transmitting."""
    best, cell = rate.max(axis=0), rate.argmax(axis=0)
    # The few users with hardly any rate are dropped before they have done all their harm.
    seconds_a_mbit = np.bincount(cell, 1 / best.clip(min=np.median(best) / 50)) / len(best)
    return _HEADROOM / float(np.percentile(seconds_a_mbit[cell], 85))
