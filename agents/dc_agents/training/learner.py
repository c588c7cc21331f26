"""The one loop of all training: from a checkpoint, through updates, to the next checkpoint."""

import abc
import dataclasses
import math
import os
import pkgutil
import platform
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch

from dc_agents.checkpoint import Checkpoint, Seen
from dc_agents.kinds import KINDS
from dc_agents.training.isolation import isolated
from dc_agents.training.networks import network_of, weights_of
from dc_agents.training.optimizer import schedule
from dc_agents.training.recipe import Recipe
from dc_agents.training.validation import Reference, Validation
from dc_baselines.datasets.reader import StoredDataset
from dc_baselines.experts.expert import Expert
from dc_baselines.jobs import Progress
from dc_gym.errors import InputError


class Run(NamedTuple):
    """All that a learner is given.

    Attributes:
        settings: What its folder records of it.
        start: The checkpoint to go on from. One with no curve gives only the first weights.
        teacher: For cloning, the expert to ask or the dataset to read.
        workers: The `jobs` and `cluster` on which that expert may solve.
    """

    recipe: Recipe
    seed: int
    settings: dict[str, Any]
    reference: Reference
    seen: Seen
    start: Checkpoint | None
    teacher: Expert | StoredDataset | None
    workers: tuple[int, str | None]
    device: str


def learner_of(recipe: Recipe) -> type["Learner"]:
    return pkgutil.resolve_name(KINDS[recipe.network.kind].trainers[recipe.trainer].learner)


class Learner(abc.ABC):
    """Trains a recipe's network. A trainer fills in `prepare` and `update`.

    After each checkpoint all generators and episodes start afresh, from the run's seed and the step. So the
    weights and the optimiser are the whole state, and a resumed run equals one that was never stopped.

    Attributes:
        steps: Those taken so far.
        generator: For a trainer's own draws. The global ones of NumPy and torch are seeded too.
        began: The CPU time from which the curve's seconds count.
    """

    takes_a_device = False
    generator: np.random.Generator

    def __init__(self, run: Run, progress: Progress = lambda done, total: None) -> None:
        self.check_machine(run.recipe, run.device)
        self.run, self.recipe, self.progress = run, run.recipe, progress
        self.steps, self.began = run.start.steps if run.start else 0, time.process_time()
        self._validation = Validation(run.recipe, run.reference)
        kind, shape = KINDS[run.recipe.network.kind], run.recipe.network
        columns = kind.columns(run.recipe.task, run.recipe.objective)
        with isolated(self.seed_here()):
            self.network: Any = network_of(run.start.weights) if run.start else kind.network(shape, columns)
            self.optimizer = self.prepare()
        self._curve: list[dict[str, float]] = []
        if run.start and run.start.curve:
            self._restore(run.start)

    @abc.abstractmethod
    def prepare(self) -> torch.optim.Optimizer:
        """Set up what the whole run needs, and return the optimiser of `network`."""

    def restart(self) -> None:  # noqa: B027
        """Begin the episodes afresh from `seed_here`, after a checkpoint."""

    @abc.abstractmethod
    def update(self) -> dict[str, float]:
        """Learn from `recipe.settings.steps_an_update` steps, and return the losses for the curve."""

    @classmethod
    def check(cls, recipe: Recipe) -> int:
        """Refuse a recipe that does not suit it, and return the bytes that an update keeps of each step."""
        for key in recipe.env:
            raise InputError(
                f"a network of the kind {recipe.network.kind!r} takes no settings of env, such as {key}. "
                "Leave out the recipe, or start from one of that kind"
            )
        return 0

    @classmethod
    def check_machine(cls, recipe: Recipe, device: str, learners: int = 1) -> None:
        """`check`, and refuse a device that this machine lacks, or rollouts that its memory cannot hold."""
        try:
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError, ImportError, TypeError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"cannot use the device {device!r} on {platform.node()}: {reason}") from error
        if not cls.takes_a_device and torch.device(device).type != "cpu":
            raise InputError(f"a network of the kind {recipe.network.kind!r} trains here only on the CPU")
        steps = recipe.settings.steps_an_update
        size = 2 * cls.check(recipe) * steps  # It is copied to be shuffled.
        if not _fits_in_memory(size, learners):
            raise InputError(
                f"a rollout of {steps:,} steps takes {size / 2**30:,.1f} GiB"
                f"{f' in each of {learners} jobs' if learners > 1 else ''}, too much for {platform.node()}. "
                "Lower ppo.n_envs or ppo.n_steps, or train on a smaller network"
            )

    def descend(self, loss: torch.Tensor, max_grad_norm: float) -> None:
        self.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), max_grad_norm, foreach=True)
        self.optimizer.step()

    def seed_here(self) -> int:
        return np.random.SeedSequence([self.run.seed, self.steps]).generate_state(1).item() // 2

    def checkpoints(self) -> Iterator[Checkpoint]:
        """Train to the end, and yield each checkpoint on the way."""
        ends = self.recipe.checkpoint_steps()
        for end in [each for each in ends if each > self.steps or not self._curve]:
            with isolated(self.seed_here(), self.run.device):
                losses = self._learn_until(end, ends[-1]) if end else {}
            checkpoint = self._checkpoint()
            score = self._validation.columns(self._validation.utility(checkpoint))
            self._curve.append({"steps": end, "seconds": time.process_time() - self.began, **score, **losses})
            yield dataclasses.replace(checkpoint, curve=list(self._curve))

    def _learn_until(self, end: int, total: int) -> dict[str, float]:
        settings, losses = self.recipe.settings, defaultdict(list)
        self.generator = np.random.default_rng(self.seed_here())
        self.restart()
        while self.steps < end:
            self.optimizer.param_groups[0]["lr"] = settings.learning_rate * schedule(self.steps / total)
            try:
                for name, loss in self.update().items():
                    losses[name].append(loss)
            finally:  # Weights that are not finite also make torch raise errors of its own.
                if not torch.nn.utils.parameters_to_vector(self.network.parameters()).isfinite().all():
                    cure = f"Lower {self.recipe.trainer}.learning_rate"
                    raise InputError(f"training diverged after {self.steps:,} steps. {cure}")
            self.steps += settings.steps_an_update
            self.progress(self.steps, total)
        return {name: fmean(each) for name, each in losses.items() if np.isfinite(each).all()}

    def _checkpoint(self) -> Checkpoint:
        recipe, state = self.recipe, self.optimizer.state_dict()["state"]
        optimizer = {
            f"{index}.{key}": tensor.cpu().numpy().copy()
            for index, named in state.items()
            for key, tensor in named.items()
        }
        weights = weights_of(self.network)
        return Checkpoint(weights, recipe.task, recipe.objective, recipe.env, (), optimizer, self.run.seen)

    def _restore(self, last: Checkpoint) -> None:
        """Take a checkpoint's optimiser and its curve, if its last score repeats."""
        stored, now = last.curve[-1]["utility"], self._validation.utility(last)
        if not math.isclose(stored, now, rel_tol=1e-6):
            raise InputError(
                f"cannot resume: the last checkpoint scored {stored:.6g}, and now scores {now:.6g}. So its "
                "cases, its utility or the code have changed. To go on from its weights, give the run to "
                "--imitate. To start again, pass --overwrite"
            )
        state: dict[int, dict[str, Any]] = defaultdict(dict)
        for name, array in last.optimizer.items():
            index, key = name.split(".")
            state[int(index)][key] = torch.tensor(array)
        if state:
            self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": state})
        self._curve = [self._validation.rescored(row) for row in last.curve]
        self.began -= self._curve[-1]["seconds"]


def _fits_in_memory(size: int, processes: int) -> bool:
    try:
        np.empty(size, np.uint8)  # It touches no page, but meets `ulimit -v` and Windows's limit.
    except MemoryError:
        return False
    return os.name != "posix" or size * processes < os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
