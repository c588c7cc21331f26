"""Cloning a controller into a network of the kind "wishes", from a world or from a dataset of one."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor
from torch.nn.functional import huber_loss

from dc_agents.graph.cloning import Student
from dc_agents.graph.network import TupleNetwork
from dc_agents.training.recipe import Recipe
from dc_baselines.experts.expert import Expert
from dc_baselines.experts.lessons import instance_seed
from dc_baselines.experts.stored import StoredDataset
from dc_gym.envs.ids import find_id
from dc_gym.errors import InputError

_EPISODES_AT_ONCE = 16


class WorldCloner(Student):
    """Asks the expert about each frame of fresh traces, and plays its wishes or else the network's."""

    losses = ("choice_loss", "value_loss")

    def __init__(self, network: TupleNetwork, recipe: Recipe, expert: Expert, seed: int) -> None:
        super().__init__(network, recipe, seed)
        arguments, self._expert = recipe.env_arguments(), expert
        name, copies = find_id(arguments.pop("env_id"), "frames").name, self._settings.batch_size
        self._envs = gymnasium.make_vec(name, copies, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        self._observation, _ = self._envs.reset(seed=instance_seed(seed, 0))

    def _step(self, done: float) -> list[float]:
        right, wishes = self._expert.right_actions(self._envs), self._expert.act(self._envs)
        choice_loss, own, values = _choice_loss(self._network, self._observation, right)
        plays_own = self._generator.random((len(own), 1)) < self._own_share(done)
        self._observation, rewards, *_ = self._envs.step(np.where(plays_own, own, wishes))
        # PPO scales its rewards so that a return is about one frame's value.
        value_loss = huber_loss(values, torch.from_numpy(rewards).float())
        self._descend(choice_loss + self._settings.vf_coef * value_loss, done)
        return [choice_loss.item(), value_loss.item()]


class DatasetCloner(Student):
    """Learns from the stored observations and labels, shuffled within a few episodes at a time."""

    losses = ("choice_loss",)

    def __init__(self, network: TupleNetwork, recipe: Recipe, dataset: StoredDataset, seed: int) -> None:
        super().__init__(network, recipe, seed)
        dataset.check_whole()
        if dataset.settings["env"].get("actions", "all") != "all":
            raise InputError(
                f'over frames only a dataset with actions="all" can be cloned, and {dataset.id} is not'
            )
        if recipe.cloning.dagger:
            raise InputError(
                "over frames DAgger must ask the expert. Give a world and an expert, and no dataset"
            )
        self._batches = self._shuffled(dataset)

    def _shuffled(self, dataset: StoredDataset) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
        episodes, size = range(dataset.settings["episodes"]), self._settings.batch_size
        for first in itertools.cycle(episodes[::_EPISODES_AT_ONCE]):
            some = episodes[first : first + _EPISODES_AT_ONCE]
            seen, labels = zip(
                *dataset.read("observations", "infos/right_actions", episodes=some), strict=True
            )
            observations = {key: np.concatenate([each[key][:-1] for each in seen]) for key in seen[0]}
            right = np.concatenate([each[:-1] for each in labels])
            order = np.resize(self._generator.permutation(len(right)), (-(-len(right) // size), size))
            yield from (
                ({key: each[rows] for key, each in observations.items()}, right[rows]) for rows in order
            )

    def _step(self, done: float) -> list[float]:
        loss = _choice_loss(self._network, *next(self._batches))[0]
        self._descend(loss, done)
        return [loss.item()]


def _choice_loss(
    network: TupleNetwork, observation: Mapping[str, Any], right: np.ndarray
) -> tuple[Tensor, np.ndarray, Tensor]:
    """Minus the log-probability of a frame's right wishes, the network's own best wishes, and its values."""
    scores, values = network({key: torch.from_numpy(array) for key, array in observation.items()})
    scores = scores.view(*observation["users"].shape[:2], -1)
    is_right = torch.from_numpy(right > 0).view(scores.shape)
    # The network never wishes a previous pico that has no slot, so such a label teaches nothing.
    each = scores.logsumexp(dim=2) - scores.masked_fill(~is_right, -torch.inf).logsumexp(dim=2)
    return (each * is_right[..., :-1].any(dim=2)).sum(dim=1).mean(), scores.argmax(dim=2).numpy(), values
