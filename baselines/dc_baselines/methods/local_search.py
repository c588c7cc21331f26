"""Best-improvement local search."""

from numpy.typing import ArrayLike

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import climb_from
from dc_baselines.search.own_utility import OwnSearch
from dc_baselines.solution import Solution
from dc_gym.instance import Instance
from dc_gym.utility import Utility


def local_search(
    instance: Instance,
    objective: str,
    *,
    start: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    utility: Utility | None = None,
) -> Solution:
    """Take the best move until none gains, or the budget is spent.

    The default start under WSR costs one evaluation for each user, and a smaller budget starts from empty.
    Under a user's own utility, each user in turn takes its best move, and a start whose utility is -inf is
    first built again without those who break the rule.

    Args:
        utility: a user's own. By default its search starts from the answer for the plain value.
    """
    budget = Budget(seconds, evaluations)
    if utility is None:
        return climb_from(instance, objective, start, budget).solution()
    if start is None:
        start = climb_from(instance, objective, None, Budget(seconds and seconds / 2)).engine.association
    search = OwnSearch(instance, objective, utility, start, budget)
    search.climb()
    return search.solution()
