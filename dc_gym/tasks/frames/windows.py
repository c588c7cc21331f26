"""Many users from a few long drives: each plays a window of one, and no two splits share a moment."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.scenarios.given import DEFAULT_SHARES, Listed, split_ends
from dc_gym.scenarios.seen import Part
from dc_gym.seeds import MAX_SEED, ROWS, SPLITS, check_seed, draw_below, stream_of
from dc_gym.support.checks import check_integer
from dc_gym.tasks.frames.arrays import check_stored_size
from dc_gym.tasks.frames.inputs import FrameInputs
from dc_gym.tasks.frames.settings import MAX_FRAMES
from dc_gym.tasks.frames.trace import Trace, check_size


class _Stretch(NamedTuple):
    """Consecutive frames of one user."""

    trace: int
    truth: FrameInputs
    row: int
    start: int
    length: int


class Windows:
    """The users' stretches are laid end to end, and cut into one part for each split.

    Each row plays a random window of its split's part. If the stretch is too short to last, the user leaves
    at its end, and a new one takes the row. Traces that already have splits keep them.
    """

    held_out = True

    def __init__(self, traces: Any, users: Any, frames: Any, split_shares: Any = DEFAULT_SHARES) -> None:
        if not isinstance(traces, Listed):
            raise InputError("users applies to given traces and their files, and not to a world of your own")
        self._users = check_integer("users", users, 1)
        self._frames = check_integer("frames", frames, 1, MAX_FRAMES)
        self._first = first = traces.of_split["train"][0]
        if any(_network(each) != _network(first) for many in traces.of_split.values() for each in many):
            raise InputError(
                "users draws windows from all the traces, so they must have the same cells and frames"
            )
        self._traces, self.capacity = traces, first.capacity._replace(users=self._users)
        check_size(self.capacity, first.rules)
        check_stored_size(self._frames * self._users * first.n_cells)
        if traces.held_out:
            self._parts = [_stretches(traces.of_split[split]) for split in SPLITS]
        else:
            self._parts = _cut(_stretches(traces.of_split["train"]), split_shares)
        self._ends = [np.cumsum([stretch.length for stretch in part]) for part in self._parts]

    def parts(self, split: str) -> list[Part]:
        """Of each trace, the share of its users' frames that this split has, from the first to the last."""
        whole = self._traces.parts(split)
        if self._traces.held_out:
            return whole
        frames = np.zeros((len(whole), len(SPLITS) + 1))
        for number, part in enumerate(self._parts, 1):
            for stretch in part:
                frames[stretch.trace, number] += stretch.length
        ends = frames.cumsum(axis=1) / np.maximum(frames.sum(axis=1, keepdims=True), 1)
        shares = ends[:, SPLITS.index(split) :][:, :2].tolist()
        return [
            Part(each.digest, first, end)
            for each, (first, end) in zip(whole, shares, strict=True)
            if first < end
        ]

    def sample(self, seed: int, split: str = "train") -> Trace:
        key = check_seed(seed, split)
        part, ends, stream = self._parts[key[1]], self._ends[key[1]], stream_of(*key, ROWS)
        if not part:
            raise InputError(f"the {split} split has no frame of any user. Give other split_shares")
        like, shape = part[0].truth, (self._frames, self._users)
        user_id, speed, position = np.empty(shape, np.int64), np.empty(shape), np.full((*shape, 2), np.nan)
        demand = np.empty(shape, like.demand.dtype)
        links = np.empty((self._frames, self._first.n_cells, self._users))
        chosen = hashlib.sha256()
        # Every row's first window is drawn before any second, so the first users have their rows' numbers.
        waiting = [(row, 0) for row in range(self._users)]
        for user, (row, frame) in enumerate(waiting):
            stretch = part[np.searchsorted(ends, draw_below(stream, int(ends[-1])), "right")]
            length, truth = min(stretch.length, self._frames - frame), stretch.truth
            start = stretch.start + draw_below(stream, stretch.length - length + 1)
            chosen.update(np.array([stretch.trace, stretch.row, start], "<i8").tobytes())
            to = (slice(frame, frame + length), ..., row)
            of = (slice(start, start + length), ..., stretch.row)
            user_id[to] = user
            speed[to] = truth.speed_kmh[of]
            demand[to] = truth.demand[of]
            links[to] = truth.links[of]
            if truth.position is not None:
                position[to[0], row] = truth.position[of[0], stretch.row]
            if frame + length < self._frames:
                waiting.append((row, frame + length))
        places = None if like.position is None else position
        truth = FrameInputs(like.receiver, user_id, demand, speed, links, places)
        # The same windows make the same trace, errors and digest and all, so that it counts once.
        key = int.from_bytes(chosen.digest()) % MAX_SEED, key[1]
        return dataclasses.replace(
            self._first, truth=truth, n_frames=self._frames, n_users=self._users, key=key
        )


def _network(trace: Trace) -> tuple[Any, ...]:
    """What must be the same for two traces' users to meet in one."""
    cells, receiver = trace.cells, trace.truth.receiver
    heard = receiver and (receiver.radio, receiver.band.tolist())
    names = cells.macro_names, cells.pico_names
    return cells.parent.tolist(), cells.n_placeholders, names, heard, trace.rules


def _stretches(traces: Sequence[Trace]) -> list[_Stretch]:
    """In the order of their traces, and then of their first frames."""
    found: list[_Stretch] = []
    for number, trace in enumerate(traces):
        truth = trace.truth if isinstance(trace.truth, FrameInputs) else trace.stored()
        own = []
        for row, ids in enumerate(truth.user_id[: trace.n_frames].T):
            starts = np.flatnonzero(np.diff(ids, prepend=-2))
            lengths = np.diff(starts, append=len(ids))
            own += [
                _Stretch(number, truth, row, *each)
                for each in zip(starts.tolist(), lengths.tolist(), strict=True)
                if ids[each[0]] >= 0
            ]
        found += sorted(own, key=lambda stretch: stretch.start)
    return found


def _cut(stretches: list[_Stretch], split_shares: Any) -> list[list[_Stretch]]:
    cuts = [0, *split_ends(split_shares, sum(stretch.length for stretch in stretches))]
    parts: list[list[_Stretch]] = [[] for _ in SPLITS]
    passed = 0
    for stretch in stretches:
        for number, part in enumerate(parts):
            first, end = max(cuts[number] - passed, 0), min(cuts[number + 1] - passed, stretch.length)
            if first < end:
                part.append(stretch._replace(start=stretch.start + first, length=end - first))
        passed += stretch.length
    return parts
