"""Find the fixed suite's answers and bounds again, or improve them."""

import contextlib
import operator
from collections.abc import Sequence
from pathlib import Path

from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_experiments.suites.fixed_suite import SHIPPED, SUITES, Suite, checked_objective, store_of
from dc_experiments.suites.instance_files import read_instances, write_instances
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.resolve import scenario
from dc_gym.support import storage
from dc_gym.support.checks import check_number


def build_suites(
    folder: storage.PathLike,
    names: Sequence[str] = tuple(SUITES),
    objectives: Sequence[str] | None = None,
    *,
    seconds: float = 60.0,
    improve: bool = False,
    redraw: bool = False,
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> list[Suite]:
    """Run `milp` on each instance and save each answer into `folder` as it comes.

    An instance that the folder has proven, or has tried for `seconds`, is skipped. So the same call resumes,
    and one with more `seconds` goes on from the folder's answers. No answer or bound ever gets worse.

    Args:
        objectives: by default both for a scenario, and its own for a world.
        seconds: the time limit for each instance. One left unproven is then annealed for a quarter as long.
            For a world it is the limit for each frame, and 0 takes the relaxation.
        improve: take the shipped answers and bounds first, where they are better than the folder's.
        redraw: draw the instances from the scenarios, where the folder has none, and do not copy the shipped.
    """
    folder, seconds = Path(folder), check_number("seconds", seconds, least=0)
    wanted = suites_named(names, objectives)
    if improve and redraw:
        raise InputError("give improve or redraw, not both: the shipped answers are of the shipped instances")
    with storage.locked(folder):
        for name in SUITES.keys() & names:
            if not (path := folder / f"{name}.npz").exists():
                drawn = (scenario(name).sample(seed, "test") for seed in range(SUITES[name]))
                write_instances(path, list(drawn) if redraw else read_instances(SHIPPED / path.name))
        stores = [store_of(*each, *[SHIPPED] * improve, folder) for each in wanted]
        for store in (store for store in stores if improve and store.known):
            store.write()
        every = [(store, number) for store in stores for number in range(store.count)]
        waiting = [(store, number) for store, number in every if not store.is_settled(number, seconds)]
        say_reused(len(every) - len(waiting), len(every), "cases", folder)
        searches = (store.search(number, seconds) for store, number in waiting)
        with contextlib.closing(run_jobs(operator.call, searches, jobs, cluster)) as results:
            for done, (index, found) in enumerate(results, start=1):
                store, number = waiting[index]
                store.add(number, found)
                store.write()
                if progress:
                    progress(done, len(waiting))
    return list(map(Suite, stores))


def suites_named(names: Sequence[str], objectives: Sequence[str] | None) -> list[tuple[str, str]]:
    """Each suite's name with each of its objectives, checked."""
    return [
        (name, checked_objective(name, objective))
        for name in dict.fromkeys(names)
        for objective in dict.fromkeys(objectives or (OBJECTIVES if name in SUITES else [""]))
    ]
