"""The benchmarks of frames and of downloads."""

from functools import partial
from typing import Any

import numpy as np

from dc_baselines.controllers.frames.ceiling import ceiling
from dc_baselines.controllers.play import play
from dc_baselines.controllers.rules import rule_named
from dc_experiments.bench.snapshot import crowd
from dc_experiments.bench.timing import (
    Pair,
    Timer,
    batched_step,
    cartpole_step,
    peak_of,
    single_step,
    tenfold,
    timer_of,
)
from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES
from dc_gym.tasks.worlds import world

FRAMES_ID, DOWNLOADS_ID = "dc_gym/WSRFrames-v0", "dc_gym/Downloads-v0"

_STEPS_TO_A_FULL_JAM = 700  # By then the first files are dropped, and no more gather.


def playing(name: str, *controllers: Any, seeds: int = 1, units: float = 1, **settings: Any) -> Timer:
    """`play` with each controller on a case of a world, radio included."""
    source = world(name, **settings)

    def timer() -> float:
        cases = [source.sample(seed) for seed in range(seeds)]  # Anew, since arrivals keep what they drew.
        return timer_of(lambda: [play(case, each) for case in cases for each in controllers], seeds * units)()

    return timer


def crowded_frames(name: str, users: int) -> Timer:
    """The first two frames of a crowded world, in which most of its users come in."""
    import dc_agents

    controller = dc_agents.load(name) if name == "wsr-frames" else name
    return playing("streams", controller, seeds=3, frames=2, **crowd(users))


def quick_ceiling() -> Timer:
    """The default bound of a comparison on `streams`, for one trace."""
    return timer_of(partial(ceiling, world("streams").sample(0)))


def robust_for_a_second(files: int = 3000) -> Timer:
    """`play` on 57 macros, for each second from the first arrival to the last."""
    seconds = np.ptp(world("downloads-57", files=files).sample(0).arrival_seconds)
    return playing("downloads-57", "robust", units=seconds, files=files)


def robust_steps(stepping: Any) -> Timer:
    """`single_step` or `batched_step` over whole episodes, with the actions of `robust`."""
    by_name = rule_named("downloads", "robust", "pf").weights()
    weights = np.array([by_name.get(name, 0) for name in DOWNLOAD_FEATURES], np.float32)
    return stepping(DOWNLOADS_ID, 1000, policy=lambda observation: (observation @ weights).argmax(axis=-1))


def jammed_batch() -> Timer:
    """A step of one of many copies under random actions, once the jam is at its worst."""
    timer = batched_step(DOWNLOADS_ID, steps := 20, world={"name": "downloads", "files": 20_000})
    for _ in range(_STEPS_TO_A_FULL_JAM // steps):
        timer()
    return timer


def episode_mebibytes(env_id: str, **settings: Any) -> float | None:
    """The most memory of a process that plays an episode with the first action throughout."""
    return peak_of(f"""
env = gymnasium.make("{env_id}", world={settings})
env.reset(seed=0)
action = env.action_space.sample() * 0
while not any(env.step(action)[2:4]):
    pass
""")


_DEFAULT_METHODS = partial(playing, "streams", "reserve", "gels")

PAIRS = {
    "frames": Pair("frame of 64 copies / CartPole", partial(batched_step, FRAMES_ID, 31), cartpole_step),
    # Twenty frames are ten seconds.
    "play": Pair(
        "reserve, 57 macros, s per s", partial(playing, "streams-57", "reserve", units=10, frames=20)
    ),
    "frames-10": tenfold("play, 10 times the frames / 1", partial(playing, "streams", "reserve"), frames=60),
    "files": Pair("file of 64 copies / CartPole", partial(robust_steps, batched_step), cartpole_step),
    "jam": Pair("the same in a jam / CartPole", jammed_batch, cartpole_step),
    "file": Pair("file of gym.make / CartPole", partial(robust_steps, single_step), cartpole_step),
    "robust": Pair("robust, 57 macros, s per s", robust_for_a_second),
    "files-10": tenfold("play, 10 times the files / 1", partial(playing, "downloads", "robust"), files=1000),
    **{
        f"crowd-{name}": tenfold(f"{name}, crowd of 10 / 1", partial(crowded_frames, name), users=48)
        for name in ("local-search", "guard", "reserve", "wsr-frames", "gels")
    },
    "ceiling": Pair("ceiling / default methods", quick_ceiling, _DEFAULT_METHODS),
}
