"""The files of a scenario's suite: its instances, each with its best known association and a proven bound."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dc_baselines.solution import Solution
from dc_gym.errors import InputError, prefixed
from dc_gym.instance import Instance
from dc_gym.support import storage
from dc_gym.support.arrays import as_numbers
from dc_gym.support.checks import check_integer

FORMAT_VERSION = 1


class Answer(NamedTuple):
    """An instance's best known association, its value, a bound, and the longest time limit tried so far."""

    association: np.ndarray
    value: float
    bound: float
    seconds: float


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
    with storage.reading(path, "suite instances"), prefixed(f"{path} is damaged"):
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
    with storage.reading(path, "suite answers"), prefixed(f"{path} is damaged"):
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
