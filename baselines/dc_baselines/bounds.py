"""A proven upper bound on the optimum."""

from dc_baselines.exact.price_bound import pf_relaxation
from dc_baselines.exact.relaxation import lp_relaxation
from dc_baselines.solver import solve
from dc_gym.instance import Instance, check_instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice


def upper_bound(instance: Instance, objective: str = "wsr", seconds: float | None = None) -> float:
    """A value that no association of `instance` exceeds.

    Args:
        objective: "wsr" or "pf". A PF value is a sum of logarithms, so compare it by difference, not ratio.
        seconds: None gives the quick bound: the LP relaxation for WSR, and the price bound for PF. A time
            lets the method "milp" tighten that, often to the optimum itself.

    Example:
        Each of two users needs 0.6 of a macro. The relaxation fills the macro, though only one of them fits.

        >>> from dc_gym import Instance
        >>> instance = Instance.from_rates([[10], [10]], [[0], [0]], parent=[0], min_rate=6, max_rate=6)
        >>> round(upper_bound(instance), 3)
        10.0
        >>> round(upper_bound(instance, seconds=60), 3)
        6.0
    """
    check_instance(instance)
    check_choice("objective", objective, OBJECTIVES)
    proven = None if seconds is None else solve(instance, "milp", objective, seconds=seconds).bound
    quick = (lp_relaxation if objective == "wsr" else pf_relaxation)(instance).bound
    return quick if proven is None else min(quick, proven)
