"""Local search on one frame, in which a network adds to each move's exact gain what it is worth later.

The search visits the macros in turn. At each it takes moves into that macro for as long as one scores above
stopping. So its time grows in step with the network, and no choice depends on the network's size.
"""

import math
from typing import NamedTuple

import numpy as np

from dc_agents.dense import perceptron
from dc_agents.lookahead.risk_features import (
    N_INPUTS,
    Reported,
    Risks,
    new_risks,
    refresh,
    write_move,
    write_users,
)
from dc_baselines.search.rehousing import best_rehousing
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import new_stream, uniform
from dc_gym.engine.gains import apply_move, cached_gain, fits, move_gain
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load
from dc_gym.objectives import PF

SCORE_SCALE = 4.0
"""A move's score is its gain in the frame's unit, plus this many times the network's output. Stop has 0."""

_MOST_MOVES_OF_A_USER = 2
# A sampled choice leaves out what is this far below the best. Most choices then leave nothing to learn.
_LEAST_LOG_ODDS = -7.0


class Scorer(NamedTuple):
    """The arguments of `perceptron`."""

    weights: np.ndarray
    width: int
    layers: int


class Choices(NamedTuple):
    """For training, the sampled choices that could have gone another way. Each option has a row."""

    stream: np.ndarray
    filled: np.ndarray  # One integer: the number of rows in use.
    inputs: np.ndarray  # (rows, inputs).
    gain: np.ndarray  # In the frame's unit. It is NaN for stop.
    log_chance: np.ndarray
    is_taken: np.ndarray
    is_first: np.ndarray  # Of its choice's rows.


def new_choices(rows: int, seed: int) -> Choices:
    """Room for so many rows. With none, the search takes the best moves and samples nothing."""
    numbers = (np.zeros(rows, kind) for kind in (np.float32, np.float32, bool, bool))
    return Choices(new_stream(seed), np.zeros(1, np.int64), np.zeros((rows, N_INPUTS), np.float32), *numbers)


@kernel
def search_frame(
    state: State, tables: Tables, reported: Reported, scorer: Scorer, choices: Choices
) -> tuple[np.ndarray, np.ndarray, float]:
    """Search from the opening repair. Returns each user's pico, the rows' inputs, and the frame's unit.

    The inputs are (2, users, inputs), from `write_users` before and after. Only a search that samples has
    any.
    """
    load(state, tables)
    network = state.network[0]
    picos, moves_made = np.empty(network.users, np.int64), np.zeros(network.users, np.int64)
    grant_wishes(state, reported.previous, reported.previous, picos)
    risks = new_risks(state, reported)
    users = np.zeros((2, network.users if len(choices.gain) else 0, N_INPUTS), np.float32)
    write_users(state, risks, False, users[0])
    # Those who are about to stall get their turn before the newcomers, and a last one after them.
    for turn in range(3):
        for macro in range(network.macros):
            if turn == 1 or _is_awaited(state, reported.previous, macro):
                _visit(state, risks, scorer, choices, macro, turn == 1, moves_made)
    write_users(state, risks, True, users[1])
    for user in range(network.users):
        held = state.users[user].tuple
        picos[user] = state.tuples[held].pico if held != NONE else NONE
    return picos, users, risks.unit


@kernel(allocates=False, inner=True)
def _is_awaited(state: State, previous: np.ndarray, index: int) -> bool:
    macro = state.macros[index]
    for at in state.tuples_by_cell[macro.first_tuple : macro.end_tuple]:
        user = state.tuples[at].user
        if previous[user] != NONE and state.users[user].tuple == NONE:
            return True
    return False


@kernel
def _visit(
    state: State,
    risks: Risks,
    scorer: Scorer,
    choices: Choices,
    index: int,
    admits: bool,
    moves_made: np.ndarray,
) -> None:
    macro = state.macros[index]
    while True:
        refresh(state, risks, index)
        most = (macro.end_tuple - macro.first_tuple) * (
            1 + macro.members * (state.network[0].objective != PF)
        )
        moves, gains = np.full((most, 3), NONE), np.empty(most)
        count = _list_moves(state, risks, index, admits, moves_made, moves, gains)
        if count == 0:
            return
        _rehouse(state, risks, index, moves[:count], gains)
        inputs, row = np.empty((N_INPUTS, count), np.float32), np.empty(N_INPUTS, np.float32)
        for at in range(count):
            write_move(state, risks, moves[at, 0], moves[at, 1], gains[at], row)
            for column in range(N_INPUTS):
                inputs[column, at] = row[column]
        outputs = perceptron(inputs, scorer.weights, scorer.width, scorer.layers)
        scores, best = np.zeros(count + 1), count
        for at in range(count):
            gains[at] /= risks.unit
            scores[at] = gains[at] + SCORE_SCALE * outputs[at]
            best = at if scores[at] > scores[best] else best
        if len(choices.gain):
            best = _sample(choices, inputs, gains, scores, scores[best])
        if best == count:
            return
        moves_made[state.tuples[moves[best, 1]].user] += 1
        for leaving, entering in ((moves[best, 0], moves[best, 1]), (NONE, moves[best, 2])):
            if entering != NONE and move_gain(state, leaving, entering) > -np.inf:  # `fits` rounds otherwise.
                apply_move(state, leaving, entering)
                refresh(state, risks, state.tuples[leaving if leaving != NONE else entering].macro)


@kernel(allocates=False)
def _rehouse(state: State, risks: Risks, macro: int, moves: np.ndarray, gains: np.ndarray) -> None:
    """To each swap of two users, add the best other tuple that the one who leaves could then take."""
    for at, move in enumerate(moves):
        leaving, entering = move[0], move[1]
        if leaving != NONE and state.tuples[leaving].user != state.tuples[entering].user:
            move[2], gain = best_rehousing(state, leaving, entering)
            gains[at] += gain
    if state.macros[macro].stale:
        refresh(state, risks, macro)


@kernel(allocates=False)
def _list_moves(
    state: State,
    risks: Risks,
    index: int,
    admits: bool,
    moves_made: np.ndarray,
    moves: np.ndarray,
    gains: np.ndarray,
) -> int:
    """Fill in each move (leaving, entering, NONE) into a macro and its gain, and return their count.

    A free user who does not fit may take a member's place, if it is ongoing or that gains at once.
    """
    macro, count = state.macros[index], 0
    own = state.tuples_by_cell[macro.first_tuple : macro.end_tuple]
    for entering in own:
        entry = state.tuples[entering]
        held, is_ongoing = state.users[entry.user].tuple, risks.reported.previous[entry.user] != NONE
        if held == entering or moves_made[entry.user] >= _MOST_MOVES_OF_A_USER or not (admits or is_ongoing):
            continue
        if fits(state, entering):
            moves[count, 0], moves[count, 1], gains[count] = held, entering, cached_gain(state, entering)
            count += gains[count] > -np.inf
        elif held == NONE and entry.min_rate <= entry.macro_rate + entry.pico_rate:
            most = (
                entry.weight * min(entry.max_rate, entry.macro_rate + entry.pico_rate) - state.costs[entering]
            )
            pico = macro.first_pico
            while pico != NONE:
                leaving = state.picos[pico].first_member
                while leaving != NONE:
                    if is_ongoing or most + state.cache[leaving].gain > 0:
                        moves[count, 0], moves[count, 1] = leaving, entering
                        gains[count] = move_gain(state, leaving, entering)
                        count += gains[count] > (-np.inf if is_ongoing else 0.0)
                    leaving = state.tuples[leaving].next_member
                pico = state.picos[pico].next_sibling
    return count


@kernel(allocates=False)
def _sample(choices: Choices, inputs: np.ndarray, gains: np.ndarray, scores: np.ndarray, most: float) -> int:
    """Draw from the softmax of the scores, of which the last is stop's. Keep the choice if there is room."""
    total, options = 0.0, 0
    for score in scores:
        if score - most > _LEAST_LOG_ODDS:
            total, options = total + math.exp(score - most), options + 1
    left, taken = total * uniform(choices.stream), len(scores) - 1
    for at, score in enumerate(scores):
        if score - most > _LEAST_LOG_ODDS and left >= 0:
            left, taken = left - math.exp(score - most), at
    first = row = choices.filled[0]
    if options > 1 and first + options <= len(choices.gain):
        for at, score in enumerate(scores):
            if score - most > _LEAST_LOG_ODDS:
                is_move = at < len(scores) - 1
                for column in range(N_INPUTS):
                    choices.inputs[row, column] = inputs[column, at] if is_move else 0.0
                choices.gain[row], choices.is_taken[row] = gains[at] if is_move else np.nan, at == taken
                choices.log_chance[row] = score - most - math.log(total)
                choices.is_first[row] = row == first
                row += 1
        choices.filled[0] = row
    return taken
