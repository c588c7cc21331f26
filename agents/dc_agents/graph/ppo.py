"""MaskablePPO for a graph network.

γ is 1 from move to move, so that the return is the utility: a learner that discounted by move would be paid
to stop early. Over frames it discounts by frame.
"""

import dataclasses
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from dc_agents.graph.options import training_options
from dc_agents.graph.sb3_policy import TuplePolicy
from dc_agents.training.in_env import StockPPO
from dc_agents.training.optimizer import advantages


class GraphPPO(StockPPO):
    env_options = staticmethod(training_options)

    def make_model(self, envs: VecEnv, **settings: Any) -> MaskablePPO:
        settings["policy_kwargs"] = dataclasses.asdict(self.recipe.network)
        if self.recipe.task == "snapshot":
            settings["gamma"] = 1.0
            return MaskablePPO(TuplePolicy, envs, **settings)
        envs = FrameEnds(envs, settings["gamma"])
        model: Any = MaskablePPO(TuplePolicy, envs, rollout_buffer_class=FrameBuffer, **settings)
        model.rollout_buffer.envs = envs
        return model


class FrameEnds(VecEnvWrapper):
    """Notes which steps end a frame, and scales the rewards so that a return is about one frame's value.

    Attributes:
        ended: for each step that no buffer has taken yet, whether it ended each copy's frame.
    """

    def __init__(self, envs: VecEnv, discount: float) -> None:
        super().__init__(envs)
        self.ended: list[list[bool]] = []
        self._scale = 1 - discount

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, dones, infos = self.venv.step_wait()
        self.ended.append([info["frame_ended"] for info in infos])
        return observation, rewards * self._scale, dones, infos


class FrameBuffer(MaskableDictRolloutBuffer):
    """Applies γ only to the steps that end a frame. λ still applies to each step."""

    envs: FrameEnds

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        goes_on = 1 - np.vstack([self.episode_starts[1:], dones])
        discounts = np.where(self.envs.ended, self.gamma, 1.0) * goes_on
        self.envs.ended.clear()
        values = np.vstack([self.values, last_values.cpu().numpy().ravel()])
        self.advantages[:] = advantages(self.rewards, values, discounts, self.gae_lambda)
        self.returns = self.advantages + self.values
