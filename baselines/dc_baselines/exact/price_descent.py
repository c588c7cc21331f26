"""A quick bound by weak duality, from a fixed number of subgradient steps on the cells' prices.

The prices and each user's best surplus sum to a bound, whatever the prices. The steps only make it tighter.
They look at a few tuples of each user, and each round ends by pricing them all, which proves the bound and
brings in any tuple that beats those few.
"""

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import surplus
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import PF

_ROUNDS, _STEPS_A_ROUND = 8, 10
_FIRST_STEP, _LAST_STEP = 0.3, 0.01  # As shares of a price.
_NUDGE = 1e-6


@kernel
def descend(state: State, price: Floats) -> float:
    """A bound on the value of a loaded state. `price`, of macros and then picos, ends at the best found."""
    network, usable, count = state.network[0], np.empty(len(state.tuples), np.int64), 0
    for index, entry in enumerate(state.tuples):
        fits = network.objective == PF or entry.min_rate <= (entry.macro_rate + entry.pico_rate) * (
            1 + ROUNDING
        )
        usable[count] = index
        count += entry.pico != NONE and fits
    usable, choice, trial = usable[:count], np.empty(network.users, np.int64), price.copy()
    few, is_among_few, count = np.empty_like(usable), np.zeros(len(state.tuples), np.bool_), 0
    least, step = _bound_at(state, trial, usable, choice), _FIRST_STEP
    scale = (network.users if network.objective == PF else least) / len(price)
    for _ in range(_ROUNDS if scale > 0 else 0):
        for index in choice:
            if index != NONE and not is_among_few[index]:
                few[count], is_among_few[index], count = index, True, count + 1
        for _ in range(_STEPS_A_ROUND):
            _bound_at(state, trial, few[:count], choice)
            for cell, share in enumerate(_shares_bought(state, choice, _NUDGE * scale)):
                trial[cell] = max(trial[cell] + step * (trial[cell] + scale / 4) * min(share - 1, 1.0), 0.0)
            step *= (_LAST_STEP / _FIRST_STEP) ** (1 / (_ROUNDS * _STEPS_A_ROUND))
        bound = _bound_at(state, trial, usable, choice)
        if bound < least:
            least = bound
            for cell in range(len(price)):
                price[cell] = trial[cell]
    return least + ROUNDING * scale * len(price)


@kernel
def _bound_at(state: State, price: Floats, tuples: np.ndarray, choice: np.ndarray) -> float:
    """Set the prices, and each user's `choice` among these tuples. Under WSR it may choose none."""
    network, bound = state.network[0], 0.0
    for cell in range(len(price)):
        bound += price[cell]
        if cell < network.macros:
            state.macros[cell].price = price[cell]
        else:
            state.picos[cell - network.macros].price = price[cell]
    best = np.full(network.users, -np.inf if network.objective == PF else 0.0)
    choice[:] = NONE
    for index in tuples:
        user, worth = state.tuples[index].user, surplus(state, index)
        if worth > best[user]:
            best[user], choice[user] = worth, index
    for user in range(network.users):
        bound += best[user] if choice[user] != NONE else 0.0
    return bound


@kernel
def _shares_bought(state: State, choice: np.ndarray, nudge: float) -> Floats:
    """Of each cell. A tuple's surplus falls with a price at the rate of the share that it buys."""
    macros = state.network[0].macros
    bought = np.zeros(macros + state.network[0].picos)
    for index in choice:
        if index != NONE:
            entry, before = state.tuples[index], surplus(state, index)
            state.macros[entry.macro].price += nudge
            between = surplus(state, index)
            state.picos[entry.pico].price += nudge
            bought[entry.macro] += (before - between) / nudge
            bought[macros + entry.pico] += (between - surplus(state, index)) / nudge
    return bought
