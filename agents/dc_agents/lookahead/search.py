"""Local search on one frame, in which a network adds to each move's exact gain what it is worth later.

The search visits the macros in turn. At each it takes moves into that macro for as long as one scores above
stopping. So its time grows in step with the network, and no choice depends on the network's size.

A macro in reach of a crowd has hundreds of moves, and takes as many. There one scoring of them all serves for
a run of moves: the best are tried in turn, and each is scored again just before it is taken.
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
from dc_gym.engine.gains import apply_move, fits, move_gain, surplus
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, Macro, State, Tables, load
from dc_gym.objectives import PF

SCORE_SCALE = 4.0
"""A move's score is its gain in the frame's unit, plus this many times the network's output. Stop has 0."""

_MOST_MOVES_OF_A_USER = 2
_CROWD_IN_REACH, _CROWD_OF_MEMBERS = 128, 16
_MEMBERS_FOR_EACH_MOVE_OF_A_RUN = 3
_MOST_LOSS_IN_A_CROWD = 2.0  # In the frame's unit. A move that loses more at once is not scored.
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


@kernel(allocates=False, inner=True)
def _is_crowded(macro: Macro) -> bool:
    return macro.reach >= _CROWD_IN_REACH and macro.members >= _CROWD_OF_MEMBERS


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
        partners = 0 if state.network[0].objective == PF or _is_crowded(macro) else macro.members
        most = (macro.end_tuple - macro.first_tuple) * (1 + partners)
        moves, gains = np.full((most, 3), NONE), np.empty(most)
        count = _list_moves(state, risks, index, admits, moves_made, moves, gains)
        if count == 0:
            return
        _rehouse(state, risks, index, moves[:count], gains)
        inputs, scores = _score(state, risks, scorer, moves[:count], gains)
        best = _best(scores)
        if len(choices.gain):
            best = _sample(choices, inputs, gains, scores, scores[best])
        if best == count:
            return
        _take(state, risks, moves[best], moves_made)
        if _is_crowded(macro) and len(choices.gain) == 0:
            length = macro.members // _MEMBERS_FOR_EACH_MOVE_OF_A_RUN
            _take_run(state, risks, scorer, moves, scores, length, moves_made)


@kernel
def _score(
    state: State, risks: Risks, scorer: Scorer, moves: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (inputs, moves) array, and the scores with stop's last. It puts the gains in the frame's unit."""
    inputs, row = np.empty((N_INPUTS, len(moves)), np.float32), np.empty(N_INPUTS, np.float32)
    for at in range(len(moves)):
        write_move(state, risks, moves[at, 0], moves[at, 1], gains[at], row)
        for column in range(N_INPUTS):
            inputs[column, at] = row[column]
    outputs = perceptron(inputs, scorer.weights, scorer.width, scorer.layers)
    scores = np.zeros(len(moves) + 1)
    for at in range(len(moves)):
        gains[at] /= risks.unit
        scores[at] = gains[at] + SCORE_SCALE * outputs[at]
    return inputs, scores


@kernel(allocates=False)
def _best(scores: np.ndarray) -> int:
    """The first of the highest scores, unless the last, which is stop's, is as high."""
    best = len(scores) - 1
    for at in range(len(scores)):
        best = at if scores[at] > scores[best] else best
    return best


@kernel(allocates=False)
def _take(state: State, risks: Risks, move: np.ndarray, moves_made: np.ndarray) -> None:
    moves_made[state.tuples[move[1]].user] += 1
    for leaving, entering in ((move[0], move[1]), (NONE, move[2])):
        if entering != NONE and move_gain(state, leaving, entering) > -np.inf:  # `fits` rounds otherwise.
            apply_move(state, leaving, entering)
            refresh(state, risks, state.tuples[leaving if leaving != NONE else entering].macro)


@kernel
def _take_run(
    state: State,
    risks: Risks,
    scorer: Scorer,
    moves: np.ndarray,
    scores: np.ndarray,
    length: int,
    moves_made: np.ndarray,
) -> None:
    """Go down the moves into a crowded macro, and take up to `length` that still score above stopping."""
    gain = np.empty(1)
    while length > 0:
        at = _best(scores)
        if at == len(scores) - 1:
            return
        scores[at], move, entry = 0.0, moves[at : at + 1], state.tuples[moves[at, 1]]
        if state.users[entry.user].tuple == moves[at, 1] or moves_made[entry.user] >= _MOST_MOVES_OF_A_USER:
            continue
        refresh(state, risks, entry.macro)
        leaving, entering = state.users[entry.user].tuple, moves[at, 1]
        if leaving == NONE and not fits(state, entering):
            leaving = _partner(state, entering, -np.inf)
        move[0, 0], move[0, 2], gain[0] = leaving, NONE, move_gain(state, leaving, entering)
        if gain[0] > -np.inf:
            _rehouse(state, risks, entry.macro, move, gain)
            if _score(state, risks, scorer, move, gain)[1][0] > 0:
                _take(state, risks, move[0], moves_made)
                length -= 1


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

    A free user who does not fit may take a member's place, if it is ongoing or that gains at once. In a
    crowd, only its `_partner` gives way.
    """
    macro, count = state.macros[index], 0
    own = state.tuples_by_cell[macro.first_tuple : macro.end_tuple]
    for entering in own:
        entry = state.tuples[entering]
        held, is_ongoing = state.users[entry.user].tuple, risks.reported.previous[entry.user] != NONE
        if held == entering or moves_made[entry.user] >= _MOST_MOVES_OF_A_USER or not (admits or is_ongoing):
            continue
        if fits(state, entering):
            least = -_MOST_LOSS_IN_A_CROWD * risks.unit if _is_crowded(macro) else -np.inf
            count = _list_move(state, held, entering, least, moves, gains, count)
        elif held == NONE and entry.min_rate <= entry.macro_rate + entry.pico_rate:
            least = -np.inf if is_ongoing else 0.0
            if _is_crowded(macro):
                count = _list_move(
                    state, _partner(state, entering, least), entering, least, moves, gains, count
                )
                continue
            pico = macro.first_pico
            while pico != NONE:
                leaving = state.picos[pico].first_member
                while leaving != NONE:
                    count = _list_move(state, leaving, entering, least, moves, gains, count)
                    leaving = state.tuples[leaving].next_member
                pico = state.picos[pico].next_sibling
    return count


@kernel(allocates=False)
def _list_move(
    state: State, leaving: int, entering: int, least: float, moves: np.ndarray, gains: np.ndarray, count: int
) -> int:
    """List a move if it gains more than `least`, and return the new count."""
    if surplus(state, entering) - surplus(state, leaving) <= least:
        return count
    moves[count, 0], moves[count, 1], gains[count] = leaving, entering, move_gain(state, leaving, entering)
    return count + (gains[count] > least)


@kernel(allocates=False)
def _partner(state: State, entering: int, least: float) -> int:
    """Of each pico's member with the least surplus, the one whose place gains most above `least`, or NONE."""
    partner, pico = NONE, state.macros[state.tuples[entering].macro].first_pico
    while pico != NONE:
        weakest, lowest, member = NONE, np.inf, state.picos[pico].first_member
        while member != NONE:
            if surplus(state, member) < lowest:
                weakest, lowest = member, surplus(state, member)
            member = state.tuples[member].next_member
        gain = move_gain(state, weakest, entering) if surplus(state, entering) - lowest > least else -np.inf
        if gain > least:
            partner, least = weakest, gain
        pico = state.picos[pico].next_sibling
    return partner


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
