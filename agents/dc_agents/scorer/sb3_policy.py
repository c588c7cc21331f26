"""`ScorerNetwork` as a policy for Stable-Baselines3."""

from typing import Any

from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from dc_agents.architecture import Architecture
from dc_agents.scorer.network import ScorerNetwork
from dc_gym.errors import InputError


class ScorerPolicy(ActorCriticPolicy):
    """A policy for PPO or A2C that scores every row of the observation with one small network.

    It suits any environment whose observation is a `Box` of shape (actions, features), such as
    `dc_gym/Downloads-v0`. What it learns of one action holds for all, so it learns sooner than `MlpPolicy`.

    Args:
        width, layers: Of the hidden layers. Give these and the next two in SB3's `policy_kwargs`.
        linear: True scores a row by a weighted sum of its columns alone.
        cell_width: Of the critic's two hidden layers.

    Example:
        >>> from dc_agents import ScorerPolicy, make_vec_env
        >>> from stable_baselines3 import PPO
        >>> envs = make_vec_env("dc_gym/Downloads-v0", n_envs=8)
        >>> model = PPO(ScorerPolicy, envs, gamma=0.95, n_steps=8, policy_kwargs={"width": 16})
        >>> model.learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        width: int = 32,
        layers: int = 1,
        linear: bool = False,
        cell_width: int = 64,
        **settings: Any,
    ) -> None:
        shape = observation_space.shape if isinstance(observation_space, spaces.Box) else ()
        if len(shape) != 2 or action_space != spaces.Discrete(shape[0]):
            raise InputError(
                "ScorerPolicy needs a Box observation of shape (actions, features) and Discrete actions, "
                f"not {observation_space} and {action_space}"
            )
        self._architecture = Architecture(width, cell_width, layers, linear, kind="scorer")
        self._columns = {"rows": list(map(str, range(shape[1])))}
        super().__init__(observation_space, action_space, lr_schedule, **settings)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = ScorerNetwork(self._architecture, self._columns)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = ("width", "layers", "linear", "cell_width")
        return super()._get_constructor_parameters() | {key: getattr(self._architecture, key) for key in own}

    def _distribution_and_values(self, obs: Any) -> tuple[Distribution, Tensor]:
        scores, values = self.network(obs.float())
        return self.action_dist.proba_distribution(action_logits=scores), values[:, None]

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._distribution_and_values(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._distribution_and_values(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        return self._distribution_and_values(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._distribution_and_values(obs)[1]
