"""A scenario's suite: its stored instances, each with its best known association and a proven bound."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dc_baselines.exact.bracket import is_tight
from dc_baselines.solution import Solution
from dc_baselines.solver import solve
from dc_experiments.suites.store import Known, Store
from dc_gym.errors import InputError, prefixed
from dc_gym.instance import Instance
from dc_gym.support import storage
from dc_gym.support.arrays import as_numbers
from dc_gym.support.checks import check_integer

FORMAT_VERSION = 1
_FIGURES = ("value", "bound", "seconds")


def write_instances(path: Path, instances: list[Instance]) -> None:
    """Store instances of one size, each array stacked along a first axis."""
    each = [instance.to_arrays() for instance in instances]
    stacked = {key: np.stack([arrays[key] for arrays, _ in each]) for key in each[0][0]}
    storage.write_arrays(path, "suite instances", FORMAT_VERSION, stacked, each[0][1])


def read_instances(path: Path) -> list[Instance]:
    stacked, header = storage.read_arrays(path, "suite instances", FORMAT_VERSION)
    with storage.reading(path, "suite instances"), prefixed(f"{path} is damaged"):
        rows = list(zip(*stacked.values(), strict=True))
        if not rows:
            raise InputError("it holds no instance")
        return [Instance.from_arrays(dict(zip(stacked, row, strict=True)), header) for row in rows]


class Answers(Store):
    def __init__(self, name: str, objective: str, *folders: Path) -> None:
        self._instances = read_instances(folders[-1] / f"{name}.npz")
        super().__init__(name, objective, len(self._instances), ".npz", *folders)

    def case(self, number: int) -> Instance:
        return self._instances[number]

    def is_settled(self, number: int, seconds: float) -> bool:
        known: Any = self.known.get(number)
        is_proven = known and is_tight(self.case(number), self.objective, known.value, known.bound)
        return is_proven or super().is_settled(number, seconds)

    def search(self, number: int, seconds: float) -> Callable[[], Known]:
        start = self.known[number].association if number in self.known else None
        return functools.partial(_answer, self.case(number), self.objective, start, seconds)

    def read(self) -> list[tuple[int, Known]]:
        """The allocator checks each association and its value."""
        arrays, header = storage.read_arrays(self.path, "suite answers", FORMAT_VERSION)
        answers = []
        with storage.reading(self.path, "suite answers"), prefixed(f"{self.path} is damaged"):
            figures = [as_numbers(key, arrays[key], arrays["number"].shape).tolist() for key in _FIGURES]
            rows = zip(arrays["number"], header["digests"], arrays["association"], *figures, strict=True)
            for number, digest, association, value, bound, seconds in rows:
                number = check_integer("number", number, most=self.count - 1)
                if self.case(number).digest() != digest or header["objective"] != self.objective:
                    raise InputError(f"answer {number} belongs to another instance or objective")
                true = Solution.from_association(self.case(number), association, self.objective)
                if not np.isclose(true.value, value, rtol=1e-9) or not value <= bound < np.inf:
                    raise InputError(
                        f"answer {number} is worth {true.value}, not {value} under a bound of {bound}"
                    )
                answers.append((number, Known(digest, bound, seconds, value, true.association)))
        return answers

    def write(self) -> None:
        numbers, answers = zip(*sorted(self.known.items()), strict=True)
        arrays = {key: [getattr(each, key) for each in answers] for key in ("association", *_FIGURES)}
        header = {"objective": self.objective, "digests": [each.digest for each in answers]}
        content = {"number": numbers, **arrays}
        storage.write_arrays(self.path, "suite answers", FORMAT_VERSION, content, header, overwrite=True)


def _answer(instance: Instance, objective: str, start: Any, seconds: float) -> Known:
    solution = solve(instance, "milp", objective, seconds=seconds, start=start)
    bound: Any = solution.bound
    if not is_tight(instance, objective, solution.value, bound):
        solution = solve(instance, "anneal", objective, seconds=seconds / 4, start=solution.association)
    return Known(instance.digest(), bound, seconds, solution.value, solution.association)
