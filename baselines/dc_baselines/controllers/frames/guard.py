"""The guard channel of admission control."""

import dataclasses

import numpy as np

from dc_baselines.controllers.frames.discounted_search import search_marked
from dc_gym.support.settings import Settings, number
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.trace import Trace


@dataclasses.dataclass(frozen=True)
class Guard(Settings):
    """Local search that leaves room for those whom it has admitted. PF admits everyone, and leaves none.

    Attributes:
        newcomer_factor: A newcomer's rates count as this share of what they are.
    """

    newcomer_factor: float = number(1, 0.05, 1)

    @classmethod
    def tunable(cls, trace: Trace) -> list[str]:
        """The settings that make a difference."""
        return ["newcomer_factor"] if trace.objective == "wsr" else []

    def act(self, frame: Frame) -> np.ndarray:
        factor = self.factors(frame)
        return search_marked(frame, factor, factor)

    def factors(self, frame: Frame) -> np.ndarray:
        """(users, 1)."""
        return np.where((frame.previous < 0) & (frame.objective == "wsr"), self.newcomer_factor, 1.0)[:, None]
