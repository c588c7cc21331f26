"""A table's bad rows, gathered so that one message names them all."""

import array
from collections.abc import Hashable, Iterable

import numpy as np

from dc_gym.support.storage import PathLike

_MOST_CAUSES, _MOST_RUNS = 5, 20


class BadRows:
    """The lines of each cause, and a full message for the first of them."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._causes: dict[Hashable, tuple[str, array.array[int]]] = {}
        self.count = 0

    def add(self, cause: Hashable, lines: Iterable[int], message: str) -> None:
        """`message` follows "FILE, line N" for the first of `lines`."""
        known = self._causes.setdefault(cause, (message, array.array("q")))[1]
        self.count -= len(known)
        known.extend(lines)
        self.count += len(known)

    def lines(self) -> np.ndarray:
        return np.unique(
            np.concatenate([np.empty(0, np.int64), *(lines for _, lines in self._causes.values())])
        )

    def describe(self, rows: int) -> str:
        """A line of text for each cause. `rows` is how many were looked at."""
        causes, words = sorted(self._causes.values(), key=lambda cause: cause[1][0]), []
        for message, lines in causes[:_MOST_CAUSES]:
            words.append(f"{self._path}, line {lines[0]}{message}")
            if len(distinct := np.unique(lines)) > 1:
                words[-1] += f". That goes for {len(distinct):,} of {rows:,} rows: lines {_runs(distinct)}"
        if rest := causes[_MOST_CAUSES:]:
            words.append(
                f"Other faults are on lines {_runs(np.unique(np.concatenate([c[1] for c in rest])))}"
            )
        return "\n".join(words)


def _runs(lines: np.ndarray) -> str:
    """Rising numbers as "4, 6 to 9 and 12"."""
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1)[:_MOST_RUNS] + 1)
    words: list[str] = []
    for run in runs[:_MOST_RUNS]:
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    words += [f"{len(run):,} more" for run in runs[_MOST_RUNS:]]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
