"""Users who move in straight lines, leave and arrive."""

import math
from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, uniform
from dc_gym.radio.layout import Network, nearest_copy, place_users, wrap_shifts

MOST_RADII_IN_A_FRAME = 100

_STEPS_IN_A_RADIUS = 4


class Ground(NamedTuple):
    """What no frame changes. The last three hold one record each."""

    cells: np.ndarray
    centres: np.ndarray  # (count, 2). The area is the discs of `area.radius` around them.
    speeds_kmh: np.ndarray
    area: np.ndarray
    crowd: np.ndarray
    radio: np.ndarray


class Walkers(NamedTuple):
    """An entry for each row."""

    user_id: np.ndarray
    speed_kmh: np.ndarray
    position: np.ndarray
    heading: np.ndarray  # A unit vector, east and north.
    moved_m: np.ndarray  # In the last frame. It is infinite for a user who has just come.


class Turnover(NamedTuple):
    """A frame's length, and the probabilities that in one a user leaves, and one comes to an empty row."""

    seconds: float
    leaves: float
    comes: float


def new_walkers(*shape: int) -> Walkers:
    """Room for so many rows, or for (frames, rows)."""
    position, heading = np.empty((2, *shape, 2))
    return Walkers(np.empty(shape, np.int64), np.empty(shape), position, heading, np.empty(shape))


def centres_of(network: Network) -> np.ndarray:
    """The middle of each sector's hexagon on a grid, and otherwise each cell."""
    area, cells = network.area, network.cells
    if not area["is_grid"]:
        return np.column_stack([cells["x"], cells["y"]])
    macros = cells[: area["macros"]]
    azimuth = np.radians(macros["azimuth"])
    return (
        np.column_stack([macros["x"], macros["y"]]) + area["radius"] * np.c_[np.sin(azimuth), np.cos(azimuth)]
    )


@kernel(allocates=False)
def walk_frames(
    stream: np.ndarray, ground: Ground, turnover: Turnover, walkers: Walkers, next_id: int, path: Walkers
) -> int:
    """Move the walkers on through the frames of `path`, and fill it in but for the headings.

    Returns the next free user id, which is 0 before a trace's first frame.
    """
    for frame in range(len(path.user_id)):
        if next_id == 0:
            next_id = _set_all_off(stream, ground, turnover, walkers)
        else:
            next_id = _pass_frame(stream, ground, turnover, walkers, next_id)
        for row in range(len(walkers.user_id)):
            at = frame, row
            path.user_id[at], path.speed_kmh[at] = walkers.user_id[row], walkers.speed_kmh[row]
            path.position[at][0], path.position[at][1] = walkers.position[row, 0], walkers.position[row, 1]
            path.moved_m[at] = walkers.moved_m[row]
    return next_id


@kernel(allocates=False, inner=True)
def _set_all_off(stream: np.ndarray, ground: Ground, turnover: Turnover, walkers: Walkers) -> int:
    """Each row is taken with the probability that it has in the long run."""
    rows = len(walkers.user_id)
    for row in range(rows):
        _set_off(stream, ground, walkers, row, row)
    is_taken = turnover.comes / (turnover.comes + turnover.leaves * (1 - turnover.comes))
    for row in range(rows if is_taken < 1 else 0):
        if uniform(stream) >= is_taken:
            _leave_empty(walkers, row)
    return rows


@kernel(allocates=False, inner=True)
def _pass_frame(
    stream: np.ndarray, ground: Ground, turnover: Turnover, walkers: Walkers, next_id: int
) -> int:
    """Each user leaves or moves on, and to each empty row one may come."""
    area = ground.area[0]
    for row in range(len(walkers.user_id)):
        if walkers.user_id[row] >= 0 and uniform(stream) >= turnover.leaves:
            walkers.moved_m[row] = walkers.speed_kmh[row] / 3.6 * turnover.seconds
            _walk(area, ground.centres, walkers.position[row], walkers.heading[row], walkers.moved_m[row])
        elif uniform(stream) < turnover.comes:
            place = walkers.position[row : row + 1]
            place_users(stream, area, ground.cells, ground.crowd[0], ground.radio[0], place)
            _set_off(stream, ground, walkers, row, next_id)
            next_id += 1
        else:
            _leave_empty(walkers, row)
    return next_id


@kernel(allocates=False)
def _set_off(stream: np.ndarray, ground: Ground, walkers: Walkers, row: int, user_id: int) -> None:
    """Give a row to a new user, with a speed and a heading."""
    angle = 2 * math.pi * uniform(stream)
    walkers.heading[row, 0], walkers.heading[row, 1] = math.sin(angle), math.cos(angle)
    walkers.speed_kmh[row] = ground.speeds_kmh[below(stream, len(ground.speeds_kmh))]
    walkers.user_id[row], walkers.moved_m[row] = user_id, np.inf


@kernel(allocates=False, inner=True)
def _leave_empty(walkers: Walkers, row: int) -> None:
    walkers.user_id[row], walkers.speed_kmh[row], walkers.moved_m[row] = -1, np.nan, 0.0


@kernel(allocates=False, inner=True)
def _walk(area: Any, centres: np.ndarray, position: np.ndarray, heading: np.ndarray, metres: float) -> None:
    """Around the wrap if there is one. Otherwise a step that would leave the area is mirrored at its edge."""
    steps = math.ceil(_STEPS_IN_A_RADIUS * metres / area.radius)
    for _ in range(steps):
        x, y = position[0] + metres / steps * heading[0], position[1] + metres / steps * heading[1]
        centre, east, north = _nearest_centre(area, centres, x, y)
        square, outward = east * east + north * north, east * heading[0] + north * heading[1]
        if area.wrap_x != 0 or area.wrap_y != 0:
            x, y = centres[centre, 0] + east, centres[centre, 1] + north
        elif square > area.radius * area.radius and outward > 0:
            heading[0] -= 2 * outward * east / square
            heading[1] -= 2 * outward * north / square
            x, y = position[0] + metres / steps * heading[0], position[1] + metres / steps * heading[1]
        position[0], position[1] = x, y


@kernel(allocates=False, inner=True)
def _nearest_centre(area: Any, centres: np.ndarray, x: float, y: float) -> tuple[int, float, float]:
    """Its number, and the point's offset from it."""
    shifts, least, nearest = wrap_shifts(area), np.inf, (0, 0.0, 0.0)
    for centre in range(len(centres)):
        east, north = nearest_copy(shifts, x - centres[centre, 0], y - centres[centre, 1])
        if east * east + north * north < least:
            least, nearest = east * east + north * north, (centre, east, north)
    return nearest
