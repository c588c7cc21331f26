"""The right actions on the way to an expert's answer, from any state of an episode."""

from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.engine.association import slots_of
from dc_gym.engine.gains import fits, move_gain
from dc_gym.engine.starts import strongest_pico
from dc_gym.engine.state import NONE, State
from dc_gym.instance import Instance
from dc_gym.moves import Add, Move, Remove, Swap
from dc_gym.objectives import PF
from dc_gym.tasks.snapshot.actions import PAIR_FORM, as_pair
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.dynamics import BatchArrays


class ExpertAnswer(NamedTuple):
    """An expert's answer to an instance, and its moves from the empty association if it is to follow them."""

    instance: Instance
    association: np.ndarray
    value: float
    moves: tuple[Move, ...] = ()


class ActionLabeller:
    """Leads each copy of a batch to its expert's answer.

    Attributes:
        right: (copies, mask length) int8, the right actions at the last `update`.
        action: (copies, axes), the right action with the largest gain.
    """

    def __init__(self, batch: Batch) -> None:
        self.answers: list[Any] = [None] * batch.size
        self.right = np.zeros_like(batch.observation["action_mask"])
        self.action = np.zeros((batch.size, len(batch.actions.sizes)), np.int64)
        self._goals = np.full((batch.size, batch.capacity.users), NONE)
        self._marks = np.zeros(batch.capacity.users * (batch.capacity.slots + 1) + 1, np.int8)
        self._trails: dict[int, dict[int, tuple[Move, int]]] = {}
        self._batch_slots, self._in_pairs = batch.capacity.slots, batch.rules.actions == "pair"

    def assign_wishes(self, copy: int, answer: ExpertAnswer, previous: np.ndarray) -> None:
        """For `actions="all"`. A wish that no action can say counts as a wish for no tuple."""
        instance, wish, slots = answer.instance, answer.association[:, None], self._batch_slots
        right, users = self.right[copy].reshape(-1, slots + 2), instance.n_users
        right[:] = np.arange(slots + 2) >= slots
        right[:users, : instance.n_slots] = (instance.tuple_pico == wish) & (wish >= 0)
        right[:users, slots + 1] = answer.association == previous
        right[:users, slots] = (answer.association < 0) | ~np.delete(right[:users], slots, axis=1).any(axis=1)
        self.answers[copy], self.action[copy] = answer, right.argmax(axis=1)

    def assign(self, copy: int, answer: ExpertAnswer) -> None:
        slots = slots_of(answer.instance, answer.association)
        users = np.flatnonzero(slots != NONE)
        self._goals[copy] = NONE
        self._goals[copy, users] = users * self._batch_slots + slots[users]
        self.answers[copy] = answer
        self._trails.pop(copy, None)
        if answer.moves:
            self._trails[copy] = _trail(answer, self._in_pairs)

    def update(self, batch: Batch) -> None:
        """Find the right actions of every copy. On the expert's own trail that is its next move alone."""
        if batch.rules.actions != "all":
            _mark_copies(batch.arrays, self._goals, self._marks, self.right, self.action)
        for copy, trail in self._trails.items():
            move, to_go = trail.get(hash(batch.association(copy).tobytes()), (None, 0))
            if move is not None and to_go <= batch.moves_left[copy]:
                self.action[copy] = batch.actions.encode(batch.instance(copy), move)
                self.right[copy] = 0
                self.right[copy, self.action[copy] + np.cumsum([0, *batch.actions.sizes[:-1]])] = 1


def _trail(answer: ExpertAnswer, in_pairs: bool) -> dict[int, tuple[Move, int]]:
    """By the hash of each association on the expert's way: its next move, and the moves still to go."""
    moves: list[Move] = []
    for move in answer.moves:
        if isinstance(move, Swap) and move.out_user != move.user and not in_pairs:
            moves += [Remove(move.out_user), Add(move.user, move.pico)]
        else:
            moves.append(move)
    association = np.full(answer.instance.n_users, -1)
    trail = {}
    for index, move in enumerate(moves):
        # An association that comes twice keeps its later move, so the trail has no loop.
        trail[hash(association.tobytes())] = move, len(moves) - index
        if isinstance(move, Remove | Swap):
            association[move.out_user if isinstance(move, Swap) else move.user] = -1
        if isinstance(move, Add | Swap):
            association[move.user] = move.pico
    return trail


@kernel(allocates=False)
def _mark_copies(
    copies: BatchArrays, goals: np.ndarray, marks: np.ndarray, right: np.ndarray, actions: np.ndarray
) -> None:
    """`marks` is scratch space for one copy's right actions in the form "move"."""
    for copy in range(len(goals)):
        state, episode = views_at(copies.states, copy), copies.episodes[copy]
        marks[:] = 0
        if episode.moves_left > 0:
            _mark_moves(state, episode, goals[copy], marks)
        best, _ = _best_marked(state, marks)
        if best == NONE:
            best = len(marks) - 1
            marks[best] = 1
        if episode.form == PAIR_FORM:
            _as_pairs(state, marks, best, right[copy], actions[copy])
        else:
            actions[copy, 0] = best
            for action in range(len(marks)):
                right[copy, action] = marks[action]


@kernel(allocates=False)
def _mark_moves(state: State, episode: Any, goals: np.ndarray, marks: np.ndarray) -> None:
    """Mark the right actions of the form "move". With none marked, stopping is right.

    Each user's move to its goal is right as soon as it fits. Every part of a feasible association is
    feasible, so when none fits, a misplaced user is in the way.
    """
    needed, is_stranded = 0, False
    for user in range(state.network[0].users):
        held, goal = state.users[user].tuple, goals[user]
        if held == goal:
            continue
        if held != NONE and episode.adds_only:
            is_stranded = True
            continue
        needed += not _comes_free(state, episode, goal)
        if goal == NONE:
            marks[len(state.tuples) + user] = 1
        elif fits(state, goal):
            marks[goal] = 1

    if state.network[0].objective == PF:
        marks[-1] = needed == 0
        if needed >= episode.moves_left:
            for goal in goals:
                if _comes_free(state, episode, goal):
                    marks[goal] = 0
    elif is_stranded:
        _mark_gaining_adds(state, marks)
    elif 0 < needed < episode.moves_left and _best_marked(state, marks)[0] == NONE:
        _mark_users_in_the_way(state, goals, marks)
    if needed > episode.moves_left:
        _keep_best_gain(state, marks)


@kernel(allocates=False, inner=True)
def _comes_free(state: State, episode: Any, goal: int) -> bool:
    """Whether PF's completion at the end would give a free user its goal, at the cost of no move."""
    if goal == NONE or state.network[0].objective != PF or episode.is_framed:
        return False
    user = state.tuples[goal].user
    return state.users[user].tuple == NONE and goal == strongest_pico(state, user)


@kernel(allocates=False)
def _mark_users_in_the_way(state: State, goals: np.ndarray, marks: np.ndarray) -> None:
    """Mark the removal of each misplaced user at a macro for which another user waits."""
    for user in range(state.network[0].users):
        held = state.users[user].tuple
        if held == NONE or held == goals[user]:
            continue
        for other in range(state.network[0].users):
            is_waiting = other != user and state.users[other].tuple != goals[other]
            if is_waiting and state.tuples[goals[other]].macro == state.tuples[held].macro:
                marks[len(state.tuples) + user] = 1
                break


@kernel(allocates=False)
def _mark_gaining_adds(state: State, marks: np.ndarray) -> None:
    """Adds alone cannot undo a mistake: keep the answer's adds that still gain, and after those be greedy."""
    for index in range(len(state.tuples)):
        if marks[index]:
            marks[index] = _gain(state, index) > 0
    if _best_marked(state, marks)[0] == NONE:
        for index in range(len(state.tuples)):
            entry = state.tuples[index]
            marks[index] = entry.pico != NONE and state.users[entry.user].tuple == NONE and fits(state, index)
        _keep_best_gain(state, marks)


@kernel(allocates=False)
def _keep_best_gain(state: State, marks: np.ndarray) -> None:
    best, gain = _best_marked(state, marks)
    for action in range(len(marks)):
        marks[action] = action == best and gain > 0


@kernel(allocates=False)
def _best_marked(state: State, marks: np.ndarray) -> tuple[int, float]:
    """The marked move with the largest gain, or NONE. Stop is not a move."""
    best, best_gain = NONE, -np.inf
    for action in range(len(marks) - 1):
        if marks[action]:
            gain = _gain(state, action)
            if gain > best_gain:
                best, best_gain = action, gain
    return best, best_gain


@kernel(allocates=False)
def _gain(state: State, action: int) -> float:
    """An action's gain. Under PF an add gains only what it beats the user's completion by."""
    if action >= len(state.tuples):
        return move_gain(state, state.users[action - len(state.tuples)].tuple, NONE)
    user = state.tuples[action].user
    gain = move_gain(state, state.users[user].tuple, action)
    if state.network[0].objective == PF and state.users[user].tuple == NONE:
        gain -= move_gain(state, NONE, strongest_pico(state, user))
    return gain


@kernel(allocates=False)
def _as_pairs(state: State, marks: np.ndarray, best: int, right: np.ndarray, action: np.ndarray) -> None:
    """Write marks as a mask for each axis, such that every pair that it allows is right.

    So it holds the moves of the best one's kind: the adds, the removals, or that one user's own swap.
    """
    users, tuples = len(state.users), len(state.tuples)
    action[0], action[1] = as_pair(state, best)
    right[:] = 0
    for index in range(len(marks)):
        if marks[index]:
            out, entering = as_pair(state, index)
            if (entering == action[1]) if action[1] == tuples else (out == action[0]):
                right[out] = right[users + 1 + entering] = 1
