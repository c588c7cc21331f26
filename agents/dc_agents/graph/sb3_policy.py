"""`TupleNetwork` as a policy for sb3-contrib's MaskablePPO."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from dc_agents.architecture import Architecture
from dc_agents.graph.layers import columns_for
from dc_agents.graph.network import TupleNetwork
from dc_baselines.sb3_models import form_of, shows_frames
from dc_gym.envs.columns import FEATURES, FRAME_FEATURES
from dc_gym.errors import InputError

# Finite, so that a masked action adds 0 and not NaN to the entropy.
_MASKED = -1e8
# A new policy's log-odds of wishing a tuple against wishing none, and what each flag adds to them.
_FIRST_ODDS = -4.0
_FIRST_FLAGS = (
    ("tuples", "held", 4),
    ("users", "ongoing", 4),
    ("tuples", "previous", 2),
    ("tuples", "legal", 2),
)


class TuplePolicy(MaskableActorCriticPolicy):
    """A policy whose weights fit every size of network, for `actions="move"` or, over frames, "all".

    It reads the mask from the observation, so it never takes a masked action, even through a bare `predict`.
    With "all" a new one keeps the users that it serves, and now and then admits one who fits.

    Args:
        architecture: what SB3's `policy_kwargs` may hold:
            width: numbers kept for each tuple; 32 by default. Most of the cost grows with its square.
            cell_width: numbers kept for each pico and macro; 32.
            layers: rounds of messages between tuples, users and cells; 2.
            linear: True scores a move by a weighted sum of its inputs.
            sees_blocked: False skips the tuples that are neither legal nor held, which suits `moves="add"`.

    Example:
        >>> from dc_agents import TuplePolicy, make_vec_env
        >>> from sb3_contrib import MaskablePPO
        >>> envs = make_vec_env("wsr", n_envs=8, scaled=True)
        >>> model = MaskablePPO(TuplePolicy, envs, gamma=1.0, n_steps=8, policy_kwargs={"width": 16})
        >>> model.learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **architecture: Any,
    ) -> None:
        over_frames = shows_frames(observation_space)
        is_known = isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete)
        form = form_of(action_space, over_frames) if is_known else None
        if form not in ("move", "all") or not isinstance(observation_space, spaces.Dict):
            raise InputError(
                'TuplePolicy needs a dc-gym environment with actions="move" or "all", and its own observation'
            )
        kind = "per-user" if form == "all" else "graph"
        self._columns = columns_for("frames" if over_frames else "snapshot")
        self._architecture = Architecture(kind=kind).replace(**architecture)
        if self._architecture.kind != kind:
            raise InputError(f'actions="{form}" needs a network of the kind {kind!r}')
        optimizer: dict[str, Any] = {"optimizer_class": optimizer_class, "optimizer_kwargs": optimizer_kwargs}
        super().__init__(observation_space, action_space, lr_schedule, **optimizer)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = TupleNetwork(self._architecture, self._columns)
        if self._architecture.kind == "per-user":
            _begin_by_keeping_users(self.network)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        kept = ("observation_space", "action_space", "lr_schedule", "optimizer_class", "optimizer_kwargs")
        return {name: inherited[name] for name in kept} | dataclasses.asdict(self._architecture)

    def logits(self, obs: Mapping[str, Tensor], action_masks: Any = None) -> tuple[Tensor, Tensor]:
        """The masked scores (batch, actions) and the values (batch,), for observations of any padded size."""
        scores, values = self.network(obs)
        legal = obs["action_mask"] > 0
        if action_masks is not None:
            legal = legal & torch.as_tensor(action_masks, device=legal.device).reshape(legal.shape).bool()
        return torch.where(legal, scores, _MASKED), values

    # The next two skip SB3's distribution class, which normalises and validates all logits twice a call.

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        _refuse_normalised(obs)
        logits, values = self.logits(obs, action_masks)
        log_probs = self._by_axis(logits).log_softmax(dim=2)
        flat = log_probs.flatten(0, 1)
        actions = flat.argmax(dim=1, keepdim=True) if deterministic else flat.exp().multinomial(1)
        taken = flat.gather(1, actions).view(len(logits), -1).sum(dim=1)
        return actions.view(len(logits), *self.action_space.shape or ()), values[:, None], taken

    def evaluate_actions(self, obs: Any, actions: Tensor, action_masks: Any = None) -> Any:
        logits, values = self.logits(obs, action_masks)
        logits = self._by_axis(logits)
        log_probs = logits.log_softmax(dim=2)
        entropy = -(logits.softmax(dim=2) * log_probs).sum(dim=(1, 2))
        taken = log_probs.gather(2, actions.long().view(len(logits), -1, 1)).sum(dim=(1, 2))
        return values[:, None], taken, entropy

    def _by_axis(self, logits: Tensor) -> Tensor:
        """(batch, axes, choices). Under "all" each row chooses by itself."""
        return logits.view(len(logits), *(self.action_space.shape or (1,)), -1)

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        _refuse_normalised(obs)
        return self.action_dist.proba_distribution(action_logits=self.logits(obs, action_masks)[0])

    def predict_values(self, obs: Any) -> Tensor:
        return self.network(obs)[1][:, None]


@torch.no_grad()
def _begin_by_keeping_users(network: Any) -> None:
    """Random wishes stall so many users that serving nobody pays more, and PPO would learn that and stay.

    Each flag gets one number of a tuple's vector to itself, and so reaches the score unchanged.
    """
    network.score.bias[0] += _FIRST_ODDS
    writers = [network.embed.tuples, network.embed.users]
    writers += [layer[name] for layer in network.layers for name in ("own", "pico_down", "user_down")]
    for number, (key, name, odds) in enumerate(_FIRST_FLAGS[: network.architecture.width]):
        flag = network.places[key][0].index(FRAME_FEATURES[key].index(name))
        if network.architecture.linear:  # Its inputs are a tuple's, and then its user's.
            network.score.weight[0, flag + (network.embed.tuples.in_features if key == "users" else 0)] = odds
            continue
        for writer in writers:
            for weights in writer.parameters():
                weights[number] = 0
        network.embed[key].weight[number, flag], network.score.weight[0, number] = 1, odds


def _refuse_normalised(obs: Mapping[str, Tensor]) -> None:
    """The graph is built from flags and indices, which are whole numbers until something rescales them."""
    exact = [obs[key][0] for key in ("action_mask", "tuple_pico", "parent")]
    exact += [obs[key][0, :, FEATURES[key].index("valid")] for key in ("tuples", "users", "picos", "macros")]
    if torch.cat(exact).float().frac().any():
        raise InputError(
            "TuplePolicy needs the observation as it is, and scales it by itself. "
            "Use VecNormalize(envs, norm_obs=False), and no other wrapper that rescales observations"
        )
