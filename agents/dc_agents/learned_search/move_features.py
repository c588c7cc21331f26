"""The moves on offer to a network of the kind "learned-search", and what it sees of each.

Every input is a share or a ratio, of the move itself or against its rivals. None has a unit, none grows with
a cell's load, and none is clipped to the range of training.
"""

import math

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.records import Record
from dc_gym.engine.state import State
from dc_gym.objectives import PF

ADD, MOVE, REMOVE, SWAP = range(4)

INPUTS = (
    *("moves", "removes", "swaps", "log_use"),
    *("of_users_best", "over_users_next", "of_users_total", "of_users_densest"),
    *("of_picos_best", "over_picos_next", "of_picos_total", "of_picos_densest"),
    *("of_macros_best", "of_macros_densest", "pico_demand", "macro_demand"),
    *("pico_use", "macro_use", "macro_part", "of_pico_free", "of_macro_free", "pico_free", "macro_free"),
    *("pico_price", "macro_price", "pico_is_dearer", "pico_members", "macro_members"),
    *("macro_rate", "min_of_most", "most_of_peak", "min_of_macro_rate"),
)
_N_INPUTS = len(INPUTS)
_FIRST_SHARE = INPUTS.index("of_users_best")
# A move that needs no time at all counts as needing this much.
_LEAST_USE = 1e-4


class Offer(Record):
    """A move that the prices do not rule out."""

    tuple: int  # The one that comes in or, for a removal, leaves.
    kind: int
    bound: float  # The most that it can gain.
    pico_use: float  # This and the next are the shares that its minimum rate takes.
    macro_use: float


class _Rivals(Record):
    """The offers of one user, pico or macro."""

    best: float  # This and the next two are of their bounds.
    second: float
    total: float
    use: float  # The sum of their uses, weighted by their bounds.
    density: float  # The highest bound for a unit of use.
    demand: float  # The time asked of a cell, mostly by those whose densest offer is there.


_RIVALS = _Rivals.dtype


@kernel(allocates=False, inner=True)
def set_uses(state: State, offer: Offer) -> None:
    entry = state.tuples[offer.tuple]
    offer.pico_use = offer.macro_use = 0.0
    if state.network[0].objective != PF:
        offer.macro_use = min(abs(state.cache[offer.tuple].extra_need), 1.0)
        if entry.pico_rate > 0:
            offer.pico_use = min(entry.min_rate / entry.pico_rate, state.picos[entry.pico].slack)


@kernel
def network_inputs(state: State, offers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(inputs, chosen): the `INPUTS` of the chosen offers, among all of them."""
    network = state.network[0]
    users, picos = np.zeros(network.users, _RIVALS), np.zeros(network.picos, _RIVALS)
    macros, inputs = np.zeros(network.macros, _RIVALS), np.empty((_N_INPUTS, len(chosen)), np.float32)
    _write_inputs(state, offers, chosen, users, picos, macros, inputs)
    return inputs


@kernel(allocates=False)
def _write_inputs(
    state: State,
    offers: np.ndarray,
    chosen: np.ndarray,
    users: np.ndarray,
    picos: np.ndarray,
    macros: np.ndarray,
    inputs: np.ndarray,
) -> None:
    for offer in offers:
        entry = state.tuples[offer.tuple]
        for rivals in (users[entry.user], picos[entry.pico], macros[entry.macro]):
            _join(rivals, offer)
    for offer in offers:
        entry = state.tuples[offer.tuple]
        keen = (offer.bound / _use(offer) / users[entry.user].density) ** 4
        picos[entry.pico].demand += keen * (_use(offer) if _use(offer) > _LEAST_USE else 1.0)
        macros[entry.macro].demand += keen * offer.macro_use
    for row, index in enumerate(chosen):
        offer = offers[index]
        entry = state.tuples[offer.tuple]
        values = (
            *_against_rivals(state, offer, users[entry.user], picos[entry.pico], macros[entry.macro]),
            *_of_its_own(state, offer),
        )
        for column in range(_N_INPUTS):
            inputs[column, row] = values[column] if column < _FIRST_SHARE else 2 * values[column] - 1


@kernel(allocates=False, inner=True)
def _use(offer: Offer) -> float:
    return offer.pico_use + offer.macro_use + _LEAST_USE


@kernel(allocates=False, inner=True)
def _join(rivals: _Rivals, offer: Offer) -> None:
    rivals.second = max(rivals.second, min(offer.bound, rivals.best))
    rivals.best = max(rivals.best, offer.bound)
    rivals.total += offer.bound
    rivals.use += _use(offer) * offer.bound
    rivals.density = max(rivals.density, offer.bound / _use(offer))


@kernel(allocates=False, inner=True)
def _share(part: float, rest: float) -> float:
    return part / (part + max(rest, 0.0)) if part > 0 else 0.0


@kernel(allocates=False, inner=True)
def _free(state: State, offer: Offer) -> tuple[float, float]:
    """The shares of the offer's pico and macro that the minimum rates leave."""
    entry = state.tuples[offer.tuple]
    macro = state.macros[entry.macro]
    return state.picos[entry.pico].slack, max(macro.budget - macro.need, 0.0)


@kernel(allocates=False, inner=True)
def _against_rivals(
    state: State, offer: Offer, user: _Rivals, pico: _Rivals, macro: _Rivals
) -> tuple[float, ...]:
    bound, density = offer.bound, offer.bound / _use(offer)
    pico_free, macro_free = _free(state, offer)
    return (
        2.0 * (offer.kind == MOVE),
        2.0 * (offer.kind == REMOVE),
        2.0 * (offer.kind == SWAP),
        math.log(_use(offer) * macro.total / macro.use),
        bound / user.best,
        _share(bound, user.second if bound == user.best else user.best),
        bound / user.total,
        density / user.density,
        bound / pico.best,
        _share(bound, pico.second if bound == pico.best else pico.best),
        bound / pico.total,
        density / pico.density,
        bound / macro.best,
        density / macro.density,
        _share(pico.demand, 2 * pico_free),
        _share(macro.demand, 2 * macro_free),
    )


@kernel(allocates=False, inner=True)
def _of_its_own(state: State, offer: Offer) -> tuple[float, ...]:
    entry = state.tuples[offer.tuple]
    pico, macro = state.picos[entry.pico], state.macros[entry.macro]
    pico_free, macro_free = _free(state, offer)
    peak = entry.macro_rate + entry.pico_rate
    is_pf = state.network[0].objective == PF
    least, most = (0.0, peak) if is_pf else (entry.min_rate, min(entry.max_rate, peak))
    return (
        offer.pico_use,
        offer.macro_use,
        offer.macro_use / _use(offer),
        _share(offer.pico_use, pico_free - offer.pico_use),
        _share(offer.macro_use, macro_free - offer.macro_use),
        pico_free,
        macro_free,
        _share(pico.price, offer.bound),
        _share(macro.price, 2 * offer.bound),
        _share(pico.price * entry.macro_rate, macro.price * entry.pico_rate),
        _share(pico.members, 1),
        _share(macro.members, 3),
        entry.macro_rate / peak,
        _share(least, most - least),
        most / peak,
        _share(least, entry.macro_rate),
    )
