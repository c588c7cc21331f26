"""The cases of a comparison, drawn again when needed so that memory holds only a few."""

import hashlib
from collections.abc import Sized
from typing import Any

from dc_experiments.comparison.records import Case
from dc_experiments.suites.fixed_suite import Suite, suite
from dc_gym.errors import InputError
from dc_gym.scenarios.seen import are_apart, parts_of
from dc_gym.scenarios.sources import describe_object
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.worlds import shareable, source_of, task_of

DEFAULT_CASES = 50
MOST_CASES = 10_000


class Source:
    """The cases of a scenario, a world or a fixed suite, in one split.

    Attributes:
        origin: The scenario or the world. For a suite, the named one that its cases come from.
        objective: The one to take unless the user or a method needs another.
        parts: What it tests of given cases.
    """

    def __init__(self, given: Any, split: str, seed: int, count: int | None) -> None:
        self.split, self._seed = check_choice("split", split, SPLITS), check_integer("seed", seed, most=10**9)
        self.suite = given if isinstance(given, Suite) else None
        if self.suite and split != "test":
            raise InputError(f"a suite holds only test cases, so it has no split {split!r}")
        self.origin = source_of(self.suite.name if self.suite else given)
        self.task, self.parts = task_of(self.origin), parts_of(self.origin, split)
        self.objective = self.task.objective(getattr(self.suite or self.origin, "objective", None))
        most = len(self.suite) if self.suite else MOST_CASES
        self.count = check_integer("instances", self._default_count() if count is None else count, 1, most)

    def take_objective(self, objective: str) -> None:
        """A suite's bounds are for one objective."""
        if self.suite and self.objective != objective:
            given, self.suite = self.suite, suite(self.suite.name, objective)
            if self.suite.digests != given.digests:
                raise InputError(f"this suite's bounds are for {given.objective!r}, not {objective!r}")
        self.objective = objective

    def settings(self) -> dict[str, Any]:
        """What the journal records of it before any case is drawn."""
        own: dict[str, Any]
        if self.suite:
            own = {"suite": self.suite.name}
            own |= {"suite_bound_seconds": self.suite.seconds} if self.task.ceiling else {}
        else:
            own = {self.task.argument: shareable(describe_object(self.origin))}
            own["held_out"] = are_apart(self.origin, "train", "test")
        drawing = {"split": self.split, "objective": self.objective, "seed": self._seed}
        return {"task": self.task.name} | own | drawing

    def draw(self, number: int) -> Any:
        return self.suite[number] if self.suite else self.origin.sample(self._seed_of(number), self.split)

    def cases(self) -> tuple[list[Case], dict[str, Any]]:
        """The distinct cases, and what the journal records of them all."""
        cases: dict[str, Case] = {}
        accepted: set[str] = set()  # The doubts that their import went on despite.
        for number in range(self.count):
            drawn = self.draw(number)
            digest = (self.suite.digests[number] if self.suite else drawn.digest())[:16]
            if number == 0 and not self.suite and not self.draw(0).digest().startswith(digest):
                raise InputError(f"the {self.task.argument} gave two different cases for one seed")
            known: Any = self.task.facts(drawn) | (self.suite.known(number) if self.suite else {})
            cases.setdefault(digest, Case(number, self._seed_of(number), digest, **known))
            accepted.update(getattr(drawn, "accepted", ()))
        return list(cases.values()), ({"accepted": sorted(accepted)} if accepted else {}) | {
            "instances": len(cases),
            "repeats_left_out": self.count - len(cases),
            "instances_digest": hashlib.sha256("".join(cases).encode()).hexdigest(),
        }

    def _seed_of(self, number: int) -> int:
        return MOST_CASES * self._seed + number

    def _default_count(self) -> int:
        """All of a suite or a list."""
        built = getattr(self.origin, "built", self.origin)
        listed = getattr(getattr(built, "inner", built), "of_split", {}).get(self.split, built)
        listed = self.suite or listed
        return len(listed) if isinstance(listed, Sized) else DEFAULT_CASES
