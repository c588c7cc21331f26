"""A proven upper bound on the optimum."""

from dc_baselines.exact.prices import pf_relaxation
from dc_baselines.exact.relaxation import lp_relaxation
from dc_baselines.solver import solve
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice


def upper_bound(instance: Instance, objective: str = "wsr", seconds: float | None = None) -> float:
    """A value that no association of `instance` exceeds.

    Without `seconds` it is the quick bound: the LP relaxation for WSR, and the price bound for PF. `seconds`
    gives the method `milp` that much more time to tighten it: for WSR by macros, often to the optimum itself.

    >>> solve(instance, "gels").value / upper_bound(instance, seconds=5)
    """
    check_choice("objective", objective, OBJECTIVES)
    proven = None if seconds is None else solve(instance, "milp", objective, seconds=seconds).bound
    quick = (lp_relaxation if objective == "wsr" else pf_relaxation)(instance).bound
    return quick if proven is None else min(quick, proven)
