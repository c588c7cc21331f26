"""The newcomer's choices, and what each would do to the rates."""

import math
from typing import NamedTuple

from dc_gym.compiled.jit import kernel
from dc_gym.tasks.downloads.network import (
    interference_from,
    measure_leg,
    newcomer,
    peak_after,
    peak_rate,
    seat_files,
    share_out,
)
from dc_gym.tasks.downloads.state import (
    BOTH_LEGS,
    KINDS,
    MACRO,
    MACRO_ALONE,
    NONE,
    PICO,
    PICO_ALONE,
    Choice,
    State,
)


@kernel(allocates=False)
def list_choices(state: State) -> None:
    """Measure the newcomer's possible legs, and say which of them each action takes."""
    file = newcomer(state)
    for slot in range(len(state.offers)):
        for tier in range(2):
            leg = state.offers[slot, tier]
            leg.cell = state.tuples[file, slot, tier] if slot < state.header[0].slots else NONE
            if leg.cell != NONE:
                measure_leg(state, file, tier, leg)
    for action in range(len(state.choices)):
        choice = state.choices[action]
        _choose_legs(state, choice, action // KINDS, action % KINDS)
        for earlier in range(action + 1):
            if (state.choices[earlier].macro, state.choices[earlier].pico) == (choice.macro, choice.pico):
                choice.first_alike = earlier
                break


@kernel(allocates=False, inner=True)
def _choose_legs(state: State, choice: Choice, slot: int, kind: int) -> None:
    """An empty slot stands for the first, and a tuple with one leg always means that leg."""
    is_empty = state.offers[slot, MACRO].cell == NONE and state.offers[slot, PICO].cell == NONE
    choice.slot = 0 if is_empty else slot
    macro, pico = state.offers[choice.slot, MACRO].cell, state.offers[choice.slot, PICO].cell
    if macro != NONE and pico != NONE:
        if kind == BOTH_LEGS and state.header[0].is_single:
            is_pico_stronger = received_mw(state, PICO, pico) > received_mw(state, MACRO, macro)
            kind = PICO_ALONE if is_pico_stronger else MACRO_ALONE
        macro, pico = NONE if kind == PICO_ALONE else macro, NONE if kind == MACRO_ALONE else pico
    choice.macro, choice.pico = macro, pico


@kernel(allocates=False, inner=True)
def received_mw(state: State, tier: int, cell: int) -> float:
    """What the newcomer would receive from a cell that served it."""
    return state.power[newcomer(state), cell] * state.tiers[tier].beam_gain


@kernel(allocates=False)
def best_rate_alone(state: State) -> float:
    """The highest rate that a choice would give the newcomer in an empty network."""
    file, best = newcomer(state), 0.0
    for action in range(len(state.choices)):
        choice, rate = state.choices[action], 0.0
        for tier, cell, other in ((MACRO, choice.macro, choice.pico), (PICO, choice.pico, choice.macro)):
            if cell != NONE and choice.first_alike == action:
                rate += peak_rate(
                    state, tier, state.power[file, cell], interference_from(state, file, cell, other)
                )
        best = max(best, rate)
    return best


class Trial(NamedTuple):
    """The newcomer's rate and shares after a choice, and the changes in the others' log rates."""

    rate: float
    macro_share: float
    pico_share: float
    others: float
    others_overlap: float


@kernel(allocates=False, inner=True)
def woken_by(state: State, choice: Choice) -> tuple[int, int]:
    """The choice's macro and pico, each only if it is silent."""
    macro = choice.macro if choice.macro != NONE and state.cells[choice.macro].open_legs == 0 else NONE
    pico = choice.pico if choice.pico != NONE and state.cells[choice.pico].open_legs == 0 else NONE
    return macro, pico


@kernel(allocates=False)
def try_choice(state: State, choice: Choice, woken: tuple[int, int]) -> Trial:
    """What a choice would do if the `woken` cells began to interfere. With none, only one macro changes."""
    file, own = newcomer(state), state.cells[max(choice.macro, choice.pico)].macro
    count = seat_files(state, own, woken) + 1
    seat, offers = state.seats[count - 1], state.offers[choice.slot]
    seat.file, seat.pico = file, choice.pico
    seat.macro_rate = 0.0 if choice.macro == NONE else peak_after(state, file, MACRO, offers[MACRO], woken)
    seat.pico_rate = 0.0 if choice.pico == NONE else peak_after(state, file, PICO, offers[PICO], woken)
    macro_price, place = share_out(state, count), 0
    while state.seats[place].file != file:
        place += 1
    seat = state.seats[place]
    # Every file spends 1, on its pico for as long as the earlier files have left some of that.
    rate, on_pico = seat.rate, min(max(seat.pico_price - (seat.rank - 1), 0.0), 1.0)
    macro_share = min((1 - on_pico) / macro_price, 1.0) if on_pico < 1 else 0.0
    pico_share = on_pico / seat.pico_price if on_pico > 0 else 0.0

    seconds = seconds_left(state, file, rate)
    others, others_overlap = _changes(state, count, seconds)
    for macro in range(state.header[0].macros if woken != (NONE, NONE) else 0):
        if macro != own and state.cells[macro].members > 0:
            count = seat_files(state, macro, woken)
            share_out(state, count)
            plain, weighted = _changes(state, count, seconds)
            others, others_overlap = others + plain, others_overlap + weighted
    return Trial(rate, macro_share, pico_share, others, others_overlap)


@kernel(allocates=False, inner=True)
def seconds_left(state: State, place: int, rate: float) -> float:
    """Until a file would end or be dropped, if it kept this rate."""
    file = state.files[place]
    return min((file.mbit - file.got_mbit) / rate, state.header[0].drop_seconds - file.age)


@kernel(allocates=False, inner=True)
def _changes(state: State, count: int, seconds: float) -> tuple[float, float]:
    """The sum of the changes in the seated others' log rates: plain, and weighted by their overlap."""
    plain = weighted = 0.0
    for index in range(count):
        seat = state.seats[index]
        file = state.files[seat.file]
        if seat.file != newcomer(state) and seat.rate != file.rate:
            change, left = math.log(seat.rate / file.rate), seconds_left(state, seat.file, file.rate)
            plain += change
            weighted += change * min(seconds, left) / (file.age + left)
    return plain, weighted
