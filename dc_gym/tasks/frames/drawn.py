"""Traces that the radio model draws, block by block. The first frame is the scenario's drop of that seed."""

import functools
import math
from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.channel import Channel
from dc_gym.radio.links import keep_tuples
from dc_gym.scenarios.demand import draw_terms
from dc_gym.scenarios.drop import Drop
from dc_gym.seeds import ARRIVALS, NEW_DEMAND, SHADOWING, check_seed, stream_of
from dc_gym.support.settings import as_record
from dc_gym.tasks.frames.inputs import DrawnFrames, FrameInputs, UserDemand, frame_capacity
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
        reader = functools.partial(_Drawing, self, first, key)
        return Trace(
            cells=first,
            truth=DrawnFrames(self.drop.receiver, first.n_users, reader),
            n_frames=self.frames,
            n_users=first.n_users,
            candidates=self.drop.capacity.slots,
            rules=self.rules,
            key=key,
            objective=self.objective,
        )

    def __reduce__(self) -> tuple[object, ...]:
        return DrawnTraces, (self.drop, self.mobility, self.rules, self.frames, self.objective)


class _Drawing:
    def __init__(self, world: DrawnTraces, first: Instance, key: tuple[int, int]) -> None:
        drop, users = world.drop, first.n_users
        network, shadowing = drop.network.with_picos_at(first.pico_position), stream_of(*key, SHADOWING)
        self._channel = Channel(network, drop.radio, users, world.mobility.decorrelation_m, shadowing)
        self._world, self._ground = world, world.ground._replace(cells=network.cells)
        self._arrivals, self._demand_stream = stream_of(*key, ARRIVALS), stream_of(*key, NEW_DEMAND)
        self._walkers, self._next_id = new_walkers(users), 0
        self._walkers.position[:] = first.user_position
        self._demand = np.array([first.weight, first.min_rate, first.max_rate])
        self._has_idle_rows = world.turnover.comes < 1
        self._needs_tuples = drop.demand.min_rate == "admission"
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
        demand = np.empty(path.user_id.shape, UserDemand.dtype)
        block = FrameInputs(world.drop.receiver, path.user_id, demand, path.speed_kmh, power, path.position)
        self._fill_demand(block)
        return block

    def _fill_demand(self, block: FrameInputs) -> None:
        drop, user_id = self._world.drop, block.user_id
        shape, parent = (len(user_id), *drop.capacity[:2]), drop.network.parent
        slots = np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
        if self._needs_tuples:
            for frame in np.flatnonzero(user_id.max(axis=1) >= self._with_demand).tolist():
                in_frame = slots[0][frame], slots[1][frame], slots[2][frame]
                keep_tuples(block.rate[frame], drop.capacity.macros, parent, in_frame, 0)
        drawing = self._demand_stream, drop.demand.record, *slots[:2], parent
        self._with_demand = _draw_demand(*drawing, user_id, self._with_demand, self._demand, block.demand)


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
