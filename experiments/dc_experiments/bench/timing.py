"""What every task's benchmarks share. A function here sets work up, and returns a call that times it."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np

Timer = Callable[[], float]
Policy = Callable[[Any], Any]


class Pair(NamedTuple):
    """The figure is the time of `task` over that of `against`, or its seconds if it stands alone."""

    title: str
    task: Callable[[], Timer]
    against: Callable[[], Timer] | None = None


def tenfold(title: str, task: Callable[..., Timer], **size: int) -> Pair:
    """A task at ten times this size, against itself."""
    larger = {name: 10 * count for name, count in size.items()}
    return Pair(title, partial(task, **larger), partial(task, **size))


def timer_of(work: Callable[[], Any], units: float = 1) -> Timer:
    def timer() -> float:
        began = time.perf_counter()
        work()
        return (time.perf_counter() - began) / units

    return timer


def random_legal(masks: np.ndarray, rng: np.random.Generator, shape: Any = ()) -> np.ndarray:
    """`shape` is that of one action, whose axes must be equally long."""
    masks = masks.reshape(*masks.shape[:-1], *shape, -1)
    return (rng.random(masks.shape) + masks).argmax(axis=-1)


def _at_random(space: gymnasium.Space) -> Policy:
    rng = np.random.default_rng(0)

    def policy(observation: Any) -> np.ndarray:
        if isinstance(observation, dict):
            return random_legal(observation["action_mask"], rng, space.shape)
        return rng.integers(observation.shape[-2], size=observation.shape[:-2])  # A row for each action.

    return policy


def outside_step(env_id: str, steps: int) -> Timer:
    """A step of another project's environment under random actions, without its resets."""
    env = gymnasium.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def timer() -> float:
        env.reset(seed=0)
        began = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                paused = time.perf_counter()
                env.reset()
                began += time.perf_counter() - paused
        return (time.perf_counter() - began) / steps

    return timer


def cartpole_step() -> Timer:
    """The ruler for an environment's step."""
    return outside_step("CartPole-v1", 5000)


def single_step(env_id: str, steps: int, policy: Policy | None = None) -> Timer:
    """A step of `gym.make`, resets included. The actions, by default random, are found beforehand."""
    env, actions = gymnasium.make(env_id), []
    policy = policy or _at_random(env.action_space)
    observation = env.reset(seed=0)[0]
    for _ in range(steps):
        actions.append(policy(observation))
        observation, _, *ends, _ = env.step(actions[-1])
        if any(ends):
            observation = env.reset()[0]

    def replay() -> None:
        env.reset(seed=0)
        for action in actions[:-1]:
            if any(env.step(action)[2:4]):
                env.reset()
        env.step(actions[-1])

    return timer_of(replay, steps)


def batched_step(
    env_id: str, steps: int, copies: int = 64, policy: Policy | None = None, **arguments: Any
) -> Timer:
    """A step of one of many copies, resets included. A step that only resets a copy does not count as one.

    Each call times the next `steps` of one long run, whose actions a twin environment finds beforehand.
    """
    envs, twin = (gymnasium.make_vec(env_id, copies, **arguments) for _ in range(2))
    envs.reset(seed=0)
    choose = policy or _at_random(envs.single_action_space)
    observations, ended = twin.reset(seed=0)[0], np.zeros(copies, bool)

    def timer() -> float:
        nonlocal observations, ended
        actions, real_steps = [], 0
        for _ in range(steps):
            actions.append(choose(observations))
            real_steps += int((~ended).sum())
            observations, _, terminated, truncated, _ = twin.step(actions[-1])
            ended = terminated | truncated
        began = time.perf_counter()
        for action in actions:
            envs.step(action)
        return (time.perf_counter() - began) / real_steps

    return timer


def fresh_process(*arguments: str) -> Timer:
    """A Python process from start to end."""
    return timer_of(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))


def peak_of(statements: str) -> float | None:
    """The most memory in MiB of a process that runs these, on Linux only."""
    if sys.platform != "linux":
        return None
    # Not ru_maxrss, which a child inherits from this process.
    program = f"""
import gymnasium, dc_gym, dc_baselines
{statements}
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return int(subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout) / 1024
