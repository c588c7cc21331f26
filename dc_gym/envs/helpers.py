"""Threads that lend a hand with a call that the caller makes too.

A `ThreadPoolExecutor` holds the GIL for its futures just when the caller wants it back, which costs a tenth
of a batch's step.
"""

import os
import threading
import traceback
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

_Calls = SimpleQueue[tuple[Any, ...] | None]


class Helpers:
    """`count` threads that run `function`. They start when first needed, and end with this object."""

    def __init__(self, count: int, function: Callable[..., None]) -> None:
        self._count, self._function = count, function
        self._calls: _Calls = SimpleQueue()
        self._stop: Callable[[], Any] = lambda: None
        self._process: int | None = None

    def call(self, *arguments: Any) -> None:
        """Have one of them call the function soon. Nothing waits for it."""
        if self._process != os.getpid():  # A forked child inherits no threads.
            self._start()
        self._calls.put(arguments)

    def _start(self) -> None:
        self._calls, self._process = SimpleQueue(), os.getpid()
        work = self._function, self._calls
        threads = [threading.Thread(target=_serve, args=work, daemon=True) for _ in range(self._count)]
        for thread in threads:
            thread.start()
        self._stop = weakref.finalize(self, _stop, threads, self._calls)

    def close(self) -> None:
        self._stop()
        self._process = None


def _serve(function: Callable[..., None], calls: _Calls) -> None:
    while (arguments := calls.get()) is not None:
        try:
            function(*arguments)
        except Exception:
            traceback.print_exc()
        del arguments


def _stop(threads: list[threading.Thread], calls: _Calls) -> None:
    for _ in threads:
        calls.put(None)
    for thread in threads:
        if thread is not threading.current_thread():  # The garbage collector may run on any of them.
            thread.join()
