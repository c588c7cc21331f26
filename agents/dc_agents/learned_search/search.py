"""The kind "learned-search": gaining moves, in an order that the network corrects.

A move scores the logarithm of its exact gain, plus the network's correction. Only a move that gains is made,
and the rollout ends only when none is left. So whatever the weights, it never falls below its start, and it
ends where no add, move, removal or swap would gain. The network decides which such association that is.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dc_agents.dense import perceptron
from dc_agents.learned_search.move_features import ADD, MOVE, REMOVE, SWAP, Offer, network_inputs, set_uses
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import apply_move, cost_of, fits, move_gain, surplus, update_gains
from dc_gym.engine.starts import complete_pf, count_tuples
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import PF

_OFFER = Offer.dtype
# In one pass a macro takes one move, and one more for each so many members. Passes then grow only with the
# logarithm of its load.
_MEMBERS_A_MOVE = 8
_RELATIVE_TOLERANCE = 1e-10
# A move whose exact score is this near the best bound goes ahead. Telling such moves apart takes many gains.
_TIED_SCORES = 0.02


class _Memory(NamedTuple):
    """What the passes keep. They count from 1."""

    surplus: np.ndarray  # Each tuple's, at the start of this pass.
    weakest: np.ndarray  # The least of those of each macro's members, or 0 if that is less.
    refused: np.ndarray  # (2, tuples): the last pass in which its own move, or its swap, had no gain.
    changed: np.ndarray  # The last pass in which each macro changed.
    moved: np.ndarray  # And each user.


@kernel
def search(state: State, weights: np.ndarray, width: int, layers: int) -> int:
    """Move from the state's association until nothing gains. Returns the number of exact gains computed.

    Args:
        weights, width, layers: the network, as `perceptron` takes it.
    """
    network, size = state.network[0], len(state.tuples)
    offers, untried = np.empty(size, _OFFER), np.empty(size, np.int64)
    memory = _Memory(
        np.zeros(size),
        np.zeros(network.macros),
        np.zeros((2, size), np.int64),
        np.zeros(network.macros, np.int64),
        np.zeros(network.users, np.int64),
    )
    for macro in range(network.macros):
        state.macros[macro].stale = True  # So that the first pass prices them all.
    now, evaluations, swaps = 0, 0, False
    while True:
        now += 1
        n_offers, n_untried = _list_offers(state, memory, swaps, offers, untried)
        chosen = untried[:n_untried]
        corrections = perceptron(network_inputs(state, offers[:n_offers], chosen), weights, width, layers)
        moves, spent = _take_best(state, memory, now, offers, chosen, corrections)
        evaluations += spent
        if moves == 0 and (swaps or network.objective == PF):
            break
        swaps = moves == 0  # They cost most to evaluate, so they wait until nothing else gains.
    if network.objective == PF:
        complete_pf(state)
    return evaluations


@kernel(allocates=False)
def _list_offers(
    state: State, memory: _Memory, swaps: bool, offers: np.ndarray, untried: np.ndarray
) -> tuple[int, int]:
    """Fill `offers`, and `untried` with the places of those whose gain may have changed since a refusal."""
    network = state.network[0]
    for macro in range(network.macros):
        if state.macros[macro].stale:
            _price(state, memory, macro)
    n_offers = n_untried = 0
    for user in range(network.users):
        held, first = state.users[user].tuple, user * network.slots
        if swaps and held != NONE:
            continue
        end, best, since = first + count_tuples(state, user), -np.inf, memory.moved[user]
        for index in range(first, end):
            best = max(best, memory.surplus[index])
        if held != NONE:
            since = max(since, memory.changed[state.tuples[held].macro])
        for index in range(first, end):
            offer = offers[n_offers]
            offer.tuple = index
            offer.kind = SWAP if swaps else ADD if held == NONE else REMOVE if held == index else MOVE
            offer.bound = _bound(state, memory, offer, held, best)
            if offer.bound > _tolerance(state, held, index):
                set_uses(state, offer)
                if memory.refused[int(swaps), index] <= max(since, memory.changed[state.tuples[index].macro]):
                    untried[n_untried] = n_offers
                    n_untried += 1
                n_offers += 1
    return n_offers, n_untried


@kernel(allocates=False, inner=True)
def _price(state: State, memory: _Memory, macro: int) -> None:
    update_gains(state, macro, False)
    memory.weakest[macro] = 0.0
    for index in state.tuples_by_cell[state.macros[macro].first_tuple : state.macros[macro].end_tuple]:
        memory.surplus[index] = surplus(state, index)
        if state.users[state.tuples[index].user].tuple == index:
            memory.weakest[macro] = min(memory.weakest[macro], memory.surplus[index])


@kernel(allocates=False, inner=True)
def _bound(state: State, memory: _Memory, offer: Offer, held: int, users_best: float) -> float:
    """The most that an offer can gain at the prices, or 0 if it is not allowed."""
    entry, worth = state.tuples[offer.tuple], memory.surplus[offer.tuple]
    is_pf = state.network[0].objective == PF
    if offer.kind == REMOVE:
        return 0.0 if is_pf else -worth
    if offer.kind == SWAP:
        fits_alone = entry.min_rate <= (entry.macro_rate + entry.pico_rate) * (1 + 1e-9)
        return worth - memory.weakest[entry.macro] if fits_alone else 0.0
    if not fits(state, offer.tuple):
        return 0.0
    if offer.kind == MOVE:
        return worth - memory.surplus[held]
    # PF must serve everyone, whatever the sign of the gain. So an add counts against its user's best.
    return math.exp(worth - users_best) if is_pf else worth


@kernel(allocates=False, inner=True)
def _tolerance(state: State, one: int, other: int) -> float:
    """A gain within the rounding of the macros that it touches is none, or tied moves would cycle."""
    size = 1.0 if state.network[0].objective == PF else 0.0
    for index in (one, other):
        if index != NONE:
            macro = state.macros[state.tuples[index].macro]
            size += abs(macro.value) + abs(cost_of(state, index))
            if state.network[0].objective == PF:
                size += macro.members  # Logarithms of both signs can cancel in the value.
    return _RELATIVE_TOLERANCE * size


@kernel
def _take_best(
    state: State, memory: _Memory, now: int, offers: np.ndarray, chosen: np.ndarray, corrections: np.ndarray
) -> tuple[int, int]:
    """One pass: make the moves of highest score. Returns how many, and how many gains it computed.

    An offer waits under its bound, and gets its exact gain only when it comes first. That gain is always of
    the present association, so tied users do not all rush to one cell.
    """
    quota, left = np.zeros(state.network[0].macros, np.int64), 0
    for place in chosen:
        macro = state.tuples[offers[place].tuple].macro
        if quota[macro] == 0:
            quota[macro] = 1 + state.macros[macro].members // _MEMBERS_A_MOVE
            left += quota[macro]
    waiting = [(-math.log(offers[place].bound) - corrections[row], row) for row, place in enumerate(chosen)]
    heapq.heapify(waiting)
    moves = evaluations = 0
    while waiting and moves < left:
        row = heapq.heappop(waiting)[1]
        offer = offers[chosen[row]]
        entry = state.tuples[offer.tuple]
        if quota[entry.macro] == 0 or memory.moved[entry.user] == now:
            continue
        leaving, gain, spent = _exact_gain(state, memory, offer)
        evaluations += spent
        if not gain > _tolerance(state, leaving, offer.tuple):
            memory.refused[int(offer.kind == SWAP), offer.tuple] = now
            continue
        key = -math.log(gain) - corrections[row]
        if len(waiting) > 0 and key > waiting[0][0] + _TIED_SCORES:
            heapq.heappush(waiting, (key, row))
        else:
            _make(state, memory, now, leaving, NONE if offer.kind == REMOVE else offer.tuple)
            quota[entry.macro] -= 1
            moves += 1
    return moves, evaluations


@kernel(allocates=False)
def _make(state: State, memory: _Memory, now: int, leaving: int, entering: int) -> None:
    apply_move(state, leaving, entering)
    for index in (leaving, entering):
        if index != NONE:
            memory.changed[state.tuples[index].macro] = memory.moved[state.tuples[index].user] = now


@kernel(allocates=False)
def _exact_gain(state: State, memory: _Memory, offer: Offer) -> tuple[int, float, int]:
    """The tuple that would leave, the gain on the scale of the offer's bound, and the gains computed."""
    if offer.kind == SWAP:
        return _best_swap(state, memory, offer.tuple)
    held = state.users[state.tuples[offer.tuple].user].tuple
    gain = move_gain(state, held, NONE if offer.kind == REMOVE else offer.tuple)
    if offer.kind == ADD and state.network[0].objective == PF:
        gain = offer.bound * math.exp(gain - memory.surplus[offer.tuple])
    return held, gain, 1


@kernel(allocates=False, inner=True)
def _best_swap(state: State, memory: _Memory, entering: int) -> tuple[int, float, int]:
    """The member of its macro whom a free user's tuple best replaces. Prices and needs rule most out."""
    entry = state.tuples[entering]
    macro = state.macros[entry.macro]
    room = macro.budget + 1e-9 - macro.least_need - state.cache[entering].extra_need
    leaving, best, evaluations = NONE, 0.0, 0
    pico = macro.first_pico
    while pico != NONE:
        member = state.picos[pico].first_member
        while member != NONE:
            may_fit = pico == entry.pico or state.cache[member].extra_need <= room
            if may_fit and memory.surplus[entering] - memory.surplus[member] > best:
                gain = move_gain(state, member, entering)
                evaluations += 1
                if gain > best:
                    leaving, best = member, gain
            member = state.tuples[member].next_member
        pico = state.picos[pico].next_sibling
    return leaving, best, evaluations
