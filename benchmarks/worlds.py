"""Measure, for docs/results.md, the opponents on the named worlds and on variations of `streams`.

    python benchmarks/worlds.py [FOLDER [NAME ...]]

Each full report goes under FOLDER, "results" by default, and the same command resumes. For each variation
`compare` tunes the rules. benchmarks/saved/tuned holds tunings of `reserve` that were made apart, as a check.
"""

import sys
from pathlib import Path

from results_page import SAVED, keep_report, write_pages

import dc_gym
from dc_experiments import compare, suite
from dc_experiments.cli.options import progress_bar

LEARNED = ["wsr-frames"]
RULES = ["reserve", "guard", "a3"]
SUITES = {
    "streams": [*LEARNED, *RULES, "gels", "greedy", "local-search", "anneal", "wsr", "max-sinr"],
    "streams-57": [*LEARNED, *RULES, "gels", "greedy", "local-search", "anneal", "wsr", "max-sinr"],
    "moving": [*RULES, "ospa", "local-search", "anneal", "pf", "max-sinr"],
}
# A twentieth of its default, as it goes on from the last frame's answer.
EVALUATIONS_FOR_EACH_USER = 100
MILP_TRACES = 10
TRACES_BEYOND_THE_SUITE = 1000

VARIATIONS = {
    "stall-0": {"stall_seconds": 0},
    "stall-1": {"stall_seconds": 1},
    "stall-15": {"stall_seconds": 15},
    "60-kmh": {"speeds_kmh": [3, 60]},
    "120-kmh": {"speeds_kmh": [3, 120]},
    "stale": {"report_delay": 1, "report_error_db": 2},
}


def run(folder: Path, name: str, source: object, methods: dict[str, object], **keywords: object) -> None:
    with progress_bar(name) as progress:
        report = compare(source, methods, out=folder / name, progress=progress, **keywords)
    keep_report(f"worlds/{name}", report.as_dict())


def measure(folder: Path, name: str) -> None:
    if name in SUITES:
        traces = suite(name)  # The rules are not tuned for `streams-57`, which its table says.
        options = {"anneal": {"evaluations": EVALUATIONS_FOR_EACH_USER * traces[0].n_users}}
        run(folder, name, traces, {method: method for method in SUITES[name]}, options=options, untuned=True)
    elif name == "milp":
        methods = {method: method for method in [*LEARNED, "reserve", "guard", "milp"]}
        options = {"milp": {"seconds": suite("streams")[0].rules.frame_seconds}}
        run(folder, name, suite("streams"), methods, instances=MILP_TRACES, options=options)
    elif name == "beyond":
        first, world = len(suite("streams")), dc_gym.world("streams")
        traces = [world.sample(first + each, "test") for each in range(TRACES_BEYOND_THE_SUITE)]
        methods = {method: method for method in [*LEARNED, "reserve"]}
        run(folder, name, traces, methods, bound=False, untuned=True)
    else:
        methods = {method: method for method in [*LEARNED, "reserve", "guard", "local-search"]}
        if (longer := SAVED / "tuned" / f"reserve-{name}.toml").exists():
            methods["reserve, tuned apart"] = str(longer)
        run(folder, name, dc_gym.world("streams", **VARIATIONS[name]), methods, bound=False)


if __name__ == "__main__":
    for each in sys.argv[2:] or [*SUITES, "milp", "beyond", *VARIATIONS]:
        measure(Path(sys.argv[1] if len(sys.argv) > 1 else "results"), each)
    write_pages()
