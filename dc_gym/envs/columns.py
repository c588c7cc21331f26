"""The columns of an observation. Each environment id owns a `Columns`, which never changes."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dc_gym.support.settings import record_type

LIMIT = 1e6
"""No feature is larger in size."""


class Column(NamedTuple):
    name: str
    is_flag: bool = False  # It is 0 or 1. Any other column is an amount.
    is_read: bool = True  # Whether a new network reads it by default.


def amounts(*names: str) -> list[Column]:
    return [Column(name) for name in names]


def flags(*names: str) -> list[Column]:
    return [Column(name, is_flag=True) for name in names]


@dataclasses.dataclass(frozen=True, eq=False)
class Columns:
    """The columns of each float32 array of an observation.

    Attributes:
        by_key: For "tuples", "users", "picos", "macros" and "network".
        write: Called with the `Batch` before each observation is handed out, to fill columns that no kernel
            knows.
    """

    by_key: Mapping[str, Sequence[Column]]
    write: Callable[[Any], None] | None = None

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        return {key: tuple(column.name for column in columns) for key, columns in self.by_key.items()}

    def extended(self, write: Callable[[Any], None] | None = None, **more: Sequence[Column]) -> "Columns":
        """These columns and then more, so that each of these keeps its place."""
        return Columns({key: [*each, *more.get(key, ())] for key, each in self.by_key.items()}, write)

    def space(self, users: int, slots: int, picos: int, macros: int, mask_length: int) -> spaces.Dict:
        rows = {"tuples": [users * slots], "users": [users], "picos": [picos], "macros": [macros]}
        boxes: dict[str, spaces.Space] = {
            key: spaces.Box(-LIMIT, LIMIT, (*rows.get(key, ()), len(columns)), np.float32)
            for key, columns in self.by_key.items()
        }
        boxes["tuple_pico"] = spaces.Box(-1, picos - 1, (users * slots,), np.int32)
        boxes["parent"] = spaces.Box(-1, macros - 1, (picos,), np.int32)
        # Not MultiBinary, which SB3's VecNormalize refuses.
        boxes["action_mask"] = spaces.Box(0, 1, (mask_length,), np.int8)
        return spaces.Dict(boxes)

    def as_records(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Views of a batch of observations, in which a row of features is a record."""
        return dict(arrays) | {
            key: arrays[key]
            .view(record_type(tuple((name, "f4") for name in names)))
            .reshape(len(arrays[key]), -1)
            for key, names in self.names.items()
        }


# A network reads neither what is constant in its graph, nor what tells the unit or varies with the size.
_VALID = Column("valid", is_flag=True, is_read=False)
_OF_CELL = [_VALID, *amounts("users", "load", "free", "price")]

SNAPSHOT = Columns(
    {
        "tuples": [
            _VALID,
            *flags("held", "legal"),
            *amounts("macro_rate", "pico_rate", "macro_need", "pico_need", "extra_need", "surplus", "gain"),
        ],
        "users": [
            _VALID,
            Column("covered", is_flag=True, is_read=False),
            *flags("served"),
            *amounts("weight", "min_rate", "max_rate", "rate", "macro_share", "pico_share", "removal_gain"),
        ],
        "picos": _OF_CELL,
        "macros": _OF_CELL,
        "network": [
            Column("log_scale", is_read=False),
            Column("log_weight", is_read=False),
            *amounts("moves_left", "served"),
            Column("value", is_read=False),
            *flags("has_best"),
            *amounts("below_best"),
        ],
    }
)

FEATURES = SNAPSHOT.names
"""For each float32 array of the observation of `dc_gym/WSR-v0` and `dc_gym/PF-v0`, its columns' names."""

FRAMES = SNAPSHOT.extended(
    tuples=[*flags("previous", "at_previous_macro"), *amounts("cost", "macro_trend", "pico_trend")],
    users=[*flags("present", "ongoing", "speed_known"), *amounts("speed", "last_rate", "stall_cost")],
)

FRAME_FEATURES = FRAMES.names
"""The same for `dc_gym/WSRFrames-v0` and `dc_gym/PFFrames-v0`. Each array begins with `FEATURES`' columns."""
