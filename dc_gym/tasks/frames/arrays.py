"""Checks that turn a user's arrays, with the frames on their first axis, into a trace's cells and truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.rates import Receiver
from dc_gym.support.arrays import as_numbers, require, require_amounts, zero_the_negligible
from dc_gym.tasks.cases import network_of_power
from dc_gym.tasks.frames.inputs import DEMAND_FIELDS, FrameInputs, UserDemand

MAX_STORED_LINKS = 100_000_000

OF_ROWS = ("user_id", "weight", "min_rate", "max_rate", "speed_kmh", "user_position")
"""The arguments that `stored_frames` takes as `rows`."""

_MOST_VOTERS = 20_000


def as_frames(argument: str, value: Any) -> np.ndarray:
    """A fresh (frames, users, cells) array."""
    if isinstance(value, list | tuple) and value and all(hasattr(each, "__len__") for each in value):
        shapes = [as_numbers(f"{argument}[{index}]", each).shape for index, each in enumerate(value)]
        for index, shape in enumerate(shapes):
            if shape != shapes[0]:
                raise InputError(
                    f"{argument}[{index}] has shape {shape}, but the first frame has {shapes[0]}. All frames "
                    "have the same rows and cells: mark an empty row with a user_id of -1"
                )
    check_stored_size(np.prod(getattr(value, "shape", ()), dtype=float))
    array = as_numbers(argument, value)
    if array.ndim != 3 or 0 in array.shape[:2]:
        raise InputError(f"{argument} must have shape (frames, users, cells), not {array.shape}")
    array[np.ma.getmask(value)] = np.nan
    return array


def check_stored_size(links: float) -> None:
    if links > MAX_STORED_LINKS:
        raise InputError(
            f"frames × users × cells is {links:,.0f}, which passes the limit of {MAX_STORED_LINKS:,} for a "
            "trace that is held in arrays. Take fewer of them"
        )


def _user_id(user_id: ArrayLike | None, frames: int, users: int) -> np.ndarray:
    """(frames, users). By default each row has its own user throughout."""
    given = _for_each("user_id", user_id, np.arange(users), frames, users)
    is_whole = (given >= -1) & (given <= 2**53) & (given == np.floor(given))
    require("user_id", given, is_whole, "it must be a whole number, or -1 for an empty row")
    return given.astype(np.int64, order="C")


def _distinct_user_id(user_id: ArrayLike | None, frames: int, users: int) -> np.ndarray:
    """The same for a new trace, in which nobody may hold two rows at once."""
    checked = _user_id(user_id, frames, users)
    in_order = np.sort(checked)
    for frame, place in np.argwhere((np.diff(in_order) == 0) & (in_order[:, 1:] >= 0))[:1]:
        raise InputError(
            f"user_id {in_order[frame, place]} holds two rows in frame {frame}. Give each user its own id"
        )
    return checked


def of_rates(
    macro_rate: Any, pico_rate: Any, parent: ArrayLike, rows: dict[str, Any], labels: dict[str, Any]
) -> tuple[Instance, FrameInputs]:
    """The cells and the truth of `Trace.from_rates`."""
    macro_rate, pico_rate = as_frames("macro_rate", macro_rate), as_frames("pico_rate", pico_rate)
    if (shape := macro_rate.shape[:2]) != pico_rate.shape[:2]:
        raise InputError(f"pico_rate has {pico_rate.shape[:2]} frames and users, but macro_rate has {shape}")
    is_empty = _distinct_user_id(rows.get("user_id"), *shape) < 0
    for name, rate in (("macro_rate", macro_rate), ("pico_rate", pico_rate)):
        rate[is_empty] = 0.0
        require_amounts(name, rate)
        zero_the_negligible(rate)
    cells = Instance.from_rates(macro_rate[0, :1], pico_rate[0, :1], parent, **labels)
    return cells, stored_frames(np.concatenate([macro_rate, pico_rate], axis=2), None, rows)


def of_power(
    power_dbm: Any, tier: Sequence[str], rows: dict[str, Any], keywords: dict[str, Any]
) -> tuple[Instance, FrameInputs]:
    """The cells and the truth of `Trace.from_power`."""
    from dc_gym.radio import power  # SciPy is slow to import.

    dbm = as_frames("power_dbm", power_dbm)
    dbm[np.isnan(dbm) | (_distinct_user_id(rows.get("user_id"), *dbm.shape[:2]) < 0)[:, :, None]] = -np.inf
    most = power.MOST_RECEIVED_DBM
    require("power_dbm", dbm, dbm <= most, f"no received power is above {most:g} dBm. Give NaN where unheard")
    if not (hears := (dbm > -np.inf).any(axis=2)).any():
        raise InputError("power_dbm is NaN everywhere, so nobody hears any cell")
    # Users from all through the trace choose each pico's macro.
    voters = dbm[hears][:: 1 + hears.sum() // _MOST_VOTERS]
    cells, receiver, order = network_of_power(voters, tier, keywords)
    return cells, stored_frames(10 ** (dbm[:, :, order] / 10), receiver, rows)


def stored_frames(links: np.ndarray, receiver: Receiver | None, rows: dict[str, Any]) -> FrameInputs:
    """From checked (frames, users, cells) links and unchecked `rows`. What an empty row holds is ignored."""
    frames, users, _ = links.shape
    user_id = _user_id(rows.get("user_id"), frames, users)
    weight, min_rate, max_rate, speed = (
        np.where(user_id < 0, default, _for_each(name, rows.get(name), default, frames, users))
        for name, default in (("weight", 1.0), ("min_rate", 0.0), ("max_rate", np.inf), ("speed_kmh", np.nan))
    )
    require_amounts("weight", weight)
    require_amounts("min_rate", min_rate)
    require("max_rate", max_rate, max_rate >= min_rate, "it must be at least that user's min_rate")
    require("speed_kmh", speed, ~(speed < 0) & ~np.isinf(speed), "it must be at least 0, or NaN if unknown")
    if (position := rows.get("user_position")) is not None:
        position = as_numbers("user_position", position, (frames, users, 2))
        require("user_position", position, ~np.isinf(position), "it must be finite, or NaN if unknown")
        position[user_id < 0] = np.nan
    links[user_id < 0] = 0.0
    demand = np.empty((frames, users), UserDemand.dtype)
    for name, array in zip(DEMAND_FIELDS, (weight, min_rate, max_rate), strict=True):
        demand[name] = zero_the_negligible(array)
    by_cell = np.ascontiguousarray(links.transpose(0, 2, 1))
    return FrameInputs(receiver, user_id, demand, np.ascontiguousarray(speed), by_cell, position)


def rows_of(truth: FrameInputs) -> dict[str, Any]:
    """The `rows` from which `stored_frames` would make this again."""
    arrays = truth.user_id, *(truth.demand[name] for name in DEMAND_FIELDS), truth.speed_kmh, truth.position
    return {name: array for name, array in zip(OF_ROWS, arrays, strict=True) if array is not None}


def _for_each(argument: str, value: Any, default: Any, frames: int, users: int) -> np.ndarray:
    array = as_numbers(argument, default if value is None else value)
    if array.shape not in ((), (users,), (frames, users)):
        raise InputError(
            f"{argument} must be one number, or have shape {(users,)} or {(frames, users)}, not {array.shape}"
        )
    return np.broadcast_to(array, (frames, users))
