"""The weighted-sum-rate allocator: the paper's Algorithm I.

A pico's value is concave and piecewise linear in the macro share that it gets. Each macro keeps its picos'
pieces in one list, steepest first, so a move traces again only the picos that it touches.
"""

from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE, State, cheaper_leg_first, seat_users

TOLERANCE = 1e-12
"""The share by which a budget may be passed, so that rounding never refuses an exact fit."""


@kernel(allocates=False, inner=True)
def meet_minimum_rates(state: State, count: int, slack: float) -> tuple[float, float, float, float]:
    """Algorithm I, first step: meet the seated users' minimum rates from the pico in order, then from the
    macro.

    Returns the macro share needed, the same within the tolerance, the pico share left, and the value.
    """
    need = leeway = value = 0.0
    for index in range(count):
        seat = state.seats[index]
        user = state.tuples[seat.tuple]
        pico_share = macro_share = 0.0
        if user.min_rate > user.pico_rate * (slack + TOLERANCE):
            pico_share = slack if user.pico_rate > 0 else 0.0
            macro_share = (user.min_rate - user.pico_rate * pico_share) / user.macro_rate
            if need == 0 and user.macro_rate > 0:
                leeway = TOLERANCE * user.pico_rate / user.macro_rate
        elif user.min_rate > 0:
            pico_share = min(user.min_rate / user.pico_rate, slack)
        seat.pico_share, seat.macro_share = pico_share, macro_share
        seat.headroom = user.max_rate - user.min_rate
        slack -= pico_share
        need += macro_share
        value += user.weight * user.min_rate
    return need, need - leeway, slack, value


@kernel(allocates=False, inner=True)
def spend_pico_slack(state: State, count: int, slack: float) -> float:
    """Algorithm I, second step: the value of giving the pico's slack by weighted pico rate."""
    value = 0.0
    while slack > 0:
        gainer, slope = _best_on_pico(state, count)
        if gainer == NONE:
            break
        seat = state.seats[gainer]
        pico_rate = state.tuples[seat.tuple].pico_rate
        fills = seat.headroom <= pico_rate * (slack + TOLERANCE)
        share = min(seat.headroom / pico_rate, slack)
        seat.headroom = 0.0 if fills else seat.headroom - pico_rate * share
        seat.pico_share += share
        slack -= share
        value += slope * share
    return value


@kernel(allocates=False, inner=True)
def _best_on_pico(state: State, count: int) -> tuple[int, float]:
    gainer, best = NONE, 0.0
    for index in range(count):
        user = state.tuples[state.seats[index].tuple]
        if state.seats[index].headroom > 0 and user.weight * user.pico_rate > best:
            gainer, best = index, user.weight * user.pico_rate
    return gainer, best


@kernel(allocates=False, inner=True)
def steepest_slope(state: State, count: int, last_holder: int) -> tuple[int, float, float]:
    """The seat that gains most from more macro share, its value for a unit of share, and its rate for one.

    A user from the last holder of pico share on takes the macro share itself. An earlier one takes the pico
    share that the last holder gives up when the macro takes over its load.
    """
    exchange = state.tuples[state.seats[max(last_holder, 0)].tuple].ratio
    gainer, best, best_speed = NONE, 0.0, 0.0
    for index in range(count):
        user = state.tuples[state.seats[index].tuple]
        speed = user.macro_rate if index >= last_holder else user.pico_rate * exchange
        if state.seats[index].headroom > 0 and user.weight * speed > best:
            gainer, best, best_speed = index, user.weight * speed, speed
    return gainer, best, best_speed


@kernel(allocates=False, inner=True)
def trace_pieces(state: State, count: int, pico: int, room: float, fresh: int) -> int:
    """Algorithm I, third step, in one pico: give the seated users `room` more macro share, piece by piece.

    The pieces join the first `fresh` of `state.fresh_pieces`, and their new number is returned.
    """
    last_holder, last_slope = count - 1, np.inf
    while count > 0:
        while last_holder >= 0 and state.seats[last_holder].pico_share <= 0:
            last_holder -= 1
        gainer, slope, speed = steepest_slope(state, count, last_holder)
        if gainer == NONE:
            break
        seat, taker = state.seats[gainer], state.seats[max(gainer, last_holder)]
        exchange = state.tuples[taker.tuple].ratio
        until_full = seat.headroom / speed
        until_drained = taker.pico_share / exchange if gainer < last_holder else np.inf
        length = min(until_full, until_drained)
        is_cut = length > room + TOLERANCE
        if is_cut:
            length = max(room, 0.0)
        seat.headroom = 0.0 if until_full <= length else seat.headroom - speed * length
        taker.macro_share += length
        if gainer < last_holder:
            freed = taker.pico_share if until_drained <= length else min(exchange * length, taker.pico_share)
            taker.pico_share -= freed
            seat.pico_share += freed
        last_slope = min(slope, last_slope)  # Rounding must not reorder a pico's own pieces.
        _insert_piece(state.fresh_pieces, 0, fresh, pico, last_slope, length)
        fresh += 1
        room -= length
        if is_cut:
            break
    return fresh


@kernel(allocates=False, inner=True)
def _insert_piece(pieces: np.ndarray, first: int, end: int, pico: int, slope: float, length: float) -> None:
    """Ties go by pico, so that the list depends on the association alone, not on the moves that made it."""
    while end > first and (slope, -pico) > (pieces[end - 1].slope, -pieces[end - 1].pico):
        pieces[end] = pieces[end - 1]
        end -= 1
    pieces[end].pico, pieces[end].slope, pieces[end].length = pico, slope, length


@kernel(allocates=False, inner=True)
def spend_macro_slack(state: State, macro: Any, slack: float, fresh: int, one: int, other: int) -> float:
    """Algorithm I, third step, across picos: the value of `slack` on the steepest pieces.

    The fresh pieces stand in for those that the macro keeps for picos `one` and `other`.
    """
    kept, end = macro.first_piece, macro.first_piece + macro.pieces
    index, value = 0, 0.0
    while slack > 0:
        while kept < end and (state.pieces[kept].pico == one or state.pieces[kept].pico == other):
            kept += 1
        if index < fresh and (kept == end or state.fresh_pieces[index].slope > state.pieces[kept].slope):
            piece = state.fresh_pieces[index]
            index += 1
        elif kept < end:
            piece = state.pieces[kept]
            kept += 1
        else:
            break
        value += piece.slope * min(piece.length, slack)
        slack -= piece.length
    return value


@kernel(allocates=False)
def value_after(state: State, macro_index: int, leaving: int, entering: int) -> float:
    """A macro's value after a move of its own tuples, or -inf if it could not meet the minimum rates."""
    macro = state.macros[macro_index]
    pico_in = state.tuples[entering].pico if entering != NONE else NONE
    pico_out = state.tuples[leaving].pico if leaving != NONE else NONE
    touched = (pico_out if pico_out != pico_in else NONE, pico_in)
    slack, least_slack, value = macro.budget - macro.need, macro.budget - macro.least_need, macro.base_value
    for pico in touched:
        if pico != NONE:
            slack += state.picos[pico].need
            least_slack += state.picos[pico].least_need
            value -= state.picos[pico].base_value
    fresh = 0
    for pico in touched:
        if pico != NONE:
            count = seat_users(state, pico, leaving, entering, 0)
            budget = state.picos[pico].budget
            need, least_need, pico_slack, minimum_value = meet_minimum_rates(state, count, budget)
            slack -= need
            least_slack -= least_need
            if entering != NONE and pico == pico_in and least_slack < -TOLERANCE:
                return -np.inf
            value += minimum_value + spend_pico_slack(state, count, pico_slack)
            fresh = trace_pieces(state, count, pico, slack, fresh)
    return value + spend_macro_slack(state, macro, slack, fresh, pico_out, pico_in)


@kernel(allocates=False)
def update_pieces(state: State, index: int) -> None:
    """Trace a pico whose members changed, and replace its pieces in its macro's list."""
    pico = state.picos[index]
    macro = state.macros[pico.macro]
    count = seat_users(state, index, NONE, NONE, 0)
    pico.need, pico.least_need, pico.slack, value = meet_minimum_rates(state, count, pico.budget)
    pico.base_value = value + spend_pico_slack(state, count, pico.slack)
    fresh = trace_pieces(state, count, index, macro.budget - pico.need, 0)
    end = macro.first_piece
    for kept in range(macro.first_piece, macro.first_piece + macro.pieces):
        if state.pieces[kept].pico != index:
            state.pieces[end] = state.pieces[kept]
            end += 1
    for offset in range(fresh):
        piece = state.fresh_pieces[offset]
        _insert_piece(state.pieces, macro.first_piece, end + offset, index, piece.slope, piece.length)
    macro.pieces = end + fresh - macro.first_piece


@kernel(allocates=False)
def update_value(state: State, index: int) -> None:
    """Set a macro's value from its solved picos. Summing afresh keeps rounding from building up."""
    macro = state.macros[index]
    macro.need = macro.least_need = macro.base_value = 0.0
    pico = macro.first_pico
    while pico != NONE:
        macro.need += state.picos[pico].need
        macro.least_need += state.picos[pico].least_need
        macro.base_value += state.picos[pico].base_value
        pico = state.picos[pico].next_sibling
    macro.value = macro.base_value + spend_macro_slack(state, macro, macro.budget - macro.need, 0, NONE, NONE)


@kernel(allocates=False)
def update_needs(state: State, index: int) -> None:
    """For each of a pico's tuples, the change in `least_need` if it comes in or, if held, leaves."""
    pico = state.picos[index]
    count = seat_users(state, index, NONE, NONE, 0)
    last_ratio = state.tuples[state.seats[count - 1].tuple].ratio if count > 0 else -1.0
    for candidate in state.tuples_by_cell[pico.first_tuple : pico.end_tuple]:
        entry = state.tuples[candidate]
        if entry.ratio > last_ratio:  # Most would sit last, where they change no member's shares.
            state.seats[0].tuple = candidate
            need, least_need, _, _ = meet_minimum_rates(state, 1, pico.slack)
            state.cache[candidate].extra_need = need if pico.need > 0 else least_need
        else:
            is_held = state.users[entry.user].tuple == candidate
            count = seat_users(state, index, candidate, NONE if is_held else candidate, 0)
            least_need = meet_minimum_rates(state, count, pico.budget)[1]
            state.cache[candidate].extra_need = least_need - pico.least_need


@kernel(allocates=False)
def update_shares(state: State, index: int) -> None:
    """Set the shares, rates and optimal prices of a solved macro."""
    macro = state.macros[index]
    slack = macro.budget - macro.need
    # The minimums may fit only thanks to the tolerance on the picos' budgets.
    leeway = TOLERANCE if slack < -TOLERANCE else 0.0
    macro.price = 0.0
    pico_index = macro.first_pico
    while pico_index != NONE:
        pico = state.picos[pico_index]
        given = _slack_given_to(state, macro, pico_index, slack) - leeway
        if pico.stale or given != pico.given:
            count = seat_users(state, pico_index, NONE, NONE, 0)
            spend_pico_slack(state, count, meet_minimum_rates(state, count, pico.budget + leeway)[2])
            trace_pieces(state, count, pico_index, max(given, 0.0), 0)
            _record_shares(state, count, pico)
        pico.given, pico.price, macro.price = given, pico.bid, max(macro.price, pico.macro_bid)
        pico_index = pico.next_sibling
    _raise_pico_prices(state, macro)


@kernel(allocates=False, inner=True)
def _slack_given_to(state: State, macro: Any, pico: int, slack: float) -> float:
    given = 0.0
    for kept in range(macro.first_piece, macro.first_piece + macro.pieces):
        if slack <= 0:
            break
        piece = state.pieces[kept]
        if piece.pico == pico:
            given += min(piece.length, slack)
        slack -= piece.length
    return given


@kernel(allocates=False, inner=True)
def _record_shares(state: State, count: int, pico: Any) -> None:
    """Each price is at least what a user below its maximum would pay, directly or through an exchange."""
    pico.bid, pico.macro_bid = _best_on_pico(state, count)[1], 0.0
    for index in range(count):
        seat = state.seats[index]
        entry = state.tuples[seat.tuple]
        user = state.users[entry.user]
        user.macro_share, user.pico_share = seat.macro_share, seat.pico_share
        rate = entry.macro_rate * seat.macro_share + entry.pico_rate * seat.pico_share
        user.rate = min(max(rate, entry.min_rate), entry.max_rate)
        if seat.headroom > 0:
            pico.macro_bid = max(pico.macro_bid, entry.weight * entry.macro_rate)
        if seat.pico_share > TOLERANCE:
            pico.macro_bid = max(pico.macro_bid, pico.bid * entry.ratio)


@kernel(allocates=False, inner=True)
def _raise_pico_prices(state: State, macro: Any) -> None:
    """A pico's share is worth at least the macro share that it would free, unless that is rounding dust."""
    index = macro.first_pico
    while index != NONE:
        pico = state.picos[index]
        member = pico.first_member
        while member != NONE:
            entry = state.tuples[member]
            if state.users[entry.user].macro_share > TOLERANCE:
                pico.price = max(pico.price, macro.price / entry.ratio)
            member = entry.next_member
        index = pico.next_sibling


@kernel(allocates=False, inner=True)
def surplus(entry: Any, macro_price: float, pico_price: float) -> float:
    """The most that a tuple's weighted rate can exceed the price of its shares, each at most 1."""
    first_rate, first_price, second_rate, second_price = cheaper_leg_first(entry, macro_price, pico_price)
    worth_buying = first_rate if entry.weight * first_rate > first_price else 0.0
    worth_buying += second_rate if entry.weight * second_rate > second_price else 0.0
    rate = min(max(worth_buying, entry.min_rate), entry.max_rate)
    cost = first_price * min(rate / first_rate, 1.0)
    if rate > first_rate and second_rate > 0:
        cost += second_price * min((rate - first_rate) / second_rate, 1.0)
    return entry.weight * rate - cost
