"""Find the fixed suite's answers and bounds again, or improve them."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from dc_baselines.exact.bracket import is_tight
from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_baselines.solver import solve
from dc_experiments.suites import instance_files
from dc_experiments.suites.fixed_suite import SHIPPED, SUITES, Suite, count_of, suite, suite_names
from dc_experiments.suites.instance_files import Answer
from dc_experiments.suites.pins import build_pins
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.resolve import scenario
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_number
from dc_gym.tasks.worlds import world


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
        raise InputError(
            "give improve or redraw, not both: the shipped answers are for the shipped instances"
        )
    with storage.locked(folder):
        of_instances = [(name, objective) for name, objective in wanted if name in SUITES]
        _build(folder, of_instances, seconds, improve, redraw, jobs, cluster, progress)
        for name, objective in (each for each in wanted if each not in of_instances):
            earlier = SHIPPED if improve else None
            build_pins(folder, name, count_of(name), objective, seconds, earlier, jobs, cluster, progress)
        return [suite(name, objective, folder) for name, objective in wanted]


def suites_named(names: Sequence[str], objectives: Sequence[str] | None) -> list[tuple[str, str]]:
    """Each suite's name with each of its objectives, checked."""
    return [
        (name, check_choice("objective", objective, OBJECTIVES))
        for name in dict.fromkeys(check_choice("suite", each, suite_names()) for each in names)
        for objective in dict.fromkeys(
            objectives or (OBJECTIVES if name in SUITES else [world(name).objective])
        )
    ]


def _build(
    folder: Path,
    wanted: list[tuple[str, str]],
    seconds: float,
    improve: bool,
    redraw: bool,
    jobs: int,
    cluster: str | None,
    progress: Progress | None,
) -> None:
    instances = {name: _instances(folder, name, redraw) for name in dict(wanted)}
    answers = {
        (name, objective): _answers(folder, name, objective, instances[name], improve)
        for name, objective in wanted
    }
    waiting = [
        (name, objective, number)
        for (name, objective), known in answers.items()
        for number, instance in enumerate(instances[name])
        if not _is_settled(instance, objective, known.get(number), seconds)
    ]
    total = sum(len(instances[name]) for name, _ in answers)
    say_reused(total - len(waiting), total, "answers", folder)
    tasks = (
        (instances[name][number], objective, answers[name, objective].get(number), seconds)
        for name, objective, number in waiting
    )
    with contextlib.closing(run_jobs(_answer, tasks, jobs, cluster)) as results:
        for done, (index, answer) in enumerate(results, start=1):
            name, objective, number = waiting[index]
            answers[name, objective][number] = answer
            instance_files.write_answers(folder, name, objective, instances[name], answers[name, objective])
            if progress:
                progress(done, len(waiting))


def _instances(folder: Path, name: str, redraw: bool) -> list[Instance]:
    if not instance_files.instances_path(folder, name).exists():
        if redraw:
            instances = [scenario(name).sample(seed, "test") for seed in range(SUITES[name])]
        else:
            instances = instance_files.read_instances(SHIPPED, name)
        instance_files.write_instances(folder, name, instances)
    return instance_files.read_instances(folder, name)


def _answers(
    folder: Path, name: str, objective: str, instances: list[Instance], improve: bool
) -> dict[int, Answer]:
    answers = {}
    if instance_files.answers_path(folder, name, objective).exists():
        answers = instance_files.read_answers(folder, name, objective, instances)
    if improve:
        for number, shipped in instance_files.read_answers(SHIPPED, name, objective, instances).items():
            answers[number] = _best_of(shipped, answers.get(number))
        instance_files.write_answers(folder, name, objective, instances, answers)
    return answers


def _is_settled(instance: Instance, objective: str, known: Answer | None, seconds: float) -> bool:
    return known is not None and (
        known.seconds >= seconds or is_tight(instance, objective, known.value, known.bound)
    )


def _answer(task: tuple[Instance, str, Answer | None, float]) -> Answer:
    instance, objective, known, seconds = task
    solution = solve(instance, "milp", objective, seconds=seconds, start=known.association if known else None)
    assert solution.bound is not None
    bound = solution.bound
    if not is_tight(instance, objective, solution.value, bound):
        solution = solve(instance, "anneal", objective, seconds=seconds / 4, start=solution.association)
    return _best_of(Answer(solution.association, solution.value, bound, seconds), known)


def _best_of(one: Answer, other: Answer | None) -> Answer:
    if other is None:
        return one
    better = one if one.value >= other.value else other
    return better._replace(bound=min(one.bound, other.bound), seconds=max(one.seconds, other.seconds))
