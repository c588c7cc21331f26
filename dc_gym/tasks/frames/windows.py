"""Many users from a few long drives: each plays a window of one, and no two splits share a moment."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below
from dc_gym.errors import InputError
from dc_gym.scenarios.given import DEFAULT_SHARES, Listed, split_ends
from dc_gym.seeds import ROWS, SPLITS, check_seed, stream_of
from dc_gym.support.checks import check_integer
from dc_gym.tasks.frames.arrays import check_stored_size
from dc_gym.tasks.frames.inputs import StoredFrames
from dc_gym.tasks.frames.settings import MAX_FRAMES
from dc_gym.tasks.frames.trace import Trace, check_size


class _Stretch(NamedTuple):
    """Consecutive frames of one user."""

    truth: StoredFrames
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
        cells = first.cells.n_macros + first.cells.n_picos
        check_size(self._users, first.n_slots, cells, first.rules)
        check_stored_size(self._frames * self._users * cells)
        if traces.held_out:
            self._parts = [_stretches(traces.of_split[split]) for split in SPLITS]
        else:
            self._parts = _cut(_stretches(traces.of_split["train"]), split_shares)
        self._ends = [np.cumsum([stretch.length for stretch in part]) for part in self._parts]
        self.capacity = first.capacity._replace(users=self._users)

    def sample(self, seed: int, split: str = "train") -> Trace:
        key = check_seed(seed, split)
        part, ends, stream = self._parts[key[1]], self._ends[key[1]], stream_of(*key, ROWS)
        if not part:
            raise InputError(f"the {split} split has no frame of any user. Give other split_shares")
        like, shape = part[0].truth, (self._frames, self._users)
        user_id, speed, position = np.empty(shape, np.int64), np.empty(shape), np.full((*shape, 2), np.nan)
        terms, links = (np.empty((shape[0], each.shape[1], shape[1])) for each in (like.terms, like.links))
        # Every row's first window is drawn before any second, so the first users have their rows' numbers.
        waiting = [(row, 0) for row in range(self._users)]
        for user, (row, frame) in enumerate(waiting):
            stretch = part[np.searchsorted(ends, _draw(stream, int(ends[-1])), "right")]
            length, truth = min(stretch.length, self._frames - frame), stretch.truth
            start = stretch.start + _draw(stream, stretch.length - length + 1)
            to = (slice(frame, frame + length), ..., row)
            of = (slice(start, start + length), ..., stretch.row)
            user_id[to] = user
            speed[to] = truth.speed_kmh[of]
            terms[to] = truth.terms[of]
            links[to] = truth.links[of]
            if truth.position is not None:
                position[to[0], row] = truth.position[of[0], stretch.row]
            if frame + length < self._frames:
                waiting.append((row, frame + length))
        truth = StoredFrames(
            user_id, terms, speed, links, None if like.position is None else position, like.receiver
        )
        return dataclasses.replace(
            self._first, truth=truth, n_frames=self._frames, n_users=self._users, key=key
        )


@kernel
def _draw(stream: np.ndarray, count: int) -> int:
    return below(stream, count)  # Only a kernel may call it.


def _network(trace: Trace) -> tuple[Any, ...]:
    """What must be the same for two traces' users to meet in one."""
    cells, receiver = trace.cells, trace.truth.receiver
    heard = receiver and (receiver.radio, receiver.band.tolist())
    return (
        cells.parent.tolist(),
        cells.n_placeholders,
        cells.macro_names,
        cells.pico_names,
        heard,
        trace.rules,
    )


def _stretches(traces: Sequence[Trace]) -> list[_Stretch]:
    """In the order of their traces, and then of their first frames."""
    found: list[_Stretch] = []
    for trace in traces:
        truth = trace.truth if isinstance(trace.truth, StoredFrames) else trace.stored()
        own = []
        for row, ids in enumerate(truth.user_id[: trace.n_frames].T):
            starts = np.flatnonzero(np.diff(ids, prepend=-2))
            lengths = np.diff(starts, append=len(ids))
            own += [
                _Stretch(truth, row, *each)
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
