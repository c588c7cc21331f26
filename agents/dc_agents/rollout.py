"""What a policy's play on one instance gives."""

from typing import NamedTuple

import numpy as np


class Rollout(NamedTuple):
    """The best association that an episode saw, and its value.

    Attributes:
        first_scores: (users, slots) the tuples' scores in the first pass, -inf where a tuple was not legal.
            A learned search's scores only order its moves, so it gives none.
        evaluations: the exact gains that a learned search computed.
    """

    association: np.ndarray
    value: float
    first_scores: np.ndarray | None = None
    evaluations: int = 0
