"""A policy's score on the fixed cases by which its checkpoint is chosen, against the task's reference."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

from dc_agents.checkpoint import Checkpoint
from dc_agents.kinds import KINDS
from dc_agents.policy import Policy
from dc_agents.training.recipe import Recipe
from dc_baselines.controllers.play import play, utility_of
from dc_baselines.controllers.retuning import settings_for
from dc_baselines.controllers.table import opponents_of
from dc_baselines.solver import solve
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.seen import are_apart, overlap, parts_of
from dc_gym.tasks.table import task_named

_COLUMNS = ("share", "utility", "expert", "untuned", "seen")


class Reference(NamedTuple):
    """What a run is measured against.

    Attributes:
        labels: "untuned" for a rule whose settings were tuned for another world or utility, and "seen" if
            training may have met the cases, so that they validate nothing.
    """

    name: str
    settings: Mapping[str, float]
    labels: list[str]


def reference_for(recipe: Recipe, trained_on: Any) -> Reference:
    """The task's reference, with the settings that are at hand. Nothing is tuned for it."""
    is_met = overlap(trained_on, parts_of(recipe.source, "validation"))
    labels = ["seen"] if is_met or not are_apart(recipe.source, "train", "validation") else []
    name = task_named(recipe.task).goal(recipe.objective).reference
    if name not in opponents_of(recipe.task).rules:
        return Reference(name, {}, labels)
    tuning = settings_for(recipe.source, name, recipe.objective, utility=recipe.utility, may_tune=False)
    return Reference(name, tuning.settings, ["untuned"] * (tuning.origin == "untuned") + labels)


class Validation:
    """The first cases of a recipe's "validation" split, and what the reference earns on them."""

    def __init__(self, recipe: Recipe, reference: Reference) -> None:
        self._recipe, self._reference = recipe, reference
        self._cases = [recipe.source.sample(seed, "validation") for seed in range(recipe.validation)]
        self._is_played = task_named(recipe.task).start is not None
        if self._is_played:
            self._expert = self._mean_played(reference.name, **reference.settings)
        else:
            self._expert = self._mean_solved([self._answer(each) for each in self._cases])

    def utility(self, checkpoint: Checkpoint) -> float:
        """The greedy policy's mean, as `compare` defines it."""
        if self._is_played:
            return self._mean_played(Policy(checkpoint))
        kind: Any = KINDS[checkpoint.weights.architecture.kind]
        return self._mean_solved(kind.rollouts(checkpoint.under(self._recipe.utility), self._cases))

    def columns(self, utility: float) -> dict[str, float]:
        """A curve's. The zero of a user's utility is arbitrary, so it has no share."""
        has_share = self._expert > 0 and self._recipe.utility is None
        share = {"share": utility / self._expert} if has_share else {}
        return share | {"utility": utility, "expert": self._expert} | dict.fromkeys(self._reference.labels, 1)

    def rescored(self, row: Mapping[str, float]) -> dict[str, float]:
        """A stored row, against the reference as it is now."""
        return {name: row[name] for name in row if name not in _COLUMNS} | self.columns(row["utility"])

    def _answer(self, instance: Any) -> Any:
        recipe, answer = self._recipe, solve(instance, self._reference.name)
        if recipe.utility is None:
            return answer
        # A search of no length scores its start, without the users who break the utility's rules.
        own: dict[str, Any] = {"utility": recipe.utility, "evaluations": 0}
        return solve(instance, "local-search", recipe.objective, start=answer.association, **own)

    def _mean_solved(self, answers: list[Any]) -> float:
        scale, pairs = OBJECTIVES[self._recipe.objective].utility, zip(answers, self._cases, strict=True)
        return fmean(scale(answer.value, each.covered.sum()) for answer, each in pairs)

    def _mean_played(self, controller: Any, **settings: Any) -> float:
        records = ((case, play(case, controller, self._recipe.objective, **settings)) for case in self._cases)
        return fmean(utility_of(case, record, self._recipe.utility) for case, record in records)
