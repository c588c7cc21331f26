"""Anything that acts in the environment, as a solver."""

import contextlib
import dataclasses
import inspect
import re
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dc_baselines.solution import Solution
from dc_gym.envs import ID_OF_OBJECTIVE
from dc_gym.envs.rules import Rules
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.scenarios.base import Capacity
from dc_gym.support.checks import check_choice

# These change neither the rules nor what a model sees, or `_Model` does their work.
_HARMLESS_WRAPPERS = {
    *("OrderEnforcing", "PassiveEnvChecker", "Monitor", "RecordEpisodeStatistics", "RecordVideo"),
    *("FlattenObservation", "FilterObservation", "ClipReward", "NormalizeReward", "TransformReward"),
    *("VecMonitor", "VecCheckNan", "VecNormalize", "VecVideoRecorder"),
}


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

    Example:
        >>> gain = dc_gym.FEATURES["tuples"].index("gain")
        >>> def scores(obs):
        ...     return np.r_[obs["tuples"][:, gain], np.zeros(len(obs["users"])), 1e-9]
        >>> Agent(scores, env={"moves": "add"}).solve(instance).value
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
        self.policy: Any = _Model(policy) if is_model(policy) else policy
        self.env = dict(env or {})
        self._trained_for = None
        if is_model(policy):
            trained = _training_rules(policy, warns_of_rules=env is None, warns_of_wrappers=wrapper is None)
            self._trained_for = trained.pop("objective", None)
            self.env = trained | self.env
        self.wrapper = wrapper
        self._made: dict[tuple[str, Capacity], gym.Env] = {}

    def __repr__(self) -> str:
        policy = self.policy.network if isinstance(self.policy, _Model) else self.policy
        name = getattr(policy, "__qualname__", type(policy).__name__)
        return f"<Agent of {name}, env={self.env}{', with a wrapper' if self.wrapper else ''}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_made": {}}

    def solve(
        self, instance: Instance, objective: str = "wsr", *, seed: int = 0, capacity: Capacity | None = None
    ) -> Solution:
        """Play one episode. `seed` draws a random start, and `capacity` is the size to pad to by default."""
        check_instance(instance)
        env = self._environment(instance, objective, capacity or Capacity.of(instance))
        inner: Any = env.unwrapped
        began = time.perf_counter()
        choose = self.policy.episode() if isinstance(self.policy, _Model) else self._by_scores
        observation, info = env.reset(seed=seed, options={"instance": instance})
        keeps_best = self.env.get("reward") == "best"
        best, best_value, over = None, -np.inf, False
        while True:
            if keeps_best and info["value"] > best_value:
                association = inner.association.copy()
                if objective == "wsr" or np.array_equal(association >= 0, instance.covered):
                    best, best_value = association, info["value"]
            if over:
                break
            action = choose(observation, _mask(env, info), env.action_space)
            # Every step spends a move, legal or not, so the episode ends whatever the policy does.
            observation, _, terminated, truncated, info = env.step(action)
            over = terminated or truncated
        solution = Solution.from_association(instance, inner.association if best is None else best, objective)
        return dataclasses.replace(solution, seconds=time.perf_counter() - began)

    def _by_scores(self, observation: Any, mask: np.ndarray, space: spaces.Space) -> Any:
        return _best_legal(self.policy(observation), mask, space)

    def _environment(self, instance: Instance, objective: str, capacity: Capacity) -> gym.Env:
        keywords = dict(self.env)
        if isinstance(self.policy, _Model):
            capacity = self.policy.capacity or capacity
            keywords.setdefault("actions", self.policy.actions)
        key = (check_choice("objective", objective, ID_OF_OBJECTIVE), capacity)
        if key not in self._made:
            if self._trained_for not in (None, objective):
                warnings.warn(
                    f"the model was trained for the objective {self._trained_for!r}, and plays {objective!r}",
                    stacklevel=3,
                )
            keywords.setdefault("scenario", _Padded(instance, capacity))
            env = gym.make(ID_OF_OBJECTIVE[objective], disable_env_checker=True, **keywords)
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


def _training_rules(model: Any, warns_of_rules: bool, warns_of_wrappers: bool) -> dict[str, Any]:
    """The objective of a model's own environment and its other rules that are not the default, if known."""
    envs = model.get_env() if hasattr(model, "get_env") else None
    if envs is None or getattr(envs, "closed", False) or not envs.has_attr("rules"):
        if warns_of_rules:
            warnings.warn(
                'the model has no dc-gym environment to tell its rules, so it plays with moves="all", '
                'start="empty", gains=True, the other defaults and no wrapper. '
                "Give those that it was trained with, as in Agent(model, env={...}); env={} confirms these",
                stacklevel=3,
            )
        return {}
    if warns_of_wrappers and (lost := [name for name in _wrappers(envs) if name not in _HARMLESS_WRAPPERS]):
        warnings.warn(
            f"the model was trained inside {', '.join(lost)}, and plays without. "
            "To keep that, give Agent(model, wrapper=...) a function that wraps an environment",
            stacklevel=3,
        )
    rules, default = vars(envs.get_attr("rules", 0)[0]), vars(Rules())
    return {name: value for name, value in rules.items() if name == "objective" or value != default[name]}


def _wrappers(envs: Any) -> list[str]:
    """The names of the wrappers around a `VecEnv`, and of those around its first environment."""
    if hasattr(envs, "venv"):
        return [type(envs).__name__, *_wrappers(envs.venv)]
    try:
        # The environment may be in another process, and its text lists its wrappers: <Outer<Inner<Env<id>>>>.
        text = envs.env_method("__str__", indices=0)[0]
    except InputError:  # The native batch, which takes no wrappers.
        return []
    return re.findall(r"<(\w+)(?:, [^<]*)?", text.partition("<AssociationEnv")[0])


def is_model(candidate: Any) -> bool:
    """Whether this is a Stable-Baselines3 model or policy, told without importing torch."""
    return hasattr(getattr(candidate, "policy", candidate), "obs_to_tensor")


class _Model:
    """The part of a Stable-Baselines3 model that acts. A bare `predict` would drop the mask."""

    def __init__(self, model: Any) -> None:
        self.network = getattr(model, "policy", model)
        if not isinstance(self.network.action_space, spaces.Discrete | spaces.MultiDiscrete):
            raise InputError(f"the model's actions must be discrete, not {self.network.action_space}")
        self.actions = "move" if isinstance(self.network.action_space, spaces.Discrete) else "pair"
        # A pickled VecNormalize keeps its statistics and leaves its environments behind.
        self.normalizer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self.capacity = None
        space = self.network.observation_space
        if isinstance(space, spaces.Dict) and {"tuples", "users", "picos", "macros"} <= set(space):
            rows = {key: (space[key].shape or (0,))[0] for key in space}
            self.capacity = Capacity(
                rows["users"], rows["tuples"] // rows["users"], rows["picos"], rows["macros"]
            )

    def episode(self) -> Callable[[Any, np.ndarray, spaces.Space], Any]:
        """A function that picks the actions of one episode."""
        network = self.network
        network.set_training_mode(False)
        takes_masks = "action_masks" in inspect.signature(network.predict).parameters
        memory = None

        def choose(observation: Any, mask: np.ndarray, space: spaces.Space) -> Any:
            nonlocal memory
            if space != network.action_space:
                raise InputError(
                    f"the model acts in {network.action_space}, and this environment in {space}. "
                    "Give Agent(model, env=...) the scenario that it was trained on"
                )
            observation = self._as_trained(observation)
            if takes_masks:
                return network.predict(observation, deterministic=True, action_masks=mask)[0]
            scores, memory = self._scores(network.obs_to_tensor(observation)[0], memory)
            return _best_legal(scores, mask, space)

        return choose

    def _as_trained(self, observation: Any) -> Any:
        space = self.network.observation_space
        if isinstance(observation, dict) and isinstance(space, spaces.Dict):
            observation = {key: observation[key] for key in space}
        elif isinstance(observation, dict):
            observation = np.concatenate([np.ravel(observation[key]) for key in sorted(observation)])
        return observation if self.normalizer is None else self.normalizer.normalize_obs(observation)

    def _scores(self, observation: Any, memory: Any) -> tuple[np.ndarray, Any]:
        network = self.network
        if hasattr(network, "q_net"):
            return _as_array(network.q_net(observation)), None
        if hasattr(network, "quantile_net"):
            return _as_array(network.quantile_net(observation).mean(dim=1)), None
        if hasattr(network, "lstm_actor"):
            weight = next(network.lstm_actor.parameters())
            memory = memory or (weight.new_zeros(network.lstm_hidden_state_shape),) * 2
            distribution, memory = network.get_distribution(observation, memory, weight.new_zeros(1))
            memory = tuple(part.detach() for part in memory)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(observation)
        elif hasattr(network, "action_net"):
            features = network.extract_features(observation, network.features_extractor)
            return _as_array(network.action_net(features)), None
        else:
            raise InputError(
                f"cannot read scores from a {type(network).__name__}. Give Agent a function that returns them"
            )
        axes = distribution.distribution if self.actions == "pair" else [distribution.distribution]
        return np.concatenate([_as_array(axis.logits) for axis in axes]), memory


def _as_array(scores: Any) -> np.ndarray:
    if isinstance(scores, tuple | list) and len(scores) == 2 and not np.isscalar(scores[0]):
        return np.concatenate([_as_array(axis) for axis in scores])
    if hasattr(scores, "detach"):
        scores = scores.detach().cpu().double().numpy()
    with contextlib.suppress(TypeError, ValueError):
        return np.asarray(scores, dtype=np.float64).ravel()
    raise InputError(f"the policy must return an array of scores, not {type(scores).__name__}")


def _best_legal(scores: Any, mask: np.ndarray, space: spaces.Space) -> Any:
    scores = _as_array(scores)
    if scores.size != mask.size:
        raise InputError(f"the policy must return a score for each of {mask.size} actions, not {scores.size}")
    if np.isnan(scores[mask]).any():
        raise InputError(f"the policy scored the legal action {np.argmax(np.isnan(scores) & mask)} as NaN")
    cuts: Any = np.cumsum(space.nvec)[:-1] if isinstance(space, spaces.MultiDiscrete) else []
    picks = [
        np.flatnonzero(legal)[np.argmax(axis[legal])]
        for axis, legal in zip(np.split(scores, cuts), np.split(mask, cuts), strict=True)
    ]
    return np.array(picks) if isinstance(space, spaces.MultiDiscrete) else int(picks[0])
