"""What reports tell of a played trace, beside its measures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dc_gym.objectives import OBJECTIVES
from dc_gym.tasks.frames.record import Played
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.snapshot import record as snapshot

MOST_STRETCHES = 30


def details(trace: Trace, played: Played) -> dict[str, Any]:
    associated = (played.associations >= 0).sum(axis=1)
    stretches = np.array_split(np.c_[played.values, associated], min(trace.n_frames, MOST_STRETCHES))
    return {
        "frames": trace.n_frames,
        "changes": int(played.changes.sum()),
        "stalls": int(played.stalls.sum()),
        "served": float(played.served.sum(axis=1).mean()),
        "over_time": [
            OBJECTIVES[played.objective].utility(*each.mean(axis=0).tolist()) for each in stretches
        ],
    }


def places(trace: Trace) -> np.ndarray:
    return snapshot.places(next(trace.instances()))


def rows(trace: Trace, played: Played) -> Iterator[dict[str, Any]]:
    """A row for each frame and user."""
    stalled, changed = played.stalled, played.changed
    for frame, row in np.argwhere(played.user_id >= 0).tolist():
        rate = float(played.rates[frame, row])
        yield {
            "frame": frame,
            "row": row,
            "user": int(played.user_id[frame, row]),
            "status": "served" if rate > 0 else "stalled" if stalled[frame, row] else "not served",
            **snapshot.named_cells(trace.cells, played.associations[frame, row]),
            "changed": int(changed[frame, row]),
            "rate_mbps": rate,
        }
