"""The network at one instant: who transmits, each leg's peak rate, and each file's rate under Theorem 1."""

from dc_gym.compiled.jit import kernel
from dc_gym.engine.pf import clearing_price, pico_bid, rank_seat
from dc_gym.radio.rates import link_rate, link_sinr
from dc_gym.support.arrays import SMALLEST
from dc_gym.tasks.downloads.curve import read_curve
from dc_gym.tasks.downloads.state import MACRO, NONE, PICO, Leg, Seat, State

# An interferer that falls silent is subtracted, unless it is this many times what remains: too few digits
# would be left.
_DOMINANT = 1e3


@kernel(allocates=False, inner=True)
def peak_rate(state: State, tier: int, wanted_mw: float, interference_mw: float) -> float:
    """That of a leg that exists, so that not even rounding may make it 0."""
    terms = state.tiers[tier]
    if state.header[0].has_curve:
        rate = terms.bandwidth_mhz * read_curve(state.curve, link_sinr(terms, wanted_mw, interference_mw))
    else:
        rate = link_rate(terms, wanted_mw, interference_mw)
    return max(min(rate, terms.most_mbps), SMALLEST)


@kernel(allocates=False, inner=True)
def interference_from(state: State, file: int, cell: int, other: int) -> float:
    """What a file's leg at `cell` receives from `other`, which may be NONE, while that transmits."""
    if other < 0 or other == cell or state.cells[other].band != state.cells[cell].band:
        return 0.0
    return state.power[file, other]


@kernel(allocates=False)
def measure_leg(state: State, file: int, tier: int, leg: Leg) -> None:
    """Set a leg's interference and peak rates afresh."""
    now = typical = most = 0.0
    for index in range(state.header[0].cells):
        other, heard = state.cells[index], interference_from(state, file, leg.cell, index)
        now += heard * (other.open_legs > 0)
        typical += heard * other.busy_share
        most += heard
    wanted = state.power[file, leg.cell]
    leg.interference, leg.typical_interference = now, typical
    leg.peak, leg.least_peak = peak_rate(state, tier, wanted, now), peak_rate(state, tier, wanted, most)


@kernel(allocates=False)
def _switch(state: State, cell: int, sign: float) -> None:
    """Add (1) or take away (−1) a cell's interference."""
    for position in range(state.header[0].in_hand):
        file = state.order[position]
        for tier in range(2):
            leg = state.legs[file, tier]
            heard = 0.0 if leg.cell == NONE else interference_from(state, file, leg.cell, cell)
            if heard == 0:
                continue
            leg.interference += sign * heard
            if heard > _DOMINANT * (leg.interference + state.tiers[tier].noise_mw):
                measure_leg(state, file, tier, leg)
            else:
                leg.peak = peak_rate(state, tier, state.power[file, leg.cell], leg.interference)
            state.cells[state.files[file].macro].is_stale = True


@kernel(allocates=False)
def set_open(state: State, file: int, tier: int, is_open: bool) -> None:
    """Open or close a leg, if the file has it. Its cell may wake, or fall silent."""
    leg = state.legs[file, tier]
    if leg.cell == NONE or leg.is_open == is_open:
        return
    cell, change = state.cells[leg.cell], 1 if is_open else -1
    leg.is_open, state.cells[cell.macro].is_stale = is_open, True
    cell.open_legs += change
    if cell.open_legs == is_open:
        _switch(state, leg.cell, float(change))


@kernel(allocates=False, inner=True)
def newcomer(state: State) -> int:
    """The place of the file that waits for a decision."""
    return state.order[state.header[0].in_hand]


@kernel(allocates=False, inner=True)
def pico_leg_waits(state: State, file: int) -> bool:
    legs = state.legs[file]
    is_split = legs[MACRO].cell != NONE and legs[PICO].cell != NONE
    return is_split and state.files[file].age < state.header[0].backhaul_seconds


@kernel(allocates=False, inner=True)
def _resize_problem(state: State, macro: int, change: int) -> None:
    state.header[0].in_hand += change
    state.cells[macro].members += change
    for later in range(macro + 1, state.header[0].macros):
        state.cells[later].first += change


@kernel(allocates=False)
def attach(state: State, action: int) -> None:
    """Take the newcomer in hand, on the legs of one of its choices. `settle` then gives it a rate."""
    file, choice = newcomer(state), state.choices[action]
    for tier, cell in ((MACRO, choice.macro), (PICO, choice.pico)):
        state.legs[file, tier] = state.offers[choice.slot, tier]
        state.legs[file, tier].cell = cell
    macro = state.files[file].macro = state.cells[max(choice.macro, choice.pico)].macro
    end = state.cells[macro].first + state.cells[macro].members
    for position in range(state.header[0].in_hand, end, -1):
        state.order[position] = state.order[position - 1]
    state.order[end] = file
    _resize_problem(state, macro, 1)
    set_open(state, file, MACRO, True)
    set_open(state, file, PICO, not pico_leg_waits(state, file))


@kernel(allocates=False)
def detach(state: State, position: int) -> None:
    """Take the file at this position of `order` out of hand, and into the newcomer's place."""
    file, last = state.order[position], state.header[0].in_hand - 1
    for index in range(position, last):
        state.order[index] = state.order[index + 1]
    state.order[last] = file
    _resize_problem(state, state.files[file].macro, -1)
    set_open(state, file, MACRO, False)
    set_open(state, file, PICO, False)


@kernel(allocates=False, inner=True)
def peak_after(state: State, file: int, tier: int, leg: Leg, woken: tuple[int, int]) -> float:
    """A leg's peak rate if up to two silent cells began to transmit."""
    more = interference_from(state, file, leg.cell, woken[0])
    more += interference_from(state, file, leg.cell, woken[1])
    return peak_rate(state, tier, state.power[file, leg.cell], leg.interference + more) if more else leg.peak


@kernel(allocates=False)
def seat_files(state: State, macro: int, woken: tuple[int, int]) -> int:
    """Seat the files of a macro's problem, at the peak rates that they would have, and count them."""
    problem = state.cells[macro]
    for index in range(problem.members):
        seat, file = state.seats[index], state.order[problem.first + index]
        macro_leg, pico_leg = state.legs[file, MACRO], state.legs[file, PICO]
        seat.file, seat.pico = file, pico_leg.cell
        seat.macro_rate = peak_after(state, file, MACRO, macro_leg, woken) if macro_leg.is_open else 0.0
        seat.pico_rate = peak_after(state, file, PICO, pico_leg, woken) if pico_leg.is_open else 0.0
    return problem.members


@kernel(allocates=False, inner=True)
def _precedes(one: Seat, other: Seat) -> bool:
    return one.pico < other.pico or (one.pico == other.pico and one.ratio < other.ratio)


@kernel(allocates=False, inner=True)
def _sort_seats(state: State, count: int) -> None:
    """By pico, and then by pico rate over macro rate. They are nearly in order, so insertion is quickest."""
    seats, spare = state.seats, count
    for index in range(count):
        seats[index].ratio = seats[index].macro_rate / seats[index].pico_rate
        if index == 0 or not _precedes(seats[index], seats[index - 1]):
            continue
        seats[spare] = seats[index]
        place = index
        while place > 0 and _precedes(seats[spare], seats[place - 1]):
            seats[place] = seats[place - 1]
            place -= 1
        seats[place] = seats[spare]


@kernel(allocates=False)
def share_out(state: State, count: int) -> float:
    """Theorem 1: give each seated file its rate and its pico's price, and return the macro's price."""
    _sort_seats(state, count)
    seats, rank = state.seats, 0
    for index in range(count):
        rank = rank + 1 if index > 0 and seats[index].pico == seats[index - 1].pico else 1
        rank_seat(seats[index], rank, seats[index].ratio)
    macro_price, end = clearing_price(seats, count, 0.25 * count), count
    while end > 0:
        first, pico_price = end - seats[end - 1].rank, 0.0
        for index in range(first, end):
            pico_price = max(pico_price, pico_bid(seats[index].rank, seats[index].ratio, macro_price))
        for index in range(first, end):
            seat = seats[index]
            by_macro = seat.macro_rate / macro_price if seat.macro_rate > 0 else 0.0
            by_pico = seat.pico_rate / pico_price if seat.pico_rate > 0 else 0.0
            seat.rate, seat.pico_price = max(by_macro, by_pico), pico_price
        end = first
    return macro_price


@kernel(allocates=False)
def settle(state: State) -> None:
    """Solve each macro's problem that has changed."""
    for index in range(state.header[0].macros):
        macro = state.cells[index]
        if not macro.is_stale or macro.members == 0:
            continue
        macro.price, macro.is_stale = share_out(state, seat_files(state, index, (NONE, NONE))), False
        for place in range(macro.members):
            seat = state.seats[place]
            state.order[macro.first + place], state.files[seat.file].rate = seat.file, seat.rate
            if seat.pico != NONE:
                state.cells[seat.pico].price = seat.pico_price


@kernel(allocates=False)
def set_waiting_legs(state: State, is_open: bool) -> None:
    """Take the pico legs that wait for the backhaul as open, or as waiting again."""
    for position in range(state.header[0].in_hand):
        if pico_leg_waits(state, state.order[position]):
            set_open(state, state.order[position], PICO, is_open)
    settle(state)
