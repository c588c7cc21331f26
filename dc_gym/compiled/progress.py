"""Say that kernels are compiling, so that a first run does not look hung."""

import contextlib
import gc
import multiprocessing
import sys
import time
from collections.abc import Iterator

SECONDS_BETWEEN_LINES = 3.0


class _Progress:
    """A log gets one line. Somebody who watches, at a terminal or in a notebook, gets more.

    Numba compiles under a lock, so only one thread is ever here.
    """

    def __init__(self) -> None:
        self._kernels, self._depth, self._seconds, self._said_at = 0, 0, 0.0, 0.0
        self._clock: float | None = None

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Around one kernel's compilation, which may hold others'."""
        if self._clock is None:
            _say("compiling kernels for this machine; later runs load them at once.")
        if self._depth == 0 or self._clock is None:
            self._clock = time.monotonic()
        # The compiler makes millions of objects, and searching them for garbage would slow it.
        was_collecting = gc.isenabled()
        gc.disable()
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if was_collecting:
                gc.enable()
        now = time.monotonic()
        self._kernels, self._seconds, self._clock = self._kernels + 1, self._seconds + now - self._clock, now
        if self._seconds - self._said_at >= SECONDS_BETWEEN_LINES and _is_watched():
            self._said_at = self._seconds
            _say(f"still compiling: {self._kernels} kernels in {self._seconds:.0f} s so far")


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _say(text: str) -> None:
    if multiprocessing.parent_process() is None and sys.stderr is not None:
        print(f"dc-gym: {text}", file=sys.stderr, flush=True)


compiling = _Progress().compiling
