"""What a controller is told of the links: late, noisy, and with their recent course."""

import math

import numpy as np

from dc_gym.compiled.elementary import exp, fill_normal_pairs
from dc_gym.compiled.jit import kernel
from dc_gym.radio.rates import Receiver
from dc_gym.radio.shadowing import NEPERS_PER_DB
from dc_gym.seeds import REPORTS, stream_of
from dc_gym.tasks.frames.inputs import FrameInputs
from dc_gym.tasks.frames.settings import FrameSettings

MEMORY_SECONDS = 2.0
"""The time constant of the mean rate against which a trend is measured."""


class Reports:
    """The reports of one playing of a trace. `take` moves them on by a frame.

    Attributes:
        rate, power_mw: (cells, users), as reported now. `power_mw` is None if the trace has only rates.
        mean_rate: (cells, users), an exponential mean of the reported rates since each user came.
    """

    def __init__(self, rules: FrameSettings, receiver: Receiver | None, key: tuple[int, int]) -> None:
        self._rules, self._receiver, self._stream = rules, receiver, stream_of(*key, REPORTS)
        self._newest_weight = -math.expm1(-rules.frame_seconds / MEMORY_SECONDS)
        self._taken = 0

    def take(self, truth: FrameInputs, is_new: np.ndarray) -> None:
        """`is_new` marks the rows that have changed hands."""
        self.rate, self.power_mw = truth.rate, truth.power_mw
        if not self._rules.has_exact_reports:
            self._spoil(truth.rate if truth.power_mw is None else truth.power_mw, is_new)
        if self._taken == 0:
            self.mean_rate = self.rate.copy()
        _update_means(self.mean_rate, self.rate, is_new, self._newest_weight)
        self._taken += 1

    def _spoil(self, links: np.ndarray, is_new: np.ndarray) -> None:
        length = self._rules.report_delay + 1
        if self._taken == 0:
            self._ring = np.zeros((length, *links.shape))
        self._ring[self._taken % length] = links
        self._ring[:, :, is_new] = links[:, is_new]
        late = self._ring[(self._taken + 1) % length].copy()
        if self._rules.report_error_db > 0:
            _add_errors(self._stream, late.reshape(-1), self._rules.report_error_db)
        self.rate, self.power_mw = (self._receiver.rates(late), late) if self._receiver else (late, None)


@kernel
def _add_errors(stream: np.ndarray, power_mw: np.ndarray, deviation_db: float) -> None:
    half = (len(power_mw) + 1) // 2
    normal = np.empty(2 * half)
    fill_normal_pairs(stream, normal[:half], normal[half:])
    for link in range(len(power_mw)):
        power_mw[link] *= exp(NEPERS_PER_DB * deviation_db * normal[link])


@kernel(allocates=False)
def _update_means(mean: np.ndarray, rate: np.ndarray, is_new: np.ndarray, weight: float) -> None:
    for cell in range(len(rate)):
        for user in range(len(is_new)):
            blend = mean[cell, user] + weight * (rate[cell, user] - mean[cell, user])
            mean[cell, user] = rate[cell, user] if is_new[user] else blend


@kernel(allocates=False, inner=True)
def _trend(rate: np.ndarray, mean_rate: np.ndarray, cell: int, user: int) -> float:
    """A link's rate less its mean, over their sum: from -1 to 1, and 0 for a new user or a placeholder."""
    if cell >= len(rate) or rate[cell, user] + mean_rate[cell, user] == 0:
        return 0.0
    return (rate[cell, user] - mean_rate[cell, user]) / (rate[cell, user] + mean_rate[cell, user])


@kernel
def tuple_trends(
    rate: np.ndarray, mean_rate: np.ndarray, macros: int, parent: np.ndarray, tuple_pico: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(users, slots) each: the trend of each tuple's macro rate, and of its pico rate."""
    trends = np.zeros((2, *tuple_pico.shape))
    for user in range(len(tuple_pico)):
        for slot, pico in enumerate(tuple_pico[user]):
            if pico >= 0:
                trends[0, user, slot] = _trend(rate, mean_rate, parent[pico], user)
                trends[1, user, slot] = _trend(rate, mean_rate, macros + pico, user)
    return trends[0], trends[1]
