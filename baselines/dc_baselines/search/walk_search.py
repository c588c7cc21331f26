"""The frame of annealing and tabu search: climb to a local optimum, then walk until the budget is spent."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import climb_from
from dc_baselines.search.walk import Walk, new_walk, return_to_best
from dc_baselines.search.window import Window, new_window
from dc_baselines.solution import Solution
from dc_gym.engine.state import State
from dc_gym.engine.wsr import TOLERANCE
from dc_gym.instance import Instance
from dc_gym.support.arrays import as_numbers, require_amounts

DEFAULT_EVALUATIONS_A_USER = 2000


def climb_and_walk(
    instance: Instance,
    objective: str,
    walk_until: Callable[[State, Walk, Window, int], None],
    seed: int,
    start: ArrayLike | None,
    seconds: float | None,
    evaluations: int | None,
    proposal: ArrayLike | None = None,
) -> Solution:
    """The best association seen. `walk_until` goes on until the count of evaluations that it is given."""
    if seconds is None and evaluations is None:
        evaluations = DEFAULT_EVALUATIONS_A_USER * instance.n_users
    budget = Budget(seconds, evaluations)
    weight = proposal_weights(instance, objective, proposal)
    climb = climb_from(instance, objective, start, budget)
    state = climb.engine.state
    walk, window = new_walk(state, seed, climb.evaluations), new_window(state, weight)

    def spent() -> int:
        return int(walk.status["evaluations"][0])

    if weight.any():
        for pause in budget.pauses(spent, int(state.macros["reach"].max())):
            walk_until(state, walk, window, pause)
    return_to_best(state, walk)
    return Solution.from_association(instance, climb.engine.association, objective, evaluations=spent())


def proposal_weights(instance: Instance, objective: str, proposal: ArrayLike | None) -> np.ndarray:
    """How often each tuple is drawn: by default a user's stronger tuples more, and never one of no use."""
    total = instance.tuple_macro_rate + instance.tuple_pico_rate
    if proposal is None:
        weight = (total / np.where(instance.covered, total[:, 0], 1.0)[:, None]) ** 1.5 + 0.02
    else:
        weight = as_numbers("proposal", proposal, total.shape)
        require_amounts("proposal", weight)
    if objective == "pf":
        of_use = np.count_nonzero(total, axis=1, keepdims=True) > 1
    else:
        worth = instance.weight[:, None] * np.minimum(total, instance.max_rate[:, None])
        of_use = (total * (1 + TOLERANCE) >= instance.min_rate[:, None]) & (worth >= instance.tuple_cost)
    return (weight * (of_use & (total > 0))).ravel()
