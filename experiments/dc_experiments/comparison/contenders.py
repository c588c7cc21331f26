"""What can be compared: built-in methods, trained policies, agents and users' own solvers."""

import contextlib
import dataclasses
import math
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dc_agents.run_folder import shipped_names
from dc_baselines.adapters import Solver, as_solver
from dc_baselines.controllers.rules import RULES, rule_named
from dc_baselines.sb3_models import Model
from dc_baselines.solver import METHODS
from dc_experiments.user_code import load_code, names_code
from dc_gym.errors import InputError, unknown_name
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_integer, check_number

MOST_NAME_LENGTH = 200


def gather(methods: Any, portable: bool = False) -> dict[str, list[Solver]]:
    """Each name's solvers, one for each training seed. `portable` readies local modules for a cluster."""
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
    gathered = {}
    for name, method in methods.items():
        check_name("a method's name", name)
        gathered[name] = list(_resolve(method, name, portable))
        _check_seeds(name, gathered[name])
    return gathered


def check_name(what: str, name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= MOST_NAME_LENGTH):
        raise InputError(f"{what} must be 1 to {MOST_NAME_LENGTH} printable characters, not {name!r}")
    return name


def choose_objective(
    gathered: Mapping[str, list[Solver]], objective: str | None, default: str = "wsr"
) -> str:
    """The objective asked for, which all must serve. Otherwise the default, unless a method lacks it."""
    everyone = [(name, each) for name, seeds in gathered.items() for each in seeds]
    if objective is None:
        lacking = [each.objectives[0] for _, each in everyone if default not in each.objectives]
        objective = lacking[0] if lacking and default == "wsr" else default
    check_choice("objective", objective, OBJECTIVES)
    for name, each in everyone:
        if objective not in each.objectives:
            raise InputError(f"{name} serves only the objective {each.objectives[0]!r}, not {objective!r}")
    return objective


def configure(
    gathered: Mapping[str, list[Solver]],
    objective: str,
    budget: Mapping[str, float | None],
    options: Mapping[str, Mapping[str, Any]],
    of_traces: bool = False,
) -> tuple[dict[str, list[Solver]], str]:
    """The contenders with their budgets and options, with the standing ones, and the reference's name."""
    if not isinstance(options, Mapping):
        raise InputError('options must be a dict such as {"milp": {"seconds": 10}}')
    for name, own in options.items():
        if name not in gathered:
            raise unknown_name("method in options", name, gathered)
        if not isinstance(own, Mapping):
            raise InputError(f"options[{name!r}] must be a dict, not {own!r}")
    _check_budget("", budget)
    for name, seeds in gathered.items():
        if seeds[0].is_controller and not of_traces:
            raise InputError(f"{name} decides frame by frame, so it needs a world and not a scenario")
    standing = [as_solver(OBJECTIVES[objective].expert_for(each)) for each in sorted({False, of_traces})]
    configured = {
        # A shared budget must not cut short the expert, whom everyone is measured against.
        name: [
            _with_options(name, each, objective, {} if each in standing else budget, options)
            for each in seeds
        ]
        for name, seeds in gathered.items()
    }
    for solver in standing:
        name = next((name for name, seeds in configured.items() if seeds == [solver]), "")
        if not name:
            name = solver.source
            while name in configured:
                name += " (default)"
            configured = {name: [solver], **configured}
    return configured, name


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
    if solver.is_built_in and solver.is_controller:
        rule_named("frames", solver.target, objective, merged)
    return dataclasses.replace(solver, options=merged)


def _check_budget(owner: str, budget: Mapping[str, Any]) -> None:
    if budget.get("seconds") is not None:
        check_number(f"{owner}seconds", budget["seconds"], least=0)
    if budget.get("evaluations") is not None:
        check_integer(f"{owner}evaluations", budget["evaluations"])


def describe(solver: Solver) -> dict[str, Any]:
    """A solver as the journal records it."""
    described = {"kind": _kind(solver), "source": solver.source, "options": _plain(solver.options)}
    if solver.is_controller and hasattr(solver.target, "reset"):
        solver.target.reset()  # What it remembers of its last trace is no part of it.
    if is_trained_policy(solver) or solver.is_agent:
        described["env"] = _plain(getattr(solver.target, "env", {}))
    return described | {"fingerprint": solver.fingerprint()}


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | float | None):
            return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
        return value.source if isinstance(value, Solver) else type(value).__name__

    return {key: plain(value) for key, value in settings.items()}


def is_trained_policy(solver: Solver) -> bool:
    """Whether it is a policy of `dc_agents`, for single instances or for frames."""
    return solver.is_policy or (solver.is_controller and hasattr(solver.target, "curve"))


def _kind(solver: Solver) -> str:
    kinds = {"method": solver.is_built_in, "agent": solver.is_agent, "policy": is_trained_policy(solver)}
    return next((kind for kind, holds in kinds.items() if holds), "solver")


def _check_seeds(name: str, seeds: list[Solver]) -> None:
    if not seeds:
        raise InputError(f"{name} is an empty list")
    if len({(_kind(each), each.is_built_in and each.target) for each in seeds}) > 1:
        raise InputError(f"{name} is a list, which stands for seeds of one method, but it mixes methods")
    # Counting one trained network twice would narrow the interval on no evidence.
    trained = [
        each
        for each in seeds
        if is_trained_policy(each) or (each.is_agent and isinstance(each.target.policy, Model))
    ]
    if len({each.fingerprint() for each in trained}) < len(trained):
        raise InputError(f"{name} lists the same trained weights twice")


def _resolve(method: Any, name: str, portable: bool, source: str | None = None) -> Iterable[Solver]:
    if isinstance(method, list | tuple):
        return [each for item in method for each in _resolve(item, name, portable, source)]
    if isinstance(method, str | os.PathLike):
        return _resolve_text(method, name, portable)
    solver = as_solver(method, what=name)
    return [dataclasses.replace(solver, source=source or solver.source)]


def _resolve_text(method: str | os.PathLike[str], name: str, portable: bool) -> Iterable[Solver]:
    text, path = os.fspath(method), Path(method)
    if (isinstance(method, str) and method in (*METHODS, *RULES)) or text.lower().endswith(".toml"):
        return [as_solver(method)]
    shipped = shipped_names()
    runs: list[Any]
    if isinstance(method, str) and method in shipped:
        runs = [shipped[method]]
    elif os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        _refuse_sb3_file(path)
        runs = sorted(path.glob("seed-*/"), key=lambda run: (len(run.name), run.name)) or [path]
    elif names_code(text):
        return _resolve(load_code(text, portable), name, portable, text)
    else:
        error = unknown_name("method", text, [*METHODS, *RULES, *shipped])
        raise InputError(f"{error}, a run's folder, or pkg.module:name")
    from dc_agents import load

    return [each for run in runs for each in _resolve(load(run), name, portable, os.fspath(run))]


def _refuse_sb3_file(path: Path) -> None:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                f"{path} is a Stable-Baselines3 model, which holds a pickle, so dc-gym does not open it. "
                f"In a file mine.py write agent = dc_baselines.Agent(MaskablePPO.load({str(path)!r}), "
                "env={...}), with your algorithm and your environment's arguments, and name it as mine:agent"
            )
