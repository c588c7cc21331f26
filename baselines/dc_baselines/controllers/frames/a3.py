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

UNHEARD_DBM = -200.0
_FILTER_PERIOD_SECONDS = 0.2


@dataclasses.dataclass
class _Memory:
    user_id: np.ndarray | None = None
    filtered: np.ndarray = dataclasses.field(init=False)  # (users, cells), in dBm.
    serving: np.ndarray = dataclasses.field(init=False)  # The `previous` against which the next was counted.
    frames_better: np.ndarray = dataclasses.field(init=False)  # (users, cells), in a row up to now.


@dataclasses.dataclass(frozen=True)
class A3(Guard):
    """A user changes its macro, or else its pico within the macro, when a neighbour has long been stronger.

    A newcomer tries the strongest pico of its strongest macro. A change that does not fit is refused, and
    admission is `Guard`'s. Neighbours are the cells of the frame's tuples.

    Attributes:
        offset_db: By how much the neighbour's filtered power must be stronger.
        time_to_trigger_seconds: For how long since it was first seen so. 0 changes at once.
        filter_k: The coefficient of the layer 3 filter. 0 filters nothing.
    """

    offset_db: float = number(2, -3, 10)
    time_to_trigger_seconds: float = number(0.16, 0, 2.56)
    filter_k: float = number(1, 0, 19)

    @classmethod
    def tunable(cls, trace: Trace) -> list[str]:
        return [*super().tunable(trace), "offset_db", "time_to_trigger_seconds", "filter_k"]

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
        memory, placeholders = self._memory, frame.instance.n_placeholders
        measured = np.pad(
            np.maximum(frame.power_dbm, UNHEARD_DBM), ((0, 0), (0, placeholders)), constant_values=UNHEARD_DBM
        )
        if frame.index == 0 or memory.user_id is None:
            memory.user_id, memory.filtered, memory.serving = frame.user_id, measured, frame.previous
            memory.frames_better = np.zeros(measured.shape, int)
        periods = frame.rules.frame_seconds / _FILTER_PERIOD_SECONDS
        newest = np.where(frame.user_id == memory.user_id, 1 - (1 - 2 ** (-self.filter_k / 4)) ** periods, 1)
        memory.filtered = memory.filtered + newest[:, None] * (measured - memory.filtered)
        memory.user_id = frame.user_id

    def _targets(self, frame: Frame) -> np.ndarray:
        """The pico that each user would take, or -1 if it has no tuple."""
        instance, memory, previous = frame.instance, self._memory, frame.previous
        rows, macros = np.arange(instance.n_users)[:, None], instance.n_macros
        had_macro = np.where(previous >= 0, instance.parent[previous], -1)
        serving = np.repeat(np.c_[had_macro, macros + previous], [macros, instance.n_picos], axis=1)
        # A change starts its tier's timers again, and a new macro those of the picos too.
        memory.frames_better[previous != memory.serving, macros:] = 0
        counted_macro = np.where(memory.serving >= 0, instance.parent[memory.serving], -1)
        memory.frames_better[had_macro != counted_macro] = 0
        is_better = memory.filtered > memory.filtered[rows, serving] + self.offset_db
        is_better[previous < 0] = False
        memory.frames_better, memory.serving = (memory.frames_better + 1) * is_better, previous
        waited = (memory.frames_better - 1) * frame.rules.frame_seconds
        has_fired = is_better & (waited >= self.time_to_trigger_seconds - 1e-9)

        def strongest(cell: np.ndarray, is_open: np.ndarray, own: np.ndarray) -> np.ndarray:
            """(users, 1): the strongest open cell that has fired, else its own, else the strongest."""
            is_own = is_open & (cell == own[:, None])
            fired = is_open & ~is_own & has_fired[rows, cell]
            of_served = np.where(fired.any(axis=1, keepdims=True), fired, is_own)
            eligible = np.where(is_own.any(axis=1, keepdims=True), of_served, is_open)
            power = np.where(eligible, memory.filtered[rows, cell], -np.inf)
            return cell[rows, power.argmax(axis=1, keepdims=True)]

        is_tuple, macro = instance.tuple_pico >= 0, instance.parent[instance.tuple_pico]
        at_macro = is_tuple & (macro == strongest(macro, is_tuple, had_macro))
        return strongest(macros + instance.tuple_pico, at_macro, macros + previous)[:, 0] - macros
