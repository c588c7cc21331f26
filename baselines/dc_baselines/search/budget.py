"""A search's budget, spent in slices. Between slices Python reads the clock and hears Ctrl-C."""

import time
from collections.abc import Callable, Iterator

_SHORTEST_SLICE, _LONGEST_SLICE = 100, 50_000
_UNLIMITED = 2**62


class Budget:
    """So many seconds from now, or so many evaluations, whichever ends first. Either may be None."""

    def __init__(self, seconds: float | None = None, evaluations: int | None = None) -> None:
        self._deadline = None if seconds is None else time.perf_counter() + seconds
        self.evaluations = _UNLIMITED if evaluations is None else evaluations

    def pauses(self, spent: Callable[[], int]) -> Iterator[int]:
        """Yield the count of evaluations at which to pause next, until the budget is gone."""
        began, first = time.perf_counter(), spent()
        while (count := spent()) < self.evaluations:
            length = _LONGEST_SLICE
            if self._deadline is not None:
                now = time.perf_counter()
                if now >= self._deadline:
                    return
                # The evaluations to come may be slower than those so far, so risk only part of the time left.
                affordable = (count - first) / max(now - began, 1e-9) * (self._deadline - now) / 4
                length = int(min(length, max(affordable, _SHORTEST_SLICE)))
            yield min(count + length, self.evaluations)
