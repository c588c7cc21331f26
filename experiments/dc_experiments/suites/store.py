"""What is known of a suite's cases, as a folder holds it."""

import abc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Known(NamedTuple):
    """What is known of one case.

    Attributes:
        bound: A value that no method exceeds, if the task has any.
        seconds: The longest time that `milp` has had, for an instance or for each frame. 0 is the relaxation.
        value, association: An instance's best known answer.
    """

    digest: str
    bound: float | None
    seconds: float
    value: float | None = None
    association: Any = None


class Store(abc.ABC):
    """One suite under one objective, with the best that these folders know. It writes to the last."""

    def __init__(self, name: str, objective: str, count: int, suffix: str, *folders: Path) -> None:
        self.name, self.objective, self.count = name, objective, count
        self.known: dict[int, Known] = {}
        for folder in folders:
            self.path = folder / f"{name}.{objective}{suffix}"
            for number, found in self.read() if self.path.exists() else ():
                self.add(number, found)

    def add(self, number: int, found: Known) -> None:
        """No answer or bound ever gets worse."""
        old = self.known.get(number)
        if old and old.digest == found.digest and old.bound is not None and found.bound is not None:
            best = max(found, old, key=lambda known: known.value or 0)
            found = best._replace(bound=min(found.bound, old.bound), seconds=max(found.seconds, old.seconds))
        self.known[number] = found

    def is_settled(self, number: int, seconds: float) -> bool:
        """Whether a search of these seconds would add nothing."""
        known = self.known.get(number)
        return known is not None and (known.bound is None or known.seconds >= seconds)

    @abc.abstractmethod
    def case(self, number: int) -> Any: ...

    @abc.abstractmethod
    def search(self, number: int, seconds: float) -> Callable[[], Known]:
        """The job that finds what can be known of a case."""

    @abc.abstractmethod
    def read(self) -> list[tuple[int, Known]]: ...

    @abc.abstractmethod
    def write(self) -> None: ...
