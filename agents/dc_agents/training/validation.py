"""A policy's score on fixed instances that neither training nor any test uses."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from dc_agents.inference.rollout import greedy_rollouts
from dc_agents.model.checkpoint import Network, weights_of
from dc_baselines.solver import solve
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.resolve import scenario as resolve


class Validation:
    """The first `instances` of a scenario's "validation" split, and GELS's or OSPA's answers to them."""

    def __init__(self, scenario: Any, objective: str, env: Mapping[str, Any], instances: int) -> None:
        source = resolve(scenario)
        self._objective, self._env = OBJECTIVES[objective], env
        self._instances = [source.sample(seed, "validation") for seed in range(instances)]
        self._expert = self._mean_utility([solve(each, self._objective.expert) for each in self._instances])

    def score(self, network: Network) -> dict[str, float]:
        """The greedy policy's mean utility, the expert's, and their ratio, as `compare` defines them."""
        utility = self._mean_utility(
            greedy_rollouts(weights_of(network), self._instances, self._objective.name, self._env)
        )
        share = utility / self._expert if self._expert > 0 else 1.0
        return {"share": share, "utility": utility, "expert": self._expert}

    def _mean_utility(self, answers: list[Any]) -> float:
        pairs = zip(answers, self._instances, strict=True)
        return fmean(self._objective.utility(answer.value, each.covered.sum()) for answer, each in pairs)
