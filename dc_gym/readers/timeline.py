"""From instants at uneven times to frames: who holds each row, and between which two instants it is."""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.notes import Note
from dc_gym.support.checks import check_number

MAX_LINKS = 25_000_000
MAX_FRAMES = 1_000_000
MOST_IDLE_SECONDS = 3600

_ROUNDING_SECONDS = 2e-6  # A Unix time in a float64 is good to a few tenths of a microsecond.


class Timeline(NamedTuple):
    """The first four are (frames, rows). In an empty row, all but `user_id` mean nothing."""

    user_id: np.ndarray
    before: np.ndarray  # The last instant at or before the frame's start.
    after: np.ndarray
    share: np.ndarray  # How far the frame is from `before` towards `after`.
    nearest: np.ndarray  # (instants, 2): the frame and the row nearest to each, or -1.


def evenly_timed(user: np.ndarray, row_seconds: float | None) -> np.ndarray:
    """(rows,): times for rows that have none, from 0 for each user."""
    return along_each(user, np.full(len(user), check_number("row_seconds", row_seconds, 1e-6, 10**6)))


def along_each(user: np.ndarray, step: np.ndarray) -> np.ndarray:
    """(rows,): each user's running sum of the steps that lead to its rows, from 0 at its first."""
    steps = pd.Series(step)
    return steps.where(pd.Series(user).duplicated(), 0.0).groupby(user).cumsum().round(7).to_numpy()


def by_user_and_time(user: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each instant, in the order that `lay_out` takes, and each row's instant."""
    order = np.lexsort((seconds, user))
    is_new = np.append(True, (np.diff(user[order]) != 0) | (np.diff(seconds[order]) != 0))
    of_row = np.empty(len(user), int)
    of_row[order] = np.cumsum(is_new) - 1
    return order[is_new], of_row


def longest_step(usual: np.ndarray | float) -> np.ndarray:
    """The longest silence that is no gap: five usual steps, from 10 to 60 s, and room for jitter."""
    return np.maximum(np.clip(5 * usual, 10, 60), np.minimum(1.5 * usual, 90)) + 1


def find_gaps(
    user: np.ndarray, seconds: np.ndarray, asked: float | None, moved_m: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """(instants,): whether a gap comes before each. `moved_m` measures the steps to some instants."""
    step = pd.Series(seconds).groupby(user).diff()
    if asked is not None:
        most = np.inf if asked == np.inf else check_number("max_gap_seconds", asked, 0)
        return np.array(step > most + _ROUNDING_SECONDS)
    # Each user's logger may have a pace of its own.
    is_gap = np.array(step > longest_step(step.groupby(user).transform("median").to_numpy()))
    # Phones record nothing while they stand still, so a silence that ends where it began is a stop.
    if len(silences := np.flatnonzero(is_gap & (step <= MOST_IDLE_SECONDS))):
        is_gap[silences] = ~(moved_m(silences) <= np.clip(0.5 * step.to_numpy()[silences], 15, 50))
    return is_gap


def lay_out(
    user: np.ndarray,
    seconds: np.ndarray,
    is_gap: np.ndarray,
    frame_seconds: float,
    cells: int,
    note: Note,
) -> Timeline:
    """The instants are distinct, and sorted by user and then by time. After a gap a user comes anew."""
    step, goes_on, is_gap = np.diff(seconds), np.diff(user) == 0, is_gap[1:]
    if not goes_on.any():
        raise InputError(
            "no user has two different times, so there is no motion to follow. Pass --row-seconds"
        )
    if is_gap.sum() == goes_on.sum():
        raise InputError(
            f"every step between times is a gap, of {step[is_gap].min():g} s or more. Pass a larger "
            "--max-gap-seconds, or name the times' unit as in --column time_ms=HEADING"
        )
    first = np.flatnonzero(np.append(True, ~goes_on | is_gap))
    last = np.append(first[1:], len(user)) - 1
    stretch = np.repeat(np.arange(len(first)), last - first + 1)
    seconds = seconds - _idle_before(seconds[first], seconds[last], frame_seconds, note)[stretch]

    start = np.ceil((seconds[first] - _ROUNDING_SECONDS) / frame_seconds)
    stop = np.floor((seconds[last] + _ROUNDING_SECONDS) / frame_seconds) + 1
    row = _rows(user[first], start, stop)
    _check_size(stop.max(), row.max() + 1, cells)
    shape = int(stop.max()), row.max() + 1
    places = np.full(shape, -1), np.zeros(shape, int), np.zeros(shape, int)
    line = Timeline(*places, np.zeros(shape), np.full((len(user), 2), -1))
    for number, each in enumerate(np.flatnonzero(stop > start).tolist()):
        frames = np.arange(int(start[each]), int(stop[each]))
        instants = np.arange(first[each], last[each] + 1)
        times, at = seconds[instants], (frames, row[each])
        before = (np.searchsorted(times, frames * frame_seconds + _ROUNDING_SECONDS, "right") - 1).clip(0)
        after = np.minimum(before + 1, len(times) - 1)
        since = frames * frame_seconds - times[before]
        line.user_id[at], line.before[at], line.after[at] = number, instants[before], instants[after]
        line.share[at] = np.where(
            since > _ROUNDING_SECONDS, since / np.maximum(times[after] - times[before], since.clip(1e-9)), 0
        )
        line.nearest[instants, 0] = np.rint(times / frame_seconds).clip(frames[0], frames[-1])
        line.nearest[instants, 1] = row[each]
    note(f"The usual step between times is {np.median(step[goes_on]):g} s. Frames are interpolated")
    if lost := len(np.unique(user)) - len(np.unique(user[first][stop > start])):
        note(f"{lost:,} users are left out, because no frame starts while they are there")
    if single := (np.unique(user, return_counts=True)[1] == 1).sum():
        note(f"{single:,} users have only one time each. Look for misspelt names")
    if is_gap.any():
        note(
            f"{is_gap.sum():,} of {goes_on.sum():,} steps are gaps, of {step[is_gap].min():g} to "
            f"{step[is_gap].max():g} s. The user is absent during each, and then comes anew. "
            "--max-gap-seconds changes what is a gap"
        )
    return line


def _idle_before(start: np.ndarray, end: np.ndarray, frame_seconds: float, note: Note) -> np.ndarray:
    """The time to take off each stretch: that before the first, and each night in which nobody is there."""
    order = np.argsort(start)
    idle = start[order][1:] - np.maximum.accumulate(end[order])[:-1]
    cut = np.where(idle > MOST_IDLE_SECONDS, idle - 2 * frame_seconds, 0).clip(0)
    if cut.any():
        note(f"Left out {cut.sum() / 3600:,.1f} hours in which nobody is there")
    taken = np.empty(len(start))
    taken[order] = start.min() + np.append(0, np.cumsum(cut))
    return taken


def _rows(user: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Each stretch's row. A user keeps one through its gaps, and then leaves it to a later user."""
    first = np.flatnonzero(np.diff(user, prepend=-1))
    comes, goes = start[first], np.maximum.reduceat(stop, first)
    row, free, held = np.empty(len(first), int), list[int](), list[tuple[float, int]]()
    for each in np.argsort(comes, kind="stable").tolist():
        while held and held[0][0] <= comes[each]:
            heapq.heappush(free, heapq.heappop(held)[1])
        row[each] = heapq.heappop(free) if free else len(held)
        heapq.heappush(held, (goes[each], row[each]))
    return np.repeat(row, np.diff(first, append=len(user)))


def _check_size(frames: float, rows: int, cells: int) -> None:
    # Each row also holds about ten numbers of its own.
    if not (frames <= MAX_FRAMES and frames * rows * max(cells, 10) <= MAX_LINKS):
        raise InputError(
            f"{frames:,.0f} frames of {rows:,} users and {cells:,} cells pass the limit of {MAX_FRAMES:,} "
            f"frames or {MAX_LINKS:,} links. Take longer frames with --set frame_seconds=2, or keep less "
            "with --within or --where"
        )
