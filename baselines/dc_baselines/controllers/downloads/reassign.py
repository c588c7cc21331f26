"""An upper reference that breaks the rules of downloads: it moves files for free."""

import dataclasses
import math

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.support.settings import Settings
from dc_gym.tasks.downloads.arrivals import Arrivals
from dc_gym.tasks.downloads.choices import list_choices, try_choice, woken_by
from dc_gym.tasks.downloads.events import admit, can_step, move_on
from dc_gym.tasks.downloads.network import attach, detach, set_open, set_waiting_legs, settle
from dc_gym.tasks.downloads.present import Present
from dc_gym.tasks.downloads.record import Downloaded
from dc_gym.tasks.downloads.simulation import start
from dc_gym.tasks.downloads.state import MACRO, NONE, PICO, State

_LEAST_GAIN = 1e-7


@dataclasses.dataclass(frozen=True)
class Reassign(Settings):
    """After each arrival, local search on the sum of log rates, interference included, moves any file.

    Its record has each file's last legs. It is no bound, since it ignores the future, delay and energy.
    """

    @classmethod
    def tunable(cls, arrivals: Arrivals) -> list[str]:
        return []

    def act(self, present: Present) -> int:
        raise InputError(
            "reassign moves the files in hand, which no action can do. Use it with play or compare"
        )

    def play(self, arrivals: Arrivals) -> Downloaded:
        return start(arrivals, gains=False).play_out(_play)


@kernel(allocates=False)
def _play(state: State) -> None:
    while can_step(state):
        admit(state, _best_action(state, NONE, NONE))
        climb(state)
        move_on(state)


@kernel(allocates=False)
def climb(state: State) -> None:
    """Move one file at a time, with every leg taken as open, until no move gains."""
    set_waiting_legs(state, True)
    has_moved = True
    while has_moved:
        has_moved = False
        for place in range(len(state.order)):
            for position in range(state.header[0].in_hand):
                if state.order[position] == place:
                    has_moved |= _move(state, position)
                    break
    set_waiting_legs(state, False)


@kernel(allocates=False)
def _move(state: State, position: int) -> bool:
    """Let a file choose again, as if it had just arrived, and say whether it takes other legs."""
    place = state.order[position]
    held = state.legs[place, MACRO].cell, state.legs[place, PICO].cell
    detach(state, position)
    settle(state)
    list_choices(state)
    attach(state, _best_action(state, *held))
    set_open(state, place, PICO, True)
    settle(state)
    return held != (state.legs[place, MACRO].cell, state.legs[place, PICO].cell)


@kernel(allocates=False)
def _best_action(state: State, held_macro: int, held_pico: int) -> int:
    best, highest = 0, -np.inf
    for action in range(len(state.choices)):
        choice = state.choices[action]
        if choice.first_alike == action:
            trial = try_choice(state, choice, woken_by(state, choice))
            is_held = choice.macro == held_macro and choice.pico == held_pico
            gain = math.log(trial.rate) + trial.others + _LEAST_GAIN * is_held
            if gain > highest:
                best, highest = action, gain
    return best
