"""What a controller is told of the links: late and noisy."""

import dataclasses

import numpy as np

from dc_gym.compiled.elementary import exp, fill_normal_pairs
from dc_gym.compiled.jit import kernel
from dc_gym.radio.shadowing import NEPERS_PER_DB
from dc_gym.seeds import REPORTS, stream_of
from dc_gym.tasks.frames.inputs import FrameInputs, TraceFields


class Reports:
    """The inexact reports of one playing of a trace."""

    def __init__(self, trace: TraceFields) -> None:
        self._error_db = trace.rules.report_error_db
        self._ring = np.zeros((trace.rules.report_delay + 1, trace.n_cells, trace.n_users))
        self._holder, self._first = np.full(trace.n_users, -1), 0
        self._stream = stream_of(*trace.key, REPORTS)

    def of(self, truth: FrameInputs) -> FrameInputs:
        """The next block as reported. True positions would give away what the reports do not tell."""
        links = truth.links.copy()
        _delay(self._ring, self._first, self._holder, truth.user_id, links)
        self._first += len(links)
        if self._error_db > 0:
            _add_errors(self._stream, links.reshape(len(links), -1), self._error_db)
        return dataclasses.replace(truth, links=links, position=None)


@kernel(allocates=False)
def _delay(ring: np.ndarray, first: int, holder: np.ndarray, user_id: np.ndarray, links: np.ndarray) -> None:
    """Exchange each frame's links for the oldest in the ring. A new user's first ones fill all its past."""
    length, cells, users = ring.shape
    for frame in range(len(links)):
        now, newest, oldest = links[frame], ring[(first + frame) % length], ring[(first + frame + 1) % length]
        for user in range(users):
            if user_id[frame, user] != holder[user]:
                holder[user] = user_id[frame, user]
                for past, cell in np.ndindex(length, cells):
                    ring[past, cell, user] = now[cell, user]
        for cell in range(cells):
            for user in range(users):
                newest[cell, user] = now[cell, user]
                now[cell, user] = oldest[cell, user]


@kernel
def _add_errors(stream: np.ndarray, power_mw: np.ndarray, deviation_db: float) -> None:
    """`power_mw` is (frames, links)."""
    half = (power_mw.shape[1] + 1) // 2
    normal = np.empty(2 * half)
    for frame in range(len(power_mw)):
        fill_normal_pairs(stream, normal[:half], normal[half:])
        for link in range(power_mw.shape[1]):
            power_mw[frame, link] *= exp(NEPERS_PER_DB * deviation_db * normal[link])
