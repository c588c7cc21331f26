"""Time: from one arrival to the next, event by event, with no time step."""

import math

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.tasks.downloads.choices import best_rate_alone, list_choices, seconds_left
from dc_gym.tasks.downloads.network import attach, detach, newcomer, pico_leg_waits, set_open, settle
from dc_gym.tasks.downloads.observation import forget, observe, remember
from dc_gym.tasks.downloads.state import MACRO, PICO, State

_BUSY_SECONDS = 1.0  # A busy share fades in so long.
_NEARLY = 1 - 1e-11  # Events that only rounding parts happen at one instant.


@kernel(allocates=False)
def begin(states: State, copy: int) -> None:
    """Let the first file arrive in an empty network."""
    _arrive(views_at(states, copy))


@kernel(allocates=False)
def step(
    states: State, copies: np.ndarray, actions: np.ndarray, reward: np.ndarray, ended: np.ndarray
) -> None:
    """Play one action in each of these copies, and fill their places in `reward` and `ended`."""
    for index in range(len(copies)):
        state = views_at(states, copies[index])
        admit(state, actions[index, 0])
        reward[copies[index]] = move_on(state)
        ended[copies[index]] = is_over(state)


@kernel(allocates=False, inner=True)
def is_over(state: State) -> bool:
    return state.header[0].decided == state.header[0].files


@kernel(allocates=False, inner=True)
def can_step(state: State) -> bool:
    """Whether a kernel that plays many steps may go on without Python."""
    return not (is_over(state) or state.header[0].is_blocked)


@kernel(allocates=False)
def admit(state: State, action: int) -> None:
    """The first half of a step: give the newcomer its legs."""
    remember(state, state.choices[action])
    attach(state, action)
    settle(state)
    state.header[0].decided += 1


@kernel(allocates=False)
def move_on(state: State) -> float:
    """The second half: run until the next arrival or, after the last, until the end. Returns the reward."""
    header, report = state.header[0], state.report[0]
    report.files_ended = report.files_dropped = 0
    report.log_throughput = report.delay_seconds = report.joules = 0.0
    if is_over(state):
        for index in range(header.cells):
            state.cells[index].busy_by_last_arrival = state.cells[index].busy_seconds
        _run(state, np.inf)
    else:
        gap = state.queue[header.next_queued].seconds - header.seconds
        _run(state, gap)
        forget(state, gap)
    header.earned += report.log_throughput - header.energy_price * report.joules
    before, header.value = header.value, header.earned + _projected_log_throughput(state)
    reward = header.value - before - math.log(header.best_rate)
    report.utility, report.files_in_hand = math.exp(header.value / header.decided), header.in_hand
    if is_over(state):
        state.observation[:] = 0
    else:
        _arrive(state)
    return reward


@kernel(allocates=False)
def _arrive(state: State) -> None:
    header, place = state.header[0], newcomer(state)
    index = header.next_queued
    state.files[place] = state.queue[index]
    for cell in range(header.cells):
        state.power[place, cell] = state.queued_power[index, cell]
    for slot in range(header.slots):
        for tier in range(2):
            state.tuples[place, slot, tier] = state.queued_tuples[index, slot, tier]
    header.seconds = state.report[0].seconds = state.queue[index].seconds
    header.next_queued += 1
    is_last = header.decided + 1 == header.files
    is_short = header.next_queued == header.queued or header.in_hand + 1 == len(state.order)
    header.is_blocked = is_short and not is_last
    list_choices(state)
    header.best_rate = best_rate_alone(state)
    observe(state)


@kernel(allocates=False)
def _run(state: State, seconds: float) -> None:
    """Pass so many seconds, with the events at their very end. Infinity runs the network empty."""
    header = state.header[0]
    while seconds > 0 and (header.in_hand > 0 or seconds < np.inf):
        wait = seconds
        for position in range(header.in_hand):
            place = state.order[position]
            wait = min(wait, seconds_left(state, place, state.files[place].rate))
            if pico_leg_waits(state, place):
                wait = min(wait, header.backhaul_seconds - state.files[place].age)
        _pass_time(state, wait)
        for position in range(header.in_hand - 1, -1, -1):
            _take_due_event(state, position)
        settle(state)
        seconds -= wait


@kernel(allocates=False, inner=True)
def _pass_time(state: State, seconds: float) -> None:
    header, report, kept = state.header[0], state.report[0], math.exp(-seconds / _BUSY_SECONDS)
    for position in range(header.in_hand):
        file = state.files[state.order[position]]
        file.got_mbit += file.rate * seconds
        file.age += seconds
    for index in range(header.cells):
        cell = state.cells[index]
        cell.busy_share *= kept
        if cell.open_legs:
            cell.busy_share += 1 - kept
            cell.busy_seconds += seconds
            report.joules += seconds * state.tiers[MACRO if index < header.macros else PICO].extra_watts
    report.seconds += seconds


@kernel(allocates=False, inner=True)
def _take_due_event(state: State, position: int) -> None:
    header, place = state.header[0], state.order[position]
    file = state.files[place]
    is_whole = file.got_mbit >= _NEARLY * file.mbit
    if is_whole or file.age >= _NEARLY * header.drop_seconds:
        _record_ending(state, place, is_whole)
        detach(state, position)
    elif file.age >= _NEARLY * header.backhaul_seconds and not state.legs[place, PICO].is_open:
        file.age = max(file.age, header.backhaul_seconds)
        set_open(state, place, PICO, True)


@kernel(allocates=False, inner=True)
def _record_ending(state: State, place: int, is_whole: bool) -> None:
    header, report, file = state.header[0], state.report[0], state.files[place]
    ending = state.endings[header.ended]
    ending.macro, ending.pico = state.legs[place, MACRO].cell, state.legs[place, PICO].cell
    ending.number, ending.is_dropped, ending.seconds = file.number, not is_whole, file.age
    ending.got_mbit = file.mbit if is_whole else file.got_mbit
    header.ended += 1
    report.files_ended += 1
    report.files_dropped += not is_whole
    report.log_throughput += math.log(ending.got_mbit / file.age)
    report.delay_seconds += file.age


@kernel(allocates=False, inner=True)
def _projected_log_throughput(state: State) -> float:
    """Of the files in hand, if each kept its rate until it ended or was dropped."""
    total = 0.0
    for position in range(state.header[0].in_hand):
        place = state.order[position]
        file = state.files[place]
        left = seconds_left(state, place, file.rate)
        total += math.log((file.got_mbit + file.rate * left) / (file.age + left))
    return total
