"""Episodes under a user's own utility. It is a Python function, so Python plays the moves.

Scoring a move leaves the state's shares and kept gains stale. So each step writes its observation afresh.
"""

import math
from typing import Protocol

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import associate
from dc_gym.engine.state import NONE, State
from dc_gym.instance import Instance
from dc_gym.tasks.snapshot.actions import MOVE, PAIR_FORM, STOP, read_action
from dc_gym.tasks.snapshot.dynamics import BatchArrays
from dc_gym.tasks.snapshot.episode import grant_moves, step_reward
from dc_gym.tasks.snapshot.features import as_feature, write_changes, write_instance
from dc_gym.utility import Scorer, Utility


class Copies(Protocol):
    """What a utility reads and writes of a `Batch`."""

    size: int
    arrays: BatchArrays
    value: np.ndarray
    moves_left: np.ndarray
    reward: np.ndarray
    invalid: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray

    def instance(self, env_index: int) -> Instance: ...
    def state(self, env_index: int) -> State: ...


class OwnUtility:
    """Takes the place of `dynamics.advance` in a batch.

    With the rule `gains` it scores every move of one user at every step, for the gains and the mask. Without,
    it hides a move to -inf only once that has been tried, until the association changes.
    """

    def __init__(self, batch: Copies, utility: Utility) -> None:
        self._batch, self._utility = batch, utility
        self._seeds = [0] * batch.size
        self._refused: list[list[tuple[int, int]]] = [[] for _ in range(batch.size)]

    def begin(self, env_index: int, seed: int, is_given: bool) -> None:
        """Take over an episode that has just begun. A start of the environment's making is thinned to fit."""
        batch = self._batch
        self._seeds[env_index], self._refused[env_index] = seed, []
        batch.terminated[env_index] = True  # Should this raise, there is no episode to step.
        scorer = self._scorer(env_index)
        if not is_given:
            scorer.thin()
        if (value := scorer.after()) == -math.inf:
            raise scorer.refusal("at the start. Begin from an association that it allows")
        _begin_at(batch.arrays, env_index, value)
        self._observe(env_index, scorer)
        batch.terminated[env_index] = False

    def advance(self, env_indices: np.ndarray, actions: np.ndarray) -> None:
        """Play (environments, turns, axes) actions, and then observe each once. It skips ended episodes."""
        batch = self._batch
        for env_index, turns in zip(env_indices.tolist(), actions, strict=True):
            if batch.terminated[env_index] or batch.truncated[env_index]:
                continue
            batch.reward[env_index], batch.invalid[env_index], batch.terminated[env_index] = 0.0, False, True
            scorer = self._scorer(env_index)
            for action in turns:
                if batch.moves_left[env_index] > 0:
                    self._play(env_index, scorer, np.ascontiguousarray(action))
            self._observe(env_index, scorer)
            batch.terminated[env_index] = batch.moves_left[env_index] == 0

    def _scorer(self, env_index: int) -> Scorer:
        where = f"in the episode of seed {self._seeds[env_index]}"
        return Scorer(self._utility, self._batch.instance(env_index), self._batch.state(env_index), where)

    def _play(self, env_index: int, scorer: Scorer, action: np.ndarray) -> None:
        batch = self._batch
        kind, leaving, entering, members = _spend_move(batch.arrays, env_index, action)
        value = batch.value.item(env_index)
        if kind == MOVE and (after := scorer.after(leaving, entering)) > -math.inf:
            scorer.apply(leaving, entering)
            value, self._refused[env_index] = after, []
        elif kind != STOP:
            batch.invalid[env_index] = True
            self._refused[env_index] += [(leaving, entering)] * (kind == MOVE)
        if batch.moves_left[env_index] == 0 and scorer.serves_everyone:
            scorer.complete()
            if (value := scorer.after()) == -math.inf:
                raise scorer.refusal(
                    "once the users who are left take a tuple, as they must under PF. Return a finite penalty"
                )
        _pay(batch.arrays, env_index, value, members)

    def _observe(self, env_index: int, scorer: Scorer) -> None:
        batch = self._batch
        _observe_afresh(batch.arrays, env_index, np.where(scorer.held < 0, NONE, scorer.held % scorer.slots))
        if batch.arrays.episodes["gains"][env_index]:
            entering = np.flatnonzero(batch.arrays.observations.tuples["legal"][env_index])
            moves = [*zip(scorer.held[entering // scorer.slots].tolist(), entering.tolist(), strict=True)]
            moves += [(held, NONE) for held in scorer.held.tolist() if held != NONE]
            values = [scorer.after(*move) for move in moves]
        else:
            moves = self._refused[env_index]
            values = [-math.inf] * len(moves)
        _write_moves(batch.arrays, env_index, np.array(moves, np.int64).reshape(-1, 2), np.array(values))


@kernel(allocates=False)
def _begin_at(arrays: BatchArrays, env_index: int, value: float) -> None:
    episode = arrays.episodes[env_index]
    grant_moves(views_at(arrays.states, env_index), episode)
    episode.value = episode.best = value


@kernel(allocates=False)
def _spend_move(arrays: BatchArrays, env_index: int, action: np.ndarray) -> tuple[int, int, int, int]:
    """What `read_action` gives, and the number of members before the move."""
    state, episode = views_at(arrays.states, env_index), arrays.episodes[env_index]
    kind, leaving, entering = read_action(state, episode, action)
    episode.moves_left = 0 if kind == STOP else episode.moves_left - 1
    return kind, leaving, entering, state.network[0].members


@kernel(allocates=False)
def _pay(arrays: BatchArrays, env_index: int, value: float, members_before: int) -> None:
    state, episode = views_at(arrays.states, env_index), arrays.episodes[env_index]
    arrays.outcomes[env_index].reward += step_reward(
        state, episode, value, value - episode.value, members_before
    )


@kernel(allocates=False)
def _observe_afresh(arrays: BatchArrays, env_index: int, slots: np.ndarray) -> None:
    state, episode = views_at(arrays.states, env_index), arrays.episodes[env_index]
    associate(state, slots)
    write_instance(state, episode, views_at(arrays.observations, env_index))
    write_changes(state, episode, views_at(arrays.observations, env_index))


@kernel(allocates=False)
def _write_moves(arrays: BatchArrays, env_index: int, moves: np.ndarray, values: np.ndarray) -> None:
    """Write the gains of moves that lead to these values, and hide those to -inf.

    In the form "pair" a user out, or a free user's tuple in, may serve another move, and so stays unmasked.
    """
    state, episode = views_at(arrays.states, env_index), arrays.episodes[env_index]
    observation, in_pairs = views_at(arrays.observations, env_index), episode.form == PAIR_FORM
    for turn, value in enumerate(values):
        leaving, entering = moves[turn, 0], moves[turn, 1]
        more_members = int(entering != NONE) - int(leaving != NONE)
        gain = as_feature(episode, value - episode.value, more_members) if value > -np.inf else 0.0
        if entering == NONE:
            user = state.tuples[leaving].user
            observation.users[user].removal_gain = gain
            if value == -np.inf and not in_pairs:
                observation.action_mask[len(state.tuples) + user] = False
        elif leaving == state.users[state.tuples[entering].user].tuple:
            observation.tuples[entering].gain, observation.tuples[entering].legal = gain, value > -np.inf
            if value == -np.inf and (leaving != NONE or episode.adds_only or not in_pairs):
                observation.action_mask[entering + (len(state.users) + 1) * in_pairs] = False
