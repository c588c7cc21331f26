"""Playing an expert's demonstrations, with or without noise."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from dc_baselines.datasets.hdf5 import Episode, pack_episodes
from dc_baselines.experts.expert import Expert, instance_seed
from dc_gym.tasks.worlds import task_of

REFERENCE_EPISODES = 100


@dataclasses.dataclass(frozen=True)
class Demonstrator:
    """All that a worker needs in order to record any episodes of one dataset."""

    source: Any
    env_id: str
    arguments: dict[str, Any]
    expert: Expert
    seed: int
    noise: float

    def make_env(self) -> Any:
        return gymnasium.make(self.env_id, disable_env_checker=True, **self.arguments).unwrapped

    def __call__(self, episodes: range) -> bytes:
        """An HDF5 file of these episodes."""
        env = self.make_env()
        return pack_episodes([self._record(env, episode) for episode in episodes])

    def actions(self, episode: int) -> np.ndarray:
        """The actions of one episode, played afresh."""
        env, seed = self.make_env(), instance_seed(self.seed, episode)
        steps = self._play(env, self.source.sample(seed, env.split), seed, self.noise)
        return np.array([action for _, _, action, _, _ in steps][1:], np.int64)

    def _record(self, env: Any, episode: int) -> Episode:
        seed = instance_seed(self.seed, episode)
        case = self.source.sample(seed, env.split)
        steps = self._play(env, case, seed, self.noise)
        observations, infos, actions, rewards, ends = zip(*steps, strict=True)
        content, header = self.expert.teaching(env).to_store(case).to_arrays()
        arrays = {
            "observations": _stack(observations),
            "actions": np.array(actions[1:], np.int64),
            "rewards": np.array(rewards[1:]),
            "terminations": np.array([terminated for terminated, _ in ends[1:]]),
            "truncations": np.array([truncated for _, truncated in ends[1:]]),
            "infos": _stack(infos),
            task_of(case).kind: content | {"header": np.array(json.dumps(header).encode())},
        }
        metadata = {"id": episode, "seed": seed, "total_steps": len(rewards) - 1, "rewards_sum": sum(rewards)}
        if episode < REFERENCE_EPISODES:
            for key, noise in (("expert_return", 0.0), ("random_return", 1.0)):
                metadata[key] = sum(reward for *_, reward, _ in self._play(env, case, seed, noise))
        return Episode(arrays, metadata)

    def _play(self, env: Any, case: Any, seed: int, noise: float) -> Iterator[tuple[Any, ...]]:
        """Yield each state's observation and info, with the action, reward and ends of the step to it."""
        generator, teaching = np.random.default_rng(seed), self.expert.teaching(env)
        observation, info = env.reset(seed=seed, options={task_of(case).kind: case})
        action, reward, ends = None, 0.0, [False, False]
        while True:
            (chosen,), (right,) = teaching.label(env)
            info |= {"right_actions": right.view(np.int8), "expert_action": chosen, **teaching.infos()}
            yield observation, info, action, reward, ends
            if any(ends):
                return
            action = teaching.with_noise(env, chosen, noise, generator)
            observation, reward, *ends, info = env.step(action)


def _stack(rows: tuple[Any, ...]) -> Any:
    """A row for each state. Of a dict it keeps the entries that every state has, in one shape."""
    if not isinstance(rows[0], dict):
        return np.array(rows)
    stacked = {}
    for key in rows[0]:
        with contextlib.suppress(KeyError, ValueError):
            stacked[key] = np.array([row[key] for row in rows])
    return stacked
