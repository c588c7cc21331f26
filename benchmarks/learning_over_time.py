"""Measure, for docs/results.md, the controllers that the commands there train, and `wsr-frames` on a city.

python benchmarks/learning_over_time.py streams RUNS
python benchmarks/learning_over_time.py moving RUNS
python benchmarks/learning_over_time.py city SITES.npz
"""

import sys
from pathlib import Path

from results_page import SAVED, keep_report, keep_table, percent, write_pages

import dc_agents
import dc_gym
from dc_experiments import compare, suite

RUNS = {
    "streams": [
        *(f"streams/seed-{seed}" for seed in range(3)),
        "clone",
        *(f"clone-{reward}.safetensors" for reward in ("team", "own", "difference")),
    ],
    "moving": ["moving"],
}
OPPONENTS = {"streams": ["guard", "wsr-frames"], "moving": ["a3", "local-search"]}
CITY_TRACES = {100: 40, 816: 5}


def trained(world: str, folder: Path) -> None:
    """Each run against `reserve` and against the first opponent, on the same traces."""
    methods = {name: name for name in ("reserve", *OPPONENTS[world])}
    methods |= {name: folder / name for name in RUNS[world]}
    rival, out = OPPONENTS[world][0], folder / f"report-{world}"
    by_reserve, by_rival = (
        compare(suite(world), methods, out=out, against=against).summary for against in ("reserve", rival)
    )
    rows = [["controller", "CPU seconds of training", "% of `reserve`", f"% of `{rival}`"]]
    for name in methods:
        seconds = f"{dc_agents.load(folder / name).curve[-1]['seconds']:.0f}" if name in RUNS[world] else ""
        shares = (percent(each[name].of_reference) for each in (by_reserve, by_rival))
        rows.append([f"`{name.removesuffix('.safetensors')}`", seconds, *shares])
    keep_table(f"learning/{world}", rows)


def city(sites: Path) -> None:
    for users, traces in CITY_TRACES.items():
        world = dc_gym.world(sites, users=users, demand="overload")
        methods = {"reserve": SAVED / "tuned" / f"reserve-{users}-users.toml"}
        methods |= {name: name for name in ("wsr-frames", "guard")}
        report = compare(world, methods, instances=traces, bound=False, against="reserve")
        keep_report(f"learning/{users}-users", report.as_dict())


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in (*RUNS, "city"):
        raise SystemExit(__doc__)
    if sys.argv[1] == "city":
        city(Path(sys.argv[2]))
    else:
        trained(sys.argv[1], Path(sys.argv[2]))
    write_pages()
