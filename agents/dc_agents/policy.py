"""A trained policy as a solver."""

from __future__ import annotations

import dataclasses
import functools
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from dc_agents.checkpoint import Stored, Weights
from dc_agents.graph.rollout import FEW_MACROS, Rollout, greedy_rollouts
from dc_agents.lookahead.controller import controller_for
from dc_agents.run_folder import CURVE, find_checkpoint, read_curve
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_gym.allocation import allocate
from dc_gym.envs.base import moved
from dc_gym.errors import InputError, require_extra
from dc_gym.instance import Instance, check_instance
from dc_gym.support.checks import check_integer, check_number
from dc_gym.support.storage import PathLike
from dc_gym.tasks.frames.frame import Frame
from dc_gym.utility import Utility, check_utility, evaluate

# However little the policy likes a tuple, the search proposes it this often, against 1 for a sure one.
_LEAST_PROPOSAL = 0.005


class Policy:
    """A trained policy, which solves instances of any size. `load`, `train` and `imitate` return one.

    One that was trained on a world is a controller for `dc_baselines.play` instead, and acts on frames.

    Attributes:
        objective: "wsr" or "pf".
        over_frames: whether it is a controller.
        env: the arguments of the environment that it was trained in.
        path: the checkpoint's file.
        curve: the run's learning curve, a dict for each checkpoint.
    """

    def __init__(self, path: Path) -> None:
        checkpoint = Stored.load(path)
        self.objective, self.env, self._weights = checkpoint.objective, {**checkpoint.env}, checkpoint.weights
        self.over_frames = self._weights.over_frames
        self._network: Any = None
        self._controller: Any = None
        # The best checkpoint knows the curve only up to itself.
        curve = read_curve(path.parent) if (path.parent / CURVE).exists() else checkpoint.curve
        self.path, self.curve = path, [dict(row) for row in curve]

    @property
    def weights(self) -> Weights:
        """The network as plain arrays, which is what `solve` runs."""
        return self._weights if self._network is None else _in_torch().weights_of(self._network)

    @property
    def network(self) -> Any:
        """The network as a torch module, which needs the `agents` extra. `solve` follows changes to it."""
        if self._network is None:
            self._network = _in_torch().network_of(self._weights)
        return self._network

    @network.setter
    def network(self, network: Any) -> None:
        self._network = network

    def __repr__(self) -> str:
        return f"<Policy for {self.objective.upper()} from {self.path}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_controller": None}

    def act(self, frame: Frame) -> np.ndarray:
        """Over frames: the pico that each row wishes, or -1. Give it a trace's frames in order."""
        if not self.over_frames:
            raise InputError(
                f"{self.path} was not trained over frames. Give it to play, which has it solve each frame"
            )
        if frame.index == 0 or self._controller is None:
            self._controller = controller_for(self.weights, self.env)
        return self._controller.act(frame)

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
                network play under it, but an ascent does not.
        """
        check_instance(instance)
        if self.over_frames:
            raise InputError(
                f"{self.path} decides frame by frame, and solves no single instance. Give it to play"
            )
        if seconds is not None:
            check_number("seconds", seconds, least=0)
        check_integer("seed", seed, most=2**63 - 1)
        env = self.env if utility is None else self.env | {"utility": check_utility("utility", utility)}
        _warm_up(self, seconds is not None, utility is not None)

        began = time.perf_counter()
        [rollout] = greedy_rollouts(self.weights, [instance], self.objective, env, [start], seed)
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
    start, scores = rollout.association, rollout.first_scores
    proposal = None if scores is None else np.sqrt(expit(scores)) + _LEAST_PROPOSAL
    return solve(
        instance,
        "anneal",
        objective,
        seed=seed,
        start=start,
        seconds=seconds,
        proposal=proposal,
        utility=utility,
    )


@functools.lru_cache(maxsize=16)
def _warm_up(policy: Policy, searches: bool, has_utility: bool) -> None:
    """Compile or load the kernels, once in each process, so that no timing includes that."""
    macros = FEW_MACROS + 1
    tiny = Instance.from_rates(np.eye(macros) + 1, np.eye(macros) + 2, np.arange(macros), min_rate=1)
    utility = (lambda _, allocation: allocation.value) if has_utility else None
    [rollout] = greedy_rollouts(policy.weights, [tiny], policy.objective, policy.env | {"utility": utility})
    greedy_rollouts(policy.weights, [Instance.from_rates([[1]], [[2]], [0])], policy.objective, policy.env)
    if searches:
        _search(tiny, policy.objective, rollout, 1e-3, 0, utility)


def load(source: PathLike) -> Policy:
    """A shipped policy; the best checkpoint in a run's folder; or a checkpoint's file. None needs torch.

    "wsr" and "pf" are the newest shipped policies, and "wsr-frames" is the newest controller.
    A name with its version, such as "wsr-v0", never changes.

    Example:
        >>> import dc_agents, dc_gym
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0], min_rate=15)
        >>> dc_agents.load("wsr").solve(instance).value
        50.0
    """
    return Policy(find_checkpoint(source))


# Models that Stable-Baselines3 saved name their class by this path.
__getattr__ = moved(TuplePolicy="dc_agents.graph.sb3_policy")
