"""Best-improvement local search."""

from numpy.typing import ArrayLike

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import climb_from
from dc_baselines.solution import Solution
from dc_gym.instance import Instance


def local_search(
    instance: Instance,
    objective: str,
    *,
    start: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
) -> Solution:
    """Take the best move until none gains, or the budget is spent."""
    return climb_from(instance, objective, start, Budget(seconds, evaluations)).solution()
