"""What every task's benchmarks share. A function here sets work up, and returns a call that times it."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

Timer = Callable[[], float]


class Pair(NamedTuple):
    """The figure is the time of `task` over that of `against`, or its seconds if it stands alone."""

    title: str
    task: Callable[[], Timer]
    against: Callable[[], Timer] | None = None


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


def single_step(env_id: str, steps: int) -> Timer:
    """A step of `gym.make`, resets included. The actions are drawn beforehand, as for the ruler."""
    env, rng, actions = gymnasium.make(env_id), np.random.default_rng(0), []
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(random_legal(info["action_mask"], rng, env.action_space.shape))
        _, _, *ends, info = env.step(actions[-1])
        if any(ends):
            _, info = env.reset()

    def replay() -> None:
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return timer_of(replay, steps)


def batched_step(env_id: str, steps: int, copies: int = 64, **arguments: Any) -> Timer:
    """A step of one of many copies, resets included. A step that only resets a copy does not count as one.

    Each call times the next `steps` of one long run, whose actions a twin environment draws beforehand.
    """
    envs, twin = (gymnasium.make_vec(env_id, copies, **arguments) for _ in range(2))
    envs.reset(seed=0)
    rng, masks, ended = np.random.default_rng(0), twin.reset(seed=0)[1]["action_mask"], np.zeros(copies, bool)

    def timer() -> float:
        nonlocal masks, ended
        actions, real_steps = [], 0
        for _ in range(steps):
            actions.append(random_legal(masks, rng, envs.single_action_space.shape))
            real_steps += int((~ended).sum())
            _, _, terminated, truncated, infos = twin.step(actions[-1])
            masks, ended = infos["action_mask"], terminated | truncated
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
