"""Stable-Baselines3's PPO for a scorer."""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from dc_agents.scorer.sb3_policy import ScorerPolicy
from dc_agents.training.in_env import StockPPO


class ScorerPPO(StockPPO):
    def make_model(self, envs: VecEnv, **settings: Any) -> PPO:
        return PPO(ScorerPolicy, envs, **settings)
