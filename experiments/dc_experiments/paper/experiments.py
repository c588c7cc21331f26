"""The paper's experiments, on the scenario `paper`. Each gives the numbers of one figure."""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from dc_baselines.clusters import solve_in_clusters
from dc_baselines.jobs import Progress, run_jobs
from dc_baselines.methods.single import cell_rates
from dc_baselines.solver import solve
from dc_experiments.comparison.statistics import share
from dc_gym.allocation import allocate
from dc_gym.errors import InfeasibleError, InputError
from dc_gym.instance import Instance
from dc_gym.radio.parameters import Radio
from dc_gym.scenarios.build import pick
from dc_gym.scenarios.demand import Demand
from dc_gym.scenarios.resolve import scenario
from dc_gym.support.checks import check_integer

Point = dict[str, Any]
"""One point or bar of a figure, by column: a row of its CSV file."""
Measured = Iterator[tuple[Point, float]]
"""One drop's numbers, each with the columns that say what it is."""

MACRO_USERS = 30
MINIMUMS = (0.0, 0.01, 0.02, 0.03, 0.04)
"""Each user's minimum rate, as a share of its peak rate from the macro."""
BUDGETS = tuple(step / 40 for step in range(41))
LOADS = (1, 2, 4)
"""Multiples of the scenario's users."""

BASELINE, SINGLE = "max-sinr", "single"


def run_experiments(
    drops: int,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    *,
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> dict[str, list[Point]]:
    """Each figure's rows: means over the test drops from `seed` on, with paired 95% intervals."""
    overrides = dict(overrides or {})
    for key in ("band", "candidates", "connectivity", "demand", *Demand.names()):
        if key in overrides:
            raise InputError(f"the paper's experiments set {key} themselves")
    scenario("paper", **overrides, candidates=None)  # Any other mistake shows before the work starts.
    seeds = range(seed, seed + check_integer("drops", drops, 1, 10_000))
    tasks = [(figure, each, overrides) for each in seeds for figure in EXPERIMENTS]
    samples: dict[str, dict[tuple, list[float]]] = {
        name: collections.defaultdict(list) for name in EXPERIMENTS
    }
    with contextlib.closing(run_jobs(_measure, tasks, jobs, cluster, ordered=True)) as results:
        for index, measured in results:
            for columns, value in measured:
                samples[tasks[index][0]][tuple(columns.items())].append(value)
            if progress is not None:
                progress(index + 1, len(tasks))
    return {figure: list(_summarise(values)) for figure, values in samples.items()}


def value_against_budget(seed: int, overrides: Mapping[str, Any]) -> Measured:
    """One macro's optimal sum rate in Mbit/s, with each user on its strongest pico; NaN if infeasible."""
    macros = scenario("paper", **overrides).capacity.macros
    # With so many users, some macro is the strongest for enough of them.
    network = scenario("paper", **{**overrides, "users": MACRO_USERS * macros}).sample(seed, "test")
    # Slots fall in total rate, so a macro's first is with its strongest pico.
    pico = network.tuple_pico[np.arange(network.n_users), network.tuple_macro_rate.argmax(axis=1)]
    macro = network.parent[pico]
    users = np.flatnonzero(macro == np.argmax(np.bincount(macro) >= MACRO_USERS))[:MACRO_USERS]
    cell = network.take_users(users)
    for minimum in MINIMUMS:
        instance = cell.replace(min_rate=minimum * cell.tuple_macro_rate.max(axis=1))
        for budget in BUDGETS:
            value = math.nan
            with contextlib.suppress(InfeasibleError):
                value = allocate(instance, pico[users], macro_budget=budget).value
            yield {"minimum_over_macro_rate": minimum, "macro_budget": budget}, value


def efficiency_of_clusters(seed: int, overrides: Mapping[str, Any]) -> Measured:
    """The bit/s/Hz of a macro with its picos, under max-SINR and under GELS in clusters of three sizes.

    Our control is the highest sum rate under single connectivity, where each cell serves one user: it parts
    the gain of a second link from that of sum-rate scheduling. Nothing is pruned, since a user would have few
    candidates left in a small cluster.
    """
    instance = scenario("paper", **overrides, candidates=None).sample(seed, "test")
    links = cell_rates(instance).toarray()
    rates = {BASELINE: solve(instance, BASELINE).rate, SINGLE: links[linear_sum_assignment(-links)]}
    for macros in sorted({1, 3, instance.n_macros}):
        cells = macros * _count_cells(instance) // instance.n_macros
        rates[f"gels-{cells}"] = solve_in_clusters(instance, "gels", clusters=macros).rate
    for method, rate in rates.items():
        yield {"method": method}, rate.sum() / instance.n_macros / _bandwidth_mhz(overrides)


def efficiency_of_users(seed: int, overrides: Mapping[str, Any], band: str) -> Measured:
    """The users' mean and 5th-percentile bit/s/Hz at each load, under PF."""
    base = scenario("paper", **overrides, band=band)
    for load in LOADS:
        instance = scenario(base, users=load * base.capacity.users).sample(seed, "test")
        rates = {method: solve(instance, method, "pf").rate for method in (BASELINE, SINGLE, "ospa")}
        for measure, statistic in (
            ("mean", np.mean),
            ("5th percentile", lambda rate: np.percentile(rate, 5)),
        ):
            for method, rate in rates.items():
                columns = {"users": instance.n_users, "measure": measure, "method": method}
                yield columns, statistic(rate) / _bandwidth_mhz(overrides)


EXPERIMENTS: dict[str, Callable[[int, Mapping[str, Any]], Measured]] = {
    "budget": value_against_budget,
    "clusters": efficiency_of_clusters,
    "in-band": functools.partial(efficiency_of_users, band="in"),
    "out-of-band": functools.partial(efficiency_of_users, band="out"),
}


def _measure(task: tuple[str, int, Mapping[str, Any]]) -> list[tuple[Point, float]]:
    figure, seed, overrides = task
    return list(EXPERIMENTS[figure](seed, overrides))


def _count_cells(instance: Instance) -> int:
    return instance.n_macros + instance.n_picos - instance.n_placeholders


def _bandwidth_mhz(overrides: Mapping[str, Any]) -> float:
    """The macros' bandwidth, which a spectral efficiency is taken over."""
    return pick(Radio(), overrides).width_mhz("macro")


def _summarise(samples: Mapping[tuple, list[float]]) -> Iterator[Point]:
    """A row for each number that every drop has, with its gains in per cent where it belongs to a method."""
    for key, values in samples.items():
        row, scores = dict(key), np.array([values])
        if np.isnan(scores).any():
            continue
        row |= _interval(("value", "low", "high"), scores, np.ones(len(values)), lambda mean: mean)
        for reference, column in ((BASELINE, "gain"), (SINGLE, "gain_over_single")):
            if row.get("method", reference) not in (BASELINE, reference):
                paired = np.array(samples[tuple((dict(key) | {"method": reference}).items())])
                names = f"{column}_percent", f"{column}_low", f"{column}_high"
                row |= _interval(names, scores, paired, lambda ratio: 100 * (ratio - 1))
        yield row


def _interval(
    names: tuple[str, ...], scores: np.ndarray, reference: np.ndarray, shown: Callable[[float], float]
) -> Point:
    ends = share(scores, reference) or (None, None, None)
    return {name: None if end is None else shown(end) for name, end in zip(names, ends, strict=True)}
