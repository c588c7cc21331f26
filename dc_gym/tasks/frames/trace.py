"""A trace: everything that happens to a network, frame by frame, whatever anyone does."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import objective_named
from dc_gym.radio import tuples
from dc_gym.radio.tuples import count_candidates
from dc_gym.scenarios.base import Capacity
from dc_gym.seeds import SPLITS, check_seed
from dc_gym.support.arrays import as_numbers, require_amounts, zero_the_negligible
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.tasks import cases
from dc_gym.tasks.frames import arrays
from dc_gym.tasks.frames.inputs import (
    DEMAND_FIELDS,
    FrameInputs,
    TraceFields,
    block_frames,
    cells_under,
    dual_picos,
)
from dc_gym.tasks.frames.record import Played, check_recorded_size
from dc_gym.tasks.frames.settings import FrameSettings
from dc_gym.tasks.frames.simulation import Simulation

MAX_LINKS_AT_ONCE = 50_000_000

REPLACEABLE = ["frames", "candidates", "objective", *FrameSettings.names()]
REPLACEABLE.remove("frame_seconds")

_SHORT_FRAMES = 3

_LABELS = ("accepted", "pico_names", "macro_names", "pico_position", "macro_position", "macro_azimuth")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trace(TraceFields):
    """A network over time. Make one with `from_rates`, `from_power` or `load`, or draw it from a world.

    Its cells and its number of rows are fixed. Users come and go in the rows.

    Attributes:
        cells: An instance that has the trace's cells, parents and labels. Its users mean nothing. Under
            single connectivity its last picos are placeholders, through which each macro serves alone.
        truth: The frames' rates and users. It is internal.
        n_frames, n_users: The number of frames, and of rows.
        candidates: How many tuples a controller is offered for each user, beside an ongoing user's own.
        rules: `frame_seconds`, the gaps, the costs, the quality of reports and the `connectivity`.
        key: The seed of the reports' errors, and the number of its split.
        objective: "wsr" or "pf": its world's, under which it is played unless another is named.

    Example:
        >>> trace = Trace.from_rates([[[10]], [[10]]], [[[30]], [[2]]], parent=[0], min_rate=20)
        >>> trace.score([[0], [0]]).values.tolist()  # The stall costs 5 s of 20 Mbit/s, in a frame of 0.5 s.
        [40.0, -200.0]
    """

    task: ClassVar[str] = "frames"
    _KIND = "trace"
    _FORMAT_VERSION = 2  # It adds the objective, single connectivity, and each tier's bandwidth and beam.

    def __post_init__(self) -> None:
        objective_named(self.objective)
        object.__setattr__(self, "cells", cells_under(self.rules, self.cells))
        if self.n_users != self.truth.n_users:
            raise InputError("a trace's rows are fixed. For other users, use dc_gym.world(trace, users=...)")
        if self.rules.report_error_db > 0 and self.truth.receiver is None:
            raise InputError(
                "report_error_db needs powers, and this trace has only rates. Use Trace.from_power"
            )
        check_size(self.capacity, self.rules)

    @property
    def user_id(self) -> np.ndarray:
        """(frames, users): who holds each row, or -1."""
        check_recorded_size(self.n_frames, self.n_users)
        return np.concatenate([block.user_id for block in self._blocks()])

    @functools.cached_property
    def extent(self) -> np.ndarray | None:
        """(2, 2): the least and the greatest east and north that users reach. None without positions."""
        places = (block.position for block in self._blocks() if block.position is not None)
        corners = [bound.reduce(each, axis=(0, 1)) for each in places for bound in (np.fmin, np.fmax)]
        return np.array([np.fmin.reduce(corners), np.fmax.reduce(corners)]) if corners else None

    @classmethod
    def from_rates(
        cls,
        macro_rate: ArrayLike,
        pico_rate: ArrayLike,
        parent: ArrayLike,
        user_id: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        min_rate: ArrayLike | None = None,
        max_rate: ArrayLike | None = None,
        speed_kmh: ArrayLike | None = None,
        candidates: int | None = None,
        **keywords: Any,
    ) -> Trace:
        """Build a trace from peak rates.

        Args:
            macro_rate, pico_rate: (frames, users, macros) and (frames, users, picos), in Mbit/s.
            parent: (picos,), each pico's macro.
            user_id: (frames, users), who holds each row, or -1. By default nobody comes or goes.
            weight, min_rate, max_rate, speed_kmh: Scalars, (users,) or (frames, users).
            candidates: As for `Instance.from_rates`. None offers every tuple.
            keywords: `frame_seconds` (0.5), `pico_gap_seconds` (0.04), `macro_gap_seconds` (0.08),
                `stall_seconds` (5), `change_cost` (0), `report_delay` (0), `connectivity` ("dual") and
                `objective` ("wsr"). For pictures, `user_position`, (frames, users, 2), and the cells' names
                and positions as in `Instance`.
        """
        check_names("argument", keywords, [*FrameSettings.names(), "objective", *_LABELS, "user_position"])
        given = user_id, weight, min_rate, max_rate, speed_kmh, keywords.pop("user_position", None)
        labels, rows = take(keywords, _LABELS), dict(zip(arrays.OF_ROWS, given, strict=True))
        cells, truth = arrays.of_rates(macro_rate, pico_rate, parent, rows, labels)
        return _stored_trace(cells, truth, candidates, keywords)

    @classmethod
    def from_power(
        cls,
        power_dbm: ArrayLike,
        tier: Sequence[str],
        *,
        candidates: int | None = None,
        seed: int = 0,
        **keywords: Any,
    ) -> Trace:
        """Build a trace from received powers. It keeps them, which `report_error_db` and `a3` need.

        Args:
            power_dbm: (frames, users, cells), over the whole band; NaN or -inf where unheard.
            tier: "macro" or "pico" for each cell. Each tier is numbered in column order.
            seed: Of the errors that `report_error_db` adds.
            keywords: Those of `from_rates` for the users and the frames, and those of `Instance.from_power`
                for the cells and the receiver: `parent`, `band`, `cell_names`, `bandwidth_mhz` and the like.
        """
        rows, rules = take(keywords, arrays.OF_ROWS), take(keywords, [*FrameSettings.names(), "objective"])
        for name in keywords.keys() & {"cost", "user_names"}:
            raise InputError(f"{name} does not apply to a trace")
        return _stored_trace(*arrays.of_power(power_dbm, tier, rows, keywords), candidates, rules, seed)

    def replace(self, **changes: Any) -> Trace:
        """The same truth with other rules, `candidates` or `objective`, or with fewer `frames`."""
        check_names("setting of a given trace", changes, REPLACEABLE)
        fields = take(changes, ["objective"])
        fields["n_frames"] = check_integer("frames", changes.pop("frames", self.n_frames), 1, self.n_frames)
        if "candidates" in changes:
            fields["candidates"] = count_candidates(changes.pop("candidates"), len(dual_picos(self.cells)))
        return dataclasses.replace(self, rules=self.rules.replace(**changes), **fields)

    def shortened(self) -> Trace:
        """Its first few frames, which are enough to compile all that plays it."""
        return self.replace(frames=min(self.n_frames, _SHORT_FRAMES))

    def score(self, associations: ArrayLike, objective: str | None = None) -> Played:
        """Play (frames, users) wishes: each a pico, or -1. Any pico may be wished, and repair decides."""
        simulation, shape = Simulation(self, objective), (self.n_frames, self.n_users)
        for wishes in cases.as_cells("associations", associations, shape, self.cells.n_picos, "picos"):
            simulation.step(wishes)
        return simulation.record()

    def instances(self) -> Iterator[Instance]:
        """Each frame as a problem of its own: true rates, `candidates` tuples, and no gaps or costs."""
        simulation = Simulation(self.replace(report_delay=0, report_error_db=0), "wsr", records=False)
        while not simulation.done:
            yield simulation.instance
            simulation.skip()

    def stored(self) -> FrameInputs:
        """The whole truth in arrays. It is internal."""
        arrays.check_stored_size(self.n_frames * self.n_users * self.n_cells)
        blocks = zip(*(block.arrays for block in self._blocks()), strict=True)
        whole: Any = (None if parts[0] is None else np.concatenate(parts) for parts in blocks)
        return FrameInputs(self.truth.receiver, *whole)

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The trace as plain arrays and a JSON header, for files that hold traces."""
        if (receiver := self.truth.receiver) and callable(receiver.radio.rate):
            raise InputError("a trace whose rate is a Python function cannot be saved")
        truth, (content, header) = self.stored(), cases.network_to_arrays(self.cells, receiver)
        content |= arrays.rows_of(truth)
        content["power_mw" if receiver else "rate"] = truth.links.transpose(0, 2, 1)
        header |= {"objective": self.objective, **self._settings()}
        return {name: np.ascontiguousarray(array) for name, array in content.items()}, header

    @classmethod
    def from_arrays(cls, content: dict[str, np.ndarray], header: dict[str, Any]) -> Trace:
        """The inverse of `to_arrays`."""
        cells, receiver = cases.network_from_arrays(content, header)
        name = "power_mw" if receiver else "rate"
        shape = *arrays.as_frames(name, content[name]).shape[:2], cases.count_cells(cells)
        require_amounts(name, links := as_numbers(name, content[name], shape))
        truth = arrays.stored_frames(links if receiver else zero_the_negligible(links), receiver, content)
        settings = header["rules"] | {"objective": header.get("objective", "wsr")}
        return _stored_trace(cells, truth, header["candidates"], settings, header["seed"], header["split"])

    def digest(self) -> str:
        """A hash of the frames and the settings. Rounding in the last digits of a rate does not change it."""
        content = hashlib.sha256(json.dumps([self._settings(), self.cells.parent.tolist()]).encode())
        weights = cases.digest_weights(self.n_cells)
        for block in self._blocks():
            of_users = [*(block.demand[name] for name in DEMAND_FIELDS), block.speed_kmh]
            of_links = [block.rate, block.links] if block.receiver else [block.rate]
            for frame, user_id in enumerate(block.user_id):
                sums = [weights @ links[frame] for links in of_links]
                numbers = np.array([*(array[frame] for array in of_users), *sums], np.float32)
                content.update(user_id.tobytes() + np.nan_to_num(numbers[:, user_id >= 0], nan=-1).tobytes())
        return content.hexdigest()

    def _blocks(self) -> Iterator[FrameInputs]:
        reader, length = self.truth.reader(), block_frames(self.capacity)
        for first in range(0, self.n_frames, length):
            yield reader.read(min(length, self.n_frames - first))

    def _settings(self) -> dict[str, Any]:
        seed, split = self.key
        return {
            "candidates": self.candidates,
            "seed": seed,
            "split": SPLITS[split],
            "rules": self.rules.numbers() | ({"connectivity": "single"} if self.rules.is_single else {}),
        }

    def __repr__(self) -> str:
        size = f"{self.n_users} users, {self.cells.n_picos} picos and {self.cells.n_macros} macros"
        return f"<Trace of {self.n_frames} frames of {self.rules.frame_seconds:g} s, with {size}>"


def check_size(size: Capacity, rules: FrameSettings) -> None:
    """Refuse frames that would not fit in memory. Late reports keep several at once."""
    users, cells = size.users, size.macros + size.picos
    tuples.check_size(users, size.slots)
    if users * cells * (rules.report_delay + 1) > MAX_LINKS_AT_ONCE:
        raise InputError(
            f"{users:,} users and {cells:,} cells, with a report_delay of {rules.report_delay}, pass "
            f"the limit of {MAX_LINKS_AT_ONCE:,} links at once. Take fewer users or cells"
        )


def _stored_trace(
    cells: Instance,
    truth: FrameInputs,
    candidates: Any,
    settings: dict[str, Any],
    seed: int = 0,
    split: str = "train",
) -> Trace:
    objective, rules = settings.pop("objective", "wsr"), FrameSettings(**settings)
    return Trace(
        cells=cells,
        truth=truth,
        n_frames=len(truth.user_id),
        n_users=truth.n_users,
        candidates=count_candidates(candidates, len(dual_picos(cells))),
        rules=rules,
        key=check_seed(seed, split),
        objective=objective,
    )
