"""A world's suite: the hash of each test case, and its ceiling if the task has one."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dc_baselines.controllers.table import opponents_of
from dc_experiments.suites.store import Known, Store
from dc_gym.errors import InputError, prefixed
from dc_gym.support import storage
from dc_gym.support.checks import check_number
from dc_gym.tasks.worlds import World, task_of, world

KIND, FORMAT_VERSION = "suite ceilings", 2
USUAL_COUNT, COUNTS = 50, {"streams-57": 5, "downloads-57": 5}


class Pins(Store):
    def __init__(self, name: str, objective: str, *folders: Path) -> None:
        super().__init__(name, objective, COUNTS.get(name, USUAL_COUNT), ".json", *folders)
        self._world, self._checked = world(name), set[int]()

    def case(self, number: int) -> Any:
        case = self._world.sample(number, "test")
        if number not in self._checked and case.digest() != self.known[number].digest:
            raise InputError(
                f"{task_of(case).unit} {number} of the suite {self.name} is not the one that is pinned. "
                "Either the file is damaged, or this machine draws another. "
                f"Use the world itself: --world {self.name}"
            )
        self._checked.add(number)
        return case

    def search(self, number: int, seconds: float) -> Callable[[], Known]:
        return functools.partial(_pin, self._world, self.objective, seconds, number)

    def read(self) -> list[tuple[int, Known]]:
        content, pins = storage.read_json(self.path, KIND, FORMAT_VERSION), []
        with storage.reading(self.path, KIND), prefixed(f"{self.path} is damaged"):
            for each in content["traces" if content["version"] == 1 else "cases"]:
                ceiling = None if each["ceiling"] is None else check_number("ceiling", each["ceiling"], 0)
                pins.append(Known(str(each["digest"]), ceiling, check_number("seconds", each["seconds"], 0)))
        return list(enumerate(pins))

    def write(self) -> None:
        """The file is a list, so a case that ends before an earlier one waits for that."""
        pins: Any = itertools.takewhile(bool, map(self.known.get, itertools.count()))
        cases = [{"digest": pin.digest, "ceiling": pin.bound, "seconds": pin.seconds} for pin in pins]
        storage.write_json(self.path, KIND, FORMAT_VERSION, {"cases": cases}, overwrite=True)


def _pin(source: World, objective: str, seconds: float, number: int) -> Known:
    case, bound = source.sample(number, "test"), opponents_of(source.task).bound
    if bound is None:
        return Known(case.digest(), None, 0)
    return Known(case.digest(), bound(case, objective, seconds)[0], seconds)
