"""Each task's opponents."""

import importlib
import importlib.util
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from dc_gym.tasks.table import task_named
from dc_gym.tasks.task import later


class Controller(Protocol):
    """It may also have `reset()`, which is called before each case.

    One of ours may have `play(case)`, which gives the record of a whole case in place of the calls of `act`.
    """

    def act(self, view: Any) -> Any:
        """The decision for what the task's simulation shows."""


class Opponents(NamedTuple):
    """What a task's methods are measured against.

    Attributes:
        rules: By name, frozen `Settings` classes that are controllers. Each has a class method
            `tunable(case)`, which names the settings that make a difference. Tuning searches between their
            limits, in steps that begin at any `first_step` of each range.
        tuned: The folder of the shipped settings, as `RULE-WORLD.toml`. A rule begins with those of its
            objective's default world, or without such a file with its own defaults.
        adapt: From a `Solver` of single instances and a seed to a controller.
        viewer: What shows an `Agent` a view as the environment would, from the first view, a capacity and
            the environment's options.
        takes_scores: Whether a view has the `observation`, and a decision is an action. A plain function then
            scores the actions, and an `Agent` plays in the environment itself.
        bound: From a case, an objective and seconds or None to a value that no method passes, and the best
            value that was found on the way or None.
        referee: The class by which a comparison puts a method to a case.
        upper: The rules that break the task's rules, and are shown apart as upper references.
        length: The world's setting for how long a case is, which needs no other tuning.
        tuning_cases: From a world to how many cases each generation of a default tuning plays.
        for_rivals: From a case to the same in the form that is quickest to play many times.
    """

    rules: Mapping[str, Any] = {}
    tuned: Path | None = None
    adapt: Callable[[Any, int], Controller] | None = None
    viewer: Callable[..., Any] | None = None
    takes_scores: bool = True
    bound: Callable[[Any, str, float | None], tuple[float, float | None]] | None = None
    referee: Callable[..., Any] = later("dc_baselines.controllers.referee:Referee")
    upper: tuple[str, ...] = ()
    length: str | None = None
    tuning_cases: Callable[[Any], int] = lambda world: 8
    for_rivals: Callable[[Any], Any] = lambda case: case


OPPONENTS: dict[str, Opponents] = {}
"""By task. One that is not listed has its own as `OPPONENTS` in `controllers/TASK/opponents.py`, or none."""


def opponents_of(task: str) -> Opponents:
    if task not in OPPONENTS:
        folder = f"{__package__}.{task_named(task).name}"
        if importlib.util.find_spec(folder) is None:
            return Opponents()
        OPPONENTS[task] = importlib.import_module(f"{folder}.opponents").OPPONENTS
    return OPPONENTS[task]
