"""Handover on 3GPP's event A3: what networks run."""

import dataclasses
import functools

import numpy as np

from dc_baselines.controllers.frames.discounted_search import search_marked
from dc_baselines.controllers.frames.guard import Guard
from dc_gym.engine.core import Engine
from dc_gym.errors import InputError
from dc_gym.moves import Swap
from dc_gym.support.settings import number
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.trace import Trace

_FILTER_PERIOD_SECONDS = 0.2
_USELESS_DBM = -110.0  # Far below the noise, so that a weaker cell is no better than none.


@dataclasses.dataclass
class _Memory:
    user_id: np.ndarray | None = None
    filtered: np.ndarray = dataclasses.field(init=False)  # (users, cells), in dBm, and -inf where unheard.
    serving: np.ndarray = dataclasses.field(init=False)  # The `previous` against which the next was counted.
    frames_better: np.ndarray = dataclasses.field(init=False)  # (users, picos), in a row up to now.


@dataclasses.dataclass(frozen=True)
class A3(Guard):
    """A user changes its tuple when a neighbouring one has long been stronger.

    A tuple's strength is its pico's filtered power in dB plus a weight times its macro's, so both cells are
    chosen together. A newcomer tries the strongest. A change that does not fit is refused, and admission is
    `Guard`'s. Neighbours are the frame's tuples.

    A cell's filter starts at its first measurement (TS 38.331, 5.5.3.2), and then takes F ← (1 − a)F + aM in
    dB, with a = 1 − (1 − 2^(−filter_k/4))^(T/0.2 s). The time to trigger runs from the first frame in which
    the neighbour is better, so any time above 0 waits at least one frame. TR 36.839's five settings (time to
    trigger, offset, filter) are, second-hand: 480 ms, 3 dB, 4; 160, 3, 4; 160, 2, 1; 80, 1, 1; and 40, −1, 0.

    Attributes:
        offset_db: By how much the neighbour must be stronger.
        time_to_trigger_seconds: For how long since it was first seen so. 0 changes at once.
        filter_k: The coefficient of the layer 3 filter. 0 filters nothing.
        macro_weight: What a dB of the macro is worth, in dB of the pico.
        pico_offset_db: Under single connectivity, where cells are compared one by one, the picos' bonus.
    """

    offset_db: float = number(2, -3, 10)
    time_to_trigger_seconds: float = number(0.16, 0, 2.56)
    filter_k: float = number(1, 0, 19)
    macro_weight: float = number(1, 0.01, 2)
    pico_offset_db: float = number(0, -12, 24)

    @classmethod
    def tunable(cls, trace: Trace) -> list[str]:
        of_tiers = "pico_offset_db" if trace.rules.is_single else "macro_weight"
        return [*super().tunable(trace), "offset_db", "time_to_trigger_seconds", "filter_k", of_tiers]

    @functools.cached_property
    def _memory(self) -> _Memory:
        return _Memory()

    def act(self, frame: Frame) -> np.ndarray:
        self._filter(frame)
        target, engine = self._targets(frame), Engine(frame.instance, frame.objective, frame.start)
        for user in np.flatnonzero((frame.start >= 0) & (target != frame.start)).tolist():
            if engine.gain(change := Swap(user, user, int(target[user]))) > -np.inf:
                engine.apply(change)
        chosen = np.where(frame.start >= 0, engine.association, target)
        factor = self.factors(frame) * (frame.instance.tuple_pico == chosen[:, None])
        return search_marked(frame, factor, factor, start=engine.association)

    def _filter(self, frame: Frame) -> None:
        if frame.power_dbm is None:
            raise InputError("a3 needs powers, and this trace has only rates. Make it with Trace.from_power")
        memory, instance = self._memory, frame.instance
        measured = np.pad(frame.power_dbm, ((0, 0), (0, instance.n_placeholders)), constant_values=-np.inf)
        if frame.index == 0 or memory.user_id is None:
            memory.user_id, memory.filtered, memory.serving = frame.user_id, measured, frame.previous
            memory.frames_better = np.zeros((instance.n_users, instance.n_picos), int)
        past = (1 - 2 ** (-self.filter_k / 4)) ** (frame.rules.frame_seconds / _FILTER_PERIOD_SECONDS)
        goes_on = (frame.user_id == memory.user_id)[:, None] & np.isfinite(measured + memory.filtered)
        measured[goes_on] += past * (memory.filtered[goes_on] - measured[goes_on])
        memory.user_id, memory.filtered = frame.user_id, measured

    def _targets(self, frame: Frame) -> np.ndarray:
        """The pico that each user would take, or -1 if it has no tuple."""
        instance, memory, previous = frame.instance, self._memory, frame.previous
        rows, picos = np.arange(instance.n_users), instance.tuple_pico
        macro_dbm, pico_dbm = np.split(np.maximum(memory.filtered, _USELESS_DBM), [instance.n_macros], axis=1)
        strength = self.macro_weight * macro_dbm[:, instance.parent] + pico_dbm
        if frame.rules.is_single:  # The last picos stand for the macros.
            strength = np.c_[pico_dbm[:, : -instance.n_macros] + self.pico_offset_db, macro_dbm]
        is_better = strength > strength[rows, previous, None] + self.offset_db
        is_better[previous < 0] = False
        memory.frames_better[previous != memory.serving] = 0  # A change starts the timers again.
        memory.frames_better, memory.serving = (memory.frames_better + 1) * is_better, previous
        waited = (memory.frames_better - 1) * frame.rules.frame_seconds
        has_fired = (is_better & (waited >= self.time_to_trigger_seconds - 1e-9))[rows[:, None], picos]
        is_own = (picos == previous[:, None]) & (picos >= 0)
        has_fired &= (picos >= 0) & ~is_own
        # The strongest tuple that has fired, else the user's own, else the strongest.
        eligible = np.where(has_fired.any(axis=1, keepdims=True), has_fired, is_own)
        eligible = np.where(is_own.any(axis=1, keepdims=True), eligible, picos >= 0)
        return picos[rows, np.where(eligible, strength[rows[:, None], picos], -np.inf).argmax(axis=1)]
