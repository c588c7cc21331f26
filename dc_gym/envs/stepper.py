"""A batch's step, on one thread or shared between several. Numba's own `prange` kills a forked child.

Waking a thread, or handing it the GIL, takes as long as stepping several copies. So each thread claims copies
one by one inside a single compiled call, and the caller waits only for the copies and not for the other
threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dc_gym.compiled.intrinsics import copy_rows, raise_to
from dc_gym.compiled.jit import kernel
from dc_gym.envs.batch import Batch
from dc_gym.envs.dynamics import BatchArrays, advance
from dc_gym.envs.features import Observation
from dc_gym.envs.helpers import Helpers

_FREE, _CLAIMED, _DONE, _BEGUN = range(4)
"""A copy's status in a step. The caller begins a new episode on the last kind, and no thread steps it."""


class Stepper:
    """Steps a batch on so many threads, of which the caller is one."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._helpers = Helpers(threads - 1, _step_free_copies)

    def step(
        self, batch: Batch, actions: np.ndarray, ended: list[int], begin: Callable[[int], None]
    ) -> dict[str, np.ndarray]:
        """Step the batch and return its observations. For an ended copy, this thread calls `begin`."""
        fresh = {key: np.empty(kept.shape, kept.dtype) for key, kept in batch.observation.items()}
        status = np.zeros(batch.size, np.int64)
        for copy in ended:
            status[copy] = _BEGUN
        work = batch.arrays, actions[:, None], status, Observation(**fresh)
        for helper in range(1, self._threads):
            self._helpers.call(*work, batch.size * helper // self._threads, False)
        try:
            for copy in ended:
                begin(copy)
        finally:
            _step_free_copies(*work, 0, True)
        return fresh

    def close(self) -> None:
        self._helpers.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._threads,)


@kernel(allocates=False)
def _step_free_copies(
    copies: BatchArrays,
    actions: np.ndarray,
    status: np.ndarray,
    fresh: Observation,
    first: int,
    is_caller: bool,
) -> None:
    """Each thread has its own first copy, so that it mostly finds its copies in its cache."""
    size = len(status)
    for turn in range(size):
        copy = (first + turn) % size
        before = raise_to(status, copy, _CLAIMED)
        if before == _FREE:
            advance(copies, copy, actions[copy : copy + 1])
            copy_rows(copies.observations, fresh, copy)
            raise_to(status, copy, _DONE)
        elif before == _BEGUN and is_caller:
            copy_rows(copies.observations, fresh, copy)
    for copy in range(size if is_caller else 0):
        while raise_to(status, copy, _CLAIMED) == _CLAIMED:
            pass
