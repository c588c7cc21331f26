"""A utility that no controller passes."""

import numpy as np

from dc_baselines.bounds import upper_bound
from dc_gym.objectives import objective_named
from dc_gym.tasks.frames.trace import Trace, check_trace


def ceiling(trace: Trace, objective: str | None = None, seconds: float | None = None) -> float:
    """The utility of each frame's `upper_bound`, with true rates, every tuple, and no gaps or costs.

    It is not a target: whoever reached it in one frame would pay for that in the next.

    Args:
        objective: By default the trace's own.
        seconds: For each frame, as in `upper_bound`. None takes the quick bound.

    Example:
        >>> trace = Trace.from_rates([[[10]], [[10]]], [[[30]], [[20]]], parent=[0])
        >>> round(ceiling(trace), 3)
        35.0
    """
    check_trace(trace)
    objective = objective or trace.objective
    frames = [
        (upper_bound(instance, objective, seconds), instance.covered.sum())
        for instance in trace.replace(candidates=None).instances()
    ]
    return objective_named(objective).utility(*np.mean(frames, axis=0).tolist())
