"""The fixed suite: stored test instances, each with its best known association and a proven bound."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dc_baselines.solution import Solution
from dc_experiments.suites.trace_suite import TRACE_SUITES, load_trace_suite
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES, PROVEN_GAP
from dc_gym.scenarios.base import Capacity
from dc_gym.support import storage
from dc_gym.support.arrays import as_numbers
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.worlds import world

SUITES = {"small": 100, "mixed": 100, "overload": 100, "paper": 10, "overload-57": 10}
"""The number of instances in each."""

SHIPPED = Path(__file__).with_name("data")
FORMAT_VERSION = 1


class Answer(NamedTuple):
    """An instance's best known association, its value, a bound, and the longest time limit tried so far."""

    association: np.ndarray
    value: float
    bound: float
    seconds: float


class Suite(Sequence[Instance]):
    """What `suite` returns: a sequence of stored instances. It also serves as a scenario, for the test split.

    Attributes:
        name, objective: the scenario that they come from, and "wsr" or "pf".
        associations: (instances, users) the best known associations.
        best_known: (instances,) their values.
        bound: (instances,) values that no association exceeds.
        gap: (instances,) the share of the bound that the best known misses; under PF, in geometric mean rate.
        optimal: (instances,) whether the bound proves the association optimal, to five parts in a million.
    """

    def __init__(self, name: str, objective: str, instances: list[Instance], answers: list[Answer]) -> None:
        self.name, self.objective, self._instances = name, objective, instances
        self.capacity = Capacity.of(instances[0])
        self.associations, self.best_known, self.bound, _ = map(np.array, zip(*answers, strict=True))
        covered = [instance.covered.sum() for instance in instances]
        self.gap = np.array(list(map(OBJECTIVES[objective].gap, self.best_known, self.bound, covered)))
        self.optimal = self.gap <= PROVEN_GAP

    def __len__(self) -> int:
        return len(self._instances)

    def __getitem__(self, index: Any) -> Any:
        return self._instances[index]

    def sample(self, seed: int, split: str = "test") -> Instance:
        """The instances in turn. Other splits are refused, so that nothing trains on them by accident."""
        if split != "test":
            raise InputError(
                f'a suite holds only test instances: pass split="test", or train on scenario={self.name!r}'
            )
        return self._instances[check_integer("seed", seed) % len(self)]

    def __repr__(self) -> str:
        return (
            f"<Suite {self.name}: {len(self)} instances, {self.optimal.sum()} proven under {self.objective}>"
        )


def suite(name: str, objective: str | None = None, folder: storage.PathLike | None = None) -> Any:
    """The `Suite` of a named scenario: its fixed test instances, with their best known values and bounds.

    Args:
        name: "small", "mixed" or "overload", of 100 instances each, or "paper" or "overload-57", of 10. A
            world's name gives a `TraceSuite`: "streams" or "moving", of 50 traces each, or "streams-57", of
            5.
        objective: "wsr" or "pf". By default "wsr", or a world's own.
        folder: where `dc-gym suite` wrote answers, to use in place of the shipped ones.

    Example:
        >>> from dc_baselines import solve
        >>> from dc_experiments import suite
        >>> fixed = suite("overload")
        >>> fixed
        <Suite overload: 100 instances, 100 proven under wsr>
        >>> bool(solve(fixed[0], "gels").value <= fixed.best_known[0] <= fixed.bound[0])
        True
    """
    check_choice("suite", name, [*SUITES, *TRACE_SUITES])
    own = world(name).objective if name in TRACE_SUITES else "wsr"
    objective = check_choice("objective", own if objective is None else objective, OBJECTIVES)
    folder = SHIPPED if folder is None else Path(folder)
    if name in TRACE_SUITES:
        return load_trace_suite(name, objective, folder)
    instances = read_instances(folder, name)
    answers = read_answers(folder, name, objective, instances)
    if len(answers) < len(instances):
        raise InputError(
            f"{answers_path(folder, name, objective)} has only {len(answers)} of {len(instances)} answers. "
            "Run the same dc-gym suite command again to finish it"
        )
    return Suite(name, objective, instances, [answers[number] for number in range(len(instances))])


def instances_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.npz"


def answers_path(folder: Path, name: str, objective: str) -> Path:
    return folder / f"{name}.{objective}.npz"


def write_instances(folder: Path, name: str, instances: list[Instance], *, overwrite: bool = False) -> None:
    """Store instances of one size, each array stacked along a first axis."""
    each = [instance.to_arrays() for instance in instances]
    stacked = {key: np.stack([arrays[key] for arrays, _ in each]) for key in each[0][0]}
    path = instances_path(folder, name)
    storage.write_arrays(path, "suite instances", FORMAT_VERSION, stacked, each[0][1], overwrite=overwrite)


def read_instances(folder: Path, name: str) -> list[Instance]:
    path = instances_path(folder, name)
    stacked, header = storage.read_arrays(path, "suite instances", FORMAT_VERSION)
    with _checking(path):
        rows = list(zip(*stacked.values(), strict=True))
        if not rows:
            raise InputError("it holds no instance")
        return [Instance.from_arrays(dict(zip(stacked, row, strict=True)), header) for row in rows]


def write_answers(
    folder: Path, name: str, objective: str, instances: list[Instance], answers: dict[int, Answer]
) -> None:
    """Store the answers found so far, by instance number, in place of any earlier ones."""
    numbers = sorted(answers)
    columns = zip(*(answers[number] for number in numbers), strict=True)
    arrays = {"number": numbers, **dict(zip(Answer._fields, columns, strict=True))}
    header = {"objective": objective, "digests": [instances[number].digest() for number in numbers]}
    path = answers_path(folder, name, objective)
    storage.write_arrays(path, "suite answers", FORMAT_VERSION, arrays, header, overwrite=True)


def read_answers(folder: Path, name: str, objective: str, instances: list[Instance]) -> dict[int, Answer]:
    """The stored answers by instance number. The allocator checks each association and its value."""
    path = answers_path(folder, name, objective)
    arrays, header = storage.read_arrays(path, "suite answers", FORMAT_VERSION)
    answers = {}
    with _checking(path):
        figures = [
            as_numbers(key, arrays[key], arrays["number"].shape).tolist() for key in Answer._fields[1:]
        ]
        rows = zip(arrays["number"], header["digests"], arrays["association"], *figures, strict=True)
        for number, digest, association, value, bound, seconds in rows:
            number = check_integer("number", number, most=len(instances) - 1)
            if instances[number].digest() != digest or header["objective"] != objective:
                raise InputError(f"answer {number} belongs to another instance or objective")
            solution = Solution.from_association(instances[number], association, objective)
            if not np.isclose(solution.value, value, rtol=1e-9) or not value <= bound < np.inf:
                raise InputError(
                    f"answer {number} is worth {solution.value}, not {value} under a bound of {bound}"
                )
            answers[number] = Answer(solution.association, value, bound, seconds)
    return answers


@contextlib.contextmanager
def _checking(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}") from error
