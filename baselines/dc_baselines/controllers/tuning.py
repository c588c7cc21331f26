"""Tuning a rule by an evolution strategy, in which a generation's rivals share their cases."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cmaes
import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.controllers.play import UtilityOverTime, play, utility_of
from dc_baselines.controllers.rules import rule_named
from dc_baselines.controllers.table import opponents_of
from dc_baselines.jobs import Progress, run_jobs, workers
from dc_gym.errors import InputError
from dc_gym.support.checks import check_integer
from dc_gym.support.settings import optional
from dc_gym.tasks import worlds
from dc_gym.tasks.worlds import World
from dc_gym.utility import UtilityError, check_utility

VALIDATION_TRACES_PER_TRACE = 5

_FIRST_STEP = 0.2  # Of each setting's range.
_SEEDS_IN_A_RUN = 10**6


class Tuned(NamedTuple):
    """The tuned settings, and the mean utilities of these and of the first ones on the validation split.

    Where the splits share their cases, those utilities are on what the tuning saw, and validate nothing.
    """

    settings: dict[str, float]
    utility: float
    utility_before: float


def tune(
    world: Any,
    method: str,
    objective: str | None = None,
    *,
    utility: UtilityOverTime | None = None,
    generations: int = 30,
    traces: int = 8,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
    keep: Callable[[dict[str, float]], None] | None = None,
    **first: float,
) -> Tuned:
    """Search by CMA-ES for the settings of one of a world's rules that earn most on it.

    Args:
        method: The rule, such as "robust" for downloads or "reserve" over frames.
        utility: Your own function of a case and its record, to maximise in place of the record's utility.
        generations, traces: Each generation plays about ten settings on this many fresh cases of the train
            split. If the result does worse than the first settings on the validation split, those are kept.
        keep: Is called with the best settings so far after each generation.
        first: Settings to begin with, over the shipped ones.

    Example:
        >>> tuned = tune({"name": "streams", "frames": 10}, "guard", generations=2, traces=1)
        >>> list(tuned.settings), tuned.utility >= tuned.utility_before
        (['newcomer_factor'], True)
    """
    world = worlds.world(world) if objective is None else worlds.world(world, objective=objective)
    rule = rule_named(world.task, method, world.objective, first)
    names = rule.tunable(world.sample(0))
    if not names:
        raise InputError(f"{method} has nothing to tune on this world, under {world.objective!r}")
    for name, count in (("generations", generations), ("traces", traces)):
        check_integer(name, count, 1, 1000)
    optional(check_utility)("utility", utility)
    limits = {field.name: field.metadata["limits"] for field in dataclasses.fields(rule)}
    least, most = np.array([limits[name] for name in names]).T

    def settings_at(point: np.ndarray) -> dict[str, float]:
        values = least + (most - least) * np.clip(point[: len(names)], 0, 1)
        return rule.numbers() | dict(zip(names, values.round(3).tolist(), strict=True))

    def score(rivals: list[dict[str, float]], seeds: range, split: str) -> np.ndarray:
        solvers = [Solver(method, method, settings, world.task) for settings in rivals]
        return mean_utilities(world, world.objective, solvers, seeds, split, jobs, cluster, utility)

    point = (np.array([getattr(rule, name) for name in names]) - least) / (most - least)
    point = np.resize(point, max(len(point), 2))  # The strategy needs two dimensions.
    strategy = cmaes.CMA(point, _FIRST_STEP, seed=check_integer("seed", seed, most=2**32 - 1))
    means = []
    with workers(jobs, cluster):
        for generation, seeds in enumerate(itertools.islice(fresh_seeds(seed, traces), generations)):
            points = [strategy.ask() for _ in range(strategy.population_size)]
            utilities = score([settings_at(each) for each in points], seeds, "train")
            # A best setting may lie on a limit. Points past it are clipped, and charged to keep them near.
            strays = np.square(points - np.clip(points, 0, 1)).sum(axis=1)
            strategy.tell(list(zip(points, 4 * utilities.std() * strays - utilities, strict=True)))
            means.append(strategy.mean.copy())
            # The mean wanders with the cases' noise, which an average over the last third damps.
            best = settings_at(np.mean(means[2 * len(means) // 3 :], axis=0))
            if keep:
                keep(best)
            if progress:
                progress(generation + 1, generations)
        finalists = [best, rule.numbers()]
        utilities = score(finalists, range(VALIDATION_TRACES_PER_TRACE * traces), "validation")
    return Tuned(finalists[utilities.argmax()], float(utilities.max()), float(utilities[1]))


def fresh_seeds(seed: int, count: int) -> Iterator[range]:
    """So many cases' seeds for each generation. No two generations or runs share one."""
    return (range(first, first + count) for first in itertools.count(seed * _SEEDS_IN_A_RUN, count))


def mean_utilities(
    world: World,
    objective: str,
    controllers: list[Any],
    seeds: range,
    split: str,
    jobs: int = 1,
    cluster: str | None = None,
    utility: UtilityOverTime | None = None,
) -> np.ndarray:
    """Each controller's mean utility on the same cases."""
    play_all = functools.partial(_utilities, world, objective, controllers, split, utility)
    return np.mean([row for _, row in run_jobs(play_all, seeds, jobs, cluster, ordered=True)], axis=0)


def _utilities(
    world: World, objective: str, controllers: list[Any], split: str, utility: Any, seed: int
) -> list[float]:
    case = opponents_of(world.task).for_rivals(world.sample(seed, split))
    try:
        return [utility_of(case, play(case, controller, objective), utility) for controller in controllers]
    except UtilityError as error:
        raise UtilityError(f"{error}. That was on the {split} split's case of seed {seed}") from error
