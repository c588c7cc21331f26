"""The learners that see a task only through its environment: Stable-Baselines3's PPO, and cloning."""

import abc
import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.nn.functional import huber_loss

from dc_agents.training.learner import Learner
from dc_agents.training.optimizer import OPTIMIZERS, Muon
from dc_agents.training.recipe import Recipe
from dc_agents.vec_env import make_vec_env, vector_env
from dc_baselines.datasets.reader import StoredDataset
from dc_baselines.experts.expert import Expert
from dc_gym.errors import InputError
from dc_gym.tasks.table import task_named

_LOGGED = ("approx_kl", "clip_fraction", "entropy_loss", "explained_variance", "value_loss")
_NOT_FOR_SB3 = ("n_envs", "optimizer", "discount", "share_of_return", "twins")
_EPISODES_AT_ONCE = 16


class InEnv(Learner):
    """A learner that takes a recipe's `[env]`."""

    @classmethod
    def env_options(cls, recipe: Recipe) -> dict[str, Any]:
        """The environment's arguments, but for its source."""
        return dict(recipe.env)

    @classmethod
    def env_arguments(cls, recipe: Recipe) -> dict[str, Any]:
        task, options = task_named(recipe.task), cls.env_options(recipe)
        return {"env_id": task.env_id(recipe.objective), task.argument: recipe.source, **options}

    @classmethod
    def check(cls, recipe: Recipe) -> int:
        """A step keeps its observation, and its mask, which has a float for each action."""
        with contextlib.closing(vector_env(n_envs=1, **cls.env_arguments(recipe))) as envs:
            return 4 * (flatdim(envs.single_observation_space) + flatdim(envs.single_action_space))


class StockPPO(InEnv):
    """PPO or MaskablePPO as Stable-Baselines3 has them, with a policy that keeps its module as `network`."""

    takes_a_device = True

    @abc.abstractmethod
    def make_model(self, envs: VecEnv, **settings: Any) -> Any:
        """The algorithm on these environments, with these of its own arguments."""

    def prepare(self) -> torch.optim.Optimizer:
        ppo = self.recipe.ppo
        settings = {name: each for name, each in vars(ppo).items() if name not in _NOT_FOR_SB3}
        envs = make_vec_env(n_envs=ppo.n_envs, **self.env_arguments(self.recipe))
        self.model = self.make_model(envs, gamma=ppo.discount, device=self.run.device, **settings)
        self.model.set_logger(Logger(None, []))
        self.model.policy.network = self.network.to(self.model.device)
        self.model.policy.optimizer = OPTIMIZERS[ppo.optimizer](self.network.parameters())
        self.model.lr_schedule = lambda _: self.optimizer.param_groups[0]["lr"]
        return self.model.policy.optimizer

    def restart(self) -> None:
        self.model.env.seed(self.seed_here())
        self._restarted_at = self.steps

    def update(self) -> dict[str, float]:
        resets = self.steps == self._restarted_at
        self.model.learn(self.recipe.ppo.steps_an_update, log_interval=None, reset_num_timesteps=resets)
        return {name: self.model.logger.name_to_value[f"train/{name}"] for name in _LOGGED}


class Cloner(InEnv):
    """Fits a network to an expert's labels, one batch of states in each update."""

    def prepare(self) -> torch.optim.Optimizer:
        return Muon(self.network.parameters(), weight_decay=self.recipe.cloning.weight_decay)

    def learn(self, **losses: Tensor) -> dict[str, float]:
        """Take one step down their weighted sum, and return them for the curve."""
        cloning = self.recipe.cloning
        weights = {"choice_loss": 1, "move_loss": cloning.bce, "value_loss": cloning.vf_coef}
        self.descend(torch.stack([weights[name] * loss for name, loss in losses.items()]).sum(), 1.0)
        return {name: loss.item() for name, loss in losses.items()}

    def plays_own(self) -> np.ndarray:
        """For each state of a batch, whether to play the learner's own action."""
        cloning = self.recipe.cloning
        chance = cloning.dagger * min(2 * self.steps / cloning.steps, 1)
        return self.generator.random(cloning.batch_size) < chance


class StepCloner(Cloner):
    """Clones step by step: it asks an expert about fresh episodes, or reads a dataset's steps.

    The network maps a batch of observations to the scores of the actions, laid out as their mask, and to
    values. Those learn each step's reward, with an expert only.
    """

    def prepare(self) -> torch.optim.Optimizer:
        cloning, teacher = self.recipe.cloning, self.run.teacher
        if isinstance(teacher, StoredDataset):
            teacher.check_whole()
            if cloning.dagger:
                raise InputError("over time DAgger must ask the expert. Give a world in place of the dataset")
            for key, own in self.env_options(self.recipe).items():
                if key in ("actions", "observation") and teacher.settings["env"].get(key, own) != own:
                    raise InputError(f"only a dataset with {key}={own!r} can be cloned, unlike {teacher.id}")
            # The world that validates may have another size.
            self._axes = next(teacher.read("actions"))[0][0].size
        else:
            self._envs = vector_env(n_envs=cloning.batch_size, **self.env_arguments(self.recipe))
            self._axes = math.prod(self._envs.single_action_space.shape or ())
        return super().prepare()

    def restart(self) -> None:
        if isinstance(self.run.teacher, StoredDataset):
            self._batches = self._stored(self.run.teacher)
        else:
            self._observation, _ = self._envs.reset(seed=self.seed_here())

    def can_say(self, right: Tensor) -> Tensor:
        """(batch, axes, choices) -> (batch, axes): whether the network could choose a right action."""
        return right.any(dim=2)

    def update(self) -> dict[str, float]:
        expert = self.run.teacher
        if not isinstance(expert, Expert):
            return self.learn(choice_loss=self._choice_loss(*next(self._batches))[0])
        choice_loss, own, values = self._choice_loss(self._observation, expert.right_actions(self._envs))
        actions, plays_own = expert.act(self._envs), self.plays_own()
        actions[plays_own] = own.reshape(actions.shape)[plays_own]
        self._observation, rewards, *_ = self._envs.step(actions)
        value_loss = huber_loss(values, torch.from_numpy(rewards).float())
        return self.learn(choice_loss=choice_loss, value_loss=value_loss)

    def _choice_loss(self, observation: Any, right: np.ndarray) -> tuple[Tensor, np.ndarray, Tensor]:
        """Minus the log-probability of the right actions, the network's own best actions, and its values."""
        scores, values = self.network(torch.utils.data.default_convert(observation))
        scores = scores.view(len(scores), self._axes, -1)
        is_right = torch.from_numpy(right > 0).view(scores.shape)
        each = scores.logsumexp(dim=2) - scores.masked_fill(~is_right, -math.inf).logsumexp(dim=2)
        return (each * self.can_say(is_right)).sum(dim=1).mean(), scores.argmax(dim=2).numpy(), values

    def _stored(self, dataset: StoredDataset) -> Iterator[tuple[Any, np.ndarray]]:
        """Batches of observations and labels, shuffled within a few episodes at a time."""
        episodes, size = range(self.recipe.cloning.episodes), self.recipe.cloning.batch_size
        while True:
            for first in self.generator.permutation(episodes[::_EPISODES_AT_ONCE]):
                some = episodes[first:][:_EPISODES_AT_ONCE]
                read = dataset.read("observations", "infos/right_actions", episodes=some)
                observations, right = map(_steps_of, zip(*read, strict=True))
                order = self.generator.permutation(len(right))
                for rows in np.resize(order, (math.ceil(len(right) / size), size)):
                    yield _rows_of(observations, rows), right[rows]


def _steps_of(episodes: Any) -> Any:
    """The episodes' arrays, or dicts of them, joined without the row that follows each one's last action."""
    if isinstance(episodes[0], dict):
        return {key: _steps_of([each[key] for each in episodes]) for key in episodes[0]}
    return np.concatenate([each[:-1] for each in episodes])


def _rows_of(steps: Any, rows: np.ndarray) -> Any:
    return {key: each[rows] for key, each in steps.items()} if isinstance(steps, dict) else steps[rows]
