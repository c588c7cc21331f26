"""Say that kernels are compiling, so that a first run does not look hung."""

import contextlib
import functools
import gc
import multiprocessing
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Around one kernel's compilation, which may hold others'."""
    _say_once()
    # The compiler makes millions of objects, and searching them for garbage would slow it.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@functools.cache
def _say_once() -> None:
    if multiprocessing.parent_process() is None and sys.stderr is not None:
        text = "compiling kernels for this machine, which can take a minute; later runs load them at once."
        print(f"dc-gym: {text}", file=sys.stderr, flush=True)
