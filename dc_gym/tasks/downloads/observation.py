"""Writing the observation, and keeping the memory of recent traffic that some of its columns read."""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.radio.rates import link_sinr
from dc_gym.tasks.downloads.choices import (
    Trial,
    list_choices,
    received_mw,
    seconds_left,
    try_choice,
    woken_by,
)
from dc_gym.tasks.downloads.columns import LIMIT, OfAllocator, OfLeg, OfNetwork, OfRow
from dc_gym.tasks.downloads.network import interference_from, newcomer, peak_rate, set_waiting_legs
from dc_gym.tasks.downloads.state import MACRO, NONE, PICO, Choice, Leg, State

_MEMORY_SECONDS = 4.0
_PRIOR_SECONDS = 0.1  # So that the first few files do not look like a flood.

_LEG_COLUMNS = len(OfLeg._fields)
_ROW_AT = 2 * _LEG_COLUMNS
_NETWORK_AT = _ROW_AT + len(OfRow._fields)
_ALLOCATOR_AT = _NETWORK_AT + len(OfNetwork._fields)


@kernel(allocates=False)
def observe(state: State) -> None:
    """Write a row for each of the newcomer's choices."""
    _count_waiting(state)
    state.observation[:] = 0
    network = _of_network(state)
    for action in range(len(state.choices)):
        choice, row = state.choices[action], state.observation[action]
        if choice.first_alike == action:
            for tier, cell in ((MACRO, choice.macro), (PICO, choice.pico)):
                if cell != NONE:
                    _write(row, tier * _LEG_COLUMNS, _of_leg(state, tier, state.offers[choice.slot, tier]))
            _write(row, _NETWORK_AT, network)
    if state.header[0].has_gains:
        _write_gains(state)
    for action in range(len(state.choices)):
        choice, row = state.choices[action], state.observation[action]
        is_repeat = choice.first_alike != action
        for column in range(len(row) if is_repeat else 0):
            row[column] = state.observation[choice.first_alike, column]
        _write(row, _ROW_AT, OfRow(1.0 * (min(choice.macro, choice.pico) != NONE), 1.0 * is_repeat))


@kernel(allocates=False, inner=True)
def _write(row: np.ndarray, first: int, values: Any) -> None:
    for column in range(len(values)):
        row[first + column] = min(max(values[column], -LIMIT), LIMIT)


@kernel(allocates=False, inner=True)
def _count_waiting(state: State) -> None:
    for index in range(state.header[0].cells):
        state.cells[index].waiting_mbit = 0.0
    for position in range(state.header[0].in_hand):
        place = state.order[position]
        for tier in range(2):
            if state.legs[place, tier].cell != NONE:
                cell, file = state.cells[state.legs[place, tier].cell], state.files[place]
                cell.waiting_mbit += file.mbit - file.got_mbit


@kernel(allocates=False, inner=True)
def _in_time(state: State, recent: float, seconds: float) -> float:
    """ln(1 + what a faded sum would gather in so many seconds)."""
    return math.log(1 + recent * seconds / (state.header[0].recent_seconds + _PRIOR_SECONDS))


@kernel(allocates=False, inner=True)
def _best_time(state: State) -> float:
    return state.files[newcomer(state)].mbit / state.header[0].best_rate


@kernel(allocates=False, inner=True)
def _typical_peak(state: State, tier: int, leg: Leg) -> float:
    return peak_rate(state, tier, state.power[newcomer(state), leg.cell], leg.typical_interference)


@kernel(allocates=False, inner=True)
def _of_leg(state: State, tier: int, leg: Leg) -> OfLeg:
    cell, bandwidth = state.cells[leg.cell], state.tiers[tier].bandwidth_mhz
    return OfLeg(
        used=1.0,
        power=(math.log(received_mw(state, tier, leg.cell)) * (10 / math.log(10)) + 70) / 20,
        efficiency=math.log(1 + leg.peak / bandwidth),
        efficiency_all=math.log(1 + leg.least_peak / bandwidth),
        efficiency_typical=math.log(1 + _typical_peak(state, tier, leg) / bandwidth),
        bandwidth=math.log(bandwidth / 10),
        price=math.log(1 + cell.price) if cell.open_legs else 0.0,
        waiting=math.log(1 + cell.waiting_mbit / state.files[newcomer(state)].mbit),
        silent=0.0 if cell.open_legs else 1.0,
        busy=cell.busy_share,
        demand=_in_time(state, cell.recent_files, _best_time(state)),
        harm=_in_time(state, cell.recent_harm, _best_time(state)),
    )


@kernel(allocates=False, inner=True)
def _of_network(state: State) -> OfNetwork:
    header = state.header[0]
    macros_busy = picos_busy = 0.0
    for index in range(header.macros):
        macros_busy += state.cells[index].busy_share
    for index in range(header.macros, header.cells):
        picos_busy += state.cells[index].busy_share
    return OfNetwork(
        size=math.log(state.files[newcomer(state)].mbit / 4),
        best_rate=math.log(header.best_rate / 100),
        files_per_macro=math.log(1 + header.in_hand / header.macros),
        arrival_rate=_in_time(state, header.recent_files / header.macros, _best_time(state)),
        macros_busy=macros_busy / header.macros,
        picos_busy=picos_busy / max(header.cells - header.macros, 1),
        in_band=1.0 * header.is_in_band,
        backhaul_delay=math.log(1 + header.backhaul_seconds / 0.01),
        energy_price=math.log(1 + 100 * header.energy_price),
    )


@kernel(allocates=False)
def _write_gains(state: State) -> None:
    has_delay = state.header[0].backhaul_seconds > 0
    if has_delay:
        set_waiting_legs(state, True)
        list_choices(state)
    for action in range(len(state.choices)):
        choice = state.choices[action]
        if choice.first_alike == action:
            woken = woken_by(state, choice)
            exact = try_choice(state, choice, woken)
            blind = exact if woken == (NONE, NONE) else try_choice(state, choice, (NONE, NONE))
            _write(state.observation[action], _ALLOCATOR_AT, _of_allocator(state, choice, exact, blind))
    if has_delay:
        set_waiting_legs(state, False)
        list_choices(state)


@kernel(allocates=False, inner=True)
def _of_allocator(state: State, choice: Choice, exact: Trial, blind: Trial) -> OfAllocator:
    header, seconds = state.header[0], seconds_left(state, newcomer(state), exact.rate)
    typical_rate = harm = crowding = watts = 0.0
    for tier, index, share in (
        (MACRO, choice.macro, exact.macro_share),
        (PICO, choice.pico, exact.pico_share),
    ):
        if index != NONE:
            cell = state.cells[index]
            typical_rate += share * _typical_peak(state, tier, state.offers[choice.slot, tier])
            harm += cell.recent_harm
            crowding += share * cell.recent_files
            watts += 0.0 if cell.open_legs else state.tiers[tier].extra_watts
    return OfAllocator(
        log_rate=math.log(exact.rate / header.best_rate),
        log_time=math.log(seconds / 0.1),
        others=exact.others,
        others_overlap=exact.others_overlap,
        paper_gain=math.log(blind.rate / header.best_rate) + blind.others,
        log_rate_typical=math.log(typical_rate / header.best_rate),
        macro_share=exact.macro_share,
        pico_share=exact.pico_share,
        wait_loss=_wait_loss(state, choice, exact.rate),
        future_harm=_in_time(state, harm, seconds),
        future_crowding=_in_time(state, crowding, seconds),
        energy_cost=math.log(1 + header.energy_price * watts * seconds),
    )


@kernel(allocates=False, inner=True)
def _wait_loss(state: State, choice: Choice, rate: float) -> float:
    delay, mbit = state.header[0].backhaul_seconds, state.files[newcomer(state)].mbit
    if delay == 0 or min(choice.macro, choice.pico) == NONE:
        return 0.0
    macro = state.cells[choice.macro]
    meanwhile = min(state.offers[choice.slot, MACRO].peak / (1 + macro.price * (macro.open_legs > 0)), rate)
    seconds = min(mbit / meanwhile, delay) + max(mbit - meanwhile * delay, 0.0) / rate
    return math.log(mbit / rate / seconds)


@kernel(allocates=False)
def remember(state: State, choice: Choice) -> None:
    """Add the newcomer's choice to the demand of its cells, and to the harm of those that it hears."""
    file, offers = newcomer(state), state.offers[choice.slot]
    macro_peak = 0.0 if choice.macro == NONE else _typical_peak(state, MACRO, offers[MACRO])
    pico_peak = 0.0 if choice.pico == NONE else _typical_peak(state, PICO, offers[PICO])
    state.header[0].recent_files += 1
    for tier, peak in ((MACRO, macro_peak), (PICO, pico_peak)):
        if peak == 0:
            continue
        leg, terms, part = offers[tier], state.tiers[tier], peak / (macro_peak + pico_peak)
        state.cells[leg.cell].recent_files += part
        # Under Shannon's formula, the share of the rate that is lost with each neper of SINR.
        sinr = link_sinr(terms, state.power[file, leg.cell], leg.typical_interference)
        slope = sinr / (1 + sinr) / math.log1p(sinr)
        for index in range(state.header[0].cells):
            heard = interference_from(state, file, leg.cell, index)
            if heard > 0:
                other = state.cells[index]
                rest = max(leg.typical_interference - heard * other.busy_share, 0.0)
                loss = slope * math.log(1 + heard / (terms.noise_mw + rest))
                other.recent_harm += part * loss / (1 + loss)


@kernel(allocates=False)
def forget(state: State, seconds: float) -> None:
    header, kept = state.header[0], math.exp(-seconds / _MEMORY_SECONDS)
    header.recent_files *= kept
    header.recent_seconds = header.recent_seconds * kept + _MEMORY_SECONDS * (1 - kept)
    for index in range(header.cells):
        state.cells[index].recent_files *= kept
        state.cells[index].recent_harm *= kept
