"""A search's budget, spent in slices. Between slices Python reads the clock and hears Ctrl-C."""

import math
import time
from collections.abc import Callable, Iterator

_SHORTEST_SLICE, _LONGEST_SLICE = 100, 50_000
_UNLIMITED = 2**62


class Deadline:
    """The end of a time limit that starts now. With None it never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.perf_counter() + seconds

    @property
    def left(self) -> float:
        return max(self._end - time.perf_counter(), 0.0)


class Budget(Deadline):
    """So many seconds from now, or so many evaluations, whichever ends first. Either may be None."""

    def __init__(self, seconds: float | None = None, evaluations: int | None = None) -> None:
        super().__init__(seconds)
        self.evaluations = _UNLIMITED if evaluations is None else evaluations

    def pauses(self, spent: Callable[[], int]) -> Iterator[int]:
        """Yield the count of evaluations at which to pause next, until the budget is gone."""
        began, first = time.perf_counter(), spent()
        while (count := spent()) < self.evaluations:
            length = _LONGEST_SLICE
            if self._end < math.inf:
                now = time.perf_counter()
                if now >= self._end:
                    return
                # The evaluations to come may be slower than those so far, so risk only part of the time left.
                affordable = (count - first) / max(now - began, 1e-9) * (self._end - now) / 4
                length = int(min(length, max(affordable, _SHORTEST_SLICE)))
            yield min(count + length, self.evaluations)
