"""The compiled reset and step that every form of the environment shares."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.records import Record
from dc_gym.engine.gains import apply_move, associate, fits, move_gain, total_value
from dc_gym.engine.starts import complete_pf
from dc_gym.engine.state import NONE, State, Tables, load
from dc_gym.objectives import PF
from dc_gym.tasks.snapshot.actions import MOVE, STOP, read_action
from dc_gym.tasks.snapshot.episode import Episode, grant_moves, set_unit, step_reward
from dc_gym.tasks.snapshot.features import Observation, write_changes, write_instance, write_user


class Outcome(Record):
    """What the last step gave."""

    reward: float
    terminated: bool  # True before the first episode too.
    truncated: bool
    invalid: bool


class BatchArrays(NamedTuple):
    """All that a batch of episodes holds. Each array has the environments on its first axis."""

    states: State
    observations: Observation
    episodes: np.ndarray
    outcomes: np.ndarray


@kernel(allocates=False)
def restart(arrays: BatchArrays, env_index: int, tables: Tables, slots: np.ndarray) -> int:
    """Begin an episode with each user on its slot. Returns an infeasible macro, or NONE."""
    state = views_at(arrays.states, env_index)
    episode, outcome = arrays.episodes[env_index], arrays.outcomes[env_index]
    outcome.terminated, episode.moves_left = True, 0
    load(state, tables)
    infeasible = associate(state, slots)
    if infeasible == NONE:
        outcome.reward, outcome.terminated, outcome.truncated, outcome.invalid = 0.0, False, False, False
        set_unit(state, episode)
        begin_frame(state, episode, views_at(arrays.observations, env_index))
    return infeasible


@kernel(allocates=False, inner=True)
def begin_frame(state: State, episode: Episode, observation: Observation) -> None:
    """Observe a freshly loaded instance at its first association, and grant the moves on it."""
    grant_moves(state, episode)
    write_instance(state, episode, observation)
    write_changes(state, episode, observation)


@kernel(allocates=False)
def advance(arrays: BatchArrays, env_indices: np.ndarray, actions: np.ndarray) -> None:
    """Play (environments, turns, axes) actions, and then observe each once. It skips ended episodes."""
    for place, env_index in enumerate(env_indices):
        state = views_at(arrays.states, env_index)
        observation = views_at(arrays.observations, env_index)
        episode, outcome = arrays.episodes[env_index], arrays.outcomes[env_index]
        if outcome.terminated or outcome.truncated:
            continue
        outcome.reward, outcome.invalid = 0.0, False
        for turn in range(actions.shape[1]):
            if episode.moves_left > 0:
                _play(state, episode, observation, outcome, actions[place, turn])
        outcome.terminated = episode.moves_left == 0
        write_changes(state, episode, observation)


@kernel(allocates=False, inner=True)
def _play(
    state: State, episode: Episode, observation: Observation, outcome: Outcome, action: np.ndarray
) -> None:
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
    if episode.moves_left == 0 and state.network[0].objective == PF and not episode.is_framed:
        change += complete_pf(state)
        for user in range(state.network[0].users):
            write_user(state, episode, observation, user)
    outcome.reward += step_reward(state, episode, total_value(state), change, members)


@kernel(allocates=False, inner=True)
def _is_feasible(state: State, leaving: int, entering: int) -> bool:
    if entering == NONE or state.network[0].objective == PF:
        return True
    entry = state.tuples[entering]
    if leaving == state.users[entry.user].tuple and not state.macros[entry.macro].stale:
        return fits(state, entering)
    return move_gain(state, leaving, entering) > -np.inf
