"""An agent's way through a frame, which it sees as the environment would show it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.opening import FrameBatch
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.snapshot.forms import wishes


class FrameViewer:
    """It serves one trace, whose first frame sets the unit of rate."""

    def __init__(self, frame: Frame, capacity: Capacity | None, options: dict[str, Any]) -> None:
        rules = FrameEnvOptions.create(**options | {"objective": frame.objective})
        self._batch = FrameBatch(capacity or Capacity.of(frame.instance), 1, rules)
        self.action_space = self._batch.actions.space()

    def decide(self, frame: Frame, choose: Callable[[Any, np.ndarray], Any]) -> np.ndarray:
        """The pico that each row wishes, after all the actions that `choose` takes in the frame."""
        batch = self._batch
        batch.show(0, frame)
        while not batch.terminated[0]:
            action = choose(batch.observe(0), batch.observation["action_mask"][0].astype(bool))
            if batch.rules.actions == "all":
                return wishes(frame.instance.tuple_pico, frame.previous, action, batch.capacity.slots)[0]
            batch.step(np.reshape(action, (1, -1)))
        return batch.association(0)
