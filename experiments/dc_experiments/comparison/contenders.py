"""What can be compared: built-in methods, trained policies, agents and users' own solvers."""

import contextlib
import copy
import dataclasses
import math
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import dc_gym
from dc_agents.run_folder import shipped_names
from dc_baselines.adapters import Solver, as_solver
from dc_baselines.controllers.play import controller_of
from dc_baselines.controllers.rules import rule_names
from dc_baselines.controllers.table import opponents_of
from dc_baselines.fingerprint import package_fingerprint
from dc_baselines.sb3_models import Model
from dc_baselines.solver import METHODS
from dc_experiments.comparison.names import check_name, short_name, without_folders
from dc_experiments.user_code import load_code, names_code
from dc_gym.errors import InputError, unknown_name
from dc_gym.scenarios.files import is_toml
from dc_gym.support.checks import check_choice, check_integer, check_number
from dc_gym.tasks.task import Task

Contenders = dict[str, list[Solver]]
"""Each name's solvers, one for each training seed."""


def gather(methods: Any, task: str = "snapshot", portable: bool = False) -> Contenders:
    """What a user's methods stand for on this task. `portable` readies local modules for a cluster."""
    gathered, named = {}, by_name(methods)
    for given, method in named.items():
        name = check_name("a method's name", short_name(given, named))
        gathered[name] = list(_resolve(method, name, task, portable))
        _check_seeds(name, gathered[name])
    return gathered


def by_name(methods: Any) -> Mapping[str, Any]:
    """A method that is given as a text is its own name."""
    if isinstance(methods, str | os.PathLike):
        methods = [methods]
    if not isinstance(methods, Mapping):
        if not isinstance(methods, list | tuple) or not all(
            isinstance(m, str | os.PathLike) for m in methods
        ):
            raise InputError('methods must be a list of names, or a dict such as {"mine": my_solver}')
        methods = {os.fspath(method): method for method in methods}
    if not methods:
        raise InputError("methods is empty")
    return methods


def choose_objective(gathered: Contenders, task: Task, objective: str | None, default: str) -> str:
    """The objective asked for, which all must serve. Otherwise the source's, or one that a method needs."""
    everyone = [(name, each) for name, seeds in gathered.items() for each in seeds]
    for name, each in everyone:
        if each.task not in (None, task.name) or (each.is_controller and task.start is None):
            needs = f"a world of the task {each.task!r}" if each.task else "a world"
            raise InputError(
                f"{name} decides over time. It needs {needs}, and this is of the task {task.name!r}"
            )
    if objective is None:
        needed = [each.objectives[0] for _, each in everyone if default not in each.objectives]
        is_free = needed and needed[0] in task.goals and default == task.objective()
        objective = needed[0] if is_free else default
    objective = task.objective(objective)
    for name, each in everyone:
        if objective not in each.objectives and (each.is_ours or len(each.objectives) == 1):
            raise InputError(f"{name} serves only the objective {each.objectives[0]!r}, not {objective!r}")
    return objective


def configure(
    gathered: Contenders, task: Task, objective: str, budget: Mapping[str, Any], options: Mapping[str, Any]
) -> Contenders:
    """The contenders with their budgets and options."""
    for name, own in options.items():
        if name not in gathered:
            raise unknown_name("method in options", name, gathered)
        if not isinstance(own, Mapping):
            raise InputError(f"options[{name!r}] must be a dict, not {own!r}")
    _check_budget("", budget)
    # A shared budget must not cut short the method that everyone is measured against.
    reference = as_solver(task.goal(objective).reference, task=task.name)
    configured = {
        name: [
            _with_options(name, _own_copy(each), objective, {} if each == reference else budget, options)
            for each in seeds
        ]
        for name, seeds in gathered.items()
    }
    for solver in (each for seeds in configured.values() for each in seeds if task.start):
        # A bad setting is the user's mistake, and no failure. This also clears a controller's memory.
        controller_of(solver, task.name, objective)
    return configured


def with_standing(given: Contenders, task: Task, objective: str, tuned: str | None) -> tuple[Contenders, str]:
    """With the methods that always take part, and the reference's name. `tuned` stands for the reference."""
    goal, added = task.goal(objective), {}

    def add(method: str) -> str:
        name = method
        while name in given:
            name += " (default)"
        added[name] = [as_solver(method, task=task.name)]
        return name

    plain = [as_solver(goal.reference, task=task.name)]
    reference = tuned or next((name for name in given if given[name] == plain), None) or add(goal.reference)
    named = {first.source for first, *_ in given.values() if first.is_built_in}
    for method in (method for method in goal.standing if method not in named):
        add(method)
    return added | given, reference


def _own_copy(solver: Solver) -> Solver:
    """A user's object may change as it runs, and would then be another method when its rows are resumed."""
    if not (solver.is_ours or solver.is_agent):
        with contextlib.suppress(Exception):  # It holds what cannot be copied, such as a lock or a file.
            return dataclasses.replace(solver, target=copy.deepcopy(solver.target))
    return solver


def _with_options(
    name: str,
    solver: Solver,
    objective: str,
    budget: Mapping[str, Any],
    options: Mapping[str, Mapping[str, Any]],
) -> Solver:
    own = options.get(name, {})
    offered = ("seed", "objective", "capacity", *["utility"] * solver.is_built_in)
    accepted = [key for key in solver.arguments if key not in offered]
    for key, value in own.items():
        if key not in accepted:
            raise InputError(f"{name} has no option {key!r}. It takes {', '.join(accepted) or 'none'}")
        if not isinstance(value, str | int | float | None):
            raise InputError(f"{name}'s option {key} must be a number, a text, true, false or none")
    _check_budget(f"{name}'s ", own)
    if own.get("start") is not None:
        usable = [
            method
            for method, entry in METHODS.items()
            if objective in entry.objectives and not entry.single_connectivity
        ]
        own = {**own, "start": as_solver(check_choice(f"start for {name}", own["start"], usable))}
    merged = {key: value for key, value in budget.items() if key in accepted} | {**solver.options, **own}
    merged = {key: value for key, value in merged.items() if value is not None}
    return dataclasses.replace(solver, options=merged)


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
    code = {
        "fingerprint": solver.fingerprint(),
        "version": dc_gym.__version__,
        "package": package_fingerprint(),
    }
    return without_folders(described) | code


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


def _check_seeds(name: str, seeds: list[Solver]) -> None:
    if not seeds:
        raise InputError(f"{name} is an empty list")
    if len({(_kind(each), each.is_built_in and each.target) for each in seeds}) > 1:
        raise InputError(f"{name} is a list, which stands for seeds of one method, but it mixes methods")
    # Counting one trained network twice would narrow the interval on no evidence.
    trained = [
        each for each in seeds if each.is_policy or (each.is_agent and isinstance(each.target.policy, Model))
    ]
    if len({each.fingerprint() for each in trained}) < len(trained):
        raise InputError(f"{name} lists the same trained weights twice")


def _resolve(
    method: Any, name: str, task: str, portable: bool, source: str | None = None
) -> Iterable[Solver]:
    if isinstance(method, list | tuple):
        return [each for item in method for each in _resolve(item, name, task, portable, source)]
    if isinstance(method, str | os.PathLike):
        return _resolve_text(method, name, task, portable)
    solver = as_solver(method, what=name, task=task)
    return [dataclasses.replace(solver, source=source or solver.source)]


def _resolve_text(method: str | os.PathLike[str], name: str, task: str, portable: bool) -> Iterable[Solver]:
    text, path, built_in = os.fspath(method), Path(method), dict.fromkeys([*METHODS, *rule_names()])
    if (isinstance(method, str) and method in built_in) or is_toml(method):
        return [as_solver(method, task=task)]
    shipped = shipped_names()
    runs: list[Any]
    if isinstance(method, str) and method in shipped:
        runs = [shipped[method]]
    elif os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        _refuse_sb3_file(path)
        runs = sorted(path.glob("seed-*/"), key=lambda run: (len(run.name), run.name)) or [path]
    elif names_code(text):
        return _resolve(load_code(text, portable), name, task, portable, text)
    else:
        error = unknown_name("method", text, [*built_in, *shipped])
        raise InputError(f"{error}, a run's folder, or pkg.module:name")
    from dc_agents import load

    return [each for run in runs for each in _resolve(load(run), name, task, portable, os.fspath(run))]


def _refuse_sb3_file(path: Path) -> None:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                f"{path} is a Stable-Baselines3 model, which holds a pickle, so dc-gym does not open it. "
                f"In a file mine.py write agent = dc_baselines.Agent(MaskablePPO.load({str(path)!r}), "
                "env={...}), with your algorithm and your environment's arguments, and name it as mine:agent"
            )
