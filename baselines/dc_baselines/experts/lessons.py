"""Which instances an expert is asked about, and its answers to them without their episodes."""

import contextlib
import functools
import time

from dc_baselines.experts.expert import Expert
from dc_baselines.experts.labels import ExpertAnswer
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.scenarios.base import Scenario

SEEDS_PER_DATASET = 10**9
EPISODES_PER_TASK = 20


def instance_seed(seed: int, episode: int) -> int:
    """The scenario's seed for an episode. Datasets of different seeds share none."""
    return seed * SEEDS_PER_DATASET + episode


def solve_lessons(
    expert: Expert,
    scenario: Scenario,
    objective: str,
    episodes: int,
    seed: int,
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> tuple[list[ExpertAnswer], float]:
    """The lessons that a dataset of this seed would hold, and the CPU seconds that they took in all."""
    seeds = range(instance_seed(seed, 0), instance_seed(seed, episodes))
    tasks = (seeds[first : first + EPISODES_PER_TASK] for first in range(0, episodes, EPISODES_PER_TASK))
    solve_some = functools.partial(_solve_some, expert, scenario, objective)
    lessons: list[ExpertAnswer] = []
    seconds = 0.0
    with contextlib.closing(run_jobs(solve_some, tasks, jobs, cluster, ordered=True)) as results:
        for _, (some, took) in results:
            lessons += some
            seconds += took
            if progress:
                progress(len(lessons), episodes)
    return lessons, seconds


def _solve_some(
    expert: Expert, scenario: Scenario, objective: str, seeds: range
) -> tuple[list[ExpertAnswer], float]:
    began = time.process_time()
    lessons = [expert.lesson(scenario.sample(seed, "train"), objective) for seed in seeds]
    return lessons, time.process_time() - began
