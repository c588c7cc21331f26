"""The compiled reset and step that every form of the environment shares."""

from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import apply_move, associate, fits, move_gain
from dc_gym.engine.starts import complete_pf
from dc_gym.engine.state import NONE, State, Tables, load, state_of
from dc_gym.envs.actions import MOVE, STOP, read_action
from dc_gym.envs.episode import begin, step_reward
from dc_gym.envs.features import Observation, observation_of, write_changes, write_instance, write_user
from dc_gym.objectives import PF

OUTCOME = np.dtype([("reward", "f8"), ("terminated", "?"), ("invalid", "?")], align=True)


class BatchArrays(NamedTuple):
    """All that a batch of episodes holds. Each array has the copies on its first axis."""

    states: State
    observations: Observation
    episodes: np.ndarray
    outcomes: np.ndarray


@kernel(allocates=False)
def restart(copies: BatchArrays, copy: int, tables: Tables, slots: np.ndarray) -> int:
    """Begin a copy's episode with each user on its slot. Returns an infeasible macro, or NONE."""
    state, observation = state_of(copies.states, copy), observation_of(copies.observations, copy)
    episode, outcome = copies.episodes[copy], copies.outcomes[copy]
    episode.moves_left = 0
    load(state, tables)
    infeasible = associate(state, slots)
    if infeasible == NONE:
        begin(state, episode)
        write_instance(state, episode, observation)
        write_changes(state, episode, observation)
        outcome.reward, outcome.terminated, outcome.invalid = 0.0, False, False
    return infeasible


@kernel(allocates=False)
def advance(copies: BatchArrays, first: int, actions: np.ndarray) -> None:
    """Play (copies, actions, 1 or 2) actions on the copies from `first` on, and then observe each once.

    A copy whose episode has ended is left as it is.
    """
    for offset in range(len(actions)):
        copy = first + offset
        state, observation = state_of(copies.states, copy), observation_of(copies.observations, copy)
        episode, outcome = copies.episodes[copy], copies.outcomes[copy]
        if episode.moves_left == 0:
            continue
        outcome.reward, outcome.invalid = 0.0, False
        for index in range(actions.shape[1]):
            if episode.moves_left > 0:
                _play(state, episode, observation, outcome, actions[offset, index])
        outcome.terminated = episode.moves_left == 0
        write_changes(state, episode, observation)


@kernel(allocates=False, inner=True)
def _play(state: State, episode: Any, observation: Observation, outcome: Any, action: np.ndarray) -> None:
    kind, leaving, entering = read_action(state, episode, action)
    members, change = state.network[0].members, 0.0
    episode.moves_left = 0 if kind == STOP else episode.moves_left - 1
    if kind == MOVE and _is_feasible(state, leaving, entering):
        change = apply_move(state, leaving, entering)
        for index in (leaving, entering):
            if index != NONE:
                write_user(state, episode, observation, state.tuples[index].user)
    elif kind != STOP:
        outcome.invalid = True
    if episode.moves_left == 0 and state.network[0].objective == PF:
        change += complete_pf(state)
        for user in range(state.network[0].users):
            write_user(state, episode, observation, user)
    outcome.reward += step_reward(state, episode, change, members)


@kernel(allocates=False, inner=True)
def _is_feasible(state: State, leaving: int, entering: int) -> bool:
    if entering == NONE or state.network[0].objective == PF:
        return True
    entry = state.tuples[entering]
    if leaving == state.users[entry.user].tuple and not state.macros[entry.macro].stale:
        return fits(state, entering)
    return move_gain(state, leaving, entering) > -np.inf
