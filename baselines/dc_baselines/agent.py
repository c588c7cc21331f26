"""Anything that acts in an environment, as a solver or, over frames, as a controller."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dc_baselines.sb3_models import Model, is_model, training_rules
from dc_baselines.solution import Solution
from dc_gym.envs.ids import find_id
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.objectives import objective_named
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks import worlds
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.opening import FrameBatch
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.forms import wishes


@dataclasses.dataclass(frozen=True)
class _Padded:
    """A scenario that only sets the size of the spaces."""

    instance: Instance
    capacity: Capacity

    def sample(self, seed: int, split: str = "train") -> Instance:
        return self.instance


class Agent:
    """Plays one episode on an instance, always taking the legal action of highest score.

    Args:
        policy: A function from an observation to a score for each action (for `actions="pair"`, the scores of
            the first axis and then those of the second), or a Stable-Baselines3 model with discrete actions.
        env: The keyword arguments of the environment that it was trained in. A model that still has its
            environment supplies those left out, and its spaces supply its size and action form. Otherwise
            the size is that of `env["scenario"]`, or of the instances compared.
        wrapper: A function from environment to environment, for the wrappers that it was trained with. A
            model needs none for `FlattenObservation`, `FilterObservation` or its own `VecNormalize`.
            A wrapper's `action_masks()` is obeyed, and so is a change that it makes to `info["action_mask"]`.

    The answer is the association at the end or, with `reward="best"`, the best that the episode saw.

    One that was trained over frames is a controller for `play` instead, and takes no `wrapper`. A model tells
    that by itself. For a function, give `env` a "world" or `actions="all"`, whose scores are each row's in
    turn.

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
        self._trained_for = None
        self.over_frames = "world" in self.env or self.env.get("actions") == "all"
        if is_model(policy):
            trained = training_rules(policy, warns_of_rules=env is None, warns_of_wrappers=wrapper is None)
            self._trained_for = trained.pop("objective", None)
            self.over_frames |= trained.pop("over_frames", False) or self.policy.over_frames
            self.env = trained | self.env
        if self.over_frames and wrapper is not None:
            raise InputError(
                "an Agent over frames takes no wrapper. Let the policy change the observation by itself"
            )
        self.wrapper = wrapper
        self._made: dict[tuple[str, Capacity], Any] = {}

    @property
    def objective(self) -> str | None:
        """The one that a model was trained for, if that is known."""
        return self._trained_for

    def __repr__(self) -> str:
        policy = self.policy.network if isinstance(self.policy, Model) else self.policy
        name = getattr(policy, "__qualname__", type(policy).__name__)
        return f"<Agent of {name}, env={self.env}{', with a wrapper' if self.wrapper else ''}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_made": {}}

    def solve(
        self, instance: Instance, objective: str = "wsr", *, seed: int = 0, capacity: Capacity | None = None
    ) -> Solution:
        """Play one episode.

        Args:
            objective: "wsr" or "pf".
            seed: serves a random start.
            capacity: the size to pad to, if neither the model nor `env` gives one.
        """
        check_instance(instance)
        if self.over_frames:
            raise InputError("this agent acts over frames, and answers no single instance. Give it to play")
        is_complete = objective_named(objective).is_complete
        env = self._environment(instance, objective, capacity or Capacity.of(instance))
        inner: Any = env.unwrapped
        began = time.perf_counter()
        model = self.policy.episode(env.action_space) if isinstance(self.policy, Model) else None
        observation, info = env.reset(seed=seed, options={"instance": instance})
        keeps_best = self.env.get("reward") == "best"
        best, best_value, over = None, -np.inf, False
        while True:
            if keeps_best and info["value"] > best_value and is_complete(instance.covered, inner.association):
                best, best_value = inner.association, info["value"]
            if over:
                break
            mask = _mask(env, info)
            scores = model(observation, mask) if model else self.policy(observation)
            # Every step spends a move, legal or not, so the episode ends whatever the policy does.
            observation, _, terminated, truncated, info = env.step(best_legal(scores, mask, env.action_space))
            over = terminated or truncated
        solution = Solution.from_association(instance, inner.association if best is None else best, objective)
        return dataclasses.replace(solution, seconds=time.perf_counter() - began)

    def act(self, frame: Frame) -> np.ndarray:
        """Over frames: the pico that each row wishes, after all the frame's actions."""
        if not self.over_frames:
            raise InputError(
                "this agent was not trained over frames. Give it to play, which has it solve each frame"
            )
        key = frame.objective, Capacity.of(frame.instance)
        if frame.index == 0 or key not in self._made:
            self._made = {key: self._viewer(*key)}
        batch, space, policy = self._made[key]
        batch.show(0, frame)
        while not batch.terminated[0]:
            observation = batch.observe(0)
            mask = observation["action_mask"].astype(bool)
            action = best_legal(policy(observation, mask), mask, space)
            if batch.rules.actions == "all":
                return wishes(frame.instance.tuple_pico, frame.previous, action, batch.capacity.slots)[0]
            batch.step(np.reshape(action, (1, -1)))
        return batch.association(0)

    def _viewer(
        self, objective: str, capacity: Capacity
    ) -> tuple[FrameBatch, spaces.Space, Callable[..., Any]]:
        """What shows it a trace's frames, the action space, and its scores for an observation and mask."""
        keywords = {key: each for key, each in self.env.items() if key not in ("split", "render_mode")}
        if (world := keywords.pop("world", None)) is not None:
            capacity = worlds.world(world).capacity
        if is_own_model := isinstance(self.policy, Model):
            capacity = self.policy.capacity or capacity
            keywords.setdefault("actions", self.policy.actions)
        batch = FrameBatch(capacity, 1, FrameEnvOptions.create(**keywords | {"objective": objective}))
        space = batch.actions.space()
        return batch, space, self.policy.episode(space) if is_own_model else lambda seen, _: self.policy(seen)

    def _environment(self, instance: Instance, objective: str, capacity: Capacity) -> gym.Env:
        keywords = dict(self.env)
        if isinstance(self.policy, Model):
            capacity = self.policy.capacity or capacity
            keywords.setdefault("actions", self.policy.actions)
        key = objective, capacity
        if key not in self._made:
            if self._trained_for not in (None, objective):
                warnings.warn(
                    f"the model trained for the objective {self._trained_for!r}, and plays {objective!r}",
                    stacklevel=3,
                )
            keywords.setdefault("scenario", _Padded(instance, capacity))
            env = gym.make(find_id(objective).name, disable_env_checker=True, **keywords)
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
    if isinstance(scores, tuple | list) and len(scores) == 2 and not np.isscalar(scores[0]):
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
    if isinstance(space, spaces.MultiDiscrete) and (space.nvec == space.nvec[0]).all():  # All axes at once.
        finite = np.maximum(scores, np.finfo(float).min)
        return np.where(mask, finite, -np.inf).reshape(len(space.nvec), -1).argmax(axis=1)
    cuts: Any = np.cumsum(space.nvec)[:-1] if isinstance(space, spaces.MultiDiscrete) else []
    picks = [
        np.flatnonzero(legal)[np.argmax(axis[legal])]
        for axis, legal in zip(np.split(scores, cuts), np.split(mask, cuts), strict=True)
    ]
    return np.array(picks) if isinstance(space, spaces.MultiDiscrete) else int(picks[0])
