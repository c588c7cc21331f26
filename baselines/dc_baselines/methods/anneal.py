"""Simulated annealing."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.search.budget import Budget
from dc_baselines.search.own_utility import OwnSearch
from dc_baselines.search.walk import Walk, take_move, try_move, window_progress
from dc_baselines.search.walk_search import DEFAULT_EVALUATIONS_A_USER, climb_and_walk, proposal_weights
from dc_baselines.search.window import Window
from dc_baselines.solution import Solution
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import uniform
from dc_gym.engine.state import State
from dc_gym.instance import Instance
from dc_gym.support.checks import check_number
from dc_gym.utility import Utility

_OWN_EVALUATIONS_A_USER, _LEAST_OWN_EVALUATIONS = 500, 2000


def anneal(
    instance: Instance,
    objective: str,
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    temperature: float = 1.0,
    proposal: ArrayLike | None = None,
    utility: Utility | None = None,
) -> Solution:
    """Heat one window of macros after another, and cool it to zero.

    A window has up to four neighbouring macros, and lasts 6 evaluations for each of its tuples at first, and
    up to 60 later. A random move adds, moves or removes a user, or swaps a free user for one at the same
    macro. The temperature falls as the square of the evaluations left. It starts at 0.1 under PF, and under
    WSR at the users' mean of `w·(0.5·minimum + 0.02·best capped rate)`.

    Under a user's own utility it cools the whole network again and again, from half the median loss of 50
    random moves.

    Args:
        temperature: a factor on the temperature at which each window starts.
        proposal: (users, slots) weights, in proportion to which tuples are drawn after the first climb.
        utility: a user's own. By default its search starts from the answer for the plain value.
    """
    factor = check_number("temperature", temperature, least=0)
    hottest = min(factor * _start_temperature(instance, objective), sys.float_info.max)

    def walk_until(state: State, walk: Walk, window: Window, pause: int) -> None:
        _metropolis(state, walk, window, hottest, pause)

    if utility is None:
        return climb_and_walk(instance, objective, walk_until, seed, start, seconds, evaluations, proposal)
    if seconds is None and evaluations is None:
        evaluations = _OWN_EVALUATIONS_A_USER * instance.n_users + _LEAST_OWN_EVALUATIONS
    budget = Budget(seconds, evaluations)
    if start is None:
        plain = seconds and seconds / 4, DEFAULT_EVALUATIONS_A_USER * instance.n_users
        start = climb_and_walk(instance, objective, walk_until, seed, None, *plain, proposal).association
    search = OwnSearch(instance, objective, utility, start, budget)
    search.climb()
    # The utility may want a tuple that is not worth its cost.
    search.anneal(proposal_weights(instance.replace(tuple_cost=None), objective, proposal), seed, factor)
    return search.solution()


def _start_temperature(instance: Instance, objective: str) -> float:
    """WSR's barriers are the users dropped to make room, with their minimum rates and negative costs."""
    if objective == "pf":
        return 0.1  # Differences of logarithms have no unit.
    total = instance.tuple_macro_rate[:, 0] + instance.tuple_pico_rate[:, 0]
    barrier = instance.weight * (0.5 * instance.min_rate + 0.02 * np.minimum(total, instance.max_rate))
    barrier -= 0.5 * instance.tuple_cost.min(axis=1, initial=0)
    barrier = barrier[instance.covered & (total >= instance.min_rate)]
    return float(barrier.mean()) if barrier.size else 0.0


@kernel(allocates=False)
def _metropolis(state: State, walk: Walk, window: Window, hottest: float, pause: int) -> None:
    """Accept each random move with probability exp(gain / temperature), until `pause` evaluations in all."""
    while walk.status[0].evaluations < pause:
        temperature = hottest * (1.0 - window_progress(state, walk, window)) ** 2
        floor = temperature * math.log(1.0 - uniform(walk.stream))
        leaving, entering, gain = try_move(state, walk, window, floor)
        if gain >= floor and gain > -np.inf:
            take_move(state, walk, leaving, entering)
