"""The instances of a comparison, drawn again when needed so that memory holds only a few."""

import dataclasses
from collections.abc import Sized
from typing import Any

from dc_experiments.comparison.judges import Judge
from dc_experiments.comparison.records import Case
from dc_experiments.suites.fixed_suite import Suite, suite
from dc_gym.errors import InputError
from dc_gym.scenarios import resolve
from dc_gym.support.checks import check_integer

DEFAULT_INSTANCES = 50
MOST_INSTANCES = 10_000


class Source:
    """The instances of a scenario or of a fixed suite."""

    judge = Judge

    def __init__(self, given: Any, objective: str, split: str, seed: int) -> None:
        self.suite = given if isinstance(given, Suite) else None
        if self.suite is not None and self.suite.objective != objective:
            self.suite = suite(self.suite.name, objective)
            if list(self.suite) != list(given):
                raise InputError(f"this suite's bounds are for {given.objective!r}, not {objective!r}")
        if self.suite is not None and split != "test":
            raise InputError(f"a suite holds only test instances, so it has no split {split!r}")
        self.sampler = resolve.scenario(given) if self.suite is None else self.suite
        self.split, self.first_seed = split, MOST_INSTANCES * seed

    def settings(self) -> dict[str, Any]:
        if self.suite is not None:
            return {"suite": self.suite.name, "split": self.split}
        held_out = bool(getattr(self.sampler, "held_out", True))
        return {"scenario": resolve.describe(self.sampler), "split": self.split, "held_out": held_out}

    def draw(self, number: int) -> Any:
        if self.suite is not None:
            return self.suite[number]
        return self.sampler.sample(self.first_seed + number, self.split)

    def cases(self, count: int | None) -> tuple[list[Case], int]:
        """The distinct instances among the first `count`, and how many were repeats."""
        most = MOST_INSTANCES if self.suite is None else len(self.suite)
        if count is None:
            count = DEFAULT_INSTANCES
            if isinstance(self.sampler, Sized) and self.split == "test":
                count = len(self.sampler)
        count = check_integer("instances", count, 1, most)
        cases: dict[str, Case] = {}
        for case in map(self._case, range(count)):
            cases.setdefault(case.digest, case)
        return list(cases.values()), count - len(cases)

    def _case(self, number: int) -> Case:
        instance = self.draw(number)
        digest, covered = instance.digest()[:16], int(instance.covered.sum())
        case = Case(number, self.first_seed + number, digest, instance.n_users, covered)
        if self.suite is None:
            return case
        bound, best_known = float(self.suite.bound[number]), float(self.suite.best_known[number])
        return dataclasses.replace(case, bound=bound, best_known=best_known)
