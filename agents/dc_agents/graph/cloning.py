"""Behaviour cloning and DAgger for a graph network."""

import contextlib
import functools
import itertools
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, huber_loss

from dc_agents.graph.options import policy_rules, training_options
from dc_agents.training.in_env import Cloner, StepCloner
from dc_agents.training.recipe import Recipe
from dc_baselines.experts.expert import EPISODES_PER_TASK, Expert, check_moves, instance_seed
from dc_baselines.experts.labels import ActionLabeller, ExpertAnswer
from dc_baselines.jobs import run_jobs
from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity, largest
from dc_gym.tasks.snapshot.batch import Batch

# Batches take turns, so that an episode's states, which are much alike, do not come one after another.
_MOST_BATCHES = 16
_MOST_TUPLES = 2**20


class PerUserCloner(StepCloner):
    """Its value learns each frame's, since PPO scales its rewards so that a return is about that."""

    env_options = staticmethod(training_options)

    def can_say(self, right: Tensor) -> Tensor:
        """The network never wishes a previous pico that has no slot."""
        return right[..., :-1].any(dim=2)


class AnswerCloner(Cloner):
    """Makes states afresh from the answers to single instances. Each update moves one batch of copies on.

    A copy plays one of the right actions, drawn by the network's own scores, so the states are those that
    the clone meets while it makes no mistake. Under DAgger it plays the network's choice, right or wrong.
    """

    env_options = staticmethod(training_options)

    @classmethod
    def check(cls, recipe: Recipe) -> int:
        if recipe.task != "snapshot":
            raise InputError("on a world the kind 'graph' cannot be cloned. Take the kind 'per-user'")
        check_moves(recipe.cloning.path, recipe.env.get("moves"))
        return super().check(recipe)

    def prepare(self) -> torch.optim.Optimizer:
        teacher, episodes = self.run.teacher, self.recipe.cloning.episodes
        if isinstance(teacher, Expert):
            self._ask(teacher, range(instance_seed(self.run.seed, 0), instance_seed(self.run.seed, episodes)))
        elif teacher:
            self._answers = list(itertools.islice(teacher.answers(), episodes))
        return super().prepare()

    def _ask(self, expert: Expert, seeds: range) -> None:
        """Get the answers that a dataset of these seeds would hold. The curve counts their CPU time."""
        tasks = (seeds[at : at + EPISODES_PER_TASK] for at in range(0, len(seeds), EPISODES_PER_TASK))
        answer = functools.partial(expert.answers, self.recipe.source, self.recipe.objective)
        self._answers, seconds = [], 0.0
        with contextlib.closing(run_jobs(answer, tasks, *self.run.workers, ordered=True)) as results:
            for _, (some, took) in results:
                self._answers += some
                seconds += took
                self.progress(len(self._answers), len(seeds))
        self.began = time.process_time() - seconds

    def restart(self) -> None:
        self._turns, size = self._shuffled(), self.recipe.cloning.batch_size
        rules = policy_rules(self.recipe.objective, self.recipe.env)
        capacity = largest(Capacity.of(each.instance) for each in self._answers)
        count = np.clip(_MOST_TUPLES // (size * capacity.users * capacity.slots), 1, _MOST_BATCHES)
        self._batches = itertools.cycle([self._staggered(Batch(capacity, size, rules)) for _ in range(count)])

    def _shuffled(self) -> Iterator[ExpertAnswer]:
        while True:
            yield from (self._answers[index] for index in self.generator.permutation(len(self._answers)))

    def _staggered(self, batch: Batch) -> tuple[Batch, ActionLabeller]:
        """Start each copy part of the way to its answer, or all would pass the same stage together."""
        labeller = ActionLabeller(batch)
        for copy in range(batch.size):
            answer = self._begin(batch, labeller, copy)
            if batch.rules.start == "empty" and not answer.moves:
                kept = self.generator.random(answer.instance.n_users) < self.generator.random()
                batch.start(copy, answer.instance, np.where(kept, answer.association, -1))
        return batch, labeller

    def _begin(self, batch: Batch, labeller: ActionLabeller, copy: int) -> ExpertAnswer:
        answer = next(self._turns)
        batch.start(copy, answer.instance, seed=int(self.generator.integers(2**62)))
        labeller.assign(copy, answer)
        return answer

    def update(self) -> dict[str, float]:
        batch, labeller = next(self._batches)
        labeller.update(batch)
        scores, values = self.network(torch.utils.data.default_convert(batch.observation))
        legal, right = batch.observation["action_mask"] > 0, labeller.right > 0
        choice_loss, move_loss = _policy_losses(scores, torch.from_numpy(legal), torch.from_numpy(right))
        to_come = batch.to_come(np.array([answer.value for answer in labeller.answers]))
        value_loss = huber_loss(values, torch.from_numpy(to_come).float())
        losses = self.learn(choice_loss=choice_loss, move_loss=move_loss, value_loss=value_loss)

        batch.step(self._choose(scores.detach().numpy(), legal, right)[:, None])
        for copy in np.flatnonzero(batch.terminated).tolist():
            self._begin(batch, labeller, copy)
        return losses

    def _choose(self, scores: np.ndarray, legal: np.ndarray, right: np.ndarray) -> np.ndarray:
        # The largest of the scores plus Gumbel noise is a draw from their softmax.
        drawn = np.full(scores.shape, -np.inf)
        drawn[right] = scores[right] + self.generator.gumbel(size=right.sum())
        own = np.where(legal, scores, -np.inf).argmax(axis=1)
        return np.where(self.plays_own(), own, drawn.argmax(axis=1))


def _policy_losses(scores: Tensor, legal: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """Minus the log-probability of choosing any right action, and the cross-entropy of each legal move.

    The first alone is met by one sure move in each state. The second learns from all the others too, and
    makes a score the log-odds that its move is right.
    """
    every, wanted = (scores.masked_fill(~mask, -torch.inf).logsumexp(dim=1) for mask in (legal, right))
    moves = legal[:, :-1]
    odds, is_right = scores[:, :-1][moves], right[:, :-1][moves].float()
    each = binary_cross_entropy_with_logits(odds, is_right, reduction="sum")
    return (every - wanted).mean(), each / moves.sum().clamp(min=1)
