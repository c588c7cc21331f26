"""The proportional-fair allocator: the paper's Theorem 1.

At macro price λ, the m-th user of a pico is served by the macro alone while λ < (m − 1)·ratio, by the pico
alone once λ ≥ m·ratio, and by both between. The prices sum to the number of users, which fixes λ.
"""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE, State, Tuple, cheaper_leg_first, seat_users

_LEAST_SAFE_PRICE = 1e-3


@kernel(allocates=False, inner=True)
def rank_seat(seat: Any, rank: int, ratio: float) -> None:
    """Fill in what `clearing_price` reads of a seat, which may be any record with these fields."""
    seat.rank, seat.ratio, seat.whole_price = rank, ratio, rank * ratio
    seat.split_price = (rank - 1) * ratio if ratio < np.inf else np.inf


@kernel(allocates=False, inner=True)
def pico_bid(rank: int, ratio: float, macro_price: float) -> float:
    """A pico's price is the highest of its users' bids."""
    return min(float(rank), macro_price / ratio) if ratio > 0 else float(rank)


@kernel(allocates=False, inner=True)
def seat_macro(state: State, macro: int, leaving: int, entering: int) -> int:
    """Seat a macro's users as they would be after a move, with their ranks and their two prices."""
    count = 0
    pico = state.macros[macro].first_pico
    while pico != NONE:
        first = count
        count = seat_users(state, pico, leaving, entering, first)
        for index in range(first, count):
            seat = state.seats[index]
            rank_seat(seat, index - first + 1, state.tuples[seat.tuple].ratio)
        pico = state.picos[pico].next_sibling
    return count


@kernel(allocates=False, inner=True)
def clearing_price(seats: np.ndarray, count: int, price: float) -> float:
    """Theorem 1: the macro price at which all prices sum to `count`, searched for from `price`.

    The sum is piecewise linear and rising. Each round solves the piece that holds `price`, and either finds
    the root on it or rules the piece out, so the answer needs no tolerance.
    """
    low, high = 0.0, count + 1.0
    price = min(price, count)
    while True:
        slope, constant, piece_low, piece_high = _linear_piece(seats, count, price)
        root = (count - constant) / slope
        if root < piece_low:
            high = piece_low
        elif root > piece_high:
            low = piece_high
        else:
            return root
        if low >= high:
            return low
        price = root if low <= root < high else low + (high - low) * 0.25


@kernel(allocates=False, inner=True)
def _linear_piece(seats: np.ndarray, count: int, price: float) -> tuple[float, int, float, float]:
    """The slope and constant of the sum of prices at `price`, and the ends of that piece."""
    slope, constant, low, high = 1.0, 0, 0.0, np.inf
    for index in range(count):
        seat = seats[index]
        if price >= seat.whole_price:
            constant += 1
            low = max(low, seat.whole_price)
        elif price >= seat.split_price:
            constant -= seat.rank - 1
            slope += 1.0 / seat.ratio
            low, high = max(low, seat.split_price), min(high, seat.whole_price)
        else:
            high = min(high, seat.split_price)
    return slope, constant, low, high


@kernel(allocates=False, inner=True)
def _sum_of_log_rates(state: State, count: int, price: float) -> float:
    """A user's rate is its peak rate over the price of the cell that serves it."""
    log_price = math.log(price)
    value = log_pico_price = 0.0
    for index in range(count - 1, -1, -1):
        seat = state.seats[index]
        user = state.cache[seat.tuple]
        if price < seat.whole_price:
            value += user.log_macro_rate - log_price
            log_pico_price = log_price + user.log_pico_rate - user.log_macro_rate
            continue
        if _is_last_on_pico(state, count, index, price):
            log_pico_price = math.log(seat.rank) if seat.rank > 1 else 0.0
        value += user.log_pico_rate - log_pico_price
    return value


@kernel(allocates=False, inner=True)
def _is_last_on_pico(state: State, count: int, index: int, price: float) -> bool:
    return (
        index + 1 == count or state.seats[index + 1].rank == 1 or price < state.seats[index + 1].split_price
    )


@kernel(allocates=False)
def price_and_value(
    state: State, macro: int, leaving: int, entering: int, guess: float
) -> tuple[float, float]:
    """A macro's price and value after a move of its own tuples, leaving its users seated."""
    count = seat_macro(state, macro, leaving, entering)
    price = clearing_price(state.seats, count, guess)
    return price, _sum_of_log_rates(state, count, price)


@kernel(allocates=False)
def update_value(state: State, index: int) -> None:
    """Set a macro's price and value. The guess is fixed, so that rounding ignores earlier moves."""
    macro = state.macros[index]
    macro.price, macro.value = price_and_value(state, index, NONE, NONE, 0.25 * macro.members)


@kernel(allocates=False)
def update_shares(state: State, index: int) -> None:
    """Set the shares, rates and pico prices of a solved macro. Each pico fills its users in order."""
    macro_price = state.macros[index].price
    pico_index = state.macros[index].first_pico
    while pico_index != NONE:
        pico = state.picos[pico_index]
        count = seat_users(state, pico_index, NONE, NONE, 0)
        pico.price = 0.0
        for seat in range(count):
            ratio = state.tuples[state.seats[seat].tuple].ratio
            pico.price = max(pico.price, pico_bid(seat + 1, ratio, macro_price))
        for seat in range(count):
            _record_shares(state, state.tuples[state.seats[seat].tuple], seat, macro_price, pico.price)
        pico_index = pico.next_sibling
    if macro_price < _LEAST_SAFE_PRICE:
        _fill_macro_exactly(state, index)


@kernel(allocates=False, inner=True)
def _fill_macro_exactly(state: State, index: int) -> None:
    """Scale a macro's shares to a sum of 1. Each is a small difference over the price, and loses digits."""
    count, total = seat_macro(state, index, NONE, NONE), 0.0
    for seat in range(count):
        total += state.users[state.tuples[state.seats[seat].tuple].user].macro_share
    for seat in range(count if total > 0 else 0):
        state.users[state.tuples[state.seats[seat].tuple].user].macro_share /= total


@kernel(allocates=False, inner=True)
def _record_shares(state: State, entry: Tuple, earlier: int, macro_price: float, pico_price: float) -> None:
    """Every user spends 1, on the pico for as long as the `earlier` users have left some of it."""
    user = state.users[entry.user]
    on_pico = min(max(pico_price - earlier, 0.0), 1.0)
    user.pico_share = on_pico / pico_price if on_pico > 0 else 0.0
    user.macro_share = (1.0 - on_pico) / macro_price if on_pico < 1 else 0.0
    user.rate = entry.macro_rate * user.macro_share + entry.pico_rate * user.pico_share


@kernel(allocates=False, inner=True)
def surplus(entry: Tuple, macro_price: float, pico_price: float) -> float:
    """The most that a tuple's log rate can exceed the price of its shares, each at most 1."""
    first_rate, first_price, second_rate, second_price = cheaper_leg_first(entry, macro_price, pico_price)
    first_share = min(1.0, 1.0 / first_price)
    second_share = (
        min(max(1.0 / second_price - first_rate / second_rate, 0.0), 1.0) if second_rate > 0 else 0.0
    )
    rate = first_rate * first_share + second_rate * second_share
    return math.log(rate) - first_price * first_share - second_price * second_share
