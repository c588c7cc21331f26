"""A batch's step on several threads. Kernels release the GIL, and numba's `prange` kills a forked child."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

_STEPS_IN_A_RESET = 8
# The others start late, and a caller that has to wait for them wakes late, so it takes this much more work.
_STEPS_IN_A_WAKING = 12


class Threads:
    """So many threads, of which the caller is one. The others start when needed, and end with this object."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._process: int | None = None

    def step(self, batch: Any, actions: np.ndarray, ended: np.ndarray, begin: Callable[[int], None]) -> None:
        """Step the episodes that are under way. For each ended one, this thread calls `begin` instead."""
        going, resets = (~ended).nonzero()[0], ended.nonzero()[0].tolist()
        work = len(going) + _STEPS_IN_A_RESET * len(resets)
        each = max(work - _STEPS_IN_A_WAKING, 0) // self._count
        theirs = [going[thread * each : (thread + 1) * each] for thread in range(self._count - 1)]
        own = going[(self._count - 1) * each :]
        futures = [self._pool().submit(batch.step, actions[part], part) for part in theirs]
        try:
            for env_index in resets:
                begin(env_index)
            batch.step(actions[own], own)
        finally:
            for future, part in zip(futures, theirs, strict=True):
                if future.cancel():  # On a busy machine a thread may not have woken yet.
                    batch.step(actions[part], part)
                else:
                    future.result()

    def _pool(self) -> ThreadPoolExecutor:
        if self._process != os.getpid():  # A forked child inherits no threads.
            self._executor, self._process = ThreadPoolExecutor(self._count - 1, "dc-gym"), os.getpid()
        return self._executor

    def close(self) -> None:
        if self._process == os.getpid():
            self._executor.shutdown()
        self._process = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self._count,)
