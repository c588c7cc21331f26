"""The opponents over frames."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from dc_baselines.controllers.frames.a3 import A3
from dc_baselines.controllers.frames.discounted_search import retry_previous
from dc_baselines.controllers.frames.guard import Guard
from dc_baselines.controllers.frames.reserve import Reserve
from dc_baselines.controllers.frames.viewer import FrameViewer
from dc_baselines.controllers.table import Opponents
from dc_gym.engine.association import as_association
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.task import later

# As many as four traces of `streams` have.
_ROWS_IN_A_GENERATION = 192
_MOST_LINKS_KEPT = 40_000_000

_ceiling = later("dc_baselines.controllers.frames.ceiling:ceiling")


class Replan:
    """A solver that answers each frame's instance, from the opening repair if it takes a start."""

    def __init__(self, solver: Any, seed: int) -> None:
        self._solver, self._seed = solver, seed

    def act(self, frame: Frame) -> np.ndarray:
        start = frame.start if "start" in self._solver.arguments else None
        answer = self._solver.answer(
            frame.instance, frame.objective, start=start, seed=self._seed + frame.index
        )
        return retry_previous(frame, as_association(frame.instance, answer))


def _with_its_radio_stored(trace: Trace) -> Trace:
    is_small = trace.n_frames * trace.n_users * trace.n_cells <= _MOST_LINKS_KEPT
    return dataclasses.replace(trace, truth=trace.stored()) if is_small else trace


OPPONENTS = Opponents(
    rules={"guard": Guard, "reserve": Reserve, "a3": A3},
    tuned=Path(__file__).with_name("tuned"),
    adapt=Replan,
    viewer=FrameViewer,
    takes_scores=False,
    bound=lambda *arguments: (_ceiling(*arguments), None),
    length="frames",
    for_rivals=_with_its_radio_stored,
    tuning_cases=lambda world: min(math.ceil(_ROWS_IN_A_GENERATION / world.capacity.users), 16),
)
