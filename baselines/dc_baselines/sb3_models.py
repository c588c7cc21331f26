"""Stable-Baselines3's models, as `Agent` needs them. Nothing here imports that library or torch."""

import inspect
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from dc_gym.envs.columns import FRAME_FEATURES
from dc_gym.errors import InputError
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.options import EnvOptions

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
        self.over_frames = shows_frames(self.network.observation_space)
        self.actions = form_of(self.network.action_space, self.over_frames)
        # A pickled VecNormalize keeps its statistics and leaves its environments behind.
        self.normalizer = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self.capacity = None
        space = self.network.observation_space
        if isinstance(space, spaces.Dict) and {"tuples", "users", "picos", "macros"} <= set(space):
            rows = {key: (space[key].shape or (0,))[0] for key in space}
            self.capacity = Capacity(
                rows["users"], rows["tuples"] // rows["users"], rows["picos"], rows["macros"]
            )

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
        return [axis.logits for axis in axes] if self.actions != "move" else axes.logits, memory


def training_rules(model: Any, warns_of_rules: bool, warns_of_wrappers: bool) -> dict[str, Any]:
    """The objective of a model's own environment and its other rules that are not the default, if known.

    "over_frames" is among them if it is an environment over frames.
    """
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
    rules, default = envs.get_attr("rules", 0)[0], vars(EnvOptions())
    own = {
        name: value for name, value in vars(rules).items() if name == "objective" or value != default[name]
    }
    return own | {"over_frames": True} if isinstance(rules, FrameEnvOptions) else own


def _wrappers(envs: Any) -> list[str]:
    """The names of the wrappers around a `VecEnv`, and of those around its first environment."""
    if hasattr(envs, "venv"):
        return [type(envs).__name__, *_wrappers(envs.venv)]
    try:
        # The environment may be in another process, and its text lists its wrappers: <Outer<Inner<Env<id>>>>.
        text = envs.env_method("__str__", indices=0)[0]
    except InputError:  # The native batch, which takes no wrappers.
        return []
    return re.findall(r"<(\w+)(?:, [^<]*)?", re.split("<AssociationEnv|<FrameEnv", text)[0])
