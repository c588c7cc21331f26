"""The fixed suites: test cases that never change, with what is known of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_experiments.suites.instance_files import Answers
from dc_experiments.suites.pins import Pins
from dc_experiments.suites.store import Store
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES, PROVEN_GAP
from dc_gym.scenarios.named import WORLDS
from dc_gym.support import storage
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.table import task_named
from dc_gym.tasks.worlds import source_of, task_of

SUITES = {"small": 100, "mixed": 100, "overload": 100, "paper": 10, "overload-57": 10}
"""The scenarios' suites, whose instances are stored, and the number in each."""

SHIPPED = Path(__file__).with_name("data")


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

    def __init__(self, store: Store) -> None:
        self._store, self.name, self.objective = store, store.name, store.objective
        source = source_of(self.name)
        self.task, self.capacity = source.task, source.capacity
        known = [store.known[number] for number in range(store.count)]
        digests, bounds, seconds, values, associations = zip(*known, strict=True)
        self.digests, self.seconds = list(digests), min(seconds)
        self.bound = self.ceiling = _array(bounds)
        self.best_known, self.associations = _array(values), _array(associations)

    @property
    def gap(self) -> np.ndarray:
        """(cases,): the share of the bound that the best known misses; under PF, in geometric mean rate."""
        answers = () if self.best_known is None else zip(self.best_known, self.bound, self, strict=True)
        gap = OBJECTIVES[self.objective].gap
        return np.array([gap(value, bound, instance.covered.sum()) for value, bound, instance in answers])

    @property
    def optimal(self) -> np.ndarray:
        """(cases,): whether the bound proves the best known optimal, to five parts in a million."""
        return self.gap <= PROVEN_GAP

    def known(self, number: int) -> dict[str, float | None]:
        return {"bound": self._store.known[number].bound, "best_known": self._store.known[number].value}

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        return self._store.case(range(len(self))[index])

    def sample(self, seed: int, split: str = "test") -> Any:
        """The cases in turn. Other splits are refused, so that nothing trains on them by accident."""
        if split != "test":
            task = task_named(self.task)
            own = f"{task.argument}={self.name!r}"
            raise InputError(f'a suite holds only test {task.unit}s: pass split="test", or train on {own}')
        return self[check_integer("seed", seed) % len(self)]

    def __repr__(self) -> str:
        unit, proven = task_named(self.task).unit, f", {self.optimal.sum()} proven" * bool(self.gap.size)
        return f"<Suite {self.name}: {len(self)} {unit}s{proven} under {self.objective}>"


def store_of(name: str, objective: str, *folders: Path) -> Store:
    return (Answers if name in SUITES else Pins)(name, objective, *folders)


def checked_objective(name: str, objective: str | None) -> str:
    """By default that of the suite's source."""
    source = source_of(check_choice("suite", name, [*SUITES, *WORLDS]))
    return task_of(source).objective(objective or getattr(source, "objective", None))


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
    store = store_of(name, checked_objective(name, objective), SHIPPED if folder is None else Path(folder))
    if len(store.known) < store.count:
        raise InputError(
            f"{store.path} has only {len(store.known)} of {store.count} cases. dc-gym suite {name} "
            f"--objective {store.objective} --out DIR finds the rest. --scenario and --world need no suite"
        )
    return Suite(store)


def _array(figures: Sequence[Any]) -> Any:
    return None if any(each is None for each in figures) else np.array(figures)
