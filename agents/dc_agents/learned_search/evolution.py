"""An evolution strategy for a learned search. It learns from the utility alone, with no expert.

A rollout takes a fraction of a millisecond, and the network has hundreds of weights. So trying random changes
to them is cheaper than a gradient through the moves (Salimans et al., arXiv:1703.03864).
"""

import dataclasses

import numpy as np
import torch

from dc_agents.checkpoint import Weights
from dc_agents.learned_search.rollout import roll_out
from dc_agents.training.learner import Learner
from dc_agents.training.networks import weights_of
from dc_agents.training.recipe import Recipe
from dc_gym.engine.core import Engine
from dc_gym.engine.state import clear
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES
from dc_gym.seeds import MAX_SEED

# Small instances serve several pairs, up to about this many tuples in all, since drawing one costs too.
_TUPLES_AN_INSTANCE, _MOST_PAIRS_AN_INSTANCE = 2000, 12
# In a tiny network one user is much of the utility, and its luck would drown all the others.
_MOST_DIFFERENCE = 0.05


class Evolver(Learner):
    """Plays opposite changes of the weights on one instance, and steps towards the better of the two."""

    @classmethod
    def check(cls, recipe: Recipe) -> int:
        if recipe.utility is not None:
            raise InputError("a learned search cannot learn a utility. Use the recipe build")
        return super().check(recipe)

    def prepare(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), maximize=True)

    def update(self) -> dict[str, float]:
        weights = weights_of(self.network)
        gradient = dataclasses.replace(weights, flat=self._gradient(weights)).tensors()
        for name, parameter in self.network.named_parameters():
            parameter.grad = torch.from_numpy(gradient[name])
        self.optimizer.step()
        return {}

    def _gradient(self, weights: Weights) -> np.ndarray:
        """An estimate, up to a factor, of the gradient of the mean relative utility."""
        recipe, generator, gradient = self.recipe, self.generator, np.zeros_like(weights.flat)
        left = recipe.evolution.pairs
        while left > 0:
            instance = recipe.source.sample(int(generator.integers(MAX_SEED)), "train")
            engine, covered = Engine(instance, recipe.objective), int(instance.covered.sum())
            most = min(_MOST_PAIRS_AN_INSTANCE, left)
            pairs = min(max(_TUPLES_AN_INSTANCE // instance.tuple_pico.size, 1), most)
            directions = generator.standard_normal((pairs, len(gradient)), np.float32)
            for change in recipe.evolution.noise * directions:
                plus, minus = (_utility(weights, sign * change, engine, covered) for sign in (1, -1))
                if plus != minus:
                    difference = (plus - minus) / max(abs(plus), abs(minus))
                    gradient += min(max(difference, -_MOST_DIFFERENCE), _MOST_DIFFERENCE) * change
            left -= pairs
        return gradient


def _utility(weights: Weights, change: np.ndarray, engine: Engine, covered: int) -> float:
    clear(engine.state)
    value = roll_out(dataclasses.replace(weights, flat=weights.flat + change), engine).value
    return float(OBJECTIVES[engine.objective].utility(value, covered))
