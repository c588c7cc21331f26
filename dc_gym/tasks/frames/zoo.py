"""The frame environments for PettingZoo, with an agent for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from dc_gym.envs.columns import LIMIT
from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice
from dc_gym.tasks.frames.env import FrameEnv
from dc_gym.tasks.frames.per_user import agent_views

REWARDS = ("team", "own", "difference")

_WHOLE = ("users", "tuples", "picos", "macros", "network", "tuple_pico", "parent")
_OF_SERVICE = ("association", "rates", "stalled", "user_id")


class ParallelFrames(ParallelEnv):
    """`parallel_env` makes one, and says what it is.

    Attributes:
        features: The name of each number in an agent's "observation".
        env: The Gymnasium environment that it is a view of.
    """

    def __init__(self, env: FrameEnv, reward: str, observation: str) -> None:
        self.env, self._reward = env, check_choice("reward", reward, REWARDS)
        self._is_plain = check_choice("observation", observation, ("dict", "array")) == "array"
        name = f"dc_gym_{env.objective}_frames_v0"
        self.metadata = env.metadata | {"name": name, "is_parallelizable": True}
        self.render_mode, self.features = env.render_mode, env.features
        users, slots, _, _ = env.batch.capacity
        self.possible_agents = [f"user_{row}" for row in range(users)]
        self.agents: list[str] = []
        self.action_spaces = {agent: spaces.Discrete(slots + 2) for agent in self.possible_agents}
        vector, mask = _numbers(len(self.features)), spaces.Box(0, 1, (slots + 2,), np.int8)
        self.observation_spaces = {
            agent: vector if self._is_plain else spaces.Dict({"observation": vector, "action_mask": mask})
            for agent in self.possible_agents
        }
        self.state_space = _numbers(len(self.state()))

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        """Begin an episode. `options` may give its "trace"."""
        # PettingZoo's own test passes an option that means nothing, so the others are ignored.
        observation, info = self.env.reset(seed=seed, options={"trace": (options or {}).get("trace")})
        self.agents = list(self.possible_agents)
        return self._seen(observation, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        """Play a frame, with an action for every agent."""
        if not isinstance(actions, Mapping):
            raise InputError(
                f"actions must be a dict from each agent to its action, not {type(actions).__name__}"
            )
        for agent in (agent for agent in self.agents if agent not in actions):
            raise InputError(f"actions has none for {agent}. Every agent acts, even in an empty row")
        observation, value, _, truncated, info = self.env.step([actions[agent] for agent in self.agents])
        rewards = info["user_rewards"] if self._reward == "own" else np.full(len(self.agents), value)
        if self._reward == "difference":
            rewards = self.env.batch.contributions()
        terminations, truncations = (dict.fromkeys(self.agents, flag) for flag in (False, truncated))
        if truncated:
            self.agents = []
        observations, infos = self._seen(observation, info)
        return observations, self._by_agent(rewards.tolist()), terminations, truncations, infos

    def state(self) -> np.ndarray:
        """The whole of the Gymnasium observation but its mask, as one vector."""
        whole = self.env.batch.observation
        return np.concatenate([whole[key].ravel() for key in _WHOLE], dtype=np.float32)

    def render(self) -> Any:
        return self.env.render()

    def _by_agent(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _seen(self, observation: dict[str, np.ndarray], info: dict[str, Any]) -> tuple[dict, dict]:
        """The observations and the infos. Some learners look for a mask in one, and some in the other."""
        views, columns = agent_views(observation), {key: info[key].tolist() for key in _OF_SERVICE}
        columns["action_mask"] = [view["action_mask"].copy() for view in views]
        infos = [
            {"value": info["value"]} | {key: column[row] for key, column in columns.items()}
            for row in range(len(views))
        ]
        observations = [view["observation"] for view in views] if self._is_plain else views
        return self._by_agent(observations), self._by_agent(infos)


def _numbers(count: int) -> spaces.Box:
    return spaces.Box(-LIMIT, LIMIT, (count,), np.float32)
