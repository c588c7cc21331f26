"""Keeps our use of torch's threads and of the global random generators from the caller's."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np
import torch


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The network's matrices are too small to gain from threads, and results would depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def seeded(seed: int, device: str = "cpu") -> Iterator[None]:
    """Seed the global generators that SB3 draws from, and then put them back as they were.

    `torch.manual_seed` would also seed every accelerator, used or not.
    """
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    where = torch.empty(0, device=device).device
    accelerator = {} if where.type == "cpu" else {"devices": [where], "device_type": where.type}
    try:
        with torch.random.fork_rng(**accelerator or {"devices": []}):
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            torch.default_generator.manual_seed(seed)
            if accelerator:
                state = torch.Generator(where).manual_seed(seed).get_state()
                torch.get_device_module(where).set_rng_state(state, where)
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
