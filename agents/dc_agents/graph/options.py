"""The rules of the environment that a policy acts in."""

import functools
from collections.abc import Mapping
from typing import Any

from dc_agents.graph.layers import ACTIONS
from dc_baselines.solver import METHODS, solve
from dc_gym.support.checks import check_choice
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.options import STARTS, EnvOptions


def training_options(recipe: Any) -> dict[str, Any]:
    """The arguments of the environment in which a recipe's graph network trains."""
    if recipe.task == "snapshot":
        return vars(policy_rules(recipe.objective, {**recipe.env, "utility": recipe.utility}))
    return vars(FrameEnvOptions(recipe.objective, ACTIONS[recipe.network.kind], scaled=True, **recipe.env))


def policy_rules(objective: str, env: Mapping[str, Any]) -> EnvOptions:
    """The rules that a policy's `env` stands for. Rewards are scaled, and `start` may name a solver."""
    solvers = [name for name, each in METHODS.items() if objective in each.objectives]
    start: Any = check_choice("start", env.get("start", "empty"), dict.fromkeys([*STARTS, *solvers]))
    if start not in STARTS:
        start = functools.partial(_answer, start, objective)
    return EnvOptions.create(**{**env, "objective": objective, "scaled": True, "start": start})


def _answer(method: str, objective: str, instance: Any) -> Any:
    return solve(instance, method, objective).association
