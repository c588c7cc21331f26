"""The rules of a frame. Scoring, controllers and environments all play a trace through this."""

import copy
import dataclasses
import time
from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import move_gain, total_value, update_shares
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load, new_state, tables_of
from dc_gym.errors import InputError
from dc_gym.instance import Instance, trusted_instance
from dc_gym.objectives import PF, objective_named
from dc_gym.support.arrays import as_indices
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.inputs import TraceFields
from dc_gym.tasks.frames.record import Played, Recorder
from dc_gym.tasks.frames.reports import Reports, tuple_trends
from dc_gym.tasks.frames.slots import (
    SLOTS_TO_SCORE,
    Boundary,
    FrameTables,
    list_wishes,
    new_tables,
    offer_tuples,
)


class Simulation:
    """A trace under way. Until it is `done`, `observe` the open frame and `step` with the wishes for it.

    Attributes:
        trace: What it plays, with the objective that it is played under.
        index, truth: The frame that is open.
        previous, last_rates, stall_cost: As in `Frame`.
        association, rates, value: Those of the frame that has just ended.
        served: The instance of the tuples that it could give, at their true rates.
    """

    def __init__(self, trace: TraceFields, objective: str | None = None, *, records: bool = True) -> None:
        self.objective = objective_named(objective or trace.objective)
        self.trace = dataclasses.replace(trace, objective=self.objective.name)
        users, cells, rules = trace.n_users, trace.cells, trace.rules
        self._recorder = Recorder(trace.n_frames, users) if records else None
        self.index, self.reports = -1, Reports(rules, trace.truth.receiver, trace.key)
        self.association, self.rates = np.full(users, NONE), np.zeros(users)
        self._truths = iter(trace.truth)
        self._user_id = np.full(users, -2)  # So that every row is new at first.
        self._stalled_frames = (
            0.0 if self.objective.serves_everyone else rules.stall_seconds / rules.frame_seconds
        )
        self._state = new_state(self.objective.name, users, SLOTS_TO_SCORE, cells.n_picos, cells.n_macros)
        self._opened = -1
        self._parent = cells.parent.copy()  # Numba would compile twice, for a frozen array and a copied one.
        self._open()

    @property
    def done(self) -> bool:
        """Whether the last frame has ended."""
        return self.index >= self.trace.n_frames

    def observe(self) -> Frame:
        """The open frame as reported, in arrays that a controller may keep or change."""
        frame = self._frame()
        self._observed_at = time.perf_counter()
        return frame

    frame = observe

    def open(self) -> None:
        if self._opened == self.index:
            self.skip()
        self._opened = self.index

    def step(self, decision: Any) -> float:
        """End the frame with a wish for each row, a pico or -1, and return its true value."""
        now, index = time.perf_counter(), self.index
        if self.done:
            raise InputError(f"the trace has ended, after its {index} frames")
        seconds = now - (self._observed_at or now)
        wishes = getattr(decision, "association", decision)
        value = self.end(
            as_wishes(f"frame {index}'s wishes", wishes, (self.trace.n_users,), self.trace.cells)
        )
        if self._recorder:
            self._recorder.seconds[index] = seconds
        return value

    def skip(self) -> None:
        """Let the frame pass unserved and unrecorded, so that everybody is a newcomer in the next."""
        self.association, self._recorder = np.full_like(self.association, NONE), None
        self.rates = np.zeros_like(self.rates)
        self._open()

    def record(self) -> Played:
        """What happened in each frame, once the last has ended."""
        if not self.done:
            raise InputError(f"the trace has no record yet: frame {self.index} is still open")
        if self._recorder is None:
            raise InputError("this episode was not recorded. Keep each step's info instead")
        return Played(
            self.objective.name, frame_seconds=self.trace.rules.frame_seconds, **vars(self._recorder)
        )

    def _open(self) -> None:
        self._observed_at: float | None = None
        truth = self.truth = next(self._truths)
        self._is_new, self._user_id = truth.user_id != self._user_id, truth.user_id
        self.previous, self.last_rates = self.association.copy(), self.rates.copy()
        self.stall_cost = np.empty(len(self.previous))
        self.offset = _carry_over(
            self._is_new, truth.terms, self._stalled_frames, self.previous, self.last_rates, self.stall_cost
        )
        self.index += 1
        self.reports.take(self.truth, self._is_new)

    def report(self) -> Instance:
        """The open frame's instance, from the reports."""
        trace, tables = self.trace, new_tables(self.trace.n_users, self.trace.n_slots)
        offer_tuples(self._boundary(self.reports.rate), trace.candidates, self.stall_cost, tables)
        # True positions would give away what the reports do not tell.
        self.instance = self._instance(tables, self.truth.position if trace.rules.has_exact_reports else None)
        return self.instance

    def trends(self) -> tuple[np.ndarray, np.ndarray]:
        """After `report`, the frame's `macro_trend` and `pico_trend`."""
        instance, reports = self.instance, self.reports
        return tuple_trends(
            reports.rate, reports.mean_rate, instance.n_macros, self._parent, instance.tuple_pico
        )

    def _frame(self) -> Frame:
        """All that was reported, in arrays that a controller may keep or change."""
        instance, reports, truth = self.report(), self.reports, self.truth
        return Frame(
            copy.deepcopy(instance),
            self.offset,
            self.previous.copy(),
            truth.user_id.copy(),
            self.last_rates.copy(),
            self.index,
            truth.speed_kmh.copy(),
            self.stall_cost.copy(),
            *self.trends(),
            None if reports.power_mw is None else reports.power_mw.T.copy(),
            self.objective.name,
            self.trace.rules,
        )

    def end(self, wish: np.ndarray) -> float:
        """Repair checked wishes on the truth, and return the frame's value."""
        tables = new_tables(len(wish), SLOTS_TO_SCORE)
        list_wishes(self._boundary(self.truth.rate), wish, self.objective.serves_everyone, tables)
        self.served, self._was_at_stake = self._instance(tables, self.truth.position), self.stall_cost
        self.association, self.rates = np.empty_like(wish), np.empty(len(wish))
        rows = wish, self.previous, self.stall_cost, self.association, self.rates
        self.value = _serve(self._state, tables_of(self.served), *rows)
        if recorder := self._recorder:
            index = self.index
            recorder.values[index], recorder.associations[index] = self.value, self.association
            recorder.rates[index], recorder.user_id[index] = self.rates, self.truth.user_id
            recorder.speed_kmh[index] = self.truth.speed_kmh
        self._open()
        return self.value

    @property
    def user_rewards(self) -> np.ndarray:
        return self.own_values()

    def own_values(self) -> np.ndarray:
        """Until the next `end`, each row's own term of the last one's value, less its own costs."""
        return _values_by_user(self._state, self._was_at_stake, False)

    def contributions(self) -> np.ndarray:
        """Likewise, for each row, the frame's value less its value had that row been empty."""
        return _values_by_user(self._state, self._was_at_stake, True)

    def _boundary(self, rate: np.ndarray) -> Boundary:
        return Boundary(rate, self.trace.cells.n_macros, self._parent, self.previous, self.trace.rules.change)

    def _instance(self, tables: FrameTables, position: np.ndarray | None) -> Instance:
        weight, min_rate, max_rate = self.truth.terms.copy()
        users = {"weight": weight, "min_rate": min_rate, "max_rate": max_rate, "user_names": None}
        users["user_position"] = None if position is None else position.copy()
        return trusted_instance(**vars(self.trace.cells) | users | tables._asdict())


def as_wishes(argument: str, given: Any, shape: tuple[int, ...], cells: Instance) -> np.ndarray:
    """A fresh array of picos, and of -1 for none."""
    wishes = as_indices(argument, given, shape, -1, cells.n_picos, "picos")
    if np.asarray(given).dtype == bool:
        raise InputError(f"{argument} must be numbers of picos, or -1 for none, and not True or False")
    return wishes


@kernel(allocates=False)
def _carry_over(
    is_new: np.ndarray,
    terms: np.ndarray,
    stalled_frames: float,
    previous: np.ndarray,
    last_rates: np.ndarray,
    stall_cost: np.ndarray,
) -> float:
    """Forget the service of rows that changed hands, fill `stall_cost`, and return the frame's offset."""
    offset = 0.0
    for user in range(len(previous)):
        if is_new[user]:
            previous[user], last_rates[user] = NONE, 0.0
        stall_cost[user] = stalled_frames * terms[0, user] * terms[1, user] if previous[user] != NONE else 0.0
        offset -= stall_cost[user]
    return offset


@kernel(allocates=False)
def _serve(
    state: State,
    tables: Tables,
    wish: np.ndarray,
    previous: np.ndarray,
    stall_cost: np.ndarray,
    association: np.ndarray,
    rates: np.ndarray,
) -> float:
    load(state, tables)
    grant_wishes(state, wish, previous, association)
    for macro in range(state.network[0].macros):
        update_shares(state, macro)
    value = total_value(state)
    for user in range(len(wish)):
        held, rates[user] = state.users[user].tuple, state.users[user].rate
        association[user] = state.tuples[held].pico if held != NONE else NONE
        value -= stall_cost[user] * (held == NONE)
    return value


@kernel
def _values_by_user(state: State, stall_cost: np.ndarray, with_others: bool) -> np.ndarray:
    values = np.empty(len(stall_cost))
    for user in range(len(values)):
        held, rate = state.users[user].tuple, state.users[user].rate
        if held == NONE:
            values[user] = 0.0 - stall_cost[user]
        elif with_others:
            values[user] = -move_gain(state, held, NONE)
        else:
            own = np.log(rate) if state.network[0].objective == PF else state.tuples[held].weight * rate
            values[user] = own - state.costs[held]
    return values
