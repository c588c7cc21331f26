"""How loose the quick bounds are on the fixed suite, and how near a search comes on a fixed budget.

python benchmarks/bounds.py               the two tables of docs/results.md
python benchmarks/bounds.py --cross-check prove WSR optima again, with a binary for each tuple
"""

import argparse
import time

import numpy as np
from results_page import keep_table, write_pages

from dc_baselines import solve, upper_bound
from dc_baselines.exact.bracket import gap, is_tight
from dc_experiments import compare, suite
from dc_experiments.suites.fixed_suite import SUITES

EVALUATIONS = {"overload": 100_000, "overload-57": 200_000}


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def quick_bounds():
    rows = [["suite", "WSR", "PF"]]
    for name in SUITES:
        rows.append([f"`{name}`", *(f"{mean_gap(suite(name, each)):.2%}" for each in ("wsr", "pf"))])
    keep_table("quick-bounds", rows)


def mean_gap(fixed):
    pairs, objective = zip(fixed[:10], fixed.best_known, strict=False), fixed.objective
    return np.mean([gap(each, objective, best, upper_bound(each, objective)) for each, best in pairs])


def searches():
    rows = [["suite", "evaluations", "`anneal`", "`tabu`"]]
    for name, evaluations in EVALUATIONS.items():
        summary = compare(suite(name), ["anneal", "tabu"], evaluations=evaluations).summary
        shares = (f"{summary[method].of_bound.value:.2%}" for method in ("anneal", "tabu"))
        rows.append([f"`{name}`", f"{evaluations:,}", *shares])
    keep_table("searches", rows)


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
    if count:
        cross_check(count)
    else:
        quick_bounds()
        searches()
        write_pages()
