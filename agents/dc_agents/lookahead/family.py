"""The random family of worlds that the shipped controller trains on."""

import numpy as np

from dc_gym.scenarios.base import Capacity, Scenario
from dc_gym.scenarios.resolve import scenario
from dc_gym.seeds import check_seed
from dc_gym.sites import Sites
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.worlds import world


class WorldFamily:
    """`streams` in six traces of ten, and otherwise its demand on other cells, at other speeds.

    The macros of `streams` share one site, so shadowing hardly moves their rates. A controller that knew only
    those would admit far too many elsewhere.
    """

    capacity = Capacity(users=48, slots=9, picos=21, macros=21)

    def __init__(self) -> None:
        self._streams = world("streams")

    def sample(self, seed: int, split: str = "train") -> Trace:
        rng = np.random.default_rng(check_seed(seed, split))
        if rng.random() < 0.6:
            return self._streams.sample(seed, split)
        least = rng.choice([10, 10, 5]).item()
        settings = {
            "band": rng.choice(["out", "out", "in"]).item(),
            "macro_correlation": rng.choice([0, 0.5]).item(),
            "macro_shadowing_db": rng.uniform(8, 12),
            "min_rate": (least, 4 * least),
            "speeds_kmh": [3, rng.choice([30, 30, 10, 60, 120]).item()],
        }
        cells = _scattered(rng) if rng.random() < 0.5 else _grid(rng)
        return world(cells, **settings).sample(seed, split)

    def describe(self) -> dict[str, str]:
        return {"name": "family"}


def _grid(rng: np.random.Generator) -> Scenario:
    rings = int(rng.random() < 0.5)
    picos = rng.choice([0, 0, 1] if rings else [1, 2, 4]).item()
    power = rng.choice([46, rng.uniform(10, 35)]).item()
    return scenario("overload", rings=rings, picos_per_macro=picos, macro_power_dbm=power)


def _scattered(rng: np.random.Generator) -> Scenario:
    """Omnidirectional cells anywhere in a square, as a list of sites would give them."""
    cells, side_m = WorldFamily.capacity.picos, 450 * 4 ** rng.random()
    picos, position = rng.integers(cells // 2), side_m * rng.random((cells, 2))
    sites = Sites.create(position, ["pico"] * picos + ["macro"] * (cells - picos))
    users, candidates = rng.choice([20, 32, 48]).item(), rng.choice([4, 8]).item()
    return scenario(sites, demand="overload", users=users, candidates=candidates)
