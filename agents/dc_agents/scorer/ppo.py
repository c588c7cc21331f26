"""Stable-Baselines3's PPO for a scorer."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv

from dc_agents.scorer.sb3_policy import ScorerPolicy
from dc_agents.training.in_env import StockPPO

# Twins whose advantages spread more than so many times the median are scaled down to that.
_MOST_SPREAD = 2


class ScorerPPO(StockPPO):
    def make_model(self, envs: VecEnv, **settings: Any) -> PPO:
        if (twins := self.recipe.ppo.twins) > 1:
            settings |= {"rollout_buffer_class": TwinBuffer, "rollout_buffer_kwargs": {"twins": twins}}
        return PPO(ScorerPolicy, envs, **settings)

    def restart(self) -> None:
        super().restart()
        envs = self.model.env
        envs._seeds = [envs._seeds[copy // self.recipe.ppo.twins] for copy in range(envs.num_envs)]


class TwinBuffer(RolloutBuffer):
    """For copies that play the same cases in groups: an action is judged against its twins' at that step.

    Most of a return is the luck of what arrives next, which twins share, so this takes it out of the
    gradient. It is an input-dependent baseline, after Mao et al. (arXiv:1807.02264).
    """

    def __init__(self, *arguments: Any, twins: int, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        grouped = self.advantages.reshape(self.buffer_size, -1, self._twins)
        grouped -= grouped.mean(axis=2, keepdims=True)
        # Or one jammed network would drown all the others.
        spread = grouped.std(axis=(0, 2), keepdims=True)
        grouped /= np.maximum(spread, _MOST_SPREAD * np.median(spread)) + 1e-8
