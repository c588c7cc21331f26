"""What can be compared: built-in methods, trained policies, agents and users' own solvers."""

import dataclasses
import importlib
import inspect
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from dc_baselines.agent import Agent, is_model
from dc_baselines.fingerprint import fingerprint
from dc_baselines.solution import Solution
from dc_baselines.solver import EXPERTS, METHODS, solve
from dc_experiments.interrupts import unmasked_interrupts
from dc_gym.errors import InputError, require_extra, unknown_name
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_integer, check_number

MOST_NAME_LENGTH = 200

_IMPORT = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


@dataclasses.dataclass(frozen=True)
class Contender:
    """One method, or one training seed of it.

    Attributes:
        kind: "method" (built in), "policy" (from `dc_agents`), "agent" or "solver" (a user's function).
        target: The method's name, or the object of that kind.
        source: Where it came from, in words.
        fingerprint: A hash of its code and weights.
        options: Its keyword arguments, the budget included.
    """

    kind: str
    target: Any
    source: str
    fingerprint: str = ""
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def objectives(self) -> Sequence[str]:
        if self.kind == "method":
            return METHODS[self.target].objectives
        return (self.target.objective,) if self.kind == "policy" else tuple(OBJECTIVES)

    @property
    def arguments(self) -> Sequence[str]:
        """The keyword arguments that it names."""
        if self.kind == "method":
            return METHODS[self.target].arguments
        try:
            parameters = list(inspect.signature(self._function).parameters.values())[1:]
        except ValueError:  # Compiled functions may have no signature.
            return ()
        return [
            each.name for each in parameters if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]

    @property
    def _function(self) -> Any:
        return getattr(self.target, "solve", self.target)

    @unmasked_interrupts()
    def answer(self, instance: Instance, objective: str, **offered: Any) -> Solution:
        """Solve the instance. `offered` arguments, such as the seed, go only to a method that names them."""
        offered["objective"] = objective
        keywords = {key: offered[key] for key in self.arguments if key in offered} | dict(self.options)
        if isinstance(keywords.get("start"), str):
            keywords["start"] = solve(
                instance, keywords["start"], objective, seed=offered["seed"]
            ).association
        if self.kind == "method":
            return solve(instance, self.target, objective, **keywords)
        answer = self._function(instance, **keywords)
        if isinstance(answer, Solution):
            return answer
        return Solution.from_association(instance, answer, objective)


def gather(methods: Any, portable: bool = False) -> dict[str, list[Contender]]:
    """Each name's contenders, one for each training seed. `portable` readies local modules for a cluster."""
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
        if not (
            isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= MOST_NAME_LENGTH
        ):
            raise InputError(
                f"a method's name must be 1 to {MOST_NAME_LENGTH} printable characters, not {name!r}"
            )
        gathered[name] = list(_resolve(method, name, portable))
        _check_seeds(name, gathered[name])
    return gathered


def choose_objective(gathered: Mapping[str, list[Contender]], objective: str | None) -> str:
    """The objective asked for, which all must serve. By default WSR, unless a method serves only PF."""
    everyone = [(name, each) for name, contenders in gathered.items() for each in contenders]
    if objective is None:
        objective = "wsr" if all("wsr" in each.objectives for _, each in everyone) else "pf"
    check_choice("objective", objective, OBJECTIVES)
    for name, each in everyone:
        if objective not in each.objectives:
            raise InputError(f"{name} serves only the objective {each.objectives[0]!r}, not {objective!r}")
    return objective


def configure(
    gathered: Mapping[str, list[Contender]],
    objective: str,
    budget: Mapping[str, float | None],
    options: Mapping[str, Mapping[str, Any]],
) -> tuple[dict[str, list[Contender]], str]:
    """The contenders with their budgets and options, the expert among them, and the expert's name."""
    if not isinstance(options, Mapping):
        raise InputError('options must be a dict such as {"milp": {"seconds": 10}}')
    for name, own in options.items():
        if name not in gathered:
            raise unknown_name("method in options", name, gathered)
        if not isinstance(own, Mapping):
            raise InputError(f"options[{name!r}] must be a dict, not {own!r}")
    _check_budget("", budget)
    expert = Contender("method", EXPERTS[objective], EXPERTS[objective])
    configured = {
        # A shared budget must not cut short the expert, whom everyone is measured against.
        name: [
            _with_options(name, each, objective, {} if each == expert else budget, options) for each in seeds
        ]
        for name, seeds in gathered.items()
    }
    for name, seeds in configured.items():
        if seeds == [expert]:
            return configured, name
    name = expert.source
    while name in configured:
        name += " (default)"
    return {name: [expert], **configured}, name


def _with_options(
    name: str,
    contender: Contender,
    objective: str,
    budget: Mapping[str, Any],
    options: Mapping[str, Mapping[str, Any]],
) -> Contender:
    own = options.get(name, {})
    accepted = [key for key in contender.arguments if key not in ("seed", "objective", "capacity")]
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
        check_choice(f"start for {name}", own["start"], usable)
    merged = {key: value for key, value in budget.items() if key in accepted} | dict(own)
    return dataclasses.replace(contender, options={k: v for k, v in merged.items() if v is not None})


def _check_budget(owner: str, budget: Mapping[str, Any]) -> None:
    if budget.get("seconds") is not None:
        check_number(f"{owner}seconds", budget["seconds"], least=0)
    if budget.get("evaluations") is not None:
        check_integer(f"{owner}evaluations", budget["evaluations"])


def _check_seeds(name: str, seeds: list[Contender]) -> None:
    if not seeds:
        raise InputError(f"{name} is an empty list")
    if len({(each.kind, each.source if each.kind == "method" else "") for each in seeds}) > 1:
        raise InputError(f"{name} is a list, which stands for seeds of one method, but it mixes methods")
    # Counting one trained network twice would narrow the interval on no evidence.
    trained = [each.fingerprint for each in seeds if each.kind == "policy" or _holds_model(each)]
    if len(set(trained)) < len(trained):
        raise InputError(f"{name} lists the same trained weights twice")


def _holds_model(contender: Contender) -> bool:
    return contender.kind == "agent" and is_model(getattr(contender.target.policy, "network", None))


def _resolve(method: Any, name: str, portable: bool, source: str | None = None) -> Iterable[Contender]:
    if isinstance(method, list | tuple):
        return [each for item in method for each in _resolve(item, name, portable, source)]
    if isinstance(method, str | os.PathLike):
        return _resolve_text(method, name, portable)
    if is_model(method):
        source, method = source or type(method).__name__, Agent(method)
    if isinstance(method, Agent):
        kind = "agent"
    elif all(hasattr(method, part) for part in ("solve", "objective", "curve")):
        kind = "policy"
    elif callable(method) or callable(getattr(method, "solve", None)):
        kind = "solver"
    else:
        raise InputError(
            f"{name} must be a method's name, a run's folder, a function from instance to association, "
            f"an Agent or a Stable-Baselines3 model, not {type(method).__name__}"
        )
    source = source or getattr(method, "__qualname__", type(method).__name__)
    return [Contender(kind, method, source, fingerprint(method))]


def _resolve_text(method: str | os.PathLike[str], name: str, portable: bool) -> Iterable[Contender]:
    text, path = os.fspath(method), Path(method)
    if isinstance(method, str) and method in METHODS:
        return [Contender("method", method, method)]
    weights = resources.files("dc_agents") / "weights"
    shipped = [folder.name for folder in weights.iterdir() if folder.is_dir()] if weights.is_dir() else []
    runs: list[Any]
    if method in shipped:
        runs = [method]
    elif os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        runs = sorted(path.glob("seed-*/"), key=lambda run: (len(run.name), run.name)) or [path]
    elif _IMPORT.fullmatch(text):
        return _import(text, name, portable)
    else:
        error = unknown_name("method", text, [*METHODS, *shipped])
        raise InputError(f"{error}, a run's folder, or pkg.module:name")
    require_extra("torch", "agents")
    from dc_agents.inference.policy import load

    return [each for run in runs for each in _resolve(load(run), name, portable, os.fspath(run))]


def _import(text: str, name: str, portable: bool) -> Iterable[Contender]:
    module_name, attributes = text.split(":")
    here = str(Path.cwd())
    sys.path.insert(0, here)
    importlib.invalidate_caches()
    try:
        found: Any = (module := importlib.import_module(module_name))
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {text}: {type(error).__name__}: {error}") from error
    finally:
        # Workers still find the module, and the user's other files shadow nothing that we import later.
        sys.path.remove(here)
        sys.path += [here] * (here not in sys.path)
    top = module_name.partition(".")[0]
    if portable and (Path(here, top).is_dir() or Path(here, f"{top}.py").is_file()):
        require_extra("cloudpickle", "cluster").register_pickle_by_value(sys.modules[top])
    code = fingerprint(module)
    return [
        dataclasses.replace(each, fingerprint=each.fingerprint + code)
        for each in _resolve(found, name, portable, text)
    ]
