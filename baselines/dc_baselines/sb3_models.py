"""Stable-Baselines3's models, as `Agent` needs them. Nothing here imports that library or torch."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from dc_gym.envs.columns import FRAME_FEATURES
from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.seen import parts_of
from dc_gym.tasks.table import task_named

_TABLES = ("tuples", "users", "picos", "macros")
# These change neither the rules nor what a model sees, or `Model` does their work.
_HARMLESS_WRAPPERS = {
    *("OrderEnforcing", "PassiveEnvChecker", "Monitor", "RecordEpisodeStatistics", "RecordVideo"),
    *("FlattenObservation", "FilterObservation", "ClipReward", "NormalizeReward", "TransformReward"),
    *("VecMonitor", "VecCheckNan", "VecNormalize", "VecVideoRecorder"),
}


def is_model(candidate: Any) -> bool:
    """Whether this is a Stable-Baselines3 model or policy, told without importing torch."""
    return hasattr(getattr(candidate, "policy", candidate), "obs_to_tensor")


def form_of(space: spaces.Space, over_frames: bool) -> str:
    """The `actions` that an action space is for."""
    if not isinstance(space, spaces.MultiDiscrete):
        return "move"
    # A pair's second axis is the longer one, unless each user has one slot.
    return "pair" if len(space.nvec) == 2 and (space.nvec[0] < space.nvec[1] or not over_frames) else "all"


def shows_frames(space: spaces.Space) -> bool:
    """Whether an observation space has the columns of the environments over frames."""
    return isinstance(space, spaces.Dict) and any(
        key in space.spaces and space[key].shape[-1:] == (len(FRAME_FEATURES[key]),)  # type: ignore[index]
        for key in ("tuples", "users")
    )


class Model:
    """The part of a Stable-Baselines3 model that acts. A bare `predict` would drop the mask."""

    def __init__(self, model: Any) -> None:
        self.network = getattr(model, "policy", model)
        if not isinstance(self.network.action_space, spaces.Discrete | spaces.MultiDiscrete):
            raise InputError(f"the model's actions must be discrete, not {self.network.action_space}")
        self.network.set_training_mode(False)
        space = self.network.observation_space
        # A model that has lost its environment shows by its spaces what it was trained for.
        form = form_of(self.network.action_space, shows_frames(space))
        self.task = "snapshot" if isinstance(space, spaces.Dict) else None
        if shows_frames(space) or form == "all":
            self.task = "frames"
        self.options = {"actions": form} if self.task or form != "move" else {}
        if self.task == "frames" and len(space.shape or ()) == 2:
            self.options["observation"] = "array"
        # A pickled VecNormalize keeps its statistics and leaves its environments behind.
        self.normalizer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self.capacity = None
        if isinstance(space, spaces.Dict) and set(_TABLES) <= set(space):
            tuples, users, picos, macros = ((space[key].shape or (0,))[0] for key in _TABLES)
            self.capacity = Capacity(users, tuples // users, picos, macros)

    def episode(self, space: spaces.Space) -> Callable[[Any, np.ndarray], Any]:
        """A function from an observation and its mask to the actions' scores, for one episode in `space`."""
        network, memory = self.network, None
        if space != network.action_space:
            raise InputError(
                f"the model acts in {network.action_space}, and this environment in {space}. "
                "Give Agent(model, env=...) the scenario or world that it was trained on"
            )
        network.set_training_mode(False)

        def scores(observation: Any, mask: np.ndarray) -> Any:
            nonlocal memory
            observation = self._as_trained(observation)
            if "action_masks" in inspect.signature(network.predict).parameters:
                action = network.predict(observation, deterministic=True, action_masks=mask)[0]
                return spaces.flatten(space, action)  # One-hot.
            found, memory = self._scores(network.obs_to_tensor(observation)[0], memory)
            return found

        return scores

    def _as_trained(self, observation: Any) -> Any:
        space = self.network.observation_space
        if isinstance(observation, dict) and isinstance(space, spaces.Dict):
            observation = {key: observation[key] for key in space}
        elif isinstance(observation, dict):
            observation = np.concatenate([np.ravel(observation[key]) for key in sorted(observation)])
        elif len(space.shape or ()) == 1:
            observation = np.ravel(observation)
        return observation if self.normalizer is None else self.normalizer.normalize_obs(observation)

    def _scores(self, observation: Any, memory: Any) -> tuple[Any, Any]:
        network = self.network
        if hasattr(network, "q_net"):
            return network.q_net(observation), None
        if hasattr(network, "quantile_net"):
            return network.quantile_net(observation).mean(dim=1), None
        if hasattr(network, "lstm_actor"):
            weight = next(network.lstm_actor.parameters())
            memory = memory or (weight.new_zeros(network.lstm_hidden_state_shape),) * 2
            distribution, memory = network.get_distribution(observation, memory, weight.new_zeros(1))
            memory = tuple(part.detach() for part in memory)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(observation)
        elif hasattr(network, "action_net"):
            features = network.extract_features(observation, network.features_extractor)
            return network.action_net(features), None
        else:
            raise InputError(
                f"cannot read scores from a {type(network).__name__}. Give Agent a function that returns them"
            )
        axes = distribution.distribution
        return [axis.logits for axis in axes] if isinstance(axes, list) else axes.logits, memory


def training_options(model: Any, has_options: bool, has_wrapper: bool) -> dict[str, Any]:
    """The "task", "objective" and "seen" cases of a model's environment, and its options but the defaults.

    Under other options or without its wrappers a model would play another game, so those must be known.
    """
    envs = model.get_env() if hasattr(model, "get_env") else None
    if envs is None or getattr(envs, "closed", False) or not envs.has_attr("task"):
        if not has_options:
            raise InputError(
                "the model has no dc-gym environment to tell its rules, as after loading it from a file. "
                "Give those that it was trained with, as in "
                'dc_baselines.Agent(model, env={"moves": "add"}), or env={} for the defaults'
            )
        return {}
    if not has_wrapper and (lost := [name for name in _wrappers(envs) if name not in _HARMLESS_WRAPPERS]):
        raise InputError(
            f"the model was trained inside {', '.join(lost)}, and would play without. Give "
            "dc_baselines.Agent(model, wrapper=...) a function that wraps an environment. If "
            "that changes only rewards, give Agent(model.policy, env={...}) instead"
        )
    told = {name: envs.get_attr(name, 0)[0] for name in ("task", "objective")}
    source, split = (envs.get_attr(name, 0)[0] for name in (task_named(told["task"]).argument, "split"))
    told["seen"] = parts_of(source, split)
    if not envs.has_attr("rules"):
        return told
    rules = envs.get_attr("rules", 0)[0]
    return {name: value for name, value in vars(rules).items() if value != getattr(type(rules), name)} | told


def _wrappers(envs: Any) -> list[str]:
    """The names of the wrappers around a `VecEnv`, and of those around its first environment."""
    if hasattr(envs, "venv"):
        return [type(envs).__name__, *_wrappers(envs.venv)]
    try:
        # The environment may be in another process, and its text lists its wrappers: <Outer<Inner<Env<id>>>>.
        text = envs.env_method("__str__", indices=0)[0]
    except InputError:  # The native batch, which takes no wrappers.
        return []
    of_rewards = {kind.__name__ for kind in gymnasium.RewardWrapper.__subclasses__()}
    names = re.findall(r"<(\w+)(?:, [^<]*)?", re.sub(r"<\w+(<[\w/.-]+>| instance)>+$", "", text))
    return [name for name in names if name not in of_rewards]
