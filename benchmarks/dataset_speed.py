"""Time `make_dataset` beside its two unavoidable parts: solving the instances, and Minari's own writing.

    python benchmarks/dataset_speed.py [EPISODES, a multiple of 500]

Times are CPU times. Minari writes the same arrays, uncompressed as is its way, 100 episodes in each call.
Both rulers run on one block of 100 episodes in five, and are scaled up.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from results_page import keep_table, write_pages

import dc_gym
from dc_baselines import make_dataset, solve

BLOCK, EVERY = 100, 5
FIELDS = ("observations", "actions", "rewards", "terminations", "truncations", "infos")


def main(episodes, root):
    os.environ["MINARI_DATASETS_PATH"] = root
    scenario = dc_gym.scenario("overload")
    sample = make_dataset("sample-v0", scenario, "gels", BLOCK)
    buffers = [EpisodeBuffer(**{name: getattr(each, name) for name in FIELDS}) for each in sample]
    spaces = sample.observation_space, sample.action_space
    store = MinariStorage.new(Path(root, "minari"), *spaces)
    rows, resumed = [], time.process_time()

    def after_each_file(done, total):
        """The rulers run between our blocks, so that all three meet the same load on the machine."""
        nonlocal resumed
        if done > 0 and done % (BLOCK * EVERY) == 0:
            paused = time.process_time()
            for seed in range(done - BLOCK, done):
                solve(scenario.sample(seed), "gels")
            solved = time.process_time()
            store.update_episodes(buffers)
            written = time.process_time()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            rows.append((paused - resumed, (solved - paused) * EVERY, (written - solved) * EVERY, peak))
            resumed = time.process_time()

    dataset = make_dataset("timed-v0", scenario, "gels", episodes, progress=after_each_file)
    finishing = time.process_time() - resumed
    fifths = np.array_split(np.array(rows), min(5, len(rows)))
    ours, solving, writing, _ = np.sum(rows, axis=0) + np.array([finishing, 0, 0, 0])
    figures = {
        "time": f"{ours:.0f} s, or {dataset.total_steps / ours:,.0f} steps a second",
        "solving the instances alone": f"{solving:.0f} s",
        "Minari's own writing alone": f"{writing:.0f} s",
        "an episode in each fifth of the run, ms": ", ".join(
            f"{1000 * part[:, 0].mean() / (BLOCK * EVERY):.1f}" for part in fifths
        ),
        "peak memory after each fifth, MiB": ", ".join(f"{part[-1, 3]:.0f}" for part in fifths),
        "on disk": f"{dataset.storage.get_size():,.0f} MB",
        "on disk as Minari writes it, uncompressed": f"{store.get_size() * EVERY:,.0f} MB",
    }
    keep_table("dataset", [[f"{episodes:,} episodes", ""], *figures.items()])
    write_pages()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000, folder)
