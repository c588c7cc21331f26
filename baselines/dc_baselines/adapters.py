"""Anything that answers an instance, behind one interface: methods, policies, agents and users' solvers."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Mapping
from typing import Any

from dc_baselines.agent import Agent
from dc_baselines.controllers.rules import read_rule, rule_named, rule_names
from dc_baselines.controllers.table import opponents_of
from dc_baselines.fingerprint import fingerprint
from dc_baselines.sb3_models import is_model
from dc_baselines.solution import Solution
from dc_baselines.solver import METHODS, solve
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.files import is_toml
from dc_gym.support.checks import check_choice
from dc_gym.tasks.table import TASKS

WARM_UP_BUDGET = {"seconds": 0.05, "evaluations": 1000}


@dataclasses.dataclass(frozen=True)
class Solver:
    """Something that answers an instance, with its options. `as_solver` makes one.

    Attributes:
        target: A built-in method's or rule's name, a function, or an object with `solve` or `act`.
        source: Where it came from, in words.
        options: The keyword arguments of every call. A `start` that is a `Solver` stands for its answer.
        task: The task over time that it is a controller for. None if it solves single instances, and for a
            user's own controller, which need not say.
        tuned_for: What a file of settings records of its tuning.
    """

    target: Any
    source: str
    options: Mapping[str, Any]
    task: str | None = None
    tuned_for: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.target, str)

    @property
    def is_rule(self) -> bool:
        """Whether it is one of a task's built-in controllers."""
        return self.is_built_in and self.task is not None

    @property
    def is_ours(self) -> bool:
        """Whether its code is all dc-gym's."""
        return self.is_built_in or self.is_policy

    @property
    def is_controller(self) -> bool:
        """Whether it decides over time, and so answers no single instance."""
        is_users = not (self.is_agent or self.is_policy)
        return self.task is not None or (is_users and hasattr(self.target, "act"))

    @property
    def seen(self) -> list[Any]:
        """The parts of given cases that it trained or was tuned on."""
        return list(self.target.seen if self.is_policy or self.is_agent else self.tuned_for.get("seen", ()))

    @property
    def is_policy(self) -> bool:
        """Whether it is a trained policy of `dc_agents`, which this package may not import."""
        return all(hasattr(self.target, part) for part in ("solve", "objective", "curve"))

    @property
    def is_agent(self) -> bool:
        return isinstance(self.target, Agent)

    @property
    def objectives(self) -> tuple[str, ...]:
        """Those that it serves, the default first."""
        if self.is_built_in and not self.is_rule:
            return METHODS[self.target].objectives
        own = getattr(self.target, "objective", None)
        if isinstance(own, str) and (self.is_controller or self.is_agent or self.is_policy):
            return (own,)
        return tuple(TASKS[self.task].goals if self.task else OBJECTIVES)

    @functools.cached_property
    def arguments(self) -> tuple[str, ...]:
        """The keyword arguments that it names."""
        if self.is_controller:
            return tuple(self._rules()[0].names()) if self.is_rule else ()
        if self.is_built_in:
            return METHODS[self.target].arguments
        try:
            named = list(inspect.signature(getattr(self.target, "solve", self.target)).parameters.values())
        except ValueError:  # Compiled functions may have no signature.
            return ()
        return tuple(it.name for it in named[1:] if it.kind in (it.KEYWORD_ONLY, it.POSITIONAL_OR_KEYWORD))

    def fingerprint(self) -> str:
        """A hash of its source and pickled state. A built-in method has none, and a rule its settings."""
        if self.is_rule:
            return fingerprint([rule.numbers() for rule in self._rules()])
        return "" if self.is_built_in else fingerprint(self.target)

    def _rules(self) -> list[Any]:
        return [rule_named(str(self.task), self.target, objective) for objective in self.objectives]

    def __call__(self, instance: Instance, objective: str | None = None, **offered: Any) -> Solution:
        """Solve the instance. An association is checked and scored, but a `Solution` is passed on as it is.

        The objective and the `offered` arguments, such as `seed` or `start`, go only to a solver that names
        them, and its options go over them.
        """
        answer = self.answer(instance, objective, **offered)
        if isinstance(answer, Solution):
            return answer
        return Solution.from_association(instance, answer, objective or self.objectives[0])

    def answer(self, instance: Instance, objective: str | None = None, **offered: Any) -> Any:
        """What it returns, unchecked."""
        self.check_solves_instances()
        offered["objective"] = objective
        keywords = {key: offered[key] for key in self.arguments if offered.get(key) is not None}
        keywords |= self.options
        if isinstance(keywords.get("start"), Solver):
            keywords["start"] = keywords["start"](instance, **offered).association
        if self.is_built_in:
            return solve(instance, self.target, objective, **keywords)
        return getattr(self.target, "solve", self.target)(instance, **keywords)

    def check_serves(self, task: str, objective: str) -> None:
        if self.task not in (None, task):
            raise InputError(f"{self.source} needs a world of the task {self.task!r}, not of {task!r}")
        if objective not in self.objectives:
            raise InputError(
                f"{self.source} serves only the objective {self.objectives[0]!r}, not {objective!r}"
            )

    def check_solves_instances(self) -> None:
        if self.is_controller:
            raise InputError(f"{self.source} decides over time, so it needs a world and not a scenario")

    def warm_up(self, instance: Instance, objective: str, **offered: Any) -> None:
        """Pay for imports and compilation in a call whose answer is thrown away. Ours get a short budget."""
        hurried = self.arguments if self.is_built_in else self.options if self.is_policy else ()
        budget = {key: most for key, most in WARM_UP_BUDGET.items() if key in hurried}
        short = {key: min(most, self.options.get(key, most)) for key, most in budget.items()}
        dataclasses.replace(self, options={**self.options, **short})(instance, objective, **offered)


def as_solver(
    target: Any, options: Mapping[str, Any] | None = None, what: str = "method", task: str = "snapshot"
) -> Solver:
    """The `Solver` of a method's name, a function, an object with `solve`, or a Stable-Baselines3 model.

    A controller has one too: a rule's name, a file of its settings, or an object with `act`.

    Args:
        what: The argument's name, for an error.
        task: The one that it is for. Its own rules go before methods of the same name.
    """
    options = options or {}
    if is_toml(target):
        file = read_rule(target)
        return Solver(file.name, os.fspath(target), {**file.settings, **options}, file.task, file.tuned_for)
    if isinstance(target, str):
        if target in opponents_of(task).rules:
            return Solver(target, target, options, task)
        if target in METHODS:
            return Solver(target, target, options)
        return Solver(target, target, options, rule_names()[check_choice(what, target, built_in_names())])
    source = getattr(target, "__qualname__", type(target).__name__)
    takes_scores = opponents_of(task).takes_scores
    if is_model(target) or (takes_scores and _is_scoring_function(target)):
        target = Agent(target)
    elif not callable(getattr(target, "solve", getattr(target, "act", target))):
        raise InputError(
            f"{what} must be a method's name, a trained policy, a function from instance to association, "
            f"a controller, an Agent or a Stable-Baselines3 model, not {type(target).__name__}"
        )
    solver = Solver(target, source, options)
    if not (solver.is_agent or solver.is_policy):
        return solver
    own = target.task or (task if takes_scores else None)
    return dataclasses.replace(solver, task=None if own == Instance.task else own)


def built_in_names() -> list[str]:
    return list({**METHODS, **rule_names()})


def _is_scoring_function(target: Any) -> bool:
    if not callable(target) or hasattr(target, "solve") or hasattr(target, "act"):
        return False
    return next(iter(inspect.signature(target).parameters), None) != "instance"
