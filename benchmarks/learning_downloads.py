"""Measure, for docs/results.md, what learns on downloads, against rules that are tuned for each world.

    python benchmarks/learning_downloads.py learners [NAME ...]
    python benchmarks/learning_downloads.py shipped melbourne.npz [NAME ...]
    python benchmarks/learning_downloads.py pin melbourne.npz [NAME ...]

The first trains each learner from nothing, and the second tests `pf-downloads` on each world. Each takes
about ten CPU minutes, and replaces the saved rows of the names that it is given, or of all. The learner
"offline" needs d3rlpy. The third prints `PINS` again. The site list is that of docs/networks.md.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch
from results_page import SAVED, keep_table, percent, saved, write_pages
from stable_baselines3 import DQN, PPO

import dc_agents
import dc_gym
from dc_baselines import export_dataset, make_dataset, play
from dc_experiments import Report, compare, suite
from dc_experiments.cli import main as command
from dc_gym import Arrivals
from dc_gym.sites import Sites


def road(load_mbps: float) -> Any:
    """A motorway: six masts 700 m apart, each with a sector either way along it, and a pico between two."""
    masts, between = 700.0 * np.arange(6).repeat(2), 350 + 700.0 * np.arange(5)
    position = np.column_stack([np.r_[masts, between], np.r_[np.full(12, 30), np.zeros(5)]])
    sites = Sites.create(position, ["macro"] * 12 + ["pico"] * 5, azimuth=[90, 270] * 6 + [np.nan] * 5)
    return dc_gym.world(sites, task="downloads", reach_m=300, near_picos=0.3, load_mbps=load_mbps)


def three_carriers(load_mbps: float) -> Any:
    """Four sites whose sectors are on three carriers, and 24 picos that share those with them."""
    rng, corners = np.random.default_rng(2026), 500 * np.array([[0, 0], [1, 0], [0.5, 0.87], [1.5, 0.87]])
    position = np.r_[corners.repeat(3, axis=0), rng.uniform([-100, -100], [850, 535], (24, 2))]
    tier, azimuth = ["macro"] * 12 + ["pico"] * 24, [60, 180, 300] * 4 + [np.nan] * 24
    sites = Sites.create(position, tier, azimuth=azimuth, band=list("abc") * 12)
    return dc_gym.world(sites, task="downloads", near_picos=0.5, load_mbps=load_mbps)


def stepped_rates(load_mbps: float) -> Any:
    """`downloads` with a modem of eight formats, 4 dB apart, which has no rate below -6 dB."""
    return dc_gym.world("downloads", rate=_eight_formats, load_mbps=load_mbps)


def _eight_formats(sinr: np.ndarray) -> np.ndarray:
    least = 10 ** (np.arange(-6, 26, 4) / 10)
    return np.r_[0, 0.75 * np.log2(1 + least)][np.searchsorted(least, sinr, "right")]


@dataclasses.dataclass(frozen=True)
class FromPowers:
    """A world of three macros whose episodes a function makes, from a generator and the load."""

    make: Callable[[np.random.Generator, float], Arrivals]
    load_mbps: float

    @property
    def capacity(self) -> Any:
        return self.sample(0).capacity

    def sample(self, seed: int, split: str = "train") -> Arrivals:
        return self.make(np.random.default_rng([seed, *split.encode()]), self.load_mbps)

    def describe(self) -> dict[str, Any]:
        return {"object": self.make.__name__, "load_mbps": self.load_mbps}


def office(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """Three floors, each with a macro and four picos of low power. A scan has six cells, in whole dBm."""
    cells, users = rng.uniform(0, [80, 40], (15, 2)), rng.uniform(0, [80, 40], (1000, 1, 2))
    floors = np.abs(rng.integers(3, size=(1000, 1)) - np.arange(15) % 3)
    metres = 1 + np.linalg.norm(users - cells, axis=2)
    loss = 38 + 30 * np.log10(metres) + 0.4 * metres + 15 * floors + rng.normal(0, 4, metres.shape)
    power = np.rint(np.where(np.arange(15) < 3, 24, 15) - loss)
    power[power < np.sort(power)[:, [-6]]] = np.nan
    seconds = _poisson_gaps(rng, load_mbps).cumsum()
    return Arrivals.from_power(power, ["macro"] * 3 + ["pico"] * 12, seconds, bandwidth_mhz=20)


def bursts(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """The users of `downloads`, who come in bursts of five on average, and not in a Poisson stream."""
    power, tier, parent = _users_of_downloads(rng)
    gaps = _poisson_gaps(rng, load_mbps) * np.where(rng.random(1000) < 0.2, 4.8, 0.05)
    return Arrivals.from_power(power, tier, gaps.cumsum(), parent)


def streets(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """A grid of streets 100 m apart. Picos stand at crossings, and lose 25 dB around a corner."""
    along, across = rng.uniform(0, 600, 1000), 100.0 * rng.integers(7, size=1000)
    users = np.where(rng.random((1000, 1)) < 0.5, np.c_[along, across], np.c_[across, along])
    crossings = rng.permutation(49)[:12]
    cells = np.r_[rng.uniform(100, 500, (3, 2)), 100.0 * np.c_[crossings // 7, crossings % 7]]
    apart = np.abs(users[:, None] - cells)
    over_roofs = 46 - 25 - 37.6 * np.log10(30 + np.linalg.norm(apart[:, :3], axis=2))
    in_street = 30 - 38 - 22 * np.log10(5 + apart[:, 3:].sum(axis=2)) - 25 * (apart[:, 3:].min(axis=2) > 0)
    power = np.c_[over_roofs, in_street] + rng.normal(0, 5, (1000, 15))
    seconds = _poisson_gaps(rng, load_mbps).cumsum()
    return Arrivals.from_power(power, ["macro"] * 3 + ["pico"] * 12, seconds)


def villages(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """Three masts 8 km apart, where noise matters, and a pico in each of six villages."""
    cells = np.r_[8000 * np.array([[0, 0], [1, 0], [0.5, 0.87]]), rng.uniform(0, 8000, (6, 2))]
    in_village = cells[rng.integers(3, 9, 1000)] + rng.normal(0, 250, (1000, 2))
    users = np.where(rng.random((1000, 1)) < 0.7, in_village, rng.uniform(0, 8000, (1000, 2)))
    metres = 30 + np.linalg.norm(users[:, None] - cells, axis=2)
    power = np.where(np.arange(9) < 3, 46, 22) - 5 - 35 * np.log10(metres) + rng.normal(0, 6, metres.shape)
    seconds = _poisson_gaps(rng, load_mbps).cumsum()
    return Arrivals.from_power(power, ["macro"] * 3 + ["pico"] * 6, seconds)


def web_and_video(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """The users of `downloads`. One in twenty fetches 61 Mbit, and the others 1 Mbit."""
    power, tier, parent = _users_of_downloads(rng)
    seconds, mbit = _poisson_gaps(rng, load_mbps).cumsum(), 1 + 60 * (rng.random(1000) < 0.05)
    return Arrivals.from_power(power, tier, seconds, parent, file_mbit=mbit)


def moving_crowd(rng: np.random.Generator, load_mbps: float) -> Arrivals:
    """The users of `downloads`, in an order that takes a crowd of half of them from one macro to the next."""
    power, tier, parent = _users_of_downloads(rng)
    turn = np.where(rng.random(1000) < 0.5, power[:, :3].argmax(axis=1), rng.integers(3, size=1000))
    seconds = _poisson_gaps(rng, load_mbps).cumsum()
    return Arrivals.from_power(power[np.argsort(turn, kind="stable")], tier, seconds, parent)


def _poisson_gaps(rng: np.random.Generator, load_mbps: float) -> np.ndarray:
    """The seconds between 1,000 files of 4 Mbit, which offer this load to each of three macros."""
    return rng.exponential(4 / (3 * load_mbps), 1000)


def _users_of_downloads(rng: np.random.Generator) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Their powers, and the cells' tiers and parents."""
    drawn = dc_gym.world("downloads").sample(int(rng.integers(2**40, 2**41)), "test")
    return drawn.power_dbm, ["macro"] * 3 + ["pico"] * 12, np.r_[[-1] * 3, drawn.cells.parent]


def _from_powers(make: Callable[..., Arrivals]) -> Callable[[float], Any]:
    return lambda load_mbps: dc_gym.world(FromPowers(make, load_mbps))


# No shipped policy trains, or is tuned or chosen, on these kinds of network.
KEPT_OUT = {
    "three-carriers": three_carriers,
    "stepped-rates": stepped_rates,
    "office": _from_powers(office),
    "bursts": _from_powers(bursts),
    "streets": _from_powers(streets),
    "villages": _from_powers(villages),
    "web-and-video": _from_powers(web_and_video),
    "moving-crowd": _from_powers(moving_crowd),
}


class Pin(NamedTuple):
    """A world's load, and the first episodes of its test split, as `pin` printed them before any test."""

    load_mbps: int
    episodes: int
    digest: str


PINS = {
    "road": Pin(30, 25, "fbc3309574229583"),
    "three-carriers": Pin(85, 25, "c9848ddc4af299f9"),
    "stepped-rates": Pin(60, 100, "9323b931bdea0b15"),
    "office": Pin(280, 100, "ce85e00e901acf2f"),
    "bursts": Pin(100, 100, "61b8a56c70adf6d5"),
    "streets": Pin(100, 100, "f14f10aafc8e4394"),
    "villages": Pin(65, 100, "9bdd907dd86844f4"),
    "web-and-video": Pin(160, 100, "e067ddcb21839f6c"),
    "moving-crowd": Pin(115, 100, "3cd8a7bcc6f3e75d"),
    "in-band": Pin(65, 100, "69d786b852022ffa"),
    "melbourne": Pin(15, 5, "7516686aea99a8b7"),
}
LOADS = {f"load-{load}": load for load in (50, 75, 130)}


def worlds_by_load(melbourne: Path) -> dict[str, Callable[..., Any]]:
    return KEPT_OUT | {
        "road": road,
        "in-band": functools.partial(dc_gym.world, "downloads", band="in"),
        "melbourne": functools.partial(dc_gym.world, melbourne, task="downloads"),
    }


def macros_busy(world: Any, files: int = 40_000) -> float:
    """Under `max-sinr`, on about so many files of the train split."""
    seeds = range(max(files // world.capacity.files, 1))
    return fmean(play(world.sample(seed), "max-sinr").measures()["macro_busy"] for seed in seeds)


def matching_load(world_at: Callable[..., Any]) -> int:
    """The multiple of 5 at which the macros are most nearly as busy as those of `downloads`."""
    wanted, busy = macros_busy(dc_gym.world("downloads")), {0: 0.0}
    load = 0
    while busy[load] < wanted:
        load += 5
        busy[load] = macros_busy(world_at(load_mbps=load))
    return min(load - 5, load, key=lambda each: abs(busy[each] - wanted))


def digest(world: Any, episodes: int) -> str:
    digests = (world.sample(seed, "test").digest() for seed in range(episodes))
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


def pin(melbourne: str, *names: str) -> None:
    worlds = worlds_by_load(Path(melbourne))
    for name in names or worlds:
        load = matching_load(world_at := worlds[name])
        world = world_at(load_mbps=load)
        episodes = max(100_000 // world.capacity.files, 5)
        print(f'"{name}": Pin({load}, {episodes}, "{digest(world, episodes)}"),', flush=True)


def tuned_for_melbourne(sites: Path, load: int) -> Path:
    """From its settings for a lower load, and on short episodes, since the usual ones take too long."""
    first, path = (SAVED / "tuned" / f"robust-melbourne{end}.toml" for end in ("", f"-{load}"))
    settings = (f"--set={each}" for each in ("task=downloads", f"load_mbps={load}", "files=6000"))
    arguments = ["tune", f"--world={sites}", f"--method={first}", f"--out={path}", "--traces=1", *settings]
    if not path.exists() and command([*arguments, "--generations=12"]):
        raise SystemExit(f"could not tune {path.name}")
    return path


def shipped_row(name: str, melbourne: Path) -> list[str]:
    """Against `robust`, or against the rule that follows a colon in the name."""
    name, _, other = name.partition(":")
    source: Any
    rule, episodes = other or "robust", None
    if name in PINS:
        load, episodes, pinned = PINS[name]
        source = worlds_by_load(melbourne)[name](load_mbps=load)
        if digest(source, episodes) != pinned:
            raise SystemExit(f"the episodes of {name} are not those that were pinned")
    elif name == "melbourne-10":  # The episodes on which the rules are ranked.
        source, episodes = dc_gym.world(melbourne, task="downloads", load_mbps=10, files=6000), 5
    elif name in LOADS:
        source, episodes = dc_gym.world("downloads", load_mbps=LOADS[name]), 50
    else:
        source = suite(name)
    methods: dict[str, Any] = {rule: rule, "pf-downloads": "pf-downloads"}
    if name == "melbourne":
        methods["robust"] = tuned_for_melbourne(melbourne, PINS[name].load_mbps)
    elif name == "melbourne-10":
        methods["robust"] = SAVED / "tuned" / "robust-melbourne.toml"
    report = compare(source, methods, instances=episodes)
    shares = (percent(report.versus("pf-downloads", rule, measure), 1) for measure in (None, "p5_mbps"))
    label = name + " (kept out)" * (name in KEPT_OUT) + f", with `{other}` in place of `robust`" * bool(other)
    return [label, *(marked_utility(report, each) for each in (rule, "pf-downloads")), *shares]


def marked_utility(report: Report, method: str) -> str:
    return " ".join([f"{report.summary[method].utility:.1f}", *report.marks(method)])


def stock_ppo(seed: int) -> Any:
    """As the manual has it."""
    envs = dc_agents.make_vec_env(world="downloads", n_envs=64)
    sizes = {"n_steps": 64, "batch_size": 512, "n_epochs": 3}
    settings = sizes | {"gamma": 0.9, "gae_lambda": 0.8, "ent_coef": 0.02}
    return PPO("MlpPolicy", envs, lambda left: 1e-3 * left, seed=seed, **settings).learn(800_000)


def stock_dqn() -> Any:
    envs = dc_agents.make_vec_env(world="downloads", n_envs=32)
    settings = {"buffer_size": 100_000, "batch_size": 128, "train_freq": 1, "target_update_interval": 4000}
    return DQN("MlpPolicy", envs, 5e-4, gamma=0.9, seed=0, **settings).learn(600_000)


def offline() -> Any:
    """Conservative Q-learning on 100 episodes of `robust`, in which one action in five is random."""
    import d3rlpy

    make_dataset("noisy-v0", world="downloads", expert="robust", episodes=100, noise=0.2)
    export_dataset("noisy-v0", "steps.npz")
    steps = np.load("steps.npz")
    arrays = [steps[name] for name in ("observations", "actions", "rewards", "terminals", "timeouts")]
    actions = steps["action_masks"].shape[1]
    d3rlpy.seed(0)
    settings = {"learning_rate": 5e-4, "batch_size": 128, "gamma": 0.9, "target_update_interval": 200}
    learner = d3rlpy.algos.DiscreteCQLConfig(**settings).create()
    quiet = {"logger_adapter": d3rlpy.logging.NoopAdapterFactory(), "show_progress": False}
    learner.fit(d3rlpy.dataset.MDPDataset(*arrays, action_size=actions), n_steps=10_000, **quiet)
    return lambda observation: np.arange(actions) == learner.predict(observation.reshape(1, -1))


def _train(**arguments: Any) -> Any:
    return dc_agents.train(world="downloads", overwrite=True, **arguments)


LEARNERS: dict[str, Callable[[], Any]] = {
    **{f"train-seed-{seed}": functools.partial(_train, seed=seed) for seed in range(3)},
    **{f"stock-ppo-seed-{seed}": functools.partial(stock_ppo, seed) for seed in range(3)},
    "linear": functools.partial(_train, changes={"network.linear": True}),
    "clone": functools.partial(dc_agents.imitate, world="downloads", expert="robust", overwrite=True),
    "stock-dqn": stock_dqn,
    "offline": offline,
}
RULES = ("robust", "considerate", "greedy")


def learner_row(name: str) -> list[str]:
    began = time.process_time()
    methods = {name: LEARNERS[name]()}
    seconds = time.process_time() - began
    report = compare(suite("downloads"), methods | {rule: rule for rule in RULES})
    shares = (percent(report.versus(name, rule), 1) for rule in RULES)
    return [name, f"{seconds:.0f}", marked_utility(report, name), *shares]


def keep_rows(table: str, heading: list[str], rows: Iterator[list[str]]) -> None:
    """Each row takes the place of the saved one of its name, as soon as it is measured."""
    for row in rows:
        print(*row, sep=" | ", flush=True)
        earlier = saved(table)["rows"][1:] if (SAVED / f"{table}.json").exists() else []
        keep_table(table, [heading, *{each[0]: each for each in [*earlier, row]}.values()])
    write_pages()


def learners(*names: str) -> None:
    torch.set_num_threads(1)
    heading = ["learner", "CPU seconds", "Mbit/s", *(f"% of `{rule}`" for rule in RULES)]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["MINARI_DATASETS_PATH"] = folder
        keep_rows("learning/downloads", heading, map(learner_row, names or LEARNERS))


def shipped(melbourne: str, *names: str) -> None:
    heading = [
        "world",
        "`robust`, Mbit/s",
        "`pf-downloads`",
        "% of `robust`",
        "5th percentile, % of `robust`'s",
    ]
    # In band the best rule is `biased`.
    every = ["downloads", *LOADS, "downloads-57", *PINS, "in-band:biased", "melbourne-10"]
    keep_rows(
        "learning/pf-downloads", heading, (shipped_row(name, Path(melbourne)) for name in names or every)
    )


if __name__ == "__main__":
    parts: dict[str, Callable[..., None]] = {"learners": learners, "shipped": shipped, "pin": pin}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
