"""What the kernels hold of several traces under way, each of which is a copy."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.records import Record
from dc_gym.engine.state import State, new_state
from dc_gym.radio.tuples import LINK
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.inputs import UserDemand, block_frames

_SLOTS_TO_SCORE = 2  # A user's wish, and under PF its previous pico.
_MOST_BLOCK_LINKS = 2**23  # In all the copies.


class Course(Record):
    """One trace's sizes and rules as kernels take them, and then how far it has come."""

    users: int
    macros: int
    cells: int  # The macros and the real picos.
    picos: int  # With the placeholders, like the next.
    dual_picos: int
    candidates: int
    is_single: bool
    has_exact_reports: bool
    serves_everyone: bool
    after_new_pico: float  # The share of a frame that the gap leaves, like the next.
    after_new_macro: float
    change_cost: float
    stalled_frames: float
    newest_weight: float  # That of the latest report in a link's mean rate.
    place: int  # Of the open frame in the block.
    offset: float  # The open frame's.
    value: float  # That of the frame that has just ended.


class Row(Record):
    """One row of the open frame."""

    user_id: int
    speed_kmh: float
    last_rate: float
    stall_cost: float


class Service(Record):
    """What one row got in a frame that has ended. `Played` says what each field is."""

    association: int
    rates: float
    stalled: bool
    user_id: int
    user_rewards: float
    speed_kmh: float


class FrameTables(NamedTuple):
    """(users, slots) each, as in an `Instance`."""

    tuple_pico: np.ndarray
    tuple_macro_rate: np.ndarray
    tuple_pico_rate: np.ndarray
    tuple_cost: np.ndarray


class Block(NamedTuple):
    """Consecutive frames, as in `FrameInputs`."""

    user_id: np.ndarray
    demand: np.ndarray
    speed_kmh: np.ndarray
    rate: np.ndarray
    reported_rate: np.ndarray  # Only under inexact reports.


class FrameArrays(NamedTuple):
    """The open frames. Each array has the copies on its first axis, and a smaller trace leaves room."""

    courses: np.ndarray
    parent: np.ndarray
    dual_parent: np.ndarray  # The same, but that under single connectivity it lacks the added placeholders.
    block: Block
    rows: np.ndarray
    previous: np.ndarray  # Each ongoing user's pico, and otherwise NONE.
    mean_rate: np.ndarray  # (cells, users), an exponential mean of the reported rates since each user came.
    offered: FrameTables
    trends: np.ndarray  # (2, users, slots), of the offered tuples' macro and pico rates.
    is_new: np.ndarray  # Scratch space, like the next two.
    order: np.ndarray
    links: np.ndarray


class Endings(NamedTuple):
    """The frames that have just ended. They stand apart, since each array adds to a kernel's compilation."""

    wish: np.ndarray
    wished: FrameTables  # The tuples that repair could give, at their true rates.
    states: State
    service: np.ndarray
    services: np.ndarray  # (frames, users): `service` for each ended frame of the block, like the next.
    values: np.ndarray


def new_arrays(objective: str, size: Capacity, copies: int) -> tuple[FrameArrays, Endings]:
    """Room for so many traces up to this size."""
    users, slots, picos, macros = size
    cells = macros + picos
    frames = min(block_frames(size), max(_MOST_BLOCK_LINKS // (copies * users * cells), 1))

    def zeros(kind: type | np.dtype, *shape: int) -> np.ndarray:
        return np.zeros((copies, *shape), kind)

    def tables(count: int) -> FrameTables:
        return FrameTables(*(zeros(kind, users, count) for kind in (np.int64, float, float, float)))

    block = Block(
        user_id=zeros(np.int64, frames, users),
        demand=zeros(UserDemand.dtype, frames, users),
        speed_kmh=zeros(float, frames, users),
        rate=zeros(float, frames, cells, users),
        reported_rate=zeros(float, frames, cells, users),
    )
    arrays = FrameArrays(
        courses=zeros(Course.dtype),
        parent=zeros(np.int64, picos),
        dual_parent=zeros(np.int64, picos),
        block=block,
        rows=zeros(Row.dtype, users),
        previous=zeros(np.int64, users),
        mean_rate=zeros(float, cells, users),
        offered=tables(slots),
        trends=zeros(float, 2, users, slots),
        is_new=zeros(bool, users),
        order=zeros(np.int64, users),
        links=zeros(LINK, cells + 1),
    )
    return arrays, Endings(
        wish=zeros(np.int64, users),
        wished=tables(_SLOTS_TO_SCORE),
        states=new_state(objective, users, _SLOTS_TO_SCORE, picos, macros, batch=(copies,)),
        service=zeros(Service.dtype, users),
        services=zeros(Service.dtype, frames, users),
        values=zeros(float, frames),
    )
