"""Measure, for docs/results.md, the opponents for downloads. It takes about 20 CPU minutes.

    python benchmarks/downloads.py melbourne.npz [FOLDER [NAME ...]]

The site list is that of docs/networks.md. Each full report goes under FOLDER, "results" by default, and the
same command resumes. Each rule is tuned for each world on its train split. Two more names are run only when
they are given: "busy" checks the worlds' loads, and "film" draws docs/images/downloads.gif.
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np
from results_page import ROOT, SAVED, keep_report, keep_table, percent, write_pages

import dc_baselines
import dc_gym
from dc_experiments import Report, compare, suite
from dc_experiments.cli import main as command
from dc_experiments.cli.options import progress_bar
from dc_experiments.comparison.statistics import share

TUNED = ["biased", "load-aware", "threshold", "considerate", "robust"]
RULES = ["max-sinr", "greedy", "selfish", *TUNED]
OPPONENTS = [*RULES, "ospa", "reassign"]

LOADS, DELAYS_MS = (50, 75, 100), (0, 5, 20, 50)
EPISODES, FEW_EPISODES = 50, 5

# Each load is the multiple of 5 at which max-sinr keeps the macros about as busy as those of `downloads`.
# Under TR 38.901 max-sinr hardly uses the macros, so there it is the picos that are.
VARIATIONS = {
    "in-band": {"band": "in", "load_mbps": 65},
    "38.901": {"channel": "38.901", "load_mbps": 110},
    "truncated": {"rate": "truncated", "load_mbps": 60},
}
# That rule gives Melbourne 15, where its outermost cells jam under every method. The ranking is at 10.
MELBOURNE_LOAD, MELBOURNE_JAMMED, MELBOURNE_FILES = 10, 15, 6000


def run(folder: Path, name: str, source: object, methods: object, **keywords: object) -> Report:
    with progress_bar(name) as progress:
        return compare(source, methods, out=folder / f"downloads-{name}", progress=progress, **keywords)


def rank(folder: Path, name: str, source: object, methods: object, **keywords: object) -> None:
    keep_report(f"downloads/{name}", run(folder, name, source, methods, **keywords).as_dict())


def dual_against_single(folder: Path) -> None:
    """`robust`, tuned for each point. One leg never waits, so single connectivity has no delay."""

    def robust(name: str, **settings: object) -> Report:
        return run(folder, name, dc_gym.world("downloads", **settings), ["robust"], instances=EPISODES)

    rows = [["load, Mbit/s", "single, Mbit/s", *(f"dual at {ms} ms, % of single" for ms in DELAYS_MS)]]
    for load in LOADS:
        single = robust(f"single-{load}", load_mbps=load, connectivity="single")
        duals = [
            robust(f"dual-{load}-{ms}-ms", load_mbps=load, backhaul_seconds=ms / 1000) for ms in DELAYS_MS
        ]
        cells = [f"{single.summary['robust'].utility:.1f}"]
        cells += [percent(share(each.utilities("robust"), single.utilities("robust")), 1) for each in duals]
        marked = (
            " ".join([cell, *each.marks("robust")])
            for cell, each in zip(cells, [single, *duals], strict=True)
        )
        rows.append([str(load), *marked])
    keep_table("downloads/dual", rows)


def tuned_for_melbourne(sites: str, rule: str) -> str:
    """On episodes as short as those that are tested. `compare` would tune on ones of the usual length."""
    path = SAVED / "tuned" / f"{rule}-melbourne.toml"
    settings = ["task=downloads", f"load_mbps={MELBOURNE_LOAD}", f"files={MELBOURNE_FILES}"]
    budget = ["--traces=1", f"--generations={16 if rule == 'robust' else 8}"]
    arguments = ["tune", f"--world={sites}", f"--method={rule}", f"--out={path}", *budget]
    is_finished = path.exists() and "finished = true" in path.read_text("utf-8")
    if not is_finished and command([*arguments, *(f"--set={each}" for each in settings)]):
        raise SystemExit(f"could not tune {path.name}")
    return str(path)


def melbourne(sites: str, load: int) -> dc_gym.World:
    return dc_gym.world(sites, task="downloads", load_mbps=load, files=MELBOURNE_FILES)


def busy_shares(sites: str) -> None:
    """Under max-sinr, on the train split."""
    worlds = {name: dc_gym.world(name) for name in ("downloads", "downloads-57")}
    worlds |= {f"`downloads` at {load}": dc_gym.world("downloads", load_mbps=load) for load in LOADS[:2]}
    worlds |= {name: dc_gym.world("downloads", **settings) for name, settings in VARIATIONS.items()}
    for load in (MELBOURNE_LOAD, MELBOURNE_JAMMED):
        worlds[f"Melbourne at {load}"] = dc_gym.world(sites, task="downloads", load_mbps=load)
    rows = [["world", "% macros busy", "% picos busy"]]
    for name, world in worlds.items():
        seeds = range(max(60_000 // world.capacity.files, 1))
        measures = [dc_baselines.play(world.sample(seed), "max-sinr").measures() for seed in seeds]
        busy = (np.mean([each[key] for each in measures]) for key in ("macro_busy", "pico_busy"))
        rows.append([name, *(f"{100 * each:.0f}" for each in busy)])
    keep_table("downloads/busy", rows)


def film() -> None:
    env = gymnasium.make(
        "dc_gym/Downloads-v0", world={"name": "downloads", "files": 60}, render_mode="rgb_array"
    )
    env.reset(seed=0)
    expert, pictures, terminated = dc_baselines.Expert("robust"), [], False
    while not terminated:
        terminated = env.step(expert.act(env))[2]
        pictures.append(env.render())
    dc_gym.save_gif(pictures, ROOT / "docs" / "images" / "downloads.gif", overwrite=True)


def measure(sites: str, folder: Path, name: str) -> None:
    if name == "load-100":
        rank(folder, name, suite("downloads"), OPPONENTS)
    elif name.startswith("load-"):
        world = dc_gym.world("downloads", load_mbps=int(name.removeprefix("load-")))
        rank(folder, name, world, OPPONENTS, instances=EPISODES)
    elif name == "long":
        rank(folder, name, dc_gym.world("downloads", files=10_000), OPPONENTS, instances=FEW_EPISODES)
    elif name == "dual":
        dual_against_single(folder)
    elif name == "melbourne":
        methods = {each: tuned_for_melbourne(sites, each) if each in TUNED else each for each in RULES}
        rank(folder, name, melbourne(sites, MELBOURNE_LOAD), methods, instances=FEW_EPISODES)
        jammed = melbourne(sites, MELBOURNE_JAMMED)
        rank(folder, "melbourne-jammed", jammed, methods, instances=2, untuned=True, against="robust")
    elif name == "busy":
        busy_shares(sites)
    elif name == "film":
        film()
    else:
        rank(folder, name, dc_gym.world("downloads", **VARIATIONS[name]), OPPONENTS, instances=20)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    everything = [*(f"load-{load}" for load in LOADS), "long", "dual", *VARIATIONS, "melbourne"]
    for each in sys.argv[3:] or everything:
        measure(sys.argv[1], Path(sys.argv[2] if len(sys.argv) > 2 else "results"), each)
    write_pages()
