"""A trace under way: Python feeds the kernels blocks of frames, and hands out what they make of them."""

import dataclasses
import math
import time
from typing import Any, NamedTuple

import numpy as np

from dc_gym.engine.state import NONE
from dc_gym.errors import InputError
from dc_gym.instance import Instance, trusted_instance
from dc_gym.objectives import objective_named
from dc_gym.tasks.cases import as_cells
from dc_gym.tasks.frames.dynamics import end_frames, open_frames
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.inputs import DEMAND_FIELDS, TraceFields, dual_picos
from dc_gym.tasks.frames.record import Played, Recorder
from dc_gym.tasks.frames.reports import Reports
from dc_gym.tasks.frames.state import Endings, FrameArrays, FrameTables, new_arrays

MEMORY_SECONDS = 2.0
"""The time constant of the mean rate against which a trend is measured."""

_NOBODY_YET = -2  # No row's `user_id`, so that every row is new at first.


class _Users(NamedTuple):
    """What instances take from a block. Holding its links too would cost a tenth of a step in page faults."""

    demand: np.ndarray
    position: np.ndarray | None


class Simulation:
    """A trace under way. Until it is `done`, `observe` the open frame and `step` with the wishes for it.

    Args:
        records: False keeps no record, so that memory does not grow with the frames.
        room: Arrays that it shares with others, and the copy that is its own. Their owner then opens and
            ends its frames.

    Attributes:
        case: The trace, with the objective that it is played under.
        index, n_steps: The number of the open frame, and of frames in all.
    """

    def __init__(
        self,
        trace: TraceFields,
        objective: str | None = None,
        *,
        records: bool = True,
        room: tuple[FrameArrays, Endings, int] | None = None,
    ) -> None:
        objective = objective_named(objective or trace.objective).name
        if objective != trace.objective:
            trace = dataclasses.replace(trace, objective=objective)
        self.case: Any = trace
        self.index, self.n_steps = 0, trace.n_frames
        self._recorder = Recorder(trace.n_frames, trace.n_users) if records else None
        self._arrays, self._endings, self._copy = room or (*new_arrays(objective, trace.capacity, 1), 0)
        self._copies, self._own = np.array([self._copy]), (self._copy, slice(trace.n_users))
        self._reader = trace.truth.reader()
        self._reports = None if trace.rules.has_exact_reports else Reports(trace)
        self._instance: Instance | None = None
        self._observed_at: float | None = None
        self._set_course()
        self._read_block()
        self._is_shared = room is not None
        if not self._is_shared:
            open_frames(self._arrays, self._copies)

    @property
    def done(self) -> bool:
        """Whether the last frame has ended."""
        return self.index >= self.n_steps

    def observe(self) -> Frame:
        """The open frame as reported, in arrays that a controller may keep or change."""
        arrays, trace, power = self._arrays, self.case, self._reported_mw
        rows, trends = arrays.rows[self._own], arrays.trends[self._copy, :, : trace.n_users, : trace.n_slots]
        frame = Frame(
            instance=self._as_instance(arrays.offered, self._reported, self._place),
            offset=arrays.courses["offset"].item(self._copy),
            previous=arrays.previous[self._own].copy(),
            user_id=rows["user_id"].copy(),
            last_rates=rows["last_rate"].copy(),
            index=self.index,
            speed_kmh=rows["speed_kmh"].copy(),
            stall_cost=rows["stall_cost"].copy(),
            macro_trend=trends[0].copy(),
            pico_trend=trends[1].copy(),
            power_mw=None if power is None else power[self._place].T.copy(),
            objective=trace.objective,
            rules=trace.rules,
        )
        self._observed_at = time.perf_counter()
        return frame

    def step(self, decision: Any) -> float:
        """End the frame with a wish for each row, a pico or -1, and return its true value."""
        decided_at = time.perf_counter()
        if self._is_shared:
            raise InputError("this simulation belongs to an environment. Step the environment instead")
        if self.done:
            raise InputError(f"the trace has ended, after its {self.index} frames")
        wishes = getattr(decision, "association", decision)  # A solver's `Solution` stands for its own.
        name, shape = f"frame {self.index}'s wishes", (self.case.n_users,)
        self._endings.wish[self._own] = as_cells(name, wishes, shape, self.case.cells.n_picos, "picos")
        if self._recorder and self._observed_at:
            self._recorder.seconds[self.index] = decided_at - self._observed_at
        end_frames(self._arrays, self._endings, self._copies)
        self.turn()
        open_frames(self._arrays, self._copies)
        return self._arrays.courses["value"].item(self._copy)

    def skip(self) -> None:
        """Let the frame pass unserved, so that everybody is a newcomer in the next. That ends the record."""
        self._arrays.previous[self._own], self._arrays.rows["last_rate"][self._own] = NONE, 0.0
        self._recorder = None
        self.turn()
        open_frames(self._arrays, self._copies)

    def turn(self) -> None:
        """Python's part between `end_frames` and `open_frames`."""
        self.index += 1
        self._instance = self._observed_at = None
        self._ended = self._users, self._place
        self._place += 1
        is_last = self._place >= len(self._users.demand)
        if self._recorder and (is_last or self.index == self.n_steps):
            endings, ended = self._endings, slice(self._place)
            services = endings.services[self._copy, ended, : self.case.n_users]
            self._recorder.keep(self.index, endings.values[self._copy, ended], services)
        if is_last:
            self._read_block()

    def record(self) -> Played:
        """What happened in each frame, once the last has ended."""
        if not self.done:
            raise InputError(f"the trace has no record yet: frame {self.index} is still open")
        if self._recorder is None:
            raise InputError("this episode has no record, as it is too long. Keep each step's info instead")
        return self._recorder.played(self.case.objective, self.case.rules.frame_seconds)

    @property
    def instance(self) -> Instance:
        """The open frame's instance, which is the same object until the frame ends."""
        if self._instance is None:
            self._instance = self._as_instance(self._arrays.offered, self._reported, self._place)
        return self._instance

    @property
    def peak_rates(self) -> np.ndarray:
        """Each row's best true rate from any one cell in the open frame. No controller is told it."""
        rate = self._arrays.block.rate[self._copy, self._place]
        return rate[: self.case.n_cells, : self.case.n_users].max(axis=0)

    @property
    def association(self) -> np.ndarray:
        """Each row's pico in the frame that has just ended, or -1."""
        return self._endings.service["association"][self._own].copy()

    @property
    def user_rewards(self) -> np.ndarray:
        """Each row's own term of that frame's value, less its own costs."""
        return self._endings.service["user_rewards"][self._own].copy()

    def scene(self, has_ended: bool) -> Instance:
        """For a picture with true positions: the open frame, or the tuples of the one that has just ended."""
        if has_ended:
            return self._as_instance(self._endings.wished, *self._ended)
        return self._as_instance(self._arrays.offered, self._users, self._place)

    def _set_course(self) -> None:
        arrays, copy, trace = self._arrays, self._copy, self.case
        course, cells, rules = arrays.courses[copy], trace.cells, trace.rules
        dual_parent = cells.parent[dual_picos(cells)]
        course["users"], course["candidates"] = trace.n_users, trace.candidates
        course["macros"], course["cells"] = cells.n_macros, trace.n_cells
        course["picos"], course["dual_picos"] = cells.n_picos, len(dual_parent)
        course["is_single"], course["has_exact_reports"] = rules.is_single, rules.has_exact_reports
        course["serves_everyone"] = serves_everyone = objective_named(trace.objective).serves_everyone
        course["after_new_pico"] = 1 - rules.pico_gap_seconds / rules.frame_seconds
        course["after_new_macro"] = 1 - rules.macro_gap_seconds / rules.frame_seconds
        course["change_cost"] = rules.change_cost
        course["stalled_frames"] = 0.0 if serves_everyone else rules.stall_seconds / rules.frame_seconds
        course["newest_weight"] = -math.expm1(-rules.frame_seconds / MEMORY_SECONDS)
        arrays.parent[copy, : cells.n_picos] = cells.parent
        arrays.dual_parent[copy, : len(dual_parent)] = dual_parent
        arrays.rows["user_id"][copy] = _NOBODY_YET

    def _read_block(self) -> None:
        block, copy, trace = self._arrays.block, self._copy, self.case
        # An environment's last observation is of the frame after the last.
        frames = min(block.rate.shape[1], max(self.n_steps + 1 - self.index, 1))
        truth = self._reader.read(frames)
        rows = copy, slice(frames), slice(trace.n_users)
        links = copy, slice(frames), slice(trace.n_cells), slice(trace.n_users)
        block.user_id[rows], block.speed_kmh[rows] = truth.user_id, truth.speed_kmh
        block.demand[rows], block.rate[links] = truth.demand, truth.rate
        reported = self._reports.of(truth) if self._reports else truth
        if self._reports:
            block.reported_rate[links] = reported.rate
        self._users, self._reported = (_Users(truth.demand, each.position) for each in (truth, reported))
        self._reported_mw = reported.links if reported.receiver else None
        self._place, self._arrays.courses["place"][copy] = 0, -1

    def _as_instance(self, tables: FrameTables, users: _Users, place: int) -> Instance:
        """It shares no array with the trace, because torch writes even to one that is read-only."""
        own = (*self._own, slice(self.case.n_slots))
        fields = vars(self.case.cells) | {name: table[own] for name, table in tables._asdict().items()}
        fields |= {name: users.demand[name][place] for name in DEMAND_FIELDS}
        position = None if users.position is None else users.position[place]
        fields |= {"user_names": None, "user_position": position}
        copies = {name: array.copy() for name, array in fields.items() if isinstance(array, np.ndarray)}
        return trusted_instance(**fields | copies)
