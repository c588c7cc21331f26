"""Measure, for docs/results.md, the controllers that the commands there train, and `wsr-frames` on a city.

python benchmarks/learning_over_time.py streams RUNS
python benchmarks/learning_over_time.py moving RUNS
python benchmarks/learning_over_time.py stock RUNS
python benchmarks/learning_over_time.py city SITES.npz
"""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from results_page import SAVED, keep_report, keep_table, percent, write_pages
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import dc_agents
import dc_gym
from dc_baselines import Agent
from dc_experiments import compare, suite

RUNS = {
    "streams": [f"streams/seed-{seed}" for seed in range(3)],
    "moving": ["moving"],
}
OPPONENTS = {"streams": ["guard", "wsr-frames"], "moving": ["a3", "local-search"]}
CITY_USERS, CITY_TRACES = 100, 40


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
        rows.append([f"`{name}`", seconds, *shares])
    keep_table(f"learning/{world}", rows)


def stock_model(seed: int) -> MaskablePPO:
    """As docs/train.md shows it."""
    envs = VecNormalize(dc_agents.make_vec_env(world="streams", n_envs=64), norm_obs=False, gamma=0.95)
    settings = {"n_steps": 16, "batch_size": 256, "n_epochs": 2, "gamma": 0.95, "gae_lambda": 0.7}
    settings |= {"policy_kwargs": {"width": 16, "cell_width": 16, "layers": 1}, "seed": seed}
    return MaskablePPO(dc_agents.TuplePolicy, envs, lambda left: 3e-3 * left, **settings).learn(160_000)


def stock(folder: Path) -> None:
    """Stock MaskablePPO's last weights, for each of three seeds. RUNS keeps those that are trained."""
    torch.set_num_threads(1)
    methods: dict[str, Any] = {}
    seconds = {}
    for seed in range(3):
        if not (path := folder / f"stock-{seed}.zip").exists():
            began = time.process_time()
            model = stock_model(seed)
            model.cpu_seconds = time.process_time() - began
            model.save(path)
        model = MaskablePPO.load(path)
        methods[f"seed {seed}"], seconds[f"seed {seed}"] = Agent(model, env={}), model.cpu_seconds
    report = compare(suite("streams"), methods | {"guard": "guard"})
    rows = [["MaskablePPO", "CPU seconds of training", "% of `guard`", "% of `reserve`"]]
    for name in methods:
        shares = (percent(report.versus(name, rival)) for rival in ("guard", "reserve"))
        rows.append([name, f"{seconds[name]:.0f}", *shares])
    keep_table("learning/stock", rows)


def city(sites: Path) -> None:
    world = dc_gym.world(sites, users=CITY_USERS, demand="overload")
    methods: dict[str, Any] = {name: name for name in ("wsr-frames", "reserve", "guard")}
    methods["reserve, tuned apart"] = SAVED / "tuned" / f"reserve-{CITY_USERS}-users.toml"
    report = compare(world, methods, instances=CITY_TRACES, bound=False)
    keep_report(f"learning/{CITY_USERS}-users", report.as_dict())


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in (*RUNS, "stock", "city"):
        raise SystemExit(__doc__)
    if sys.argv[1] == "city":
        city(Path(sys.argv[2]))
    elif sys.argv[1] == "stock":
        stock(Path(sys.argv[2]))
    else:
        trained(sys.argv[1], Path(sys.argv[2]))
    write_pages()
