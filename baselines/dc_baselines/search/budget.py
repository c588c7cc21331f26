"""Budgets, and two ways to keep them: work in slices, or in a thread while the caller watches the clock."""

import math
import threading
import time
from collections.abc import Callable, Iterator

_LONGEST_SLICE, _SHORTEST_SHARE = 50_000, 500
# An evaluation takes up to the square of a macro's users in steps. So many take a fraction of a second.
_STEPS_A_SLICE = 200_000_000
_POLL_SECONDS = 0.05
_UNLIMITED = 2**62


class Deadline:
    """The end of a time limit that starts now. With None it never comes."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.perf_counter() + seconds

    @property
    def left(self) -> float:
        return max(self._end - time.perf_counter(), 0.0)

    def end_now(self) -> None:
        self._end = -math.inf


class Budget(Deadline):
    """So many seconds from now, or so many evaluations, whichever ends first. Either may be None."""

    def __init__(self, seconds: float | None = None, evaluations: int | None = None) -> None:
        super().__init__(seconds)
        self.evaluations = _UNLIMITED if evaluations is None else evaluations

    def pauses(self, spent: Callable[[], int], crowd: int) -> Iterator[int]:
        """Yield the count of evaluations at which to pause next, until the budget is gone.

        Between slices Python reads the clock and hears Ctrl-C. `crowd` is the most users at any macro.
        """
        longest = min(_STEPS_A_SLICE // max(crowd, 1) ** 2 + 1, _LONGEST_SLICE)
        began, first = time.perf_counter(), spent()
        while (count := spent()) < self.evaluations:
            length = longest
            if self._end < math.inf:
                now = time.perf_counter()
                if now >= self._end:
                    return
                # The evaluations to come may be slower than those so far, so risk only part of the time left.
                affordable = (count - first) / max(now - began, 1e-9) * (self._end - now) / 4
                length = int(min(length, max(affordable, longest // _SHORTEST_SHARE, 1)))
            yield min(count + length, self.evaluations)


def supervise(work: Callable[[], None], deadline: Deadline, halt: Callable[[], None] | None = None) -> None:
    """Run `work` in a new thread until it ends, the deadline passes or Ctrl-C comes. Its errors are raised.

    Unfinished work is then told to `halt`, and waited for. Work that cannot be halted is left to run out.
    """
    errors: list[BaseException] = []
    finished = threading.Event()

    def attempt() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=attempt, name="dc-gym solver", daemon=True).start()
        # On Windows Ctrl-C does not end a wait, so no wait is long.
        while not finished.wait(min(deadline.left, _POLL_SECONDS)) and deadline.left:
            pass
    finally:
        if halt is not None and not finished.is_set():
            halt()
    if halt is not None:
        finished.wait()
    if errors:
        raise errors[0]
