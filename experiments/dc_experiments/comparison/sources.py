"""The instances or traces of a comparison, drawn again when needed so that memory holds only a few."""

import dataclasses
from collections.abc import Sized
from typing import Any

import numpy as np

from dc_experiments.comparison.judges import Judge, TraceJudge
from dc_experiments.comparison.records import Case
from dc_experiments.suites.fixed_suite import Suite, suite
from dc_experiments.suites.trace_suite import TraceSuite
from dc_gym.errors import InputError
from dc_gym.scenarios import resolve
from dc_gym.support.checks import check_integer
from dc_gym.tasks.worlds import is_world, world

DEFAULT_INSTANCES = 50
MOST_INSTANCES = 10_000


def gives_traces(given: Any) -> bool:
    """Whether this is a world or its suite."""
    return isinstance(given, TraceSuite) or (not isinstance(given, Suite) and is_world(given))


class Source:
    """The instances of a scenario or of a fixed suite.

    Attributes:
        sampler: The scenario or the suite.
        objective: The one to take unless the user or a method needs another.
    """

    judge: type[Judge] = Judge

    def __init__(self, given: Any, split: str, seed: int) -> None:
        self.is_suite = isinstance(given, Suite | TraceSuite)
        if self.is_suite and split != "test":
            raise InputError(f"a suite holds only test instances, so it has no split {split!r}")
        self.sampler: Any = given if self.is_suite else self._resolve(given)
        self.objective = self.sampler.objective if self.is_suite or self.judge is TraceJudge else "wsr"
        self.split, self.first_seed = split, MOST_INSTANCES * seed

    def take_objective(self, objective: str) -> None:
        """A suite's bounds are for one objective."""
        if self.is_suite and self.objective != objective:
            given, self.sampler = self.sampler, suite(self.sampler.name, objective)
            if isinstance(given, Suite) and list(self.sampler) != list(given):
                raise InputError(f"this suite's bounds are for {given.objective!r}, not {objective!r}")

    def settings(self) -> dict[str, Any]:
        if self.is_suite:
            return {"suite": self.sampler.name, "split": self.split}
        held_out = bool(getattr(self.sampler, "held_out", True))
        return self._described() | {"split": self.split, "held_out": held_out}

    def draw(self, number: int) -> Any:
        if self.is_suite:
            return self.sampler[number]
        return self.sampler.sample(self.first_seed + number, self.split)

    def cases(self, count: int | None) -> tuple[list[Case], int]:
        """The distinct instances among the first `count`, and how many were repeats."""
        most = len(self.sampler) if self.is_suite else MOST_INSTANCES
        count = check_integer("instances", self._default_count() if count is None else count, 1, most)
        cases: dict[str, Case] = {}
        for case in map(self._case, range(count)):
            cases.setdefault(case.digest, case)
        return list(cases.values()), count - len(cases)

    def _resolve(self, given: Any) -> Any:
        return resolve.scenario(given)

    def _described(self) -> dict[str, Any]:
        return {"scenario": resolve.describe(self.sampler)}

    def _default_count(self) -> int:
        is_listed = isinstance(self.sampler, Sized) and self.split == "test"
        return len(self.sampler) if is_listed else DEFAULT_INSTANCES

    def _case(self, number: int) -> Case:
        instance = self.draw(number)
        digest, covered = instance.digest()[:16], int(instance.covered.sum())
        case = Case(number, self.first_seed + number, digest, instance.n_users, covered)
        if not self.is_suite:
            return case
        bound, best_known = float(self.sampler.bound[number]), float(self.sampler.best_known[number])
        return dataclasses.replace(case, bound=bound, best_known=best_known)


class TraceSource(Source):
    """The traces of a world or of its fixed suite."""

    judge = TraceJudge

    def settings(self) -> dict[str, Any]:
        stored = {"suite_bound_seconds": self.sampler.seconds} if self.is_suite else {}
        return super().settings() | {"of_traces": True} | stored

    def _resolve(self, given: Any) -> Any:
        return world(given)

    def _described(self) -> dict[str, Any]:
        return {"world": self.sampler.describe()}

    def _default_count(self) -> int:
        if self.is_suite:
            return len(self.sampler)
        built = self.sampler.built
        given = getattr(getattr(built, "inner", built), "of_split", None)
        return DEFAULT_INSTANCES if given is None else len(given[self.split])

    def _case(self, number: int) -> Case:
        trace = self.draw(number)
        users = int((np.unique(trace.user_id) >= 0).sum())
        bound = float(self.sampler.ceiling[number]) if self.is_suite else None
        seconds = float(trace.n_frames * trace.rules.frame_seconds)
        return Case(number, self.first_seed + number, trace.digest()[:16], users, users, bound, None, seconds)
