"""A log of signals with times, as a trace."""

from typing import Any

import numpy as np
from scipy import sparse

from dc_gym.readers.timeline import Timeline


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
