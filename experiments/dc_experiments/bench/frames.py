"""The benchmarks of the task over frames."""

from functools import partial

from dc_baselines.controllers.play import play
from dc_experiments.bench.timing import Pair, Timer, batched_step, cartpole_step, peak_of, timer_of
from dc_gym.tasks.worlds import world

ENV_ID = "dc_gym/WSRFrames-v0"


def playing(name: str, frames: int, per_second: bool = False) -> Timer:
    """`play` with `reserve` on a trace, radio included; in all, or for each second that is simulated."""
    trace = world(name, frames=frames).sample(0)
    return timer_of(lambda: play(trace, "reserve"), frames * trace.rules.frame_seconds if per_second else 1)


def episode_mebibytes(frames: int) -> float | None:
    """The most memory of a process that plays an episode of `streams`."""
    return peak_of(f"""
env = gymnasium.make("{ENV_ID}", world=dict(name="streams", frames={frames}))
env.reset(seed=0)
while not env.step([0] * 48)[3]:
    pass
""")


PAIRS = {
    "frames": Pair("frame of 64 copies / CartPole", partial(batched_step, ENV_ID, 31), cartpole_step),
    "play": Pair("reserve, 57 macros, s per s", partial(playing, "streams-57", 20, per_second=True)),
    "frames-10": Pair(
        "play, 10 times the frames / 1", partial(playing, "streams", 600), partial(playing, "streams", 60)
    ),
}
