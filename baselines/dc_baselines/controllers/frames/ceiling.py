"""A utility that no controller passes."""

import numpy as np

from dc_baselines.bounds import upper_bound
from dc_baselines.exact.price_descent import descend
from dc_gym.engine.core import loaded_state
from dc_gym.objectives import objective_named
from dc_gym.tasks.frames.trace import Trace


def ceiling(trace: Trace, objective: str | None = None, seconds: float | None = None) -> float:
    """The utility of a bound on each frame, with true rates, every tuple, and no gaps or costs.

    It is not a target: whoever reached it in one frame would pay for that in the next.

    Args:
        objective: By default the trace's own.
        seconds: None takes a quick bound from the cells' prices, which is a little looser than `upper_bound`.
            A time, even 0, takes `upper_bound` with so many seconds for each frame.

    Example:
        >>> trace = Trace.from_rates([[[10]], [[10]]], [[[30]], [[20]]], parent=[0])
        >>> round(ceiling(trace), 3)
        35.0
    """
    Trace.checked(trace)
    objective = objective or trace.objective
    frames, price = [], np.zeros(trace.cells.n_macros + trace.cells.n_picos)
    for instance in trace.replace(candidates=None).instances():
        if seconds is None:  # Each frame starts from the prices of the last.
            bound = descend(loaded_state(instance, objective), price)
        else:
            bound = upper_bound(instance, objective, seconds)
        frames.append((bound, instance.covered.sum()))
    return objective_named(objective).utility(*np.mean(frames, axis=0).tolist())
