"""Measure, for docs/results.md, what learns on downloads, against rules that are tuned for each world.

python benchmarks/learning_downloads.py pin MELBOURNE.npz
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import dc_gym
from dc_baselines import play
from dc_gym import Arrivals
from dc_gym.sites import Sites


def road(load_mbps: float) -> Any:
    """A motorway: six masts 700 m apart, each with a sector either way along it, and a pico between two."""
    masts, between = 700.0 * np.arange(6).repeat(2), 350 + 700.0 * np.arange(5)
    position = np.column_stack([np.r_[masts, between], np.r_[np.full(12, 30), np.zeros(5)]])
    sites = Sites.create(position, ["macro"] * 12 + ["pico"] * 5, azimuth=[90, 270] * 6 + [np.nan] * 5)
    return dc_gym.world(sites, task="downloads", reach_m=300, near_picos=0.3, load_mbps=load_mbps)


def three_carriers(load_mbps: float) -> Any:
    """Four sites whose sectors are on three carriers, and 24 picos that share those with them."""
    rng, corners = np.random.default_rng(2026), 500 * np.array([[0, 0], [1, 0], [0.5, 0.87], [1.5, 0.87]])
    position = np.r_[corners.repeat(3, axis=0), rng.uniform([-100, -100], [850, 535], (24, 2))]
    tier, azimuth = ["macro"] * 12 + ["pico"] * 24, [60, 180, 300] * 4 + [np.nan] * 24
    sites = Sites.create(position, tier, azimuth=azimuth, band=list("abc") * 12)
    return dc_gym.world(sites, task="downloads", near_picos=0.5, load_mbps=load_mbps)


def stepped_rates(load_mbps: float) -> Any:
    """`downloads` with a modem of eight formats, 4 dB apart, which has no rate below -6 dB."""
    return dc_gym.world("downloads", rate=_eight_formats, load_mbps=load_mbps)


def _eight_formats(sinr: np.ndarray) -> np.ndarray:
    least = 10 ** (np.arange(-6, 26, 4) / 10)
    return np.r_[0, 0.75 * np.log2(1 + least)][np.searchsorted(least, sinr, "right")]


@dataclasses.dataclass(frozen=True)
class FromPowers:
    """A world of three macros whose episodes a function makes, from a generator and the load."""

    make: Callable[[np.random.Generator, float], Arrivals]
    load_mbps: float

    @property
    def capacity(self) -> Any:
        return self.sample(0).capacity

    def sample(self, seed: int, split: str = "train") -> Arrivals:
        return self.make(np.random.default_rng([seed, *split.encode()]), self.load_mbps)

    def describe(self) -> dict[str, Any]:
        return {"object": self.make.__name__, "load_mbps": self.load_mbps}


def office(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """Three floors, each with a macro and four picos of low power. A scan has six cells, in whole dBm."""
    cells, users = rng.uniform(0, [80, 40], (15, 2)), rng.uniform(0, [80, 40], (1000, 1, 2))
    floors = np.abs(rng.integers(3, size=(1000, 1)) - np.arange(15) % 3)
    metres = 1 + np.linalg.norm(users - cells, axis=2)
    loss = 38 + 30 * np.log10(metres) + 0.4 * metres + 15 * floors + rng.normal(0, 4, metres.shape)
    power = np.rint(np.where(np.arange(15) < 3, 24, 15) - loss)
    power[power < np.sort(power)[:, [-6]]] = np.nan
    seconds = rng.exponential(4 / (3 * load_mbps), 1000).cumsum()
    return Arrivals.from_power(power, ["macro"] * 3 + ["pico"] * 12, seconds, bandwidth_mhz=20)


def bursts(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """The users of `downloads`, who come in bursts of five on average, and not in a Poisson stream."""
    drawn = dc_gym.world("downloads").sample(int(rng.integers(2**40, 2**41)), "test")
    gaps = rng.exponential(4 / (3 * load_mbps), 1000) * np.where(rng.random(1000) < 0.2, 4.8, 0.05)
    tier, parent = ["macro"] * 3 + ["pico"] * 12, np.r_[[-1] * 3, drawn.cells.parent]
    return Arrivals.from_power(drawn.power_dbm, tier, gaps.cumsum(), parent)


def _from_powers(make: Callable[..., Arrivals]) -> Callable[[float], Any]:
    return lambda load_mbps: dc_gym.world(FromPowers(make, load_mbps))


# No shipped policy trains, or is tuned or chosen, on these kinds of network.
KEPT_OUT = {
    "road": road,
    "three-carriers": three_carriers,
    "stepped-rates": stepped_rates,
    "office": _from_powers(office),
    "bursts": _from_powers(bursts),
}


class Pin(NamedTuple):
    """A world's load, and the first episodes of its test split, as `pin` printed them before any training."""

    load_mbps: int
    episodes: int
    digest: str


PINS = {
    "road": Pin(30, 25, "fbc3309574229583"),
    "three-carriers": Pin(85, 25, "c9848ddc4af299f9"),
    "stepped-rates": Pin(60, 100, "a1f5238a89bc324e"),
    "office": Pin(280, 100, "ce85e00e901acf2f"),
    "bursts": Pin(100, 100, "61b8a56c70adf6d5"),
    "in-band": Pin(65, 100, "69d786b852022ffa"),
    "melbourne": Pin(15, 5, "7516686aea99a8b7"),
}


def worlds_by_load(melbourne: Path) -> dict[str, Callable[..., Any]]:
    return KEPT_OUT | {
        "in-band": functools.partial(dc_gym.world, "downloads", band="in"),
        "melbourne": functools.partial(dc_gym.world, melbourne, task="downloads"),
    }


def macros_busy(world: Any, files: int = 40_000) -> float:
    """Under `max-sinr`, on about so many files of the train split."""
    seeds = range(max(files // world.capacity.files, 1))
    return fmean(play(world.sample(seed), "max-sinr").measures()["macro_busy"] for seed in seeds)


def matching_load(world_at: Callable[..., Any]) -> int:
    """The multiple of 5 at which the macros are most nearly as busy as those of `downloads`."""
    wanted, busy = macros_busy(dc_gym.world("downloads")), {0: 0.0}
    load = 0
    while busy[load] < wanted:
        load += 5
        busy[load] = macros_busy(world_at(load_mbps=load))
    return min(load - 5, load, key=lambda each: abs(busy[each] - wanted))


def digest(world: Any, episodes: int) -> str:
    digests = (world.sample(seed, "test").digest() for seed in range(episodes))
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


def pin(melbourne: Path) -> None:
    for name, world_at in worlds_by_load(melbourne).items():
        load = matching_load(world_at)
        world = world_at(load_mbps=load)
        episodes = max(100_000 // world.capacity.files, 5)
        print(f'"{name}": Pin({load}, {episodes}, "{digest(world, episodes)}"),', flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] != "pin":
        raise SystemExit(__doc__)
    pin(Path(sys.argv[2]))
