"""What can be compared: built-in methods, trained policies, agents and users' own solvers."""

import contextlib
import copy
import dataclasses
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import dc_agents
import dc_gym
from dc_agents.run_folder import shipped_names
from dc_baselines.adapters import Solver, as_solver, built_in_names
from dc_baselines.controllers.table import opponents_of
from dc_baselines.fingerprint import package_fingerprint
from dc_baselines.sb3_models import Model
from dc_baselines.solver import METHODS
from dc_experiments.comparison.names import check_name, short_name, without_folders
from dc_experiments.user_code import load_code, names_code
from dc_gym.errors import InputError, unknown_name
from dc_gym.scenarios.files import is_toml
from dc_gym.support.checks import check_choice, check_integer, check_names, check_number
from dc_gym.tasks.task import Task

Contenders = dict[str, list[Solver]]
"""Each name's solvers, one for each training seed."""


def gather(methods: Any, task: str = "snapshot", portable: bool = False) -> Contenders:
    """What a user's methods stand for on this task. `portable` readies local modules for a cluster."""

    def solvers(name: str, method: Any, source: str | None = None) -> list[Solver]:
        if isinstance(method, list | tuple):
            return [solver for each in method for solver in solvers(name, each, source)]
        if isinstance(method, str | os.PathLike) and not (method in built_in_names() or is_toml(method)):
            return [solver for found in _load(method, portable) for solver in solvers(name, *found)]
        solver = as_solver(method, what=name, task=task)
        return [dataclasses.replace(solver, source=source) if source and not solver.is_built_in else solver]

    gathered, named = {}, by_name(methods)
    for given, method in named.items():
        name = check_name("a method's name", short_name(given, named))
        gathered[name] = _checked_seeds(name, solvers(name, method))
    return gathered


def by_name(methods: Any) -> Mapping[str, Any]:
    """A method that is given as a text is its own name."""
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        if not all(isinstance(each, str | os.PathLike) for each in listed):
            raise InputError('methods must be a list of names, or a dict such as {"mine": my_solver}')
        methods = {os.fspath(each): each for each in listed}
    if not methods:
        raise InputError("methods is empty")
    return methods


def choose_objective(gathered: Contenders, task: Task, objective: str | None, default: str) -> str:
    """The objective asked for, which all must serve. Otherwise the source's, or one that a method needs."""
    everyone = [solver for seeds in gathered.values() for solver in seeds]
    if objective is None and default == task.objective():
        needed = (each.objectives[0] for each in everyone if default not in each.objectives)
        objective = next((each for each in needed if each in task.goals), None)
    objective = task.objective(default if objective is None else objective)
    for solver in everyone:
        solver.check_serves(task.name, objective)
    return objective


def configure(
    gathered: Contenders, task: Task, objective: str, budget: Mapping[str, Any], options: Mapping[str, Any]
) -> Contenders:
    """The contenders with their budgets and options."""
    check_names("method in options", options, gathered)
    _check_budget("", budget)
    reference = as_solver(task.goal(objective).reference, task=task.name)

    def configured(name: str, solver: Solver) -> Solver:
        own = _checked_options(name, solver, objective, options.get(name, {}))
        # A shared budget must not cut short the method that everyone is measured against.
        shared = {key: budget[key] for key in budget if key in solver.arguments and solver != reference}
        given = {key: each for key, each in {**shared, **solver.options, **own}.items() if each is not None}
        return dataclasses.replace(solver, target=_own_copy(solver), options=given)

    return {name: [configured(name, each) for each in seeds] for name, seeds in gathered.items()}


def with_standing(given: Contenders, task: Task, objective: str, tuned: str | None) -> tuple[Contenders, str]:
    """With the methods that always take part, and the reference's name. `tuned` stands for the reference."""
    goal = task.goal(objective)
    plain = [as_solver(goal.reference, task=task.name)]
    reference = tuned or next((name for name in given if given[name] == plain), None)
    named = {first.source for first, *_ in given.values() if first.is_built_in}
    added = {}
    for method in [goal.reference] * (reference is None) + [it for it in goal.standing if it not in named]:
        name = method
        while name in given:
            name += " (default)"
        added[name] = [as_solver(method, task=task.name)]
    return added | given, reference or next(iter(added))


def _own_copy(solver: Solver) -> Any:
    """A user's object may change as it runs, and would then be another method when its rows are resumed."""
    if not (solver.is_ours or solver.is_agent):
        with contextlib.suppress(Exception):  # It holds what cannot be copied, such as a lock or a file.
            return copy.deepcopy(solver.target)
    return solver.target


def _checked_options(name: str, solver: Solver, objective: str, own: Any) -> Mapping[str, Any]:
    if not isinstance(own, Mapping):
        raise InputError(f"options[{name!r}] must be a dict, not {own!r}")
    offered = ("seed", "objective", "capacity", *["utility"] * solver.is_built_in)
    accepted = [key for key in solver.arguments if key not in offered]
    for key, value in own.items():
        if key not in accepted:
            raise InputError(f"{name} has no option {key!r}. It takes {', '.join(accepted) or 'none'}")
        if not isinstance(value, str | int | float | np.number | None):
            raise InputError(f"{name}'s option {key} must be a number, a text, true, false or none")
    _check_budget(f"{name}'s ", own)
    if own.get("start") is None:
        return own
    usable = [key for key, it in METHODS.items() if objective in it.objectives and not it.single_connectivity]
    return {**own, "start": as_solver(check_choice(f"start for {name}", own["start"], usable))}


def _check_budget(owner: str, budget: Mapping[str, Any]) -> None:
    if budget.get("seconds") is not None:
        check_number(f"{owner}seconds", budget["seconds"], least=0)
    if budget.get("evaluations") is not None:
        check_integer(f"{owner}evaluations", budget["evaluations"])


def describe(solver: Solver) -> dict[str, Any]:
    """A solver as the journal records it, before its first call."""
    described = {"kind": _kind(solver), "source": solver.source, "options": _plain(solver.options)}
    if solver.is_policy or solver.is_agent:
        described["env"] = _plain(getattr(solver.target, "env", {}))
    ours = {"version": dc_gym.__version__, "package": package_fingerprint()}
    return without_folders(described) | {"fingerprint": solver.fingerprint(), **ours}


def learning_curves(contenders: Contenders) -> dict[str, list[list[dict[str, float]]]]:
    """Those of the user's own runs. A shipped policy's would squeeze them."""
    return {
        name: [[dict(point) for point in each.target.curve] for each in seeds]
        for name, seeds in contenders.items()
        if seeds[0].is_policy and seeds[0].source not in shipped_names()
    }


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | float | None):
            return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
        return value.source if isinstance(value, Solver) else type(value).__name__

    return {key: plain(value) for key, value in settings.items()}


def _kind(solver: Solver) -> str:
    if solver.is_rule and solver.target in opponents_of(str(solver.task)).upper:
        return "upper"
    kinds = {"method": solver.is_built_in, "agent": solver.is_agent, "policy": solver.is_policy}
    return next((kind for kind, holds in kinds.items() if holds), "solver")


def _checked_seeds(name: str, seeds: list[Solver]) -> list[Solver]:
    if not seeds:
        raise InputError(f"{name} is an empty list")
    if len({(_kind(each), each.is_built_in and each.target) for each in seeds}) > 1:
        raise InputError(f"{name} is a list, which stands for seeds of one method, but it mixes methods")
    # Counting one trained network twice would narrow the interval on no evidence.
    trained = [it for it in seeds if it.is_policy or (it.is_agent and isinstance(it.target.policy, Model))]
    if len({each.fingerprint() for each in trained}) < len(trained):
        raise InputError(f"{name} lists the same trained weights twice")
    return seeds


def _load(method: str | os.PathLike[str], portable: bool) -> list[tuple[Any, str]]:
    """The user's object or the trained policies that a text names, each with its source in words."""
    text, shipped = os.fspath(method), shipped_names()
    runs: list[Any]
    if method in shipped:
        runs = [shipped[text]]
    elif os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        _refuse_sb3_file(path := Path(text))
        runs = sorted(path.glob("seed-*/"), key=lambda run: (len(run.name), run.name)) or [path]
    elif names_code(text):
        return [(load_code(text, portable), text)]
    else:
        error = unknown_name("method", text, [*built_in_names(), *shipped])
        raise InputError(f"{error}, a run's folder, or pkg.module:name")
    return [(dc_agents.load(run), os.fspath(run)) for run in runs]


def _refuse_sb3_file(path: Path) -> None:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                f"{path} is a Stable-Baselines3 model, which holds a pickle, so dc-gym does not open it. "
                f"In a file mine.py write agent = dc_baselines.Agent(MaskablePPO.load({str(path)!r}), "
                "env={...}), with your algorithm and your environment's arguments, and name it as mine:agent"
            )
