"""A run from one checkpoint to the next, and PPO as the way to get there."""

import abc
import dataclasses
import math
import os
import platform
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger

from dc_agents.architecture import LEARNED_SEARCH, LOOKAHEAD
from dc_agents.graph.discount import FrameBuffer, FrameEnds
from dc_agents.graph.network import TupleNetwork
from dc_agents.graph.sb3_policy import TuplePolicy
from dc_agents.lookahead.risk_features import N_INPUTS
from dc_agents.training.isolation import one_thread, seeded
from dc_agents.training.networks import Checkpoint, Network
from dc_agents.training.optimizer import Muon, schedule
from dc_agents.training.recipe import Recipe
from dc_agents.training.validation import Validation
from dc_agents.vec_env import make_vec_env
from dc_baselines.jobs import Progress
from dc_gym.errors import InputError

_LOGGED = ("approx_kl", "clip_fraction", "entropy_loss", "explained_variance", "value_loss")


def checkpoint_steps(recipe: Recipe) -> list[int]:
    """The steps at which a run saves: 0, and then whole updates, evenly spaced."""
    updates = math.ceil(recipe.steps / recipe.steps_an_update)
    ends = {updates * index // recipe.checkpoints for index in range(recipe.checkpoints + 1)}
    return [end * recipe.steps_an_update for end in sorted(ends)]


def check_machine(recipe: Recipe, device: str, learners: int = 1) -> None:
    """Refuse a device that this machine lacks, or rollouts that its memory cannot hold."""
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot use the device {device!r} on {platform.node()}: {reason}") from error
    kind = recipe.network.kind
    if not recipe.network.is_graph and torch.device(device).type != "cpu":
        raise InputError(f"a network of the kind {kind!r} trains only on the CPU, not on {device!r}")
    if kind == LEARNED_SEARCH:
        return
    if kind == LOOKAHEAD:
        step = 2 * recipe.world.capacity.users * N_INPUTS * 4
    else:
        observation: Any = make_vec_env(**recipe.env_arguments()).reset()
        # SB3 keeps each mask again, as floats.
        step = sum(array.nbytes for array in observation.values()) + 4 * observation["action_mask"].size
    size = 2 * step * recipe.ppo.rollout  # It is copied to be shuffled.
    if not _fits_in_memory(size, learners):
        raise InputError(
            f"a rollout of {recipe.ppo.rollout:,} steps takes {size / 2**30:,.1f} GiB"
            f"{f' in each of {learners} jobs' if learners > 1 else ''}, too much for {platform.node()}. "
            "Lower ppo.n_envs or ppo.n_steps, or train on a smaller network"
        )


def _fits_in_memory(size: int, processes: int) -> bool:
    try:
        np.empty(size, np.uint8)  # It touches no page, but meets `ulimit -v` and Windows's limit.
    except MemoryError:
        return False
    return os.name != "posix" or size * processes < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


class Learner(abc.ABC):
    """Trains a recipe's network.

    After each checkpoint all generators and episodes start afresh, from the run's seed and the step. So the
    weights and the optimiser are the whole state, and a resumed run equals one that was never stopped.
    """

    def __init__(self, recipe: Recipe, seed: int, device: str, start: Checkpoint | None = None) -> None:
        check_machine(recipe, device)
        self._recipe, self._seed, self._device = recipe, seed, device
        self._curve: list[dict[str, float]] = []
        self._steps = 0
        self._began = time.process_time()
        self._validation = Validation(recipe)
        with seeded(self._seed_here()):
            self._network, self._optimizer = self._build(start.network if start else None)
        if start:
            self._restore(start)

    @abc.abstractmethod
    def _build(self, network: Network | None) -> tuple[Network, torch.optim.Optimizer]:
        """The network, which is a new one unless given, and its optimiser."""

    @abc.abstractmethod
    def _learn_until(self, end: int, total: int, progress: Progress | None) -> dict[str, float]:
        """Take `_steps` to `end`, and return the curve's other columns."""

    def _restore(self, checkpoint: Checkpoint) -> None:
        """Take a checkpoint's optimiser and its place in the run, if it has them."""
        state: dict[int, dict[str, Any]] = {}
        for name, tensor in checkpoint.optimizer.items():
            index, key = name.split(".")
            state.setdefault(int(index), {})[key] = tensor
        if state:
            self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": state})
        self._curve = [dict(row) for row in checkpoint.curve]
        if self._curve:
            self._steps = int(self._curve[-1]["steps"])
            self._began -= self._curve[-1]["seconds"]

    def run(self, progress: Progress | None = None) -> Iterator[Checkpoint]:
        """Train to the end, yielding each checkpoint. Use it before asking for the next: it is not a copy."""
        ends = checkpoint_steps(self._recipe)
        for end in [each for each in ends if each > self._steps or not self._curve]:
            with one_thread(), seeded(self._seed_here(), self._device):
                logged = self._learn_until(end, ends[-1], progress)
            score = self._validation.score(self._network)
            self._curve.append(
                {"steps": end, "seconds": time.process_time() - self._began, **score, **logged}
            )
            state = self._optimizer.state_dict()["state"]
            tensors = {
                f"{index}.{key}": each for index, named in state.items() for key, each in named.items()
            }
            yield Checkpoint(self._network, self._recipe.objective, self._recipe.env, self._curve, tensors)

    def _check_finite(self) -> None:
        if not all(torch.isfinite(weights).all() for weights in self._network.parameters()):
            raise InputError(f"training diverged after {self._steps:,} steps. Lower ppo.learning_rate")

    def _seed_here(self) -> int:
        return np.random.SeedSequence([self._seed, self._steps]).generate_state(1).item() // 2


class PPOLearner(Learner):
    """MaskablePPO, for a graph network."""

    def _build(self, network: Network | None) -> tuple[Network, torch.optim.Optimizer]:
        recipe, settings = self._recipe, dataclasses.asdict(self._recipe.ppo)
        uses_muon, discount = settings.pop("optimizer") == "muon", settings.pop("frame_discount")
        del settings["share_of_return"]
        self._envs = make_vec_env(n_envs=settings.pop("n_envs"), **recipe.env_arguments())
        if recipe.world is not None:
            self._envs = FrameEnds(self._envs, discount)
            settings["rollout_buffer_class"] = FrameBuffer
        self._model = MaskablePPO(
            TuplePolicy,
            self._envs,
            gamma=1.0 if recipe.world is None else discount,
            device=self._device,
            policy_kwargs=dataclasses.asdict(recipe.network),
            **settings,
        )
        if isinstance(self._model.rollout_buffer, FrameBuffer) and isinstance(self._envs, FrameEnds):
            self._model.rollout_buffer.envs = self._envs
        self._model.set_logger(Logger(None, []))
        policy = self._model.policy
        assert isinstance(policy, TuplePolicy)
        if network is not None:
            assert isinstance(network, TupleNetwork)
            policy.network = network.to(self._model.device)
        weights = policy.parameters()
        policy.optimizer = Muon(weights) if uses_muon else torch.optim.Adam(weights, fused=True)
        return policy.network, policy.optimizer

    def _learn_until(self, end: int, total: int, progress: Progress | None) -> dict[str, float]:
        """Returns the means of SB3's diagnostics."""
        model, ppo = self._model, self._recipe.ppo
        self._envs.seed(self._seed_here())
        model.lr_schedule = lambda _: ppo.learning_rate * schedule(self._steps / total)
        rows: list[list[float]] = []
        while self._steps < end:
            try:
                model.learn(ppo.rollout, log_interval=None, reset_num_timesteps=not rows)  # type: ignore[arg-type]
            except RuntimeError:
                self._check_finite()
                raise
            self._check_finite()
            rows.append([model.logger.name_to_value[f"train/{name}"] for name in _LOGGED])
            self._steps += ppo.rollout
            if progress:
                progress(self._steps, total)
        means = np.mean(rows, axis=0).tolist() if rows else []
        return {name: mean for name, mean in zip(_LOGGED, means, strict=False) if math.isfinite(mean)}
