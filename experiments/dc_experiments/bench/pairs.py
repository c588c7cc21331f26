"""The benchmark: pairs of tasks timed side by side, so that a busy machine slows both alike."""

import importlib.util
import textwrap
from functools import partial
from typing import Any

import numpy as np

from dc_baselines.jobs import Progress
from dc_experiments.bench import over_time, snapshot
from dc_experiments.bench.timing import Pair, cartpole_step, fresh_process, outside_step, single_step
from dc_experiments.machine import describe_machine
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.support.storage import stamp

FORMAT_VERSION = 1
_FILES = 10_000, 100_000


def pairs() -> dict[str, Pair]:
    """Everything that can be measured here, by name."""
    named = snapshot.PAIRS | over_time.PAIRS
    named["help"] = Pair("dc-gym --help, s", partial(fresh_process, "-m", "dc_experiments.cli", "--help"))
    if importlib.util.find_spec("mobile_env"):
        for size in ("small", "large"):
            step = partial(outside_step, f"mobile_env:mobile-{size}-central-v0", 20)
            named[f"mobile-{size}"] = Pair(f"mobile-env {size} / CartPole", step, cartpole_step)
        frame = partial(single_step, over_time.FRAMES_ID, 240)
        named["mobile-frame"] = Pair("mobile-env large / a frame", step, frame)
    return named


def bench(
    rounds: int = 21, only: list[str] | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """Measure the named pairs, or all of them and the peak "memory"."""
    check_integer("rounds", rounds, least=1)
    known = pairs()
    names = [check_choice("benchmark", name, [*known, "memory"]) for name in only or [*known, "memory"]]
    results: dict[str, Any] = {"machine": describe_machine(), "rounds": rounds, "figures": {}}
    for done, name in enumerate(names):
        if progress:
            progress(done, len(names))
        if name == "memory":
            results |= _memory()
        else:
            results["figures"][name] = _measure(known[name], rounds)
    if progress:
        progress(len(names), len(names))
    return stamp("bench", FORMAT_VERSION) | results


def _memory() -> dict[str, Any]:
    frames = partial(over_time.episode_mebibytes, over_time.FRAMES_ID, name="streams")
    downloads = partial(over_time.episode_mebibytes, over_time.DOWNLOADS_ID, name="downloads", load_mbps=10)
    return {
        "peak_mebibytes": snapshot.peak_mebibytes(snapshot.TEN_PAPERS),
        "episode_mebibytes": [frames(frames=count) for count in (1200, 12_000)],
        "download_mebibytes": [downloads(files=count) for count in _FILES],
    }


def _measure(pair: Pair, rounds: int) -> dict[str, Any]:
    timers = [make() for make in (pair.task, pair.against) if make]
    seconds = np.array([[timer() for timer in timers] for _ in range(rounds + 1)])[1:]  # The first compiles.
    figures = seconds[:, 0] / (seconds[:, 1] if pair.against else 1)
    low, median, high = np.percentile(figures, [25, 50, 75]).tolist()
    return {
        "title": pair.title,
        "median": median,
        "quartiles": [low, high],
        "seconds": np.median(seconds, axis=0).tolist(),
    }


def bytes_for_each_file(results: dict[str, Any]) -> float:
    """By how much an episode of downloads grows with its length."""
    return float(np.diff(results["download_mebibytes"])[0] * 2**20 / np.diff(_FILES)[0])


def cells_of(figure: dict[str, Any]) -> tuple[str, str, str]:
    """A figure's median, quartiles and times, as text."""
    spread, times = map(_digits, figure["quartiles"]), map(_duration, figure["seconds"])
    return _digits(figure["median"]), " to ".join(spread), " / ".join(times)


def as_text(results: dict[str, Any]) -> str:
    """The results in 80 columns."""
    lines = [f"{'':30}{'median':>8}{'quartiles':>17}   times"]
    for figure in results["figures"].values():
        lines.append("{:30}{:>8}{:>17}   {}".format(figure["title"], *cells_of(figure)))
    if results.get("peak_mebibytes"):
        lines.append(f"{'memory at 10 times, MiB':30}{results['peak_mebibytes']:8.0f}")
        short, long = results["episode_mebibytes"]
        lines.append(f"{'memory, 10 times the frames / 1':30}{long / short:7.2f}")
        lines.append(f"{'memory for each file, bytes':30}{bytes_for_each_file(results):8.0f}")
    note = f"Each figure is over {results['rounds']} rounds that time both sides in turn."
    if any(name.startswith("mobile") for name in results["figures"]):
        note += (
            " A step of mobile-env acts for all its users and moves them, like our frame and unlike our move."
        )
    return "\n".join([*lines, "", *textwrap.wrap(note, 80)])


def _digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def _duration(seconds: float) -> str:
    factor, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{_digits(seconds * factor)} {unit}"
