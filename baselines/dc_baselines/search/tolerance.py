"""How much a move must gain to count, and how close two gains must be to tie."""

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE, State
from dc_gym.engine.wsr import TOLERANCE
from dc_gym.objectives import PF

_USUAL = 1e-9  # Of the most that any user is worth. Under PF it has no unit.
_MOST = 1e-4  # Of the least that any user is worth, so that a great weight hides nobody.
_ROUNDING = 1e-13  # Of the largest worth or cost. Below this a gain cannot be told from rounding.


@kernel(allocates=False)
def gain_tolerance(state: State) -> float:
    """A gain must exceed this, and gains within it of the best are tied.

    Only each user's best tuple counts, so a cost that serves to forbid another does not blunt the search.
    """
    network = state.network[0]
    largest, least = 0.0, np.inf
    for user in range(network.users):
        best, size = -np.inf if network.objective == PF else 0.0, 0.0
        for index in range(user * network.slots, (user + 1) * network.slots):
            if state.tuples[index].pico != NONE:
                worth = 0.0 if network.objective == PF else _worth_alone(state, index)
                if worth - state.costs[index] > best:
                    best, size = worth - state.costs[index], worth + abs(state.costs[index])
        if size > 0:
            largest, least = max(largest, size), min(least, best)
    usual = _USUAL if network.objective == PF else min(_USUAL * largest, _MOST * least)
    return max(usual, _ROUNDING * largest)


@kernel(allocates=False, inner=True)
def _worth_alone(state: State, index: int) -> float:
    """A tuple's weighted rate with both its cells to itself, or -inf if that misses its minimum."""
    entry = state.tuples[index]
    both = entry.macro_rate + entry.pico_rate
    return entry.weight * min(both, entry.max_rate) if both * (1 + TOLERANCE) >= entry.min_rate else -np.inf
