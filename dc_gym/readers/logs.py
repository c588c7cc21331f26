"""A log of signals with times: reports that were written in turn, and its values in each frame."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dc_gym.readers.timeline import Timeline, longest_step

_MOST_TURNS, _SAMPLED_INSTANTS = 64, 10_000


def moments_of(heard: pd.DataFrame, seconds: np.ndarray) -> np.ndarray:
    """(instants,): a number for each burst of rows that a logger stamped one by one. `seconds` rise."""
    by_time = heard[heard["instant"] < _SAMPLED_INSTANTS].sort_values("instant")
    steps = pd.Series(seconds[by_time["instant"]]).groupby(by_time["cell"].to_numpy()).diff()
    pace = steps[steps > 0].median()  # How often a cell is read.
    if np.isnan(pace):
        return np.arange(len(seconds))
    starts = (
        pd.Series(seconds).where(np.diff(seconds, prepend=-np.inf) > min(pace / 4, 0.25)).ffill().to_numpy()
    )
    return np.unique(starts + pace * ((seconds - starts) // pace), return_inverse=True)[1]


def fill_turns(
    heard: pd.DataFrame, band: np.ndarray | None, user: np.ndarray, seconds: np.ndarray
) -> tuple[pd.DataFrame, float]:
    """If carriers are reported in turn, add what each had at the others' instants. The instants are sorted.

    Also gives the seconds that a round takes if each instant has only one carrier, and otherwise 0.
    """
    instant, is_neighbour = heard["instant"].to_numpy(), heard["is_neighbour"].to_numpy()
    turn = np.zeros(len(heard), int) if band is None else 2 * band[heard["cell"]]
    if is_neighbour.any() and np.isin(instant[is_neighbour], instant[~is_neighbour]).mean() < 0.5:
        turn += is_neighbour  # The neighbours have rows of their own.
    if not 1 < len(turns := np.unique(turn)) <= _MOST_TURNS:
        return heard, 0.0
    owns = [np.unique(instant[turn == one]) for one in turns]
    waits = np.zeros(len(user))
    for own in owns:
        silent = _silences(own, user, seconds).dropna()
        waits[silent["at"]] = np.maximum(waits[silent["at"]], silent["span"])
    if 4 * np.count_nonzero(waits) < len(waits):
        return heard, 0.0

    period, added = float(np.median(waits[waits > 0])), []
    for one, own in zip(turns, owns, strict=True):
        silent = _silences(own, user, seconds)
        silent = silent[silent["span"].notna() | (silent["wait"] <= period)]
        read = heard[(turn == one) & (heard["value"] > -np.inf)].groupby(["instant", "cell"])["value"].mean()
        near = silent.merge(read.reset_index(), left_on="nearer", right_on="instant")
        change = near.join(read.rename("then"), on=["further", "cell"])["then"] - near["value"]
        value = near["value"] + (change * near["wait"] / near["span"]).fillna(0)
        added.append(near[["cell"]].assign(instant=near["at"], value=value, row=-1, is_neighbour=False))
    return pd.concat([heard, *added], ignore_index=True), period * (sum(map(len, owns)) < 1.25 * len(user))


def _silences(own: np.ndarray, user: np.ndarray, seconds: np.ndarray) -> pd.DataFrame:
    """Each instant that a carrier lacks, its reports on either side, and their span unless that is a gap."""
    at = np.setdiff1d(np.arange(len(user)), own, assume_unique=True)
    place = np.searchsorted(own, at) + np.array([[-1], [0]])
    sides = own[place % len(own)]
    is_there = (place >= 0) & (place < len(own)) & (user[sides] == user[at])
    waits = np.where(is_there, np.abs(seconds[sides] - seconds[at]), np.inf)
    nearer, further = np.where(waits[0] <= waits[1], sides, sides[::-1])
    usual = pd.Series(seconds[own]).groupby(user[own]).diff().median()
    span = np.where(waits.sum(axis=0) <= longest_step(min(usual, 5)), waits.sum(axis=0), np.nan)
    return pd.DataFrame(
        {"at": at, "nearer": nearer, "further": further, "wait": waits.min(axis=0), "span": span}
    )


def over_frames(strength: sparse.coo_array, line: Timeline, in_db: bool, is_wide: bool) -> np.ndarray:
    """(frames, rows, cells), from each instant's strengths. Powers come out in dBm, and NaN is not heard.

    A link that both neighbouring instants have is interpolated, and any other is as at the nearer instant.
    """
    rows: Any = strength.tocsr()
    before, after = (
        rows[each.ravel()].toarray().reshape(*each.shape, -1) for each in (line.before, line.after)
    )
    heard = strength.data.copy()
    if in_db:
        with np.errstate(divide="ignore"):
            for each in (before, after, heard):
                each[each == 0] = np.nan
                np.log10(each, out=each)
                each *= 10
    share = line.share[:, :, None]
    value = np.where(share <= 0.5, before, after)
    np.copyto(value, before + share * (after - before), where=~np.isnan(before) & ~np.isnan(after))
    if is_wide:
        return value
    # Loggers write the serving cell and its neighbours some milliseconds apart.
    frame, row = line.nearest[strength.row].T
    is_missed = (frame >= 0) & np.isnan(value[frame, row, strength.col])
    value[frame[is_missed], row[is_missed], strength.col[is_missed]] = heard[is_missed]
    return value
