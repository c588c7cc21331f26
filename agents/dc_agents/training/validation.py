"""A policy's score on fixed instances or traces that neither training nor any test uses."""

from statistics import fmean
from typing import Any

from dc_agents.graph.rollout import greedy_rollouts
from dc_agents.lookahead.controller import controller_for
from dc_agents.training.networks import Network, weights_of
from dc_agents.training.recipe import Recipe
from dc_baselines.controllers.play import play
from dc_baselines.solver import solve
from dc_gym.objectives import OBJECTIVES


class Validation:
    """The first instances or traces of a recipe's "validation" split, and what the expert earns on them."""

    def __init__(self, recipe: Recipe) -> None:
        self._objective, self._env = OBJECTIVES[recipe.objective], dict(recipe.env)
        self._over_frames = recipe.world is not None
        source = recipe.world if self._over_frames else recipe.scenario
        self._cases = [source.sample(seed, "validation") for seed in range(recipe.validation)]
        expert = self._objective.expert_for(self._over_frames)
        if self._over_frames:
            self._expert = self._mean_played(expert)
        else:
            answers = [solve(each, expert) for each in self._cases]
            if recipe.utility is not None:
                self._env["utility"] = recipe.utility
                # A search of no length scores its start, without the users who break the utility's rules.
                own: dict[str, Any] = {"utility": recipe.utility, "evaluations": 0}
                answers = [
                    solve(each, "local-search", recipe.objective, start=answer.association, **own)
                    for each, answer in zip(self._cases, answers, strict=True)
                ]
            self._expert = self._mean_utility(answers)

    def score(self, network: Network) -> dict[str, float]:
        """The greedy policy's mean utility, the expert's, and their ratio, as `compare` defines them."""
        weights = weights_of(network)
        if self._over_frames:
            utility = self._mean_played(controller_for(weights, self._env))
        else:
            utility = self._mean_utility(
                greedy_rollouts(weights, self._cases, self._objective.name, self._env)
            )
        share = utility / self._expert if self._expert > 0 else 1.0
        return {"share": share, "utility": utility, "expert": self._expert}

    def _mean_utility(self, answers: list[Any]) -> float:
        pairs = zip(answers, self._cases, strict=True)
        return fmean(self._objective.utility(answer.value, each.covered.sum()) for answer, each in pairs)

    def _mean_played(self, controller: Any) -> float:
        return fmean(play(trace, controller, self._objective.name).utility for trace in self._cases)
