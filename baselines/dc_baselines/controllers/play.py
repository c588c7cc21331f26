"""Playing a case over time with a controller, or with a solver of single instances."""

import math
from collections.abc import Callable
from typing import Any

from dc_baselines.adapters import Solver, as_solver
from dc_baselines.controllers.rules import rule_named
from dc_baselines.controllers.table import Controller, opponents_of
from dc_gym.errors import InputError
from dc_gym.support.checks import check_integer
from dc_gym.tasks.table import TASKS
from dc_gym.utility import UtilityError, evaluate, name_of

UtilityOverTime = Callable[[Any, Any], float]
"""A user's own score of a whole episode, from its case and its record."""


def controller_of(solver: Solver, task: str, objective: str, seed: int = 0) -> Controller:
    """What decides for `solver`, ready for a case's first decision."""
    solver.check_serves(task, objective)
    if solver.is_rule:
        return rule_named(task, solver.target, objective, solver.options)
    if not solver.is_controller:
        if (adapt := opponents_of(task).adapt) is None:
            raise InputError(f"{solver.source} solves single instances, and the task {task!r} has none")
        return adapt(solver, seed)
    if solver.options:
        raise InputError(f"{solver.source} is a controller, and takes no option: {', '.join(solver.options)}")
    if hasattr(solver.target, "reset"):
        solver.target.reset()
    return solver.target


def play(trace: Any, controller: Any, objective: str | None = None, *, seed: int = 0, **options: Any) -> Any:
    """Let a controller make each decision of a case, and return the record of what truly happened.

    Args:
        trace: A `Trace` or `Arrivals`.
        controller: One of
            - the name of one of the task's rules, such as "robust" or "reserve", with its shipped settings;
            - a file of settings from `dc-gym tune`;
            - a method's name, a snapshot's policy, or a function from an instance to an association. It
              solves the instance of the present at each decision;
            - a trained controller, a Stable-Baselines3 model, or an `Agent`;
            - for downloads, a function from the observation to each action's score. One whose first parameter
              is called `instance` is taken for a solver;
            - an object with `act(view)`, and perhaps `reset()`, which is called first. Over frames it gets a
              `dc_gym.Frame` and returns each row's wish: a pico, or -1. For downloads it returns an action.
        objective: "wsr" or "pf". By default the case's own, unless the controller serves only the other.
        seed: For a solver that takes one.
        options: A rule's settings, or a solver's own options such as `seconds` for each decision.

    Example:
        >>> import dc_gym
        >>> trace = dc_gym.world("streams", frames=40).sample(seed=0, split="test")
        >>> play(trace, "reserve").utility > play(trace, "local-search").utility
        True
    """
    case, task = trace, TASKS.get(getattr(trace, "task", ""))
    if task is None or task.start is None or hasattr(case, "sample"):
        raise InputError(
            f"trace must be a Trace or Arrivals, not {type(case).__name__}. "
            "To draw one from a world: dc_gym.world(name).sample(seed)"
        )
    solver = controller
    if not isinstance(solver, Solver):
        solver = as_solver(controller, options, "controller", task.name)
    served = [each for each in (case.objective, *task.goals) if each in solver.objectives]
    objective = task.objective(objective or next(iter(served), case.objective))
    ready: Any = controller_of(solver, task.name, objective, check_integer("seed", seed, most=2**62))
    if solver.is_agent and solver.task and opponents_of(task.name).takes_scores:
        return ready.play(case, objective)
    if solver.is_ours and hasattr(ready, "play"):
        return ready.play(case)
    simulation = task.start(case, objective)
    while not simulation.done:
        simulation.step(ready.act(simulation.observe()))
    return simulation.record()


def utility_of(case: Any, record: Any, utility: UtilityOverTime | None = None) -> float:
    """The record's own utility, or the user's. That must be a finite number."""
    if utility is None:
        return record.utility
    if (value := evaluate(utility, case, record)) == -math.inf:
        raise UtilityError(f"the utility {name_of(utility)} returned -inf, and over time it must be finite")
    return value
