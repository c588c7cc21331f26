"""A trained policy, as a solver or a controller."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint, Weights
from dc_agents.graph.rollout import FEW_MACROS
from dc_agents.kinds import KINDS, Rollout
from dc_baselines.controllers.table import opponents_of
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_gym.allocation import allocate
from dc_gym.envs.base import moved
from dc_gym.errors import InputError, require_extra
from dc_gym.instance import Instance, check_instance
from dc_gym.scenarios.seen import parts_of
from dc_gym.support.checks import check_integer, check_number
from dc_gym.support.storage import PathLike
from dc_gym.tasks.table import task_named
from dc_gym.tasks.worlds import source_of
from dc_gym.utility import Utility, check_utility, evaluate

# However little the policy likes a tuple, the search proposes it this often, against 1 for a sure one.
_LEAST_PROPOSAL = 0.005


class Policy:
    """A trained policy, which solves instances of any size. `load`, `train` and `imitate` return one.

    One that was trained on a world is a controller for `dc_baselines.play` instead.

    Attributes:
        task: "snapshot", "frames" or "downloads".
        objective: "wsr" or "pf".
        env: the arguments of the environment that it was trained in.
        path: the checkpoint's file.
        curve: the run's learning curve, with a dict for each checkpoint. It has
            - `steps`, and `seconds` of CPU time;
            - the mean `utility` on the cases that choose the checkpoint, and the reference's as `expert`;
            - their ratio as `share`, unless the utility is your own or the reference's is not positive;
            - `untuned` if the reference was tuned for another world or utility;
            - `seen` if training may have met those cases, so that they validate nothing;
            - the trainer's losses.
    """

    def __init__(self, stored: Checkpoint, path: Path = Path("memory")) -> None:
        self._stored, self.path, self.curve = stored, path, [dict(row) for row in stored.curve]
        self.task, self.objective, self.env = stored.task, stored.objective, {**stored.env}
        self._network: Any = None
        self._controller: Any = None
        for row in self.curve:
            if row.get("expert", 1) <= 0:  # Older files hold a share of 1 there.
                row.pop("share", None)

    @property
    def over_frames(self) -> bool:
        """Whether its task is "frames"."""
        return self.task == "frames"

    @functools.cached_property
    def seen(self) -> list[Any]:
        """The parts of given cases that it trained or was chosen on. `compare` refuses to test on those."""
        if self._stored.seen is not None:
            return [part for parts in self._stored.seen.values() for part in parts]
        with contextlib.suppress(InputError, KeyError):  # An older run names its source, which may be gone.
            source = run_folder.read_settings(self.path.parent)["recipe"][task_named(self.task).argument]
            return parts_of(source_of(source), "train", "validation")
        return []

    @property
    def weights(self) -> Weights:
        """The network as plain arrays, which is what `solve` runs."""
        return self._stored.weights if self._network is None else _in_torch().weights_of(self._network)

    @property
    def network(self) -> Any:
        """The network as a torch module, which needs the `agents` extra. `solve` follows changes to it."""
        if self._network is None:
            self._network = _in_torch().network_of(self._stored.weights)
        return self._network

    def __repr__(self) -> str:
        return f"<Policy for {self.objective.upper()} from {self.path}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_controller": None}

    def reset(self) -> None:
        """Get ready for another case. `play` calls it."""
        self._controller = None

    def act(self, view: Any) -> Any:
        """Over time: the decision for what the task's simulation shows, such as a `Frame`."""
        if task_named(self.task).start is None:
            raise InputError(f"{self.path} was not trained over time. Give it to play, which takes solvers")
        if self._controller is None:
            self._controller = self._call("controller")
        return self._controller.act(view)

    @property
    def play(self) -> Callable[[Any], Any]:
        """Internal: from a case to its record, in a task whose agents play in its own environment."""
        if task_named(self.task).start is None or opponents_of(self.task).viewer:
            raise AttributeError("play")
        return functools.partial(self._call("controller").play, objective=self.objective)

    def _call(self, part: str, *arguments: Any, utility: Utility | None = None) -> Any:
        """Its kind's `rollouts` or `controller`, for the weights as they are now."""
        checkpoint = dataclasses.replace(self._stored, weights=self.weights, env=self.env).under(utility)
        return getattr(KINDS[checkpoint.weights.architecture.kind], part)(checkpoint, *arguments)

    def solve(
        self,
        instance: Instance,
        seconds: float | None = None,
        *,
        start: ArrayLike | None = None,
        seed: int = 0,
        utility: Utility | None = None,
    ) -> Solution:
        """The best association of one greedy rollout.

        Args:
            seconds: the time in all. What the rollout leaves of it goes to the annealer, which starts from
                the policy's answer and proposes tuples by a graph network's scores. The rollout always
                finishes.
            start: the association to begin at, in place of the one that the policy was trained from.
            seed: serves the search, and a policy that starts at random.
            utility: your own, as `train` takes it. It is then the answer's `value`. The search and a graph
                network play under it, but a learned search does not.
        """
        check_instance(instance)
        if task_named(self.task).start is not None:
            raise InputError(f"{self.path} decides over time, and solves no single instance. Give it to play")
        if seconds is not None:
            check_number("seconds", seconds, least=0)
        check_integer("seed", seed, most=2**63 - 1)
        if utility is not None:
            check_utility("utility", utility)
        _warm_up(self, seconds is not None, utility is not None)

        began = time.perf_counter()
        [rollout] = self._call("rollouts", [instance], start, seed, utility=utility)
        association, evaluations = rollout.association, rollout.evaluations
        if seconds is not None and (left := began + seconds - time.perf_counter()) > 0:
            searched = _search(instance, self.objective, rollout, left, seed, utility)
            association, evaluations = searched.association, evaluations + searched.evaluations
        took = time.perf_counter() - began
        solution = Solution.from_association(
            instance, association, self.objective, seconds=took, evaluations=evaluations
        )
        if utility is None:
            return solution
        value = evaluate(utility, instance, allocate(instance, association, self.objective))
        return dataclasses.replace(solution, value=value)


def _in_torch() -> Any:
    return require_extra("dc_agents.training.networks", "agents")


def _search(
    instance: Instance, objective: str, rollout: Rollout, seconds: float, seed: int, utility: Utility | None
) -> Solution:
    # The root lets doubtful tuples in. Guided so, the annealer does best at its usual temperature.
    scores = rollout.first_scores
    proposal = None if scores is None else np.sqrt(expit(scores)) + _LEAST_PROPOSAL
    guided: dict[str, Any] = {"start": rollout.association, "proposal": proposal}
    return solve(instance, "anneal", objective, seed=seed, seconds=seconds, utility=utility, **guided)


@functools.lru_cache(maxsize=16)
def _warm_up(policy: Policy, searches: bool, has_utility: bool) -> None:
    """Compile or load the kernels, once in each process, so that no timing includes that."""
    macros = FEW_MACROS + 1
    tiny = Instance.from_rates(np.eye(macros) + 1, np.eye(macros) + 2, np.arange(macros), min_rate=1)
    utility = (lambda _, allocation: allocation.value) if has_utility else None
    [rollout] = policy._call("rollouts", [tiny], utility=utility)
    policy._call("rollouts", [Instance.from_rates([[1]], [[2]], [0])])
    if searches:
        _search(tiny, policy.objective, rollout, 1e-3, 0, utility)


def load(source: PathLike) -> Policy:
    """A shipped policy; the best checkpoint in a run's folder; or a checkpoint's file. None needs torch.

    A bare name, "wsr", "pf", "wsr-frames" or "pf-downloads", is the newest version.
    A name with its version, such as "wsr-v0", never changes.

    Example:
        >>> import dc_agents, dc_gym
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0], min_rate=15)
        >>> dc_agents.load("wsr").solve(instance).value
        50.0
    """
    path = run_folder.find_checkpoint(source)
    stored = Checkpoint.load(path)
    # The best checkpoint knows the curve only up to itself.
    if path.name == run_folder.BEST and (path.parent / run_folder.CURVE).exists():
        stored = dataclasses.replace(stored, curve=run_folder.read_curve(path.parent))
    return Policy(stored, path)


# Models that Stable-Baselines3 saved name their class by this path.
__getattr__ = moved(TuplePolicy="dc_agents.graph.sb3_policy")
