"""Playing an expert's demonstrations, with or without noise."""

import dataclasses
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dc_baselines.datasets.hdf5 import Episode, pack_episodes
from dc_baselines.experts.expert import Expert
from dc_baselines.experts.lessons import instance_seed
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import move_gain
from dc_gym.engine.state import state_of
from dc_gym.tasks.frames.env import FrameEnv
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.snapshot.actions import MOVE, read_action
from dc_gym.tasks.snapshot.dynamics import BatchArrays
from dc_gym.tasks.snapshot.env import InstanceEnv

REFERENCE_EPISODES = 100

_PAIR_DRAWS = 1000


@dataclasses.dataclass(frozen=True)
class Demonstrator:
    """All that a worker needs in order to record any episodes of one dataset."""

    make_env: Callable[[], InstanceEnv]
    expert: Expert
    seed: int
    noise: float

    def __call__(self, episodes: range) -> bytes:
        """An HDF5 file of these episodes."""
        env = self.make_env()
        return pack_episodes([self._record(env, episode) for episode in episodes])

    def _record(self, env: InstanceEnv, episode: int) -> Episode:
        seed = instance_seed(self.seed, episode)
        observations, infos, actions, rewards, ends = zip(*self._play(env, seed, self.noise), strict=True)
        name, problem = ("trace", env.trace) if isinstance(env, FrameEnv) else ("instance", env.instance)
        # The last observation of a trace is of the frame after its last.
        kept = (
            dataclasses.replace(problem, n_frames=problem.n_frames + 1)
            if isinstance(problem, Trace)
            else problem
        )
        content, header = kept.to_arrays()
        arrays = {
            "observations": _stack(observations),
            "actions": np.array(actions[1:], np.int64),
            "rewards": np.array(rewards[1:]),
            "terminations": np.array([terminated for terminated, _ in ends[1:]]),
            "truncations": np.array([truncated for _, truncated in ends[1:]]),
            "infos": _stack(infos),
            name: content | {"header": np.array(json.dumps(header).encode())},
        }
        metadata: dict[str, float] = {
            "id": episode,
            "seed": seed,
            "total_steps": len(rewards) - 1,
            "rewards_sum": sum(rewards),
        }
        if episode < REFERENCE_EPISODES:
            for key, noise in (("expert_return", 0.0), ("random_return", 1.0)):
                replay = self._play(env, seed, noise, {name: problem})
                metadata[key] = sum(reward for *_, reward, _ in replay)
        return Episode(arrays, metadata)

    def _play(
        self, env: InstanceEnv, seed: int, noise: float, options: dict[str, Any] | None = None
    ) -> Iterator[tuple[dict[str, Any], dict[str, Any], Any, float, list[bool]]]:
        """Yield each state's observation and info, with the action, reward and ends of the step to it."""
        generator = np.random.default_rng(seed)
        observation, info = env.reset(seed=seed, options=options)
        action, reward, ends = None, 0.0, [False, False]
        while True:
            _, guide = self.expert.guide(env)
            expert_action = guide.action[0].copy()
            info["right_actions"] = guide.right[0].copy()
            info["expert_action"] = expert_action.reshape(env.action_space.shape or ())
            lesson, answer = guide.lessons[0], np.full(env.batch.capacity.users, -1, np.int32)
            assert lesson is not None
            answer[: lesson.instance.n_users] = lesson.association
            info["expert_association"], info["expert_value"] = answer, lesson.value
            yield observation, info, action, reward, ends
            if any(ends):
                return
            action = _with_noise(env, info["expert_action"], noise, generator)
            observation, reward, *ends, info = env.step(action)


def _with_noise(env: InstanceEnv, action: np.ndarray, noise: float, generator: np.random.Generator) -> Any:
    """With `actions="all"` each row errs on its own."""
    if env.rules.actions == "all":
        legal = env.action_masks().reshape(len(action), -1)
        at_random = (legal * (1 + generator.random(legal.shape))).argmax(axis=1)
        return np.where(generator.random(len(action)) < noise, at_random, action)
    move = _random_move(env, generator) if generator.random() < noise else None
    return action if move is None else move


def _random_move(env: InstanceEnv, generator: np.random.Generator) -> Any:
    """A legal action other than stop, or None."""
    mask, sizes = env.action_masks(), env.batch.actions.sizes
    if len(sizes) == 1:
        legal = np.flatnonzero(mask[:-1])
        return legal[generator.integers(len(legal))] if len(legal) else None
    # The masks hold for each axis alone, so many pairs that they allow are not legal.
    axes = (np.flatnonzero(axis) for axis in np.split(mask, sizes[:1]))
    pairs = np.column_stack([generator.choice(axis, _PAIR_DRAWS) for axis in axes])
    first = _first_legal(env.batch.arrays, pairs)
    return pairs[first] if first < len(pairs) else None


@kernel(allocates=False)
def _first_legal(copies: BatchArrays, pairs: np.ndarray) -> int:
    state = state_of(copies.states, 0)
    for index in range(len(pairs)):
        kind, leaving, entering = read_action(state, copies.episodes[0], pairs[index])
        if kind == MOVE and move_gain(state, leaving, entering) > -np.inf:
            return index
    return len(pairs)


def _stack(rows: tuple[dict[str, Any], ...]) -> dict[str, np.ndarray]:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
