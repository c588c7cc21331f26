"""The record of a played trace, and what is measured on it."""

import dataclasses
import itertools

import numpy as np

from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES
from dc_gym.tasks.frames.state import Service

MAX_RECORDED = 50_000_000
PING_PONG_SECONDS = 1.0
MOST_SPEEDS = 6
SPEED_CLASSES_KMH = (0, 10, 50, np.inf)

_KEPT = {"associations": "association"} | {
    name: name for name in ("rates", "stalled", "user_id", "speed_kmh")
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Played:
    """What happened in each frame of a trace.

    Attributes:
        objective: "wsr" or "pf".
        values: (frames,), each frame's value, net of the costs of changes and stalls.
        associations: (frames, users), the pico of each row's tuple, or -1.
        rates: (frames, users), in Mbit/s.
        stalled: (frames, users), whether a user lost its service. PF has no stalls.
        user_id, speed_kmh: (frames, users), from the trace.
        seconds: (frames,), the wall-clock time that each frame's decision took.
        frame_seconds: The length of a frame.
    """

    objective: str
    values: np.ndarray
    associations: np.ndarray
    rates: np.ndarray
    stalled: np.ndarray
    user_id: np.ndarray
    speed_kmh: np.ndarray
    seconds: np.ndarray
    frame_seconds: float

    @property
    def utility(self) -> float:
        """Under WSR the mean of `values`. Under PF, exp(their sum / covered users in all frames)."""
        covered = (self.associations >= 0).sum() / len(self.values)  # PF serves whoever is covered.
        return OBJECTIVES[self.objective].utility(float(self.values.mean()), covered)

    @property
    def user_rates(self) -> np.ndarray:
        """The mean rate of each user over the frames of its stay, in Mbit/s, in the order of their ids."""
        is_there = self.user_id >= 0
        _, user = np.unique(self.user_id[is_there], return_inverse=True)
        return np.bincount(user, self.rates[is_there]) / np.bincount(user)

    @property
    def served(self) -> np.ndarray:
        """(frames, users): whether the row had a positive rate. Without a minimum, a tuple may give none."""
        return self.rates > 0

    @property
    def previous(self) -> np.ndarray:
        """(frames, users): each ongoing user's pico in the frame before, and otherwise -1."""
        return self._a_frame_ago(self.associations, -1)

    @property
    def changed(self) -> np.ndarray:
        """(frames, users): whether an ongoing user was served by another pico than before."""
        previous = self.previous
        return (previous >= 0) & (self.associations >= 0) & (self.associations != previous)

    @property
    def changes(self) -> np.ndarray:
        """(frames,): how many users changed their pico."""
        return self.changed.sum(axis=1)

    @property
    def stalls(self) -> np.ndarray:
        """(frames,): how many users stalled."""
        return self.stalled.sum(axis=1)

    def measures(self) -> dict[str, float]:
        """What an operator would ask beside the utility. A ratio of nothing to nothing is NaN.

        - "delivered_mbps": the mean of the network's total rate.
        - "stalls_per_admission": an admission is a user who is served, and was not in the frame before.
        - "changes_per_minute": for each minute that a user is served.
        - "ping_pongs": the share of changes that undo the user's last one within a second, or in the next
          frame.
        - "frame_ms": the mean time for a decision.
        - "served at 3 km/h" and the like: the share of those users' frames in which they were served.
        """
        served, changed = self.served, self.changed & self.served
        admissions = served & ~self._a_frame_ago(served, False)
        return {
            "delivered_mbps": float(self.rates.sum(axis=1).mean()),
            "stalls_per_admission": _ratio(self.stalls.sum(), admissions.sum()),
            "changes_per_minute": _ratio(changed.sum(), served.sum() * self.frame_seconds / 60),
            "ping_pongs": _ratio(self._ping_pongs(), self.changes.sum()),
            "frame_ms": 1000 * float(self.seconds.mean()),
        } | {f"served at {name} km/h": float(served[rows].mean()) for name, rows in self._by_speed().items()}

    def _a_frame_ago(self, array: np.ndarray, otherwise: int) -> np.ndarray:
        """What each row's user had in the frame before, if it was there."""
        kept = np.where(self.user_id[1:] == self.user_id[:-1], array[:-1], otherwise)
        return np.vstack([np.full(kept.shape[1], otherwise), kept])

    def _ping_pongs(self) -> int:
        changed, previous, count = self.changed, self.previous, 0
        left, when = np.full(changed.shape[1], -1), np.zeros(changed.shape[1])
        soon = max(PING_PONG_SECONDS / self.frame_seconds + 1e-9, 1)
        for index, (rows, picos) in enumerate(zip(changed, self.associations, strict=True)):
            left[previous[index] < 0] = -1
            count += (rows & (picos == left) & (index - when <= soon)).sum()
            left[rows], when[rows] = previous[index, rows], index
        return count

    def _by_speed(self) -> dict[str, np.ndarray]:
        speed = np.where(self.user_id >= 0, self.speed_kmh, np.nan)
        speeds = np.unique(speed[~np.isnan(speed)])
        if len(speeds) <= MOST_SPEEDS:
            return {f"{each:g}": speed == each for each in speeds}
        classes = {
            f"{low} to {high}" if high < np.inf else f"{low} or more": (speed >= low) & (speed < high)
            for low, high in itertools.pairwise(SPEED_CLASSES_KMH)
        }
        return {name: rows for name, rows in classes.items() if rows.any()}

    def __repr__(self) -> str:
        counts = f"{self.changes.sum()} changes and {self.stalls.sum()} stalls"
        return (
            f"<Played {len(self.values)} frames under {self.objective}: utility {self.utility:.6g}, {counts}>"
        )


def _ratio(amount: float, whole: float) -> float:
    return float(amount / whole) if whole else float("nan")


class Recorder:
    """Room for the record of a trace, which is filled block by block."""

    def __init__(self, frames: int, users: int) -> None:
        check_recorded_size(frames, users)
        self.values, self.seconds = np.zeros((2, frames))
        self._arrays = {
            name: np.empty((frames, users), Service.dtype[field]) for name, field in _KEPT.items()
        }

    def keep(self, end: int, values: np.ndarray, services: np.ndarray) -> None:
        """Take the frames that end before frame `end`."""
        frames = slice(end - len(values), end)
        if end <= len(self.values):
            self.values[frames] = values
            for name, field in _KEPT.items():
                self._arrays[name][frames] = services[field]

    def played(self, objective: str, frame_seconds: float) -> Played:
        return Played(
            objective, self.values, seconds=self.seconds, frame_seconds=frame_seconds, **self._arrays
        )


def check_recorded_size(frames: int, users: int) -> None:
    if frames * users > MAX_RECORDED:
        raise InputError(
            f"{frames:,} frames of {users:,} users pass the limit of {MAX_RECORDED:,} to record. "
            "Take fewer frames or users"
        )
