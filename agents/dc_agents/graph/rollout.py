"""Greedy rollouts, with many instances and many moves in each forward pass."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dc_agents.checkpoint import Checkpoint
from dc_agents.graph.controller import GraphScorer
from dc_agents.graph.options import policy_rules
from dc_agents.kinds import Rollout
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.base import Capacity, largest
from dc_gym.tasks.snapshot.batch import Batch

# Up to this size a pass takes one move. Passes are cheap there, and so few macros share most of their users.
FEW_MACROS = 3
# Larger batches fall out of the processor's cache.
_TUPLES_PER_BATCH = 2**14


def greedy_rollouts(
    checkpoint: Checkpoint, instances: Sequence[Instance], start: ArrayLike | None = None, seed: int = 0
) -> list[Rollout]:
    """Play one episode on each instance, always taking the moves of highest score, until stopping is best.

    An episode also ends when it comes back to an association.

    Args:
        start: an association, in place of the start that the policy was trained from.
        seed: serves a random start.
    """
    rules, scorer = policy_rules(checkpoint.objective, checkpoint.env), GraphScorer(checkpoint.weights)
    capacity = largest(map(Capacity.of, instances))
    size = max(1, _TUPLES_PER_BATCH // (capacity.users * capacity.slots))
    rollouts: list[Rollout] = []
    for first in range(0, len(instances), size):
        some = instances[first : first + size]
        batch = Batch(capacity, len(some), rules)
        for copy, instance in enumerate(some):
            batch.start(copy, instance, start, seed)
        rollouts += _play(scorer, batch, some)
    return rollouts


def _play(scorer: GraphScorer, batch: Batch, instances: Sequence[Instance]) -> Iterator[Rollout]:
    best: dict[int, tuple[np.ndarray, float]] = {}
    seen: set[tuple[int, int]] = set()
    scores = first_scores = _scores(scorer, batch)
    # One move at a time needs no test of independence, so all such copies step in one call.
    one_move = batch.capacity.macros <= FEW_MACROS
    while True:
        _note_best(batch, instances, best)
        if batch.terminated.all():
            break
        if batch.rules.moves == "all":
            _stop_cycles(batch, seen, scores)
        if one_move:
            batch.step(scores.argmax(axis=1)[:, None])
        else:
            for copy in np.flatnonzero(~batch.terminated).tolist():
                moves = independent_moves(batch, copy, scores[copy]) or [scores.shape[1] - 1]
                batch.play(copy, moves if instances[copy].n_macros > FEW_MACROS else moves[:1])
        if not batch.terminated.all():
            scores = _scores(scorer, batch)
    users, slots, _, _ = batch.capacity
    for copy, instance in enumerate(instances):
        by_user = first_scores[copy, : users * slots].reshape(users, slots)
        yield Rollout(*best[copy], by_user[: instance.n_users, : instance.n_slots])


def _scores(scorer: GraphScorer, batch: Batch) -> np.ndarray:
    return np.where(batch.observation["action_mask"], scorer(batch.observation), -np.inf)


def _note_best(
    batch: Batch, instances: Sequence[Instance], best: dict[int, tuple[np.ndarray, float]]
) -> None:
    for copy, value in enumerate(batch.value.tolist()):
        if copy not in best or value > best[copy][1]:
            association = batch.association(copy)
            if OBJECTIVES[batch.rules.objective].is_complete(instances[copy].covered, association):
                best[copy] = association, value


def _stop_cycles(batch: Batch, seen: set[tuple[int, int]], scores: np.ndarray) -> None:
    """A greedy policy that comes back to an association would go round until its moves were spent."""
    for copy in range(batch.size):
        here = copy, hash(batch.association(copy).tobytes())
        if here in seen:
            scores[copy, :-1] = -np.inf
        seen.add(here)


def independent_moves(batch: Batch, copy: int, scores: np.ndarray) -> list[int]:
    """Actions that beat stopping, best first, of which no two share a user or a macro.

    Such moves change neither each other's gain nor each other's legality. A macro whose best move clashes
    with a better one waits for the next pass.
    """
    users, slots, _, macros = batch.capacity
    actions = np.flatnonzero(scores > scores[-1])
    actions = actions[np.argsort(-scores[actions], kind="stable")]
    is_removal = actions >= users * slots
    user = np.where(is_removal, actions - users * slots, actions // slots)
    state = batch.state(copy)
    held = state.users["tuple"][user]
    entered = state.tuples["macro"][np.where(is_removal, held, actions)]
    left = np.where(held >= 0, state.tuples["macro"][held], entered)

    chosen: list[int] = []
    busy: set[int] = set()
    for index in np.sort(np.unique(entered, return_index=True)[1]).tolist():
        touched = {entered.item(index), left.item(index), macros + user.item(index)}
        if busy.isdisjoint(touched):
            chosen.append(actions.item(index))
            busy |= touched
    return chosen
