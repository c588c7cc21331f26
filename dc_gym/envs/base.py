"""What the single and the vector environment have in common: their arguments, and how a seed picks an
episode."""

from typing import Any

import numpy as np

from dc_gym.envs.batch import Batch
from dc_gym.envs.rules import Rules
from dc_gym.errors import unknown_name
from dc_gym.scenarios.resolve import scenario as resolve_scenario
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice

DEFAULT_SCENARIO = {"wsr": "overload", "pf": "small"}
METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}

_SEED_BITS = 62


def episode_seed(seed: int | None, generator: np.random.Generator) -> int:
    """A given seed is the scenario's own. Without one, the next comes from the copy's generator."""
    # Raw bits, because NumPy keeps only those the same from version to version.
    return (generator.bit_generator.random_raw() if seed is None else seed) % 2**_SEED_BITS


class BatchOnScenario:
    """A `Batch` whose episodes come from a scenario."""

    def __init__(
        self, size: int, scenario: Any, split: str, render_mode: str | None, options: dict[str, Any]
    ) -> None:
        self.rules = Rules.create(**options)
        self.objective = self.rules.objective
        self.scenario = resolve_scenario(DEFAULT_SCENARIO[self.objective] if scenario is None else scenario)
        self.split = check_choice("split", split, SPLITS)
        self.render_mode = render_mode and check_choice("render_mode", render_mode, ["rgb_array"])
        self.batch = Batch(self.scenario.capacity, size, self.rules)

    def _begin(
        self, copy: int, seed: int | None, generator: np.random.Generator, options: dict[str, Any] | None
    ) -> None:
        options = options or {}
        for name in options.keys() - {"instance", "association"}:
            raise unknown_name("reset option", name, ["instance", "association"])
        seed = episode_seed(seed, generator)
        instance = options.get("instance")
        if instance is None:
            instance = self.scenario.sample(seed, self.split)
        self.batch.start(copy, instance, options.get("association"), seed)

    def _frame(self, copy: int) -> np.ndarray:
        from dc_gym.drawing import frame

        return frame(self.batch.instance(copy), self.batch.association(copy), self.objective)
