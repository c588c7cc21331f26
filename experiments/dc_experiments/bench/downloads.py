"""The benchmarks of downloads."""

import time
from functools import partial

import gymnasium
import numpy as np

from dc_baselines.controllers.play import play
from dc_baselines.controllers.rules import rule_named
from dc_experiments.bench.timing import Pair, Timer, cartpole_step, peak_of, timer_of
from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES
from dc_gym.tasks.worlds import world

ENV_ID = "dc_gym/Downloads-v0"

_COPIES = 64
_STEPS_TO_A_FULL_JAM = 700  # By then the first files are dropped, and no more gather.


def _robust_weights() -> np.ndarray:
    weights = rule_named("downloads", "robust", "pf").weights()
    return np.array([weights.get(name, 0) for name in DOWNLOAD_FEATURES], np.float32)


def robust_batch(steps: int = 1000) -> Timer:
    """A step of one of many copies over whole episodes, resets included. The actions are found beforehand."""
    envs, weights, actions = gymnasium.make_vec(ENV_ID, _COPIES), _robust_weights(), []
    observation = envs.reset(seed=0)[0]
    for _ in range(steps):
        actions.append((observation @ weights).argmax(axis=1))
        observation = envs.step(actions[-1])[0]
    return timer_of(partial(_replay, envs, actions), steps * _COPIES)


def robust_single(steps: int = 1000) -> Timer:
    """The same for a step of `gym.make`."""
    env, weights, actions = gymnasium.make(ENV_ID), _robust_weights(), []
    observation = env.reset(seed=0)[0]
    for _ in range(steps):
        actions.append((observation @ weights).argmax())
        observation = env.step(actions[-1])[0]
    return timer_of(partial(_replay, env, actions), steps)


def _replay(env: gymnasium.Env | gymnasium.vector.VectorEnv, actions: list[np.ndarray]) -> None:
    env.reset(seed=0)
    for action in actions:
        env.step(action)


def jammed_batch(steps: int = 20) -> Timer:
    """A step of one of many copies under random actions, once the jam is at its worst."""
    envs = gymnasium.make_vec(ENV_ID, _COPIES, world={"name": "downloads", "files": 20_000})
    envs.action_space.seed(0)
    _replay(envs, [envs.action_space.sample() for _ in range(_STEPS_TO_A_FULL_JAM)])

    def timer() -> float:
        actions, began = [envs.action_space.sample() for _ in range(steps)], time.perf_counter()
        for action in actions:
            envs.step(action)
        return (time.perf_counter() - began) / (steps * _COPIES)

    return timer


def playing(name: str, files: int, per_second: bool = False) -> Timer:
    """`play` with `robust`, radio included; in all, or for each second from the first arrival to the last."""
    source = world(name, files=files)
    seconds = np.ptp(source.sample(0).arrival_seconds) if per_second else 1
    return timer_of(lambda: play(source.sample(0), "robust"), seconds)


def episode_mebibytes(files: int) -> float | None:
    """The most memory of a process that plays an episode of `downloads` at a light load."""
    return peak_of(f"""
env = gymnasium.make("{ENV_ID}", world=dict(name="downloads", files={files}, load_mbps=10))
env.reset(seed=0)
while not env.step(0)[2]:
    pass
""")


PAIRS = {
    "files": Pair("file of 64 copies / CartPole", robust_batch, cartpole_step),
    "jam": Pair("the same in a jam / CartPole", jammed_batch, cartpole_step),
    "file": Pair("file of gym.make / CartPole", robust_single, cartpole_step),
    "robust": Pair("robust, 57 macros, s per s", partial(playing, "downloads-57", 3000, per_second=True)),
    "files-10": Pair(
        "play, 10 times the files / 1",
        partial(playing, "downloads", 10_000),
        partial(playing, "downloads", 1000),
    ),
}
