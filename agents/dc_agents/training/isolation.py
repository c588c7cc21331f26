"""Keeps our use of torch's threads and of the global random generators from the caller's."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np
import torch


@contextlib.contextmanager
def isolated(seed: int, device: str = "cpu") -> Iterator[None]:
    """Take one thread, seed the global generators that SB3 draws from, and then put all back as it was.

    The network's matrices are too small to gain from threads, and results would depend on their number.
    """
    where = torch.empty(0, device=device).device
    accelerator = {} if where.type == "cpu" else {"devices": [where], "device_type": where.type}
    with torch.random.fork_rng(**accelerator or {"devices": []}), contextlib.ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        torch.set_num_threads(1)
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)  # `torch.manual_seed` would also seed unused accelerators.
        if accelerator:
            state = torch.Generator(where).manual_seed(seed).get_state()
            torch.get_device_module(where).set_rng_state(state, where)
        yield
