"""Traces that the radio model draws, frame by frame. The first frame is the scenario's drop of that seed."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.channel import Channel
from dc_gym.radio.links import empty_slots, keep_tuples
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import draw_terms
from dc_gym.scenarios.drop import Drop
from dc_gym.seeds import ARRIVALS, NEW_DEMAND, SHADOWING, check_seed, stream_of
from dc_gym.support.settings import as_record
from dc_gym.tasks.frames.inputs import FrameInputs
from dc_gym.tasks.frames.motion import (
    MOST_RADII_IN_A_FRAME,
    Ground,
    Walkers,
    centres_of,
    pass_frame,
    set_all_off,
)
from dc_gym.tasks.frames.settings import FrameSettings, Mobility
from dc_gym.tasks.frames.trace import Trace, check_size


class DrawnTraces:
    """A fresh trace for each seed."""

    held_out = True

    def __init__(
        self, drop: Drop, mobility: Mobility, rules: FrameSettings, frames: int, objective: str
    ) -> None:
        self.objective = objective
        self.drop, self.mobility, self.rules, self.frames = drop, mobility, rules, frames
        network, (users, slots, picos, macros) = drop.network, drop.capacity
        self.capacity = Capacity(users, min(slots + 1, picos), picos, macros)
        check_size(users, self.capacity.slots, len(network.cells), rules)
        most = MOST_RADII_IN_A_FRAME * network.area["radius"]
        if max(mobility.speeds_kmh) / 3.6 * rules.frame_seconds > most:
            raise InputError(
                f"users would pass the limit of {most:,.0f} m in a frame. Lower speeds_kmh or frame_seconds"
            )
        self.receiver = drop.receiver
        records = network.area, as_record(**drop.crowd.numbers()), drop.radio.record
        self.ground = Ground(
            network.cells, centres_of(network), np.array(mobility.speeds_kmh), *map(np.atleast_1d, records)
        )

    def sample(self, seed: int, split: str = "train") -> Trace:
        first, key = self.drop.sample(seed, split), check_seed(seed, split)
        frames = _DrawnFrames(self, first, key)
        return Trace(
            first,
            frames,
            self.frames,
            first.n_users,
            self.drop.capacity.slots,
            self.rules,
            key,
            self.objective,
        )

    def __reduce__(self) -> tuple[object, ...]:
        return DrawnTraces, (self.drop, self.mobility, self.rules, self.frames, self.objective)


@dataclasses.dataclass(frozen=True, eq=False)
class _DrawnFrames:
    world: DrawnTraces
    first: Instance
    key: tuple[int, int]

    @property
    def receiver(self) -> Receiver:
        return self.world.receiver

    def __iter__(self) -> Iterator[FrameInputs]:
        return _Drawing(self.world, self.first, self.key)


class _Drawing(Iterator[FrameInputs]):
    def __init__(self, world: DrawnTraces, first: Instance, key: tuple[int, int]) -> None:
        assert first.user_position is not None and first.pico_position is not None
        drop, mobility, users = world.drop, world.mobility, first.n_users
        cells = drop.network.cells.copy()
        picos = cells[first.n_macros :]
        picos["x"], picos["y"] = first.pico_position[: len(picos)].T
        network, shadowing = drop.network._replace(cells=cells), stream_of(*key, SHADOWING)
        self._channel = Channel(network, drop.radio, users, mobility.decorrelation_m, shadowing)
        self._world, self._ground = world, world.ground._replace(cells=cells)
        self._arrivals, self._demand = stream_of(*key, ARRIVALS), stream_of(*key, NEW_DEMAND)
        self._walkers = Walkers(
            np.empty(users, np.int64),
            np.empty(users),
            first.user_position.copy(),
            np.empty((users, 2)),
            np.empty(users),
        )
        self._terms = np.array([first.weight, first.min_rate, first.max_rate])
        self._slots = empty_slots(users, first.n_slots)
        seconds = world.rules.frame_seconds
        leaves = -math.expm1(-seconds / mobility.stay_seconds)
        comes = seconds / (seconds + mobility.idle_seconds)
        self._turnover, self._next_id = (seconds, leaves, comes), 0

    def __next__(self) -> FrameInputs:
        walkers, known = self._walkers, self._next_id
        if known == 0:
            set_all_off(self._arrivals, self._ground, walkers)
            known = self._next_id = len(walkers.user_id)
        else:
            self._next_id = pass_frame(self._arrivals, self._ground, walkers, *self._turnover, known)
        power = self._channel.power_mw(walkers.position, walkers.moved_m, walkers.speed_kmh)
        position = walkers.position.copy()
        if self._world.mobility.idle_seconds > 0:
            power[:, walkers.user_id < 0], position[walkers.user_id < 0] = 0.0, np.nan
        rate = self._world.receiver.rates(power)
        if self._next_id > known:
            self._terms = np.where(walkers.user_id >= known, self._fresh_terms(rate), self._terms)
        return FrameInputs(
            walkers.user_id.copy(), self._terms, walkers.speed_kmh.copy(), rate, power, position
        )

    def _fresh_terms(self, rate: np.ndarray) -> np.ndarray:
        drop, terms = self._world.drop, np.empty_like(self._terms)
        if drop.demand.min_rate == "admission":  # No other demand looks at the tuples.
            keep_tuples(rate, drop.capacity.macros, drop.network.parent, self._slots, 0)
        draw_terms(self._demand, drop.demand.record, *self._slots[:2], drop.network.parent, terms)
        return terms
