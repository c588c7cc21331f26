"""Masked behaviour cloning and DAgger, as one loop over states made afresh from an expert's answers."""

import abc
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, huber_loss

from dc_agents.graph.network import TupleNetwork
from dc_agents.graph.options import policy_rules
from dc_agents.training.isolation import one_thread
from dc_agents.training.optimizer import Muon, schedule
from dc_agents.training.recipe import Recipe
from dc_baselines.experts.labels import ActionLabeller, ExpertAnswer
from dc_baselines.jobs import Progress
from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity, largest
from dc_gym.tasks.snapshot.batch import Batch

# Batches take turns, so that an episode's states, which are much alike, do not come one after another.
_MOST_BATCHES = 16
_MOST_TUPLES = 2**20


class Student(abc.ABC):
    """Fits a network to an expert's labels, one batch of states at a time."""

    losses: tuple[str, ...]

    def __init__(self, network: TupleNetwork, recipe: Recipe, seed: int) -> None:
        self.steps = 0
        self._network, self._settings = network, recipe.cloning
        self._optimizer = Muon(network.parameters(), weight_decay=self._settings.weight_decay)
        self._generator = np.random.default_rng(seed)

    def learn_until(self, end: int, progress: Progress | None = None) -> dict[str, float]:
        """Go on until `end` states have been seen, and return the mean losses on the way."""
        total, rows = self._settings.steps, []
        with one_thread():
            while self.steps < end:
                rows.append(self._step(self.steps / total))
                self.steps += self._settings.batch_size
                if progress:
                    progress(min(self.steps, total), total)
        return dict(zip(self.losses, np.mean(rows, axis=0).tolist(), strict=True)) if rows else {}

    @abc.abstractmethod
    def _step(self, done: float) -> list[float]:
        """Learn from one batch when a share `done` of the steps has passed, and return the `losses`."""

    def _descend(self, loss: Tensor, done: float) -> None:
        if not loss.isfinite():
            raise InputError(f"cloning diverged after {self.steps:,} steps. Lower cloning.learning_rate")
        self._optimizer.param_groups[0]["lr"] = self._settings.learning_rate * schedule(done)
        self._optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0, foreach=True)
        self._optimizer.step()

    def _own_share(self, done: float) -> float:
        """The chance of playing the learner's own action."""
        return self._settings.dagger * min(2 * done, 1)


class Cloner(Student):
    """Fits a network to lessons. Each gradient step takes the states of one batch, which then moves on.

    A copy plays one of the right actions, drawn by the network's own scores, so the states are those that
    the clone meets while it makes no mistake. Under DAgger it plays the network's choice, right or wrong.
    """

    losses = ("choice_loss", "move_loss", "value_loss")

    def __init__(
        self, network: TupleNetwork, recipe: Recipe, lessons: Sequence[ExpertAnswer], seed: int
    ) -> None:
        super().__init__(network, recipe, seed)
        self._lessons = self._shuffled(lessons)
        rules = policy_rules(recipe.objective, recipe.env)
        capacity = largest(Capacity.of(each.instance) for each in lessons)
        size = self._settings.batch_size
        count = np.clip(_MOST_TUPLES // (size * capacity.users * capacity.slots), 1, _MOST_BATCHES)
        self._batches = itertools.cycle([self._staggered(Batch(capacity, size, rules)) for _ in range(count)])

    def _shuffled(self, lessons: Sequence[ExpertAnswer]) -> Iterator[ExpertAnswer]:
        while True:
            yield from (lessons[index] for index in self._generator.permutation(len(lessons)))

    def _staggered(self, batch: Batch) -> tuple[Batch, ActionLabeller]:
        """Start each copy part of the way to its answer, or all would pass the same stage together."""
        guide = ActionLabeller(batch)
        for copy in range(batch.size):
            lesson = self._begin(batch, guide, copy)
            if batch.rules.start == "empty" and not lesson.moves:
                kept = self._generator.random(lesson.instance.n_users) < self._generator.random()
                batch.start(copy, lesson.instance, np.where(kept, lesson.association, -1))
        return batch, guide

    def _begin(self, batch: Batch, guide: ActionLabeller, copy: int) -> ExpertAnswer:
        lesson = next(self._lessons)
        batch.start(copy, lesson.instance, seed=int(self._generator.integers(2**62)))
        guide.assign(copy, lesson)
        return lesson

    def _step(self, done: float) -> list[float]:
        settings, (batch, guide) = self._settings, next(self._batches)
        guide.update(batch)
        scores, values = self._network(
            {key: torch.from_numpy(array) for key, array in batch.observation.items()}
        )
        legal, right = batch.observation["action_mask"] > 0, guide.right > 0
        choice_loss, move_loss = _policy_losses(scores, torch.from_numpy(legal), torch.from_numpy(right))
        value_loss = huber_loss(values, torch.from_numpy(guide.to_come(batch)).float())
        loss = choice_loss + settings.bce * move_loss + settings.vf_coef * value_loss
        self._descend(loss, done)

        actions = self._choose(scores.detach().numpy(), legal, right, self._own_share(done))
        batch.step(actions[:, None])
        for copy in np.flatnonzero(batch.terminated).tolist():
            self._begin(batch, guide, copy)
        return [choice_loss.item(), move_loss.item(), value_loss.item()]

    def _choose(
        self, scores: np.ndarray, legal: np.ndarray, right: np.ndarray, own_share: float
    ) -> np.ndarray:
        # The largest of the scores plus Gumbel noise is a draw from their softmax.
        drawn = np.full(scores.shape, -np.inf)
        drawn[right] = scores[right] + self._generator.gumbel(size=right.sum())
        own = np.where(legal, scores, -np.inf).argmax(axis=1)
        return np.where(self._generator.random(len(scores)) < own_share, own, drawn.argmax(axis=1))


def _policy_losses(scores: Tensor, legal: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """Minus the log-probability of choosing any right action, and the cross-entropy of each legal move.

    The first alone is met by one sure move in each state. The second learns from all the others too, and
    makes a score the log-odds that its move is right.
    """
    every, wanted = (scores.masked_fill(~mask, -torch.inf).logsumexp(dim=1) for mask in (legal, right))
    moves = legal[:, :-1]
    each = binary_cross_entropy_with_logits(
        scores[:, :-1][moves], right[:, :-1][moves].float(), reduction="sum"
    )
    return (every - wanted).mean(), each / moves.sum().clamp(min=1)
