"""The settings with which a rule is a fair opponent on a world: shipped, cached, or tuned on the spot."""

import contextlib
import functools
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import dc_gym
from dc_baselines.controllers.play import UtilityOverTime, play
from dc_baselines.controllers.rules import RuleFile, read_rule, rule_named, shipped_files, write_rule
from dc_baselines.controllers.table import opponents_of
from dc_baselines.controllers.tuning import VALIDATION_TRACES_PER_TRACE, limits_of, tune, utilities_of
from dc_baselines.fingerprint import fingerprint
from dc_baselines.jobs import Progress
from dc_gym.compiled.cache import cache_root
from dc_gym.errors import InputError
from dc_gym.scenarios.seen import are_apart, parts_of
from dc_gym.tasks import worlds
from dc_gym.tasks.worlds import World
from dc_gym.utility import name_of

MOST_CPU_SECONDS = 600

_RIVALS = 11  # About as many as a generation has.


class Tuning(NamedTuple):
    """A rule's settings for a world.

    Attributes:
        origin: "shipped" if those were tuned for this world or nothing makes a difference, "tuned" if they
            were tuned here or in an earlier run, and otherwise "untuned".
        why: If they are untuned, the cause in words.
    """

    settings: dict[str, float]
    origin: str
    why: str = ""


def settings_for(
    world: World,
    rule: str,
    objective: str | None = None,
    *,
    utility: UtilityOverTime | None = None,
    untuned: bool = False,
    may_tune: bool = True,
    split: str = "test",
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Settings that were tuned for this world and utility, where that can be done.

    Args:
        untuned: Keep the shipped settings, and tune nothing.
        may_tune: False takes cached settings if there are any, and tunes nothing.
        split: The one that the rule will be tested on.
    """
    world = _standard(world, objective)
    first = rule_named(world.task, rule, world.objective)
    names = first.tunable(world.sample(0))
    if not names:
        return Tuning(first.numbers(), "shipped")
    mark = signature(world, utility=utility)
    for name, file in shipped_files(world.task, rule).items():
        if _named_signature(name, world.capacity) == mark:
            return Tuning(first.replace(**file.settings).numbers(), "shipped")
    if untuned:
        return Tuning(first.numbers(), "untuned", "its shipped settings were asked for")
    if split == "train" or not (are_apart(world, "train", split) and are_apart(world, "validation", "test")):
        return Tuning(first.numbers(), "untuned", "the source has no cases apart from those tested")
    key = fingerprint(mark, first.numbers(), limits_of(first), dc_gym.__version__)
    path = _cache_folder() / f"{rule}-{key}.toml"
    with contextlib.suppress(InputError):  # There is none yet, or it is damaged.
        return Tuning(read_rule(path).settings, "tuned")
    if not may_tune:
        return Tuning(first.numbers(), "untuned", "nobody has tuned it for this world yet")
    generations, cases = min(10 + 2 * len(names), 40), opponents_of(world.task).tuning_cases(world)
    plays = cases * (_RIVALS * generations + 2 * VALIDATION_TRACES_PER_TRACE)
    if (seconds := plays * _seconds_to_play(world, rule)) > MOST_CPU_SECONDS:
        return Tuning(first.numbers(), "untuned", f"tuning would take about {seconds / 60:.0f} CPU minutes")
    print(f"dc-gym: tuning {rule} for this world, once, in about {seconds:.0f} CPU seconds.", file=sys.stderr)
    budget: dict[str, Any] = {"generations": generations, "traces": cases, "jobs": jobs, "cluster": cluster}
    settings = tune(world, rule, utility=utility, progress=progress, **budget).settings
    with contextlib.suppress(OSError):  # A read-only cache must not cost the tuning.
        write_rule(path, RuleFile(world.task, rule, settings, tuned_for(world, utility)), overwrite=True)
    return Tuning(settings, "tuned")


def signature(world: World, objective: str | None = None, utility: UtilityOverTime | None = None) -> str:
    """A hash that tells problems apart by a case of theirs, however their settings are spelled."""
    world = _standard(world, objective)
    case = world.sample(0)
    marks = [world.task, world.objective, case.digest(), [list(each) for each in parts_of(world, "train")]]
    if utility is not None:  # Its source would not show the constants that it reads.
        reference = worlds.task_of(world).goal(world.objective).reference
        (value,) = utilities_of(world, reference, [{}], utility, "train", 0)
        marks += [fingerprint(utility), f"{value:.9g}"]
    return fingerprint(marks)


def tuned_for(world: World, utility: UtilityOverTime | None = None) -> dict[str, Any]:
    """What a file of settings records of a finished tuning on this world."""
    return {
        "world": worlds.shareable(world.describe()),
        "objective": world.objective,
        **({} if utility is None else {"utility": name_of(utility)}),
        "signature": signature(world, utility=utility),
        "seen": [list(part) for part in parts_of(world, "train", "validation")],
        "finished": True,
    }


def is_tuned_for(
    record: Mapping[str, Any], world: World, objective: str | None = None, utility: Any = None
) -> bool:
    """Whether a file's `tuned_for` is of a finished tuning for this world, objective and utility."""
    return bool(record.get("finished")) and record.get("signature") == signature(world, objective, utility)


def _standard(world: World, objective: str | None) -> World:
    """The world under this objective, with cases of their usual length."""
    world = world.without(opponents_of(world.task).length)
    return world if objective in (None, world.objective) else worlds.world(world, objective=objective)


@functools.cache
def _named_signature(name: str, capacity: Any) -> str | None:
    """None for a world of another size, which spares drawing a large one."""
    world = worlds.world(name)
    return signature(world) if world.capacity == capacity else None


def _seconds_to_play(world: World, rule: str) -> float:
    case = opponents_of(world.task).for_rivals(world.sample(0))
    play(case.shortened(), rule)  # It compiles.
    began = time.process_time()
    play(case, rule)
    return time.process_time() - began


def _cache_folder() -> Path:
    return cache_root() / "tuned"
