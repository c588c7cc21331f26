"""Tuning a controller by an evolution strategy, in which a generation's rivals share their traces."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import cmaes
import numpy as np

from dc_baselines.controllers.play import Controller, play
from dc_baselines.controllers.rules import Rule, rule_named
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.errors import InputError
from dc_gym.support.checks import check_integer
from dc_gym.tasks import worlds
from dc_gym.tasks.worlds import World

VALIDATION_TRACES_PER_TRACE = 5

_FIRST_STEP = 0.2  # Of each setting's range.
_SEEDS_IN_A_RUN = 10**6


class Tuned(NamedTuple):
    """The tuned settings, and the mean utilities on validation traces of these and of the first ones."""

    settings: dict[str, float]
    utility: float
    utility_before: float


def tune(
    world: Any,
    method: str,
    objective: str | None = None,
    *,
    generations: int = 30,
    traces: int = 8,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
    **first: float,
) -> Tuned:
    """Search by CMA-ES for the settings of "guard", "reserve" or "a3" that earn most on a world.

    Args:
        generations, traces: Each generation plays about ten settings on this many fresh traces of the train
            split. If the result does worse than the first settings on validation traces, those are kept.
        first: Settings to begin with, over the shipped ones.

    Example:
        >>> tuned = tune({"name": "streams", "frames": 10}, "guard", generations=2, traces=1)
        >>> list(tuned.settings), tuned.utility >= tuned.utility_before
        (['newcomer_factor'], True)
    """
    world = worlds.world(world)
    objective = objective or world.objective
    rule = rule_named(method, objective, first)
    names = rule.tunable(objective, world.sample(0).rules)
    if not names:
        raise InputError(f"{method} has nothing to tune on this world, under the objective {objective!r}")
    for name, count in (("generations", generations), ("traces", traces)):
        check_integer(name, count, 1, 1000)
    limits = {field.name: field.metadata["limits"] for field in dataclasses.fields(rule)}
    least, most = np.array([limits[name] for name in names]).T

    def rule_at(point: np.ndarray) -> Rule:
        values = least + (most - least) * np.clip(point[: len(names)], 0, 1)
        return rule.replace(**dict(zip(names, values.round(3).tolist(), strict=True)))

    point = (np.array([getattr(rule, name) for name in names]) - least) / (most - least)
    point = np.resize(point, max(len(point), 2))  # The strategy needs two dimensions.
    strategy = cmaes.CMA(point, _FIRST_STEP, seed=check_integer("seed", seed, most=2**32 - 1))
    score = functools.partial(mean_utilities, world, objective, jobs=jobs, cluster=cluster)
    means = []
    for generation, seeds in enumerate(itertools.islice(fresh_seeds(seed, traces), generations)):
        points = [strategy.ask() for _ in range(strategy.population_size)]
        utilities = score([rule_at(each) for each in points], seeds, "train")
        # A best setting may lie on a limit. Points past it are clipped, and charged so that they stay near.
        strays = np.square(points - np.clip(points, 0, 1)).sum(axis=1)
        strategy.tell(list(zip(points, 4 * utilities.std() * strays - utilities, strict=True)))
        means.append(strategy.mean.copy())
        if progress:
            progress(generation + 1, generations)
    # The mean wanders with the traces' noise, which an average over the last third damps.
    rules = [rule_at(np.mean(means[2 * generations // 3 :], axis=0)), rule]
    utilities = score(rules, range(VALIDATION_TRACES_PER_TRACE * traces), "validation")
    return Tuned(rules[utilities.argmax()].numbers(), float(utilities.max()), float(utilities[1]))


def fresh_seeds(seed: int, count: int) -> Iterator[range]:
    """So many traces' seeds for each generation. No two generations or runs share one."""
    return (range(first, first + count) for first in itertools.count(seed * _SEEDS_IN_A_RUN, count))


def mean_utilities(
    world: World,
    objective: str,
    controllers: list[Any],
    seeds: range,
    split: str,
    jobs: int = 1,
    cluster: str | None = None,
) -> np.ndarray:
    """Each controller's mean utility on the same traces."""
    play_all = functools.partial(_utilities, world, objective, controllers, split)
    return np.mean([row for _, row in run_jobs(play_all, seeds, jobs, cluster, ordered=True)], axis=0)


def _utilities(
    world: World, objective: str, controllers: list[Controller], split: str, seed: int
) -> list[float]:
    trace = world.sample(seed, split)
    return [play(trace, controller, objective).utility for controller in controllers]
