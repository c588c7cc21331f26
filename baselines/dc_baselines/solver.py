"""One entry point to every method.

A method is a function `(instance, objective, *, ...) -> Solution` listed in `METHODS`. Its keyword-only
parameters are the arguments that it accepts. `solve` checks `seed`, `seconds` and `evaluations`, passes
on only what the caller gave, and fills in `Solution.seconds`.
"""

from __future__ import annotations

import dataclasses
import functools
import importlib
import inspect
import time
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import ArrayLike

from dc_baselines.solution import Solution
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_integer, check_number
from dc_gym.utility import Utility, check_utility


@dataclasses.dataclass(frozen=True)
class Method:
    """Where a method lives and what it serves.

    Attributes:
        location: "module:function" within `dc_baselines.methods`, imported on first use.
        objectives: those that it serves, the default first.
        single_connectivity: whether its answers keep their own shares, and so do not replay.
        admission_control: whether, under WSR, it turns away users who would miss their minimum rates. If not,
            it serves everyone, and under overload earns little.
    """

    location: str
    objectives: tuple[str, ...] = tuple(OBJECTIVES)
    single_connectivity: bool = False
    admission_control: bool = True

    @property
    def function(self) -> Callable[..., Solution]:
        module, name = self.location.split(":")
        return getattr(importlib.import_module(f"dc_baselines.methods.{module}"), name)

    @functools.cached_property
    def arguments(self) -> tuple[str, ...]:
        """The keyword arguments that it uses, such as "seed", "start", "seconds" and "evaluations"."""
        parameters = inspect.signature(self.function).parameters.values()
        return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


METHODS = {
    "gels": Method("gels:gels", ("wsr",)),
    "ospa": Method("ospa:ospa", ("pf",)),
    "greedy": Method("gels:greedy", ("wsr",)),
    "local-search": Method("local_search:local_search"),
    "anneal": Method("anneal:anneal"),
    "tabu": Method("tabu:tabu"),
    "lp-round": Method("lp_round:lp_round", ("wsr",)),
    "milp": Method("milp:milp"),
    "random": Method("random:random"),
    "max-sinr": Method("single:max_sinr", single_connectivity=True, admission_control=False),
    "biased": Method("single:biased", single_connectivity=True, admission_control=False),
    "single": Method("single:single", ("pf", "wsr"), single_connectivity=True, admission_control=False),
}


def solve(
    instance: Instance,
    method: str,
    objective: str | None = None,
    *,
    seed: int | None = None,
    start: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    utility: Utility | None = None,
    **options: Any,
) -> Solution:
    """Run a built-in method on an instance, and return its `Solution`.

    The methods, each with its objectives (the default first) and the arguments that it uses:

        gels (wsr): the paper's GELS. `greedy=True` begins each pass greedily, `delta=1e-9` is the least
            share of the value that a move must gain, and `max_iter` limits the moves of a pass's search.
        greedy (wsr): GELS's greedy stage alone.
        ospa (pf): the paper's OSPA. `first_step` gives each user one cell: "single" (the default),
            "max-sinr", "biased", or a function from the sparse (users, cells) peak rates to each user's cell.
        local-search (wsr, pf): the best move until none gains. `start`, `seconds`, `evaluations`, `utility`.
        anneal (wsr, pf): simulated annealing. `seed`, `start`, `seconds`, `evaluations`, `utility`.
            `temperature=1.0` is a factor on the first temperature, and `proposal` is (users, slots) weights
            for drawing tuples.
        tabu (wsr, pf): tabu search. `seed`, `start`, `seconds`, `evaluations`.
        lp-round (wsr): the LP relaxation, rounded. `local_search=True` then improves it.
        milp (wsr, pf): the optimum, or the best answer and bound after `seconds=60`. `start` is an answer to
            beat, and `by_macros=True` lets WSR try a quicker program first.
        random (wsr, pf): each user draws a tuple, and takes it if it fits. `seed`.
        max-sinr (wsr, pf): one cell for each user, its strongest, with each cell's time shared equally.
        biased (wsr, pf): the same with pico rates multiplied by `bias`, by default the best found.
        single (pf, wsr): the PF optimum with one cell for each user.

    Args:
        objective: "wsr" or "pf".
        seed: 0 by default. Every method accepts one; those that draw nothing give one answer for all seeds.
        start: The association that a search starts from: each user's pico, or -1.
        seconds, evaluations: A search's budget, in time or in moves evaluated. Given both, it ends when the
            first is spent. Given neither, `anneal` and `tabu` take 2,000 evaluations for each user.
        utility: For `local-search` and `anneal`, your own function of the instance and an `Allocation` to
            maximise, with -inf for a broken rule. It is then the answer's `value`. The shares stay the
            allocator's. `anneal` takes about 500 evaluations for each user by default.
        options: The method's other arguments. One that it does not use is an error.

    Example:
        >>> import dc_gym
        >>> from dc_baselines import solve
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
        >>> solve(instance, "gels").value
        50.0
        >>> solve(instance, "anneal", "pf", evaluations=1000).rate.tolist()
        [30.0, 20.0]
        >>> def less_a_fee(instance, allocation):
        ...     return allocation.value - 15 * (allocation.association >= 0).sum()
        >>> solve(instance, "local-search", utility=less_a_fee)
        <Solution: WSR value 25, 1 of 2 users associated>
    """
    check_instance(instance)
    if seed is not None:
        options["seed"] = check_integer("seed", seed, most=2**63 - 1)
    if start is not None:
        options["start"] = start
    if seconds is not None:
        options["seconds"] = check_number("seconds", seconds, least=0)
    if evaluations is not None:
        options["evaluations"] = check_integer("evaluations", evaluations, most=10**18)
    if utility is not None:
        options["utility"] = check_utility("utility", utility)
    entry = checked_method(method, objective, options)
    objective = objective or entry.objectives[0]
    if "seed" not in entry.arguments:
        options.pop("seed", None)

    _warm_up(entry, objective, utility is not None)
    began = time.perf_counter()
    solution = entry.function(instance, objective, **options)
    return dataclasses.replace(solution, seconds=time.perf_counter() - began)


def checked_method(method: str, objective: str | None, arguments: Iterable[str]) -> Method:
    """The method of that name, if it serves the objective and uses the arguments of these names."""
    # The shipped policies are named after their objectives, as in "wsr" and "wsr-v0".
    if isinstance(method, str) and method.partition("-")[0] in OBJECTIVES:
        raise InputError(
            f"unknown method {method!r}. For the shipped policy, use "
            f"dc_agents.load({method!r}).solve(instance). The methods are {', '.join(METHODS)}"
        )
    entry = METHODS[check_choice("method", method, METHODS)]
    if objective is not None and check_choice("objective", objective, OBJECTIVES) not in entry.objectives:
        others = ", ".join(name for name, other in METHODS.items() if objective in other.objectives)
        raise InputError(f"{method} does not serve the objective {objective!r}. These do: {others}")
    for name in arguments:
        if name != "seed" and name not in entry.arguments:
            takes = ", ".join(entry.arguments) or "no options"
            hint = ". Only local-search and anneal maximise a utility of your own" * (name == "utility")
            raise InputError(f"{method} does not use {name!r}. It takes {takes}{hint}")
    return entry


@functools.cache
def _warm_up(method: Method, objective: str, has_utility: bool) -> None:
    """Compile or load the method's kernels, once in each process, so that no timing includes that."""
    tiny = Instance.from_rates(
        macro_rate=[[9.0, 2.0], [3.0, 8.0], [5.0, 4.0]],
        pico_rate=[[7.0, 1.0], [2.0, 6.0], [4.0, 3.0]],
        parent=[0, 1],
        min_rate=6.0,
    )
    budget = {"evaluations": 1000} if "evaluations" in method.arguments else {}
    own = {"utility": lambda _, allocation: allocation.value} if has_utility else {}
    method.function(tiny, objective, **budget, **own)
