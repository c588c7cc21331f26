"""What the engine holds: an instance, an association, and each macro's solution.

A state is a few arrays of records. It is cheap to hand to a kernel, it pickles, and a batch of states is the
same arrays with a leading axis. Tuple `user * slots + slot` is that user's slot, and `NONE` stands for no
tuple.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.memory import zeros_in_one_block
from dc_gym.objectives import OBJECTIVES, PF

if TYPE_CHECKING:
    from dc_gym.instance import Instance

NONE = -1


def record(integers: str, floats: str, integer: str = "i8") -> np.dtype:
    """A record type with these integer and float64 fields."""
    fields = [(name, integer) for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


TUPLE = record("user pico macro next_member", "ratio macro_rate pico_rate min_rate max_rate weight", "i4")
"""One cache line. `pico` is NONE in an empty slot, and `ratio` is macro rate over pico rate."""

KEPT = record("", "extra_need gain log_macro_rate log_pico_rate")
"""What a WSR search never needs of a tuple. `gains.refresh_macro` keeps the first two, and the logarithms are
set only under PF."""

USER = record("tuple", "rate macro_share pico_share")
"""`tuple` is the one held. `gains.settle_macro` keeps the rest."""

PICO = record(
    "macro next_sibling first_member first_candidate end_candidate members stale",
    "budget need least_need slack base_value price given bid macro_bid",
)
"""Members are the held tuples, linked by rising `ratio`; candidates are all the pico's tuples. Under WSR,
`need` is the macro share that the members' minimum rates take, `least_need` the same within the tolerance,
`slack` the pico share that they leave, and `base_value` their value before any more macro share.
The shares were last settled with `given` more, at which the members would pay `bid` for the pico and
`macro_bid` for the macro."""

MACRO = record(
    "first_pico first_candidate end_candidate first_piece pieces members reach stale",
    "budget need least_need base_value value price",
)
"""`reach` counts the users with a tuple at the macro. The needs and the base value are sums over its picos. A
cell is `stale` from a move at it until `gains.refresh_macro`."""

PIECE = record("pico", "slope length")
"""A linear piece of one pico's WSR value, as a function of the macro share that it gets."""

SEAT = record("tuple rank", "macro_share pico_share headroom split_price whole_price")
"""An allocator's working entry for one user."""

NETWORK = record("objective users slots picos macros members", "")
"""The instance's size, but with the state's own number of slots, and the number of held tuples."""


class State(NamedTuple):
    """Arrays of the records above. `network` has one entry; `seats` and `fresh_pieces` are scratch space.

    `candidates` lists the tuples by macro and then by pico. Links between them would miss the cache one by
    one.
    """

    network: np.ndarray
    tuples: np.ndarray
    kept: np.ndarray
    users: np.ndarray
    picos: np.ndarray
    macros: np.ndarray
    pieces: np.ndarray
    fresh_pieces: np.ndarray
    seats: np.ndarray
    candidates: np.ndarray


def new_state(
    objective: str, users: int, slots: int, picos: int, macros: int, batch: tuple[int, ...] = ()
) -> State:
    """Room for an instance up to this size, or for a batch of them."""
    # A piece ends with a user at its maximum or out of pico share, so a user makes at most two.
    pieces, fresh_pieces = 2 * users * min(slots, macros), 2 * users + 2
    tuples = users * slots
    lengths = (1, tuples, tuples, users, picos, macros, pieces, fresh_pieces, users + 1, tuples)
    types = (NETWORK, TUPLE, KEPT, USER, PICO, MACRO, PIECE, PIECE, SEAT, np.int32)
    state = State(*zeros_in_one_block(*zip([(*batch, length) for length in lengths], types, strict=True)))
    state.network["objective"], state.network["slots"] = OBJECTIVES[objective].number, slots
    return state


@kernel(allocates=False, inner=True)
def state_of(batch: State, copy: int) -> State:
    """One state of a batch, as views that hold no reference. Call it only with `allocates=False`."""
    return State(
        batch.network[copy],
        batch.tuples[copy],
        batch.kept[copy],
        batch.users[copy],
        batch.picos[copy],
        batch.macros[copy],
        batch.pieces[copy],
        batch.fresh_pieces[copy],
        batch.seats[copy],
        batch.candidates[copy],
    )


class Tables(NamedTuple):
    """An instance, as kernels take it."""

    tuple_pico: np.ndarray
    tuple_macro_rate: np.ndarray
    tuple_pico_rate: np.ndarray
    parent: np.ndarray
    weight: np.ndarray
    min_rate: np.ndarray
    max_rate: np.ndarray
    n_macros: int


def tables_of(instance: "Instance") -> Tables:
    return Tables(
        instance.tuple_pico,
        instance.tuple_macro_rate,
        instance.tuple_pico_rate,
        instance.parent,
        instance.weight,
        instance.min_rate,
        instance.max_rate,
        instance.n_macros,
    )


@kernel(allocates=False)
def load(state: State, tables: Tables) -> None:
    """Fill `state` in place with an instance that fits it, unit budgets, and the empty association."""
    network = state.network[0]
    network.users, network.picos, network.macros = len(tables.weight), len(tables.parent), tables.n_macros
    for index in range(network.macros):
        macro = state.macros[index]
        macro.first_pico, macro.reach, macro.budget = NONE, 0, 1.0
    for index in range(network.picos - 1, -1, -1):
        pico = state.picos[index]
        pico.macro, pico.end_candidate, pico.budget = tables.parent[index], 0, 1.0
        pico.next_sibling = state.macros[pico.macro].first_pico
        state.macros[pico.macro].first_pico = index
    for user in range(len(state.users)):
        for slot in range(network.slots):
            _load_tuple(state, tables, user, slot)
    _list_candidates(state, tables.tuple_pico)
    clear(state)


@kernel(allocates=False, inner=True)
def _list_candidates(state: State, tuple_pico: np.ndarray) -> None:
    """A counting sort, from each pico's count in its `end_candidate`. It also shares out `pieces`."""
    listed = first_piece = 0
    for index in range(state.network[0].macros):
        macro = state.macros[index]
        macro.first_candidate, macro.first_piece = listed, first_piece
        pico_index = macro.first_pico
        while pico_index != NONE:
            pico = state.picos[pico_index]
            pico.first_candidate, pico.end_candidate, listed = listed, listed, listed + pico.end_candidate
            pico_index = pico.next_sibling
        macro.end_candidate, first_piece = listed, first_piece + 2 * macro.reach
    for user in range(tuple_pico.shape[0]):
        for slot in range(tuple_pico.shape[1]):
            if tuple_pico[user, slot] != NONE:
                pico = state.picos[tuple_pico[user, slot]]
                state.candidates[pico.end_candidate] = user * state.network[0].slots + slot
                pico.end_candidate += 1


@kernel(allocates=False, inner=True)
def _load_tuple(state: State, tables: Tables, user: int, slot: int) -> None:
    network = state.network[0]
    index = user * network.slots + slot
    entry = state.tuples[index]
    entry.user, entry.pico, entry.macro = user, NONE, NONE
    if user >= network.users or slot >= tables.tuple_pico.shape[1] or tables.tuple_pico[user, slot] < 0:
        return
    entry.pico = tables.tuple_pico[user, slot]
    pico = state.picos[entry.pico]
    entry.macro, pico.end_candidate = pico.macro, pico.end_candidate + 1
    entry.macro_rate = tables.tuple_macro_rate[user, slot]
    entry.pico_rate = tables.tuple_pico_rate[user, slot]
    entry.ratio = entry.macro_rate / entry.pico_rate
    entry.weight = tables.weight[user]
    entry.min_rate, entry.max_rate = tables.min_rate[user], tables.max_rate[user]
    if network.objective == PF:
        kept = state.kept[index]
        kept.log_macro_rate, kept.log_pico_rate = math.log(entry.macro_rate), math.log(entry.pico_rate)
    for other in range(user * network.slots, index):
        if state.tuples[other].macro == entry.macro:
            return
    state.macros[entry.macro].reach += 1


@kernel(allocates=False)
def clear(state: State) -> None:
    """Make the association empty."""
    network = state.network[0]
    network.members = 0
    for index in range(len(state.users)):
        user = state.users[index]
        user.tuple, user.rate, user.macro_share, user.pico_share = NONE, 0.0, 0.0, 0.0
    for index in range(network.picos):
        pico = state.picos[index]
        pico.first_member, pico.members, pico.stale, pico.slack = NONE, 0, True, pico.budget
        pico.need = pico.least_need = pico.base_value = pico.price = 0.0
    for index in range(network.macros):
        macro = state.macros[index]
        macro.pieces, macro.members, macro.stale = 0, 0, True
        macro.need = macro.least_need = macro.base_value = macro.value = macro.price = 0.0


@kernel(allocates=False, inner=True)
def seat_users(state: State, pico: int, leaving: int, entering: int, count: int) -> int:
    """Seat a pico's members from seat `count` on, as they would be after a move, and return the new count.

    They sit by pico rate over macro rate, highest first, which both allocators need.
    """
    if entering != NONE and state.tuples[entering].pico != pico:
        entering = NONE
    member = state.picos[pico].first_member
    while member != NONE:
        if entering != NONE and _precedes(state, entering, member):
            state.seats[count].tuple, entering = entering, NONE
            count += 1
        if member != leaving:
            state.seats[count].tuple = member
            count += 1
        member = state.tuples[member].next_member
    if entering != NONE:
        state.seats[count].tuple = entering
        count += 1
    return count


@kernel(allocates=False, inner=True)
def _precedes(state: State, one: int, other: int) -> bool:
    ratio, other_ratio = state.tuples[one].ratio, state.tuples[other].ratio
    return ratio < other_ratio or (ratio == other_ratio and one < other)


@kernel(allocates=False)
def toggle(state: State, index: int) -> None:
    """Take a held tuple out of the association, or put a free user's tuple in. This solves nothing."""
    entry = state.tuples[index]
    user, pico = state.users[entry.user], state.picos[entry.pico]
    leaving, entering = (index, NONE) if user.tuple == index else (NONE, index)
    count = seat_users(state, entry.pico, leaving, entering, 0)
    pico.first_member = NONE
    for seat in range(count - 1, -1, -1):
        member = state.seats[seat].tuple
        state.tuples[member].next_member, pico.first_member = pico.first_member, member
    state.macros[entry.macro].members += count - pico.members
    state.network[0].members += count - pico.members
    pico.members = count
    pico.stale = state.macros[entry.macro].stale = True
    user.tuple, user.rate, user.macro_share, user.pico_share = entering, 0.0, 0.0, 0.0


@kernel(allocates=False, inner=True)
def cheaper_leg_first(entry: Any, macro_price: float, pico_price: float) -> tuple[float, float, float, float]:
    """The rate and price of the tuple's leg that gives more rate for its price, then those of the other."""
    macro_rate, pico_rate = entry.macro_rate, entry.pico_rate
    if pico_rate == 0 or macro_price * pico_rate < pico_price * macro_rate:
        return macro_rate, macro_price, pico_rate, pico_price
    return pico_rate, pico_price, macro_rate, macro_price
