"""The random family of worlds that the shipped controller trains on."""

import numpy as np

from dc_gym.scenarios.base import Capacity
from dc_gym.seeds import check_seed
from dc_gym.worlds.resolve import world
from dc_gym.worlds.trace import Trace


class WorldFamily:
    """`streams` in six traces of ten, and otherwise its 48 rows on other cells, at other speeds.

    The macros of `streams` share one site, so shadowing hardly moves their rates. A controller that knew only
    those would admit far too many elsewhere.
    """

    capacity = Capacity(users=48, slots=5, picos=21, macros=21)

    def __init__(self) -> None:
        self._streams = world("streams")

    def sample(self, seed: int, split: str = "train") -> Trace:
        rng = np.random.default_rng(check_seed(seed, split))
        if rng.random() < 0.6:
            return self._streams.sample(seed, split)
        rings, least = int(rng.random() < 0.5), rng.choice([10, 10, 5]).item()
        settings = {
            "rings": rings,
            "picos_per_macro": rng.choice([0, 0, 1] if rings else [1, 2, 4]).item(),
            "band": rng.choice(["out", "out", "in"]).item(),
            "macro_power_dbm": rng.choice([46, rng.uniform(10, 35)]).item(),
            "macro_correlation": rng.choice([0, 0.5]).item(),
            "macro_shadowing_db": rng.uniform(8, 12),
            "min_rate": (least, 4 * least),
            "speeds_kmh": [3, rng.choice([30, 30, 10, 60, 120]).item()],
        }
        return world("streams", **settings).sample(seed, split)

    def describe(self) -> dict[str, str]:
        return {"name": "family"}
