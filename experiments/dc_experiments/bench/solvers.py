"""The benchmarks of the searches in crowded cells, and of the ceiling."""

from functools import partial
from typing import Any

from dc_baselines.controllers.frames.ceiling import ceiling
from dc_baselines.controllers.play import play
from dc_baselines.solver import solve
from dc_experiments.bench.timing import Pair, Timer, timer_of
from dc_gym.scenarios.resolve import scenario
from dc_gym.tasks.worlds import world

_SEEDS = range(3)
_USERS = 48


def _crowd(users: int) -> dict[str, Any]:
    """However many users there are, most of them fit."""
    return {"users": users, "min_rate": (200 / users, 800 / users)}


def crowded_frames(name: str, users: int) -> Timer:
    """The first two frames of a crowded world, in which most of its users come in."""
    import dc_agents

    controller = dc_agents.load(name) if name == "wsr-frames" else name
    traces = [world("streams", frames=2, **_crowd(users)).sample(seed) for seed in _SEEDS]
    return timer_of(lambda: [play(trace, controller) for trace in traces], len(traces))


def crowded_snapshot(users: int) -> Timer:
    """Local search on a crowded snapshot."""
    instances = [scenario("overload", **_crowd(users)).sample(seed) for seed in _SEEDS]
    return timer_of(lambda: [solve(instance, "local-search") for instance in instances], len(instances))


def quick_ceiling() -> Timer:
    """The default bound of a comparison on `streams`, for one trace."""
    return timer_of(partial(ceiling, world("streams").sample(0)))


def default_methods() -> Timer:
    """The methods that take part in it unasked."""
    trace = world("streams").sample(0)
    return timer_of(lambda: [play(trace, name) for name in ("reserve", "gels")])


PAIRS = {
    f"crowd-{name}": Pair(
        f"{name}, crowd of 10 / 1",
        partial(crowded_frames, name, 10 * _USERS),
        partial(crowded_frames, name, _USERS),
    )
    for name in ("local-search", "guard", "reserve", "wsr-frames", "gels")
} | {
    "crowd": Pair(
        "a snapshot, crowd of 10 / 1",
        partial(crowded_snapshot, 10 * _USERS),
        partial(crowded_snapshot, _USERS),
    ),
    "ceiling": Pair("ceiling / default methods", quick_ceiling, default_methods),
}
