"""Anything that acts in an environment, as a solver or, over time, as a controller."""

import collections
import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dc_baselines.controllers.table import opponents_of
from dc_baselines.sb3_models import Model, is_model, training_options
from dc_baselines.solution import Solution
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.objectives import objective_named
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.worlds import task_of, world

_LEAST = np.finfo(float).min


@dataclasses.dataclass(frozen=True)
class _Padded:
    """A source that only sets the size of the spaces."""

    case: Any
    capacity: Any

    def sample(self, seed: int, split: str = "train") -> Any:
        return self.case


class Agent:
    """Plays episodes, always taking the legal action of highest score.

    Args:
        policy: A function from an observation to a score for each action (with several axes, the scores of
            each in turn), or a Stable-Baselines3 model with discrete actions.
        env: The keyword arguments of the environment that it was trained in. A model that still has its
            environment supplies those left out, and a reloaded one needs them: `{}` stands for the defaults.
            A model's spaces supply its size and action form. Otherwise the size is that of the "scenario" or
            "world" here, or of the cases compared.
        wrapper: A function from environment to environment, for the wrappers that it was trained with. A
            model needs none for `FlattenObservation`, `FilterObservation`, its own `VecNormalize` or a
            wrapper of rewards. A wrapper's `action_masks()` is obeyed, and so is a change that it makes to
            `info["action_mask"]`. Over frames there can be none.

    On an instance, the answer is the association at the end or, with `reward="best"`, the best that the
    episode saw. Over time it is a controller for `play`. A model tells its task by itself. A function is for
    downloads on those, and otherwise for snapshots, unless `env` has a "world" or `actions="all"`.

    Example:
        >>> import dc_gym
        >>> import numpy as np
        >>> from dc_baselines import Agent
        >>> gain = dc_gym.FEATURES["tuples"].index("gain")
        >>> def scores(observation):  # For the tuples, the removals, and stop.
        ...     return np.r_[observation["tuples"][:, gain], np.zeros(len(observation["users"])), 1e-9]
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
        >>> Agent(scores, env={"moves": "add"}).solve(instance).value
        50.0
    """

    def __init__(
        self,
        policy: Any,
        env: Mapping[str, Any] | None = None,
        wrapper: Callable[[gym.Env], gym.Env] | None = None,
    ) -> None:
        if not (is_model(policy) or callable(policy)):
            raise InputError(
                "policy must be a function from an observation to scores, or a Stable-Baselines3 model, "
                f"not {type(policy).__name__}"
            )
        if not isinstance(env, Mapping | None):
            raise InputError(f"env must be a dict of the environment's arguments, not {type(env).__name__}")
        self.policy: Any = Model(policy) if is_model(policy) else policy
        self.env = dict(env or {})
        if is_model(policy):
            self.env = training_options(policy, env is not None, wrapper is not None) | self.env
        self.objective: str | None = self.env.pop("objective", None)
        self.seen: list[Any] = self.env.pop("seen", [])
        self.task: str | None = self.env.pop("task", None) or self._told_task()
        if wrapper is not None and self.task and opponents_of(self.task).viewer:
            raise InputError(
                f"an Agent over {self.task} takes no wrapper. Let the policy change the observation by itself"
            )
        self.wrapper = wrapper
        self._capacity = self.policy.capacity if isinstance(self.policy, Model) else None
        self._made: dict[Any, Any] = {}

    def _told_task(self) -> str | None:
        if "world" in self.env:
            return "frames" if self.env["world"] is None else world(self.env["world"]).task
        if self.env.get("actions") == "all":
            return "frames"
        if "scenario" in self.env:
            return "snapshot"
        return self.policy.task if isinstance(self.policy, Model) else None

    def __repr__(self) -> str:
        policy = self.policy.network if isinstance(self.policy, Model) else self.policy
        name = getattr(policy, "__qualname__", type(policy).__name__)
        return f"<Agent of {name}, env={self.env}{', with a wrapper' if self.wrapper else ''}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_made": {}}

    def solve(
        self,
        instance: Instance,
        objective: str | None = None,
        *,
        seed: int = 0,
        capacity: Capacity | None = None,
    ) -> Solution:
        """Play one episode on an instance.

        Args:
            objective: "wsr" or "pf". By default the one that it was trained for, or else "wsr".
            seed: serves a random start.
            capacity: the size to pad to, if neither the model nor `env` gives one.
        """
        check_instance(instance)
        if self.task not in (None, instance.task):
            raise InputError(f"this agent acts over {self.task}, and solves no instance. Give it to play")
        objective = objective or self.objective or "wsr"
        is_complete = objective_named(objective).is_complete
        env = self._environment(instance, self._capacity or capacity or Capacity.of(instance), objective)
        inner: Any = env.unwrapped
        began, keeps_best = time.perf_counter(), self.env.get("reward") == "best"
        best, best_value = None, -np.inf
        for info in self._episode(env, instance, seed):
            if keeps_best and info["value"] > best_value and is_complete(instance.covered, inner.association):
                best, best_value = inner.association, info["value"]
        solution = Solution.from_association(instance, inner.association if best is None else best, objective)
        return dataclasses.replace(solution, seconds=time.perf_counter() - began)

    def play(self, case: Any, objective: str) -> Any:
        """Internal: the record of an episode in the environment of a task that has no viewer."""
        env: Any = self._environment(case, case.capacity, objective)
        collections.deque(self._episode(env, case, 0), maxlen=0)
        return env.unwrapped.simulation.record()

    def reset(self) -> None:
        """Forget the last case over time."""
        self._made.pop("view", None)

    def act(self, view: Any) -> Any:
        """Over time: the decision for what a simulation shows."""
        if self.task and (viewer_of := opponents_of(self.task).viewer):
            if view.index == 0 or "view" not in self._made:
                options = self._options("split", "render_mode")
                own = (named := options.pop("world", None)) and world(named).capacity
                viewer = viewer_of(view, self._capacity or own, options)
                self._made = {"view": (viewer, self._chooser(viewer.action_space))}
            viewer, choose = self._made["view"]
            return viewer.decide(view, choose)
        # A view is never wrapped, and always has the gains.
        if self.wrapper or not self.env.get("gains", True) or not hasattr(view, "observation"):
            raise InputError("this agent acts only in an environment of its own. Give it to play or compare")
        actions = len(view.observation)
        if "view" not in self._made:
            self._made["view"] = self._chooser(spaces.Discrete(actions))
        return self._made["view"](view.observation, np.ones(actions, bool))

    def _episode(self, env: gym.Env, case: Any, seed: int) -> Iterator[dict[str, Any]]:
        """Yield the info of each state."""
        choose = self._chooser(env.action_space)
        observation, info = env.reset(seed=seed, options={task_of(case).kind: case})
        yield info
        terminated = truncated = False
        has_mask = env.has_wrapper_attr("action_masks")
        everything = np.ones(spaces.flatdim(env.action_space), bool)
        while not (terminated or truncated):
            # Every step spends a move, legal or not, so the episode ends whatever the policy does.
            action = choose(observation, _mask(env, info) if has_mask else everything)
            observation, _, terminated, truncated, info = env.step(action)
            yield info

    def _chooser(self, space: spaces.Space) -> Callable[[Any, np.ndarray], Any]:
        """A function from an observation and its mask to an action, for one episode."""
        if isinstance(self.policy, Model):
            scores = self.policy.episode(space)
            return lambda observation, mask: best_legal(scores(observation, mask), mask, space)
        return lambda observation, mask: best_legal(self.policy(observation), mask, space)

    def _options(self, *left_out: str) -> dict[str, Any]:
        """The environment's arguments."""
        options = self.policy.options if isinstance(self.policy, Model) else {}
        return {key: value for key, value in (options | self.env).items() if key not in left_out}

    def _environment(self, case: Any, capacity: Any, objective: str) -> gym.Env:
        task = task_of(case)
        if (key := (task.name, objective, capacity)) not in self._made:
            # A world has no padding, so only a scenario can set the size.
            options: dict[str, Any] = {task.argument: _Padded(case, capacity)} | self._options("world")
            env = gym.make(task.env_id(objective), disable_env_checker=True, **options)
            self._made = {key: env if self.wrapper is None else self.wrapper(env)}
        return self._made[key]


def _mask(env: Any, info: Mapping[str, Any]) -> np.ndarray:
    """The actions that the environment allows, as its wrappers have it."""
    mask = np.ravel(env.get_wrapper_attr("action_masks")()).astype(bool)
    told = np.ravel(info.get("action_mask", ())).astype(bool)
    if told.size == mask.size and not np.array_equal(told, env.unwrapped.action_masks()):
        mask &= told
    sizes = getattr(env.action_space, "nvec", [getattr(env.action_space, "n", 0)])
    if mask.size != sum(sizes):
        raise InputError(
            f"the wrapper acts in {env.action_space}, but action_masks() has {mask.size} entries. "
            "Give the wrapper an action_masks() that fits its own actions"
        )
    if not all(axis.any() for axis in np.split(mask, np.cumsum(sizes)[:-1])):
        raise InputError("the wrapper's mask allows no action. It must always allow one, such as stop")
    return mask


def _as_array(scores: Any) -> np.ndarray:
    if isinstance(scores, tuple | list) and len(scores) > 0 and not np.isscalar(scores[0]):
        return np.concatenate([_as_array(axis) for axis in scores])
    if hasattr(scores, "detach"):
        scores = scores.detach().cpu().double().numpy()
    with contextlib.suppress(TypeError, ValueError):
        return np.asarray(scores, dtype=np.float64).ravel()
    raise InputError(f"the policy must return an array of scores, not {type(scores).__name__}")


def best_legal(scores: Any, mask: np.ndarray, space: spaces.Space) -> Any:
    scores = _as_array(scores)
    if scores.size != mask.size:
        raise InputError(f"the policy must return a score for each of {mask.size} actions, not {scores.size}")
    if np.isnan(scores[mask]).any():
        raise InputError(f"the policy scored the legal action {np.argmax(np.isnan(scores) & mask)} as NaN")
    ranks = np.where(mask, np.maximum(scores, _LEAST), -np.inf)  # A legal action may score -inf.
    if not isinstance(space, spaces.MultiDiscrete):
        return int(ranks.argmax())
    if (space.nvec == space.nvec[0]).all():
        return ranks.reshape(len(space.nvec), -1).argmax(axis=1)
    return np.array([axis.argmax() for axis in np.split(ranks, np.cumsum(space.nvec)[:-1])])
