"""What the kernels of downloads hold. A batch of states is the same arrays with a leading axis.

Cells are numbered with the macros first. A file in hand keeps one place in `files`, `legs`, `power` and
`tuples`, and `order` lists the places: those in hand by macro, then the newcomer's, and then the free ones.
"""

from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.records import Int32, Record
from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES
from dc_gym.tasks.downloads.settings import Size

NONE = -1
MACRO, PICO = 0, 1
BOTH_LEGS, PICO_ALONE, MACRO_ALONE = range(3)
KINDS = 3
BLOCK = 256
"""So many arrivals are drawn at a time."""


class Header(Record):
    macros: int
    cells: int
    slots: int  # The case's own, which may be fewer than the state's.
    files: int
    has_curve: bool
    has_gains: bool
    is_single: bool
    is_in_band: bool
    drop_seconds: float
    backhaul_seconds: float
    energy_price: float

    seconds: float  # When the newcomer arrived.
    decided: int
    in_hand: int
    ended: int
    next_queued: int
    queued: int
    is_blocked: bool  # Whether the next step needs more arrivals or more room.
    best_rate: float  # The newcomer's, in an empty network.
    earned: float  # The ended files' log throughputs, less the price of the joules so far.
    value: float  # With the projected log throughputs of the files in hand.
    recent_files: float  # The arrivals so far, each faded by its age.
    recent_seconds: float  # The time so far, faded likewise.


class Report(Record):
    """The last step's `info`."""

    utility: float
    seconds: float
    files_in_hand: int
    files_ended: int
    files_dropped: int
    log_throughput: float
    delay_seconds: float
    joules: float


class TierTerms(Record):
    """A `radio.rates.Tier`, and what downloads add to it."""

    bandwidth_mhz: float
    noise_mw: float
    beam_gain: float
    bits_per_neper: float
    most_efficiency: float
    least_sinr: float  # 0: a leg that exists passes the threshold even when every cell transmits.
    most_mbps: float
    extra_watts: float  # Over silence.


class Cell(Record):
    band: int
    macro: int  # Its parent, or itself.
    open_legs: int  # It transmits while it has any.
    first: int  # A macro's problem has the files `order[first:first + members]`.
    members: int
    is_stale: bool  # Whether that problem has changed since it was solved.
    price: float
    waiting_mbit: float
    busy_seconds: float
    busy_by_last_arrival: float
    busy_share: float
    recent_files: float
    recent_harm: float


class File(Record):
    number: int
    macro: int  # The one whose problem it is in.
    seconds: float  # When it arrived.
    mbit: float
    got_mbit: float
    age: float
    rate: float
    east: float
    north: float


class Leg(Record):
    cell: int  # Or NONE.
    is_open: bool
    interference: float  # In mW, from the cells that transmit now.
    peak: float
    least_peak: float  # With every cell transmitting.
    typical_interference: float  # When the leg was chosen.


class Seat(Record):
    """The allocator's working row for one file. The last four are as in the engine."""

    file: int
    pico: int
    macro_rate: float
    pico_rate: float
    rate: float
    pico_price: float
    rank: int
    ratio: float
    split_price: float
    whole_price: float


class Choice(Record):
    """What an action stands for: the legs of one slot that it takes."""

    slot: int
    macro: int  # This and the next are cells, or NONE.
    pico: int
    first_alike: int  # The first action with the same legs.


class Ending(Record):
    number: Int32
    macro: Int32  # This and the next are cells, or NONE.
    pico: Int32
    is_dropped: bool
    got_mbit: float
    seconds: float


class State(NamedTuple):
    header: np.ndarray  # One `Header`.
    report: np.ndarray  # One `Report`.
    tiers: np.ndarray
    curve: np.ndarray
    cells: np.ndarray
    order: np.ndarray
    files: np.ndarray
    legs: np.ndarray  # (room, 2).
    power: np.ndarray  # (room, cells), in mW.
    tuples: np.ndarray  # (room, slots, 2): the cells of each slot's legs that exist, or NONE.
    seats: np.ndarray
    offers: np.ndarray  # (slots, 2): the newcomer's possible legs.
    choices: np.ndarray
    observation: np.ndarray
    queue: np.ndarray  # The coming files. The next two are theirs.
    queued_power: np.ndarray
    queued_tuples: np.ndarray
    endings: np.ndarray  # In the order of ending.


def new_states(copies: int, size: Size, room: int) -> State:
    """Zeros for so many episodes, each with up to `room` files in hand."""

    def zeros(kind: Any, *shape: int) -> np.ndarray:
        return np.zeros((copies, *shape), kind)

    return State(
        header=zeros(Header, 1),
        report=zeros(Report, 1),
        tiers=zeros(TierTerms, 2),
        curve=zeros(float, size.curve_points),
        cells=zeros(Cell, size.cells),
        order=np.tile(np.arange(room), (copies, 1)),
        files=zeros(File, room),
        legs=zeros(Leg, room, 2),
        power=zeros(float, room, size.cells),
        tuples=zeros(np.int32, room, size.slots, 2),
        seats=zeros(Seat, room + 1),
        offers=zeros(Leg, size.slots, 2),
        choices=zeros(Choice, KINDS * size.slots),
        observation=zeros(np.float32, KINDS * size.slots, len(DOWNLOAD_FEATURES)),
        queue=zeros(File, BLOCK),
        queued_power=zeros(float, BLOCK, size.cells),
        queued_tuples=zeros(np.int32, BLOCK, size.slots, 2),
        endings=zeros(Ending, size.files),
    )
