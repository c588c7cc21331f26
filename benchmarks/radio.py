"""Measure, for docs/results.md, the cost of a drop and the cost of pruning."""

import resource
import time

import numpy as np
from results_page import keep_table, write_pages

from dc_baselines import solve
from dc_experiments.reporting.table import duration
from dc_gym import scenario


def cost_of_a_drop(name: str, repeats: int, **overrides: int | str) -> list[str]:
    source, seconds = scenario(name, **overrides), []
    for seed in range(repeats):
        began = time.process_time()
        source.sample(seed)
        seconds.append(time.process_time() - began)
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    label = ", ".join([f"`{name}`", *(f"`{key}={value}`" for key, value in overrides.items())])
    return [label, duration(float(np.median(seconds))), f"{peak_mib:.0f} MiB"]


def cost_of_pruning(name: str, drops: int) -> list[str]:
    kept = []
    for seed in range(drops):
        pruned = scenario(name).sample(seed, "validation")
        whole = scenario(name, candidates=None).sample(seed, "validation")
        gels = solve(pruned, "gels").value / solve(whole, "gels").value
        ospa = np.exp((solve(pruned, "ospa").value - solve(whole, "ospa").value) / pruned.n_users)
        kept.append((100 * gels, 100 * ospa))
    columns = np.transpose([np.mean(kept, axis=0), np.min(kept, axis=0)]).ravel()
    return [f"`{name}`", str(drops), *(f"{each:.2f}" for each in columns)]


if __name__ == "__main__":
    drops = [
        cost_of_a_drop("overload", 5000),
        cost_of_a_drop("paper", 50),
        cost_of_a_drop("paper", 1, rings=8, users=13_680),
        cost_of_a_drop("overload", 500, channel="38.901"),
        cost_of_a_drop("paper", 10, channel="38.901"),
    ]
    keep_table("radio/drops", [["scenario", "CPU time of a drop", "peak memory so far"], *drops])
    counts = {"small": 100, "paper": 10, "mixed": 100, "overload": 100, "overload-57": 5}
    heading = ["scenario", "drops", "GELS, mean", "GELS, worst drop", "OSPA, mean", "OSPA, worst drop"]
    keep_table("radio/pruning", [heading, *(cost_of_pruning(*each) for each in counts.items())])
    write_pages()
