"""A policy's score on fixed instances that neither training nor any test uses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dc_agents.inference.rollout import greedy_rollouts
from dc_agents.model.network import TupleNetwork
from dc_baselines.solver import EXPERTS, solve
from dc_gym.scenarios.resolve import scenario as resolve


class Validation:
    """The first `instances` of a scenario's "validation" split, and GELS's or OSPA's answers to them."""

    def __init__(self, scenario: Any, objective: str, env: Mapping[str, Any], instances: int) -> None:
        source = resolve(scenario)
        self._objective, self._env = objective, env
        self._instances = [source.sample(seed, "validation") for seed in range(instances)]
        self._expert = self._utilities([solve(each, EXPERTS[objective]).value for each in self._instances])

    def score(self, network: TupleNetwork) -> dict[str, float]:
        """The means of the greedy policy's utility, of the expert's, and of their ratio on each instance.

        Under PF the utility here is the geometric mean rate.
        """
        rollouts = greedy_rollouts(network, self._instances, self._objective, self._env)
        utility = self._utilities([each.value for each in rollouts])
        share = np.divide(utility, self._expert, out=np.ones_like(utility), where=self._expert > 0)
        return {
            "share": share.mean().item(),
            "utility": utility.mean().item(),
            "expert": self._expert.mean().item(),
        }

    def _utilities(self, values: list[float]) -> np.ndarray:
        if self._objective == "wsr":
            return np.array(values)
        return np.exp(np.divide(values, [max(each.covered.sum(), 1) for each in self._instances]))
