"""Tuning a rule by an evolution strategy, in which a generation's rivals share their cases."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import cmaes
import numpy as np

from dc_baselines.controllers.play import UtilityOverTime, play, utility_of
from dc_baselines.controllers.rules import rule_named
from dc_baselines.controllers.table import opponents_of
from dc_baselines.jobs import Progress, workers
from dc_gym.errors import InputError
from dc_gym.support.checks import check_integer
from dc_gym.support.settings import optional
from dc_gym.tasks import worlds
from dc_gym.tasks.worlds import World
from dc_gym.utility import UtilityError, check_utility

VALIDATION_TRACES_PER_TRACE = 5

_FIRST_STEP = 0.2  # Of each setting's range, unless the rule has a `first_step`.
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
    least, most = np.array([limits_of(rule)[name] for name in names]).T

    def settings_at(point: np.ndarray) -> dict[str, float]:
        values = least + (most - least) * np.clip(point[: len(names)], 0, 1)
        return rule.numbers() | dict(zip(names, values.round(3).tolist(), strict=True))

    def score(rivals: list[dict[str, float]], seeds: range, split: str) -> np.ndarray:
        play_all = functools.partial(utilities_of, world, method, rivals, utility, split)
        return np.mean([row for _, row in run(play_all, seeds, ordered=True)], axis=0)

    point = (np.array([getattr(rule, name) for name in names]) - least) / (most - least)
    point = np.resize(point, max(len(point), 2))  # The strategy needs two dimensions.
    step = getattr(rule, "first_step", _FIRST_STEP)
    strategy = cmaes.CMA(point, step, seed=check_integer("seed", seed, most=2**32 - 1))
    means = []
    with workers(jobs, cluster) as run:
        for generation in range(generations):
            fresh = seed * _SEEDS_IN_A_RUN + generation * traces  # No two generations or runs share a case.
            points = [strategy.ask() for _ in range(strategy.population_size)]
            utilities = score([settings_at(each) for each in points], range(fresh, fresh + traces), "train")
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


def limits_of(rule: Any) -> dict[str, tuple[float, float]]:
    return {field.name: field.metadata["limits"] for field in dataclasses.fields(rule)}


def utilities_of(
    world: World, rule: str, rivals: list[dict[str, Any]], utility: Any, split: str, seed: int
) -> list[float]:
    """What a rule earns on one case under each of these settings."""
    case = opponents_of(world.task).for_rivals(world.sample(seed, split))
    try:
        return [utility_of(case, play(case, rule, world.objective, **each), utility) for each in rivals]
    except UtilityError as error:
        raise UtilityError(f"{error}. That was on the {split} split's case of seed {seed}") from error
