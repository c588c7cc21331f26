"""What the engine holds: an instance, an association, and each macro's solution.

A state is a few arrays of records. It is cheap to hand to a kernel, it pickles, and a batch of states is the
same arrays with a leading axis. Tuple `user * slots + slot` is that user's slot, and `NONE` stands for no
tuple.
"""

import math
import operator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.memory import zeros_in_one_block
from dc_gym.compiled.records import Int32, Record
from dc_gym.objectives import OBJECTIVES, PF

if TYPE_CHECKING:
    from dc_gym.instance import Instance

NONE = -1


class Tuple(Record):
    """One slot of one user. It fills one cache line."""

    user: Int32
    pico: Int32  # NONE in an empty slot.
    macro: Int32
    next_member: Int32  # The pico's next held tuple, by rising `ratio`.
    ratio: float  # Macro rate over pico rate.
    macro_rate: float
    pico_rate: float
    min_rate: float  # This and the next two are the user's.
    max_rate: float
    weight: float


class TupleCache(Record):
    """What is derived from a tuple. It stands apart, since a WSR search never reads it."""

    extra_need: float  # The change in its macro's `least_need` if it came in or, if held, left.
    gain: float  # The change in its own macro's value under that move.
    log_macro_rate: float  # Only under PF, like the next.
    log_pico_rate: float


class User(Record):
    tuple: int  # The one that it holds, or NONE.
    rate: float
    macro_share: float
    pico_share: float


class Pico(Record):
    """A pico's members are the held tuples at it. The fields from `need` on, but for `price`, serve WSR."""

    macro: int
    next_sibling: int  # The macro's next pico, or NONE.
    first_member: int
    first_tuple: int  # Its tuples, held or not, are `tuples_by_cell[first_tuple:end_tuple]`.
    end_tuple: int
    members: int
    stale: int  # 1 from a move at it until `update_gains`.
    budget: float  # The share of its time that it may give out.
    need: float  # The macro share that the members' minimum rates take.
    least_need: float  # The same, if the pico may pass its budget by the tolerance.
    slack: float  # The pico share that the minimum rates leave.
    base_value: float  # The members' value before any more macro share.
    price: float  # The dual of its budget.
    given: float  # The macro share beyond `need` with which its shares were last set.
    bid: float  # What its members would then pay for more pico share.
    macro_bid: float  # And for more macro share.


class Macro(Record):
    first_pico: int
    first_tuple: int  # As for a pico, and so are the other fields of the same name.
    end_tuple: int
    first_piece: int  # Its picos' pieces, steepest first, are the `pieces` from here on.
    pieces: int
    members: int
    reach: int  # The users with a tuple at it.
    last_user: int  # The last of them.
    stale: int
    budget: float
    need: float  # This and the next two are sums over its picos.
    least_need: float
    base_value: float
    value: float  # The allocator's value for its members.
    cost: float  # The sum of their costs.
    price: float


class Piece(Record):
    """A linear piece of one pico's WSR value, as a function of the macro share that it gets."""

    pico: int
    slope: float
    length: float


class Seat(Record):
    """An allocator's working row for one user, in the order in which a pico fills its users."""

    tuple: int
    rank: int  # PF: its place in its pico, from 1.
    macro_share: float
    pico_share: float
    headroom: float  # WSR: the rate that it could still take.
    ratio: float  # PF: its tuple's.
    split_price: float  # PF: the macro price from which it uses the pico too.
    whole_price: float  # PF: and from which it uses the pico alone.


class Header(Record):
    """The whole network: its objective, and how many it has of each thing."""

    objective: int
    users: int
    slots: int  # The state's own, which may be more than the instance's.
    picos: int
    macros: int
    members: int
    has_costs: int  # If not, no move need fetch one.


class State(NamedTuple):
    """Arrays of the records above."""

    network: np.ndarray  # One `Header`.
    tuples: np.ndarray
    cache: np.ndarray
    costs: np.ndarray  # Each tuple's.
    users: np.ndarray
    picos: np.ndarray
    macros: np.ndarray
    pieces: np.ndarray
    fresh_pieces: np.ndarray  # Scratch space, like the next.
    seats: np.ndarray
    tuples_by_cell: np.ndarray  # By macro and then by pico. Links would miss the cache one by one.


def new_state(
    objective: str, users: int, slots: int, picos: int, macros: int, batch: tuple[int, ...] = ()
) -> State:
    """Room for an instance up to this size, or for a batch of them."""
    # A piece ends with a user at its maximum or out of pico share, so a user makes at most two.
    pieces, fresh_pieces = 2 * users * min(slots, macros), 2 * users + 2
    tuples = users * slots
    lengths = (1, tuples, tuples, tuples, users, picos, macros, pieces, fresh_pieces, users + 1, tuples)
    types = (Header, Tuple, TupleCache, float, User, Pico, Macro, Piece, Piece, Seat, np.int32)
    state = State(*zeros_in_one_block(*zip([(*batch, length) for length in lengths], types, strict=True)))
    state.network["objective"], state.network["slots"] = OBJECTIVES[objective].number, slots
    return state


class Tables(NamedTuple):
    """An instance, as kernels take it."""

    tuple_pico: np.ndarray
    tuple_macro_rate: np.ndarray
    tuple_pico_rate: np.ndarray
    tuple_cost: np.ndarray
    parent: np.ndarray
    weight: np.ndarray
    min_rate: np.ndarray
    max_rate: np.ndarray
    n_macros: int


_GET_TABLES = operator.attrgetter(*Tables._fields)


def tables_of(instance: "Instance") -> Tables:
    return Tables(*_GET_TABLES(instance))


@kernel(allocates=False)
def load(state: State, tables: Tables) -> None:
    """Fill `state` in place with an instance that fits it, unit budgets, and the empty association."""
    network = state.network[0]
    network.users, network.picos, network.macros = len(tables.weight), len(tables.parent), tables.n_macros
    network.has_costs = False
    for index in range(network.macros):
        macro = state.macros[index]
        macro.first_pico, macro.reach, macro.last_user, macro.budget = NONE, 0, NONE, 1.0
    for index in range(network.picos - 1, -1, -1):
        pico = state.picos[index]
        pico.macro, pico.end_tuple, pico.budget = tables.parent[index], 0, 1.0
        pico.next_sibling = state.macros[pico.macro].first_pico
        state.macros[pico.macro].first_pico = index
    for user in range(len(state.users)):
        for slot in range(network.slots):
            _load_tuple(state, tables, user, slot)
    _list_by_cell(state, tables.tuple_pico)
    clear(state)


@kernel(allocates=False, inner=True)
def _list_by_cell(state: State, tuple_pico: np.ndarray) -> None:
    """A counting sort, from each pico's count in its `end_tuple`. It also shares out `pieces`."""
    listed = first_piece = 0
    for index in range(state.network[0].macros):
        macro = state.macros[index]
        macro.first_tuple, macro.first_piece = listed, first_piece
        pico_index = macro.first_pico
        while pico_index != NONE:
            pico = state.picos[pico_index]
            pico.first_tuple, pico.end_tuple, listed = listed, listed, listed + pico.end_tuple
            pico_index = pico.next_sibling
        macro.end_tuple, first_piece = listed, first_piece + 2 * macro.reach
    for user in range(tuple_pico.shape[0]):
        for slot in range(tuple_pico.shape[1]):
            if tuple_pico[user, slot] != NONE:
                pico = state.picos[tuple_pico[user, slot]]
                state.tuples_by_cell[pico.end_tuple] = user * state.network[0].slots + slot
                pico.end_tuple += 1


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
    entry.macro, pico.end_tuple = pico.macro, pico.end_tuple + 1
    entry.macro_rate = tables.tuple_macro_rate[user, slot]
    entry.pico_rate = tables.tuple_pico_rate[user, slot]
    entry.ratio = entry.macro_rate / entry.pico_rate
    state.costs[index] = tables.tuple_cost[user, slot]
    network.has_costs |= state.costs[index] != 0
    entry.weight = tables.weight[user]
    entry.min_rate, entry.max_rate = tables.min_rate[user], tables.max_rate[user]
    if network.objective == PF:
        cache = state.cache[index]
        cache.log_macro_rate, cache.log_pico_rate = math.log(entry.macro_rate), math.log(entry.pico_rate)
    macro = state.macros[entry.macro]
    macro.reach, macro.last_user = macro.reach + (macro.last_user != user), user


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
        macro.need = macro.least_need = macro.base_value = macro.value = macro.cost = macro.price = 0.0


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
    is_held = user.tuple == index
    before, after = NONE, pico.first_member
    while after != NONE and _precedes(state, after, index):
        before, after = after, state.tuples[after].next_member
    follower = entry.next_member if is_held else index
    entry.next_member = NONE if is_held else after
    if before == NONE:
        pico.first_member = follower
    else:
        state.tuples[before].next_member = follower
    change = -1 if is_held else 1
    pico.members += change
    state.macros[entry.macro].members += change
    state.network[0].members += change
    pico.stale = state.macros[entry.macro].stale = True
    user.tuple, user.rate, user.macro_share, user.pico_share = NONE if is_held else index, 0.0, 0.0, 0.0


@kernel(allocates=False, inner=True)
def cheaper_leg_first(
    entry: Tuple, macro_price: float, pico_price: float
) -> tuple[float, float, float, float]:
    """The rate and price of the tuple's leg that gives more rate for its price, then those of the other."""
    macro_rate, pico_rate = entry.macro_rate, entry.pico_rate
    if pico_rate == 0 or macro_price * pico_rate < pico_price * macro_rate:
        return macro_rate, macro_price, pico_rate, pico_price
    return pico_rate, pico_price, macro_rate, macro_price
