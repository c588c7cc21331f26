"""How loose the quick bounds are on the fixed suite, and what a proof costs.

python benchmarks/bounds.py               the gaps of docs/results.md
python benchmarks/bounds.py --cross-check prove WSR optima again, with a binary for each tuple
"""

import argparse
import time

import numpy as np

from dc_baselines import solve, upper_bound
from dc_baselines.exact.bracket import gap, is_tight
from dc_experiments import suite
from dc_experiments.suites.fixed_suite import SUITES


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def table():
    print("| suite | objective | quick bound's gap | its CPU time | `milp`'s CPU time, median | longest |")
    for name, objective in [*((name, "wsr") for name in SUITES), ("small", "pf"), ("mixed", "pf")]:
        row(name, objective, prove=True)
    for name in ("paper", "overload-57"):
        row(name, "pf", prove=False)


def row(name, objective, prove):
    """Over the first ten instances."""
    fixed, gaps, quick, exact = suite(name, objective), [], [], []
    solve(fixed[0], "milp", objective, seconds=0)
    for instance, best_known in zip(fixed[:10], fixed.best_known, strict=False):
        bound, seconds = timed(upper_bound, instance, objective)
        gaps.append(gap(instance, objective, best_known, bound))
        quick.append(seconds)
        if prove:
            solution, seconds = timed(solve, instance, "milp", objective)
            assert is_tight(instance, objective, solution.value, solution.bound)
            exact.append(seconds)
    times = f"{np.median(exact):.2f} s | {max(exact):.2f} s" if prove else " | "
    print(
        f"| `{name}` | {objective} | {np.mean(gaps):.2%} | {np.median(quick):.3f} s | {times} |", flush=True
    )


def cross_check(count):
    for name in ("mixed", "overload"):
        fixed, agreed, times = suite(name), 0, []
        for number, instance in enumerate(fixed[:count]):
            other, seconds = timed(lambda each: solve(each, "milp", by_macros=False, seconds=3600), instance)
            assert other.value <= fixed.bound[number] and fixed.best_known[number] <= other.bound
            agreed += is_tight(instance, "wsr", fixed.best_known[number], other.bound)
            times.append(seconds)
        print(f"{name}: {agreed} of {len(times)} proven again, median {np.median(times):.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cross-check", type=int, nargs="?", const=30, metavar="INSTANCES")
    count = parser.parse_args().cross_check
    cross_check(count) if count else table()
