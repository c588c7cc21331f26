"""What a controller sees of a frame."""

import dataclasses
import functools

import numpy as np

from dc_gym.engine.repair import repair
from dc_gym.instance import Instance
from dc_gym.tasks.frames.settings import FrameSettings


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """One frame as reported, and nothing of the future. Arrays have an entry for each row.

    Attributes:
        instance: The frame's problem. Its rates are after the gaps of a change. Its costs are those of a
            change, less the cost of the stall that holding a tuple avoids.
        offset: The frame's value is the instance's value plus this: minus the cost of every possible stall.
        previous: Each ongoing user's pico in the last frame, and otherwise -1.
        user_id: Who holds the row, or -1.
        last_rates: What each ongoing user truly got in the last frame, in Mbit/s, and otherwise 0.
        index: The frame's number, from 0.
        speed_kmh: NaN if unknown.
        stall_cost: What leaving the user unserved would cost.
        macro_trend, pico_trend: (users, slots). Each leg's rate less its recent mean, over their sum.
        power_mw: (users, cells), the macros first. None if the trace has only rates.
        objective: "wsr" or "pf".
        rules: The trace's `frame_seconds`, gaps, costs and reports.
    """

    instance: Instance
    offset: float
    previous: np.ndarray
    user_id: np.ndarray
    last_rates: np.ndarray
    index: int
    speed_kmh: np.ndarray
    stall_cost: np.ndarray
    macro_trend: np.ndarray
    pico_trend: np.ndarray
    power_mw: np.ndarray | None
    objective: str
    rules: FrameSettings

    @functools.cached_property
    def power_dbm(self) -> np.ndarray | None:
        """`power_mw` in dBm, and -inf where a cell is unheard."""
        with np.errstate(divide="ignore"):
            return None if self.power_mw is None else 10 * np.log10(self.power_mw)

    @functools.cached_property
    def start(self) -> np.ndarray:
        """The opening repair: as much of the last association as still seems to fit."""
        return repair(self.instance, self.previous, self.objective, self.previous)

    def __repr__(self) -> str:
        present, ongoing = (self.user_id >= 0).sum(), (self.previous >= 0).sum()
        return f"<Frame {self.index}, with {present} users of whom {ongoing} are ongoing>"
