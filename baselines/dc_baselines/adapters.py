"""Anything that answers an instance, behind one interface: methods, policies, agents and users' solvers."""

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

from dc_baselines.agent import Agent
from dc_baselines.fingerprint import fingerprint
from dc_baselines.sb3_models import is_model
from dc_baselines.solution import Solution
from dc_baselines.solver import METHODS, solve
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice

WARM_UP_BUDGET = {"seconds": 0.05, "evaluations": 1000}


@dataclasses.dataclass(frozen=True)
class Solver:
    """Something that answers an instance, with its options. `as_solver` makes one.

    Attributes:
        target: A built-in method's name, a function, or an object with `solve`.
        source: Where it came from, in words.
        options: The keyword arguments of every call. A `start` that is a `Solver` stands for its answer.
    """

    target: Any
    source: str
    options: Mapping[str, Any]

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.target, str)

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
        if self.is_built_in:
            return METHODS[self.target].objectives
        return (self.target.objective,) if self.is_policy else tuple(OBJECTIVES)

    @functools.cached_property
    def arguments(self) -> tuple[str, ...]:
        """The keyword arguments that it names."""
        if self.is_built_in:
            return METHODS[self.target].arguments
        try:
            named = list(inspect.signature(getattr(self.target, "solve", self.target)).parameters.values())
        except ValueError:  # Compiled functions may have no signature.
            return ()
        return tuple(
            one.name for one in named[1:] if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD)
        )

    def fingerprint(self) -> str:
        """A hash of its code and weights. A built-in method needs none."""
        return "" if self.is_built_in else fingerprint(self.target)

    def __call__(self, instance: Instance, objective: str | None = None, **offered: Any) -> Solution:
        """Solve the instance. An association is checked and scored, but a `Solution` is passed on as it is.

        The objective and the `offered` arguments, such as `seed` or `start`, go only to a solver that names
        them, and its options go over them.
        """
        offered["objective"] = objective
        keywords = {key: offered[key] for key in self.arguments if offered.get(key) is not None}
        keywords |= self.options
        if isinstance(keywords.get("start"), Solver):
            keywords["start"] = keywords["start"](instance, **offered).association
        if self.is_built_in:
            return solve(instance, self.target, objective, **keywords)
        answer = getattr(self.target, "solve", self.target)(instance, **keywords)
        if isinstance(answer, Solution):
            return answer
        return Solution.from_association(instance, answer, objective or self.objectives[0])

    def warm_up(self, instance: Instance, objective: str, **offered: Any) -> None:
        """Pay for imports and compilation in a call whose answer is thrown away. Ours get a short budget."""
        hurried = self.arguments if self.is_built_in else self.options if self.is_policy else ()
        short = {
            key: min(most, self.options.get(key, most))
            for key, most in WARM_UP_BUDGET.items()
            if key in hurried
        }
        dataclasses.replace(self, options={**self.options, **short})(instance, objective, **offered)


def as_solver(target: Any, options: Mapping[str, Any] | None = None, what: str = "method") -> Solver:
    """The `Solver` of a method's name, a function, an object with `solve`, or a Stable-Baselines3 model.

    `what` names the argument in an error.
    """
    source = getattr(target, "__qualname__", type(target).__name__)
    if isinstance(target, str):
        source = check_choice(what, target, METHODS)
    elif is_model(target):
        target = Agent(target)
    elif not callable(getattr(target, "solve", target)):
        raise InputError(
            f"{what} must be a method's name, a trained policy, a function from instance to association, "
            f"an Agent or a Stable-Baselines3 model, not {type(target).__name__}"
        )
    return Solver(target, source, options or {})
