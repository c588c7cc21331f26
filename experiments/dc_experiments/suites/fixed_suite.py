"""The fixed suites: test cases that never change, with what is known of them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_experiments.suites import instance_files
from dc_experiments.suites.pins import pins_path, read_pins
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES, PROVEN_GAP
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.named import WORLDS
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.table import task_named
from dc_gym.tasks.worlds import source_of, world

SUITES = {"small": 100, "mixed": 100, "overload": 100, "paper": 10, "overload-57": 10}
"""The scenarios' suites, whose instances are stored, and the number in each."""

CASES_OF_A_WORLD, OF_LARGE_WORLDS = 50, {"streams-57": 5, "downloads-57": 5}
SHIPPED = Path(__file__).with_name("data")


@dataclasses.dataclass(eq=False, repr=False)
class Suite(Sequence[Any]):
    """What `suite` returns: a sequence of test cases. It also serves as a scenario or world for that split.

    Case `i` is the named source's `sample(i, "test")`. Instances are stored bit for bit. A case over time is
    drawn when it is asked for, and checked against its stored hash.

    Attributes:
        name, objective: The scenario or world that they come from, and "wsr" or "pf".
        bound: (cases,), values that no method exceeds. `ceiling` is the same. Downloads have None.
        seconds: The least time that `milp` had for an instance or a frame. 0 is the relaxation.
        best_known, associations: For instances, (cases,) the best known values and (cases, users) their
            associations. `gap` and `optimal` say how good they are.
    """

    name: str
    objective: str
    task: str
    capacity: Any
    digests: list[str]
    bound: Any
    seconds: float
    best_known: Any = None
    associations: Any = None
    _instances: Sequence[Any] = ()
    _checked: set[int] = dataclasses.field(default_factory=set)

    @property
    def ceiling(self) -> np.ndarray | None:
        return self.bound

    @property
    def gap(self) -> np.ndarray:
        """(cases,): the share of the bound that the best known misses; under PF, in geometric mean rate."""
        covered = [instance.covered.sum() for instance in self._instances]
        known = () if self.best_known is None else self.best_known
        return np.array(list(map(OBJECTIVES[self.objective].gap, known, self.bound, covered)))

    @property
    def optimal(self) -> np.ndarray:
        """(cases,): whether the bound proves the best known optimal, to five parts in a million."""
        return self.gap <= PROVEN_GAP

    def known(self, number: int) -> dict[str, float]:
        """Whichever of `bound` and `best_known` a case has."""
        figures = {"bound": self.bound, "best_known": self.best_known}
        return {key: float(each[number]) for key, each in figures.items() if each is not None}

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        number = range(len(self))[index]
        if self._instances:
            return self._instances[number]
        case = world(self.name).sample(number, "test")
        if number not in self._checked and case.digest() != self.digests[number]:
            raise InputError(
                f"{task_named(self.task).unit} {number} of the suite {self.name} is not the one that is "
                "pinned. Either the file is damaged, or this machine draws another. "
                f"Use the world itself: --world {self.name}"
            )
        self._checked.add(number)
        return case

    def sample(self, seed: int, split: str = "test") -> Any:
        """The cases in turn. Other splits are refused, so that nothing trains on them by accident."""
        if split != "test":
            task = task_named(self.task)
            raise InputError(
                f'a suite holds only test {task.unit}s: pass split="test", or train on '
                f"{task.argument}={self.name!r}"
            )
        return self[check_integer("seed", seed) % len(self)]

    def __repr__(self) -> str:
        proven = f", {self.optimal.sum()} proven" if self._instances else ""
        return (
            f"<Suite {self.name}: {len(self)} {task_named(self.task).unit}s{proven} under {self.objective}>"
        )


def suite_names() -> list[str]:
    return [*SUITES, *WORLDS]


def count_of(name: str) -> int:
    """How many cases a suite has."""
    return {**SUITES, **OF_LARGE_WORLDS}.get(name, CASES_OF_A_WORLD)


def suite(name: str, objective: str | None = None, folder: storage.PathLike | None = None) -> Suite:
    """The `Suite` of a named scenario or world: its fixed test cases, with any best known values and bounds.

    Args:
        name: "small", "mixed" or "overload", of 100 instances each; "paper" or "overload-57", of 10;
            "downloads", "streams" or "moving", of 50 episodes; or "downloads-57" or "streams-57", of 5.
            `mixed` and `overload` have the same drops, so under PF they are one suite.
        objective: "wsr" or "pf". By default "wsr", or a world's own.
        folder: Where `dc-gym suite` wrote a suite, to use in place of the shipped one.

    Example:
        >>> from dc_baselines import solve
        >>> from dc_experiments import suite
        >>> fixed = suite("overload")
        >>> fixed
        <Suite overload: 100 instances, 100 proven under wsr>
        >>> bool(solve(fixed[0], "gels").value <= fixed.best_known[0] <= fixed.bound[0])
        True
    """
    source = source_of(check_choice("suite", name, suite_names()))
    objective = task_named(source.task).objective(objective or getattr(source, "objective", None))
    folder = SHIPPED if folder is None else Path(folder)
    return _stored(name, objective, folder) if name in SUITES else _pinned(source, name, objective, folder)


def _stored(name: str, objective: str, folder: Path) -> Suite:
    instances = instance_files.read_instances(folder, name)
    answers = instance_files.read_answers(folder, name, objective, instances)
    if len(answers) < len(instances):
        raise InputError(
            f"{instance_files.answers_path(folder, name, objective)} has only {len(answers)} of "
            f"{len(instances)} answers. Run the same dc-gym suite command again to finish it"
        )
    associations, best_known, bound, seconds = map(
        np.array, zip(*map(answers.get, sorted(answers)), strict=True)
    )
    first, digests = instances[0], [instance.digest() for instance in instances]
    known = bound, float(seconds.min()), best_known, associations
    return Suite(name, objective, first.task, Capacity.of(first), digests, *known, instances)


def _pinned(source: Any, name: str, objective: str, folder: Path) -> Suite:
    path = pins_path(folder, name, objective)
    if len(pins := read_pins(path)) < count_of(name):
        raise InputError(
            f"{path} has {len(pins)} of {count_of(name)} cases. dc-gym suite {name} --objective {objective} "
            f"--out DIR pins them, and dc-gym compare --world {name} needs no suite"
        )
    digests, ceilings, seconds = zip(*pins, strict=True)
    bound = None if None in ceilings else np.array(ceilings)
    return Suite(name, objective, source.task, source.capacity, list(digests), bound, min(seconds))
