"""Traces that the radio model draws, block by block. The first frame is the scenario's drop of that seed."""

import dataclasses
import math
from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.channel import Channel
from dc_gym.radio.links import keep_tuples
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.demand import draw_terms
from dc_gym.scenarios.drop import Drop
from dc_gym.seeds import ARRIVALS, NEW_DEMAND, SHADOWING, check_seed, stream_of
from dc_gym.support.settings import as_record
from dc_gym.tasks.frames.inputs import FrameInputs, Reader, UserDemand, frame_capacity
from dc_gym.tasks.frames.motion import (
    MOST_RADII_IN_A_FRAME,
    Ground,
    Turnover,
    centres_of,
    new_walkers,
    walk_frames,
)
from dc_gym.tasks.frames.settings import FrameSettings, Mobility
from dc_gym.tasks.frames.trace import Trace, check_size


class DrawnTraces:
    """A fresh trace for each seed."""

    held_out = True

    def __init__(
        self, drop: Drop, mobility: Mobility, rules: FrameSettings, frames: int, objective: str
    ) -> None:
        self.drop, self.mobility, self.rules = drop, mobility, rules
        self.frames, self.objective = frames, objective
        network, (users, candidates, picos, macros) = drop.network, drop.capacity
        picos = len(network.cells) if rules.is_single else picos  # Each macro then has a placeholder.
        self.capacity = frame_capacity(users, candidates, picos, macros, rules)
        check_size(self.capacity, rules)
        most, seconds = MOST_RADII_IN_A_FRAME * network.area["radius"], rules.frame_seconds
        if max(mobility.speeds_kmh) / 3.6 * seconds > most:
            raise InputError(
                f"users would pass the limit of {most:,.0f} m in a frame. Lower speeds_kmh or frame_seconds"
            )
        leaves = -math.expm1(-seconds / mobility.stay_seconds)
        self.turnover = Turnover(seconds, leaves, comes=seconds / (seconds + mobility.idle_seconds))
        records = network.area, as_record(**drop.crowd.numbers()), drop.radio.record
        self.ground = Ground(
            network.cells, centres_of(network), np.array(mobility.speeds_kmh), *map(np.atleast_1d, records)
        )

    def sample(self, seed: int, split: str = "train") -> Trace:
        first, key = self.drop.sample(seed, split), check_seed(seed, split)
        return Trace(
            cells=first,
            truth=_DrawnFrames(self, first, key),
            n_frames=self.frames,
            n_users=first.n_users,
            candidates=self.drop.capacity.slots,
            rules=self.rules,
            key=key,
            objective=self.objective,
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
        return self.world.drop.receiver

    @property
    def n_users(self) -> int:
        return self.first.n_users

    def reader(self) -> Reader:
        return _Drawing(self.world, self.first, self.key)


class _Drawing:
    def __init__(self, world: DrawnTraces, first: Instance, key: tuple[int, int]) -> None:
        assert first.user_position is not None and first.pico_position is not None
        drop, users = world.drop, first.n_users
        cells = drop.network.cells.copy()
        picos = cells[first.n_macros :]
        picos["x"], picos["y"] = first.pico_position[: len(picos)].T
        network, shadowing = drop.network._replace(cells=cells), stream_of(*key, SHADOWING)
        self._channel = Channel(network, drop.radio, users, world.mobility.decorrelation_m, shadowing)
        self._world, self._ground = world, world.ground._replace(cells=cells)
        self._arrivals, self._demand_stream = stream_of(*key, ARRIVALS), stream_of(*key, NEW_DEMAND)
        self._walkers, self._next_id = new_walkers(users), 0
        self._walkers.position[:] = first.user_position
        self._demand = np.array([first.weight, first.min_rate, first.max_rate])
        self._has_idle_rows, self._needs_tuples = (
            world.turnover.comes < 1,
            drop.demand.min_rate == "admission",
        )
        # The drop's minimums for admission are those of a network with every row taken.
        self._with_demand = 0 if self._has_idle_rows and self._needs_tuples else users

    def read(self, frames: int) -> FrameInputs:
        world, path = self._world, new_walkers(frames, len(self._walkers.user_id))
        self._next_id = walk_frames(
            self._arrivals, self._ground, world.turnover, self._walkers, self._next_id, path
        )
        power = self._channel.power_mw(path.position, path.moved_m, path.speed_kmh)
        if self._has_idle_rows:
            power.transpose(0, 2, 1)[path.user_id < 0], path.position[path.user_id < 0] = 0.0, np.nan
        rate = world.drop.receiver.rates(power)
        demand = self._demand_in(path.user_id, rate)
        return FrameInputs(path.user_id, demand, path.speed_kmh, rate, power, path.position)

    def _demand_in(self, user_id: np.ndarray, rate: np.ndarray) -> np.ndarray:
        drop, demand = self._world.drop, np.empty(user_id.shape, UserDemand.dtype)
        shape, parent = (len(rate), *drop.capacity[:2]), drop.network.parent
        slots = np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
        if self._needs_tuples:
            for frame in np.flatnonzero(user_id.max(axis=1) >= self._with_demand).tolist():
                in_frame = slots[0][frame], slots[1][frame], slots[2][frame]
                keep_tuples(rate[frame], drop.capacity.macros, parent, in_frame, 0)
        drawing = self._demand_stream, drop.demand.record, *slots[:2], parent
        self._with_demand = _draw_demand(*drawing, user_id, self._with_demand, self._demand, demand)
        return demand


@kernel
def _draw_demand(
    stream: np.ndarray,
    settings: Any,
    tuple_pico: np.ndarray,
    macro_rate: np.ndarray,
    parent: np.ndarray,
    user_id: np.ndarray,
    known: int,
    kept: np.ndarray,
    demand: np.ndarray,
) -> int:
    """Fill a block's `demand`. Each user has what is drawn in its first frame, which is `kept` for its row.

    The ids below `known` have theirs already, and the same is returned for the next block.
    """
    fresh = np.empty(kept.shape)
    for frame in range(len(user_id)):
        first_new = known
        for user in user_id[frame]:
            known = max(known, user + 1)
        if known > first_new:
            draw_terms(stream, settings, tuple_pico[frame], macro_rate[frame], parent, fresh)
        for row, user in enumerate(user_id[frame]):
            for field in range(len(kept) if user >= first_new else 0):
                kept[field, row] = fresh[field, row]
            asked = demand[frame, row]
            asked.weight, asked.min_rate, asked.max_rate = kept[0, row], kept[1, row], kept[2, row]
    return known
