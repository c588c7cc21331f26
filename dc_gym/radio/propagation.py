"""From positions to mean received power: antennas and path loss.

Each kernel works on (cells, users) arrays for a block of users, with the macros in the first rows.
"""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.elementary import log
from dc_gym.compiled.jit import kernel
from dc_gym.radio.layout import Network, nearest_copy, wrap_shifts
from dc_gym.radio.parameters import Radio
from dc_gym.support.arrays import as_numbers, require


def mean_power_dbm(network: Network, radio: Radio, position: np.ndarray) -> np.ndarray:
    """(cells, positions): the received power without shadowing. A user's own path loss may take part."""
    macros = network.area["macros"]
    distance, power = np.empty((2, len(network.cells), len(position)))
    aim_antennas(network.area, network.cells, radio.record, position, distance, power)
    for tier, rows in (("macro", slice(macros)), ("pico", slice(macros, None))):
        if (path_loss := getattr(radio, f"{tier}_path_loss")) is None:
            law = getattr(radio, f"{tier}_loss_at_1km_db"), getattr(radio, f"{tier}_loss_per_decade_db")
            lose_over_distance(distance[rows], power[rows], *law)
        elif distance[rows].size:
            name = f"{tier}_path_loss(distance)"
            loss = as_numbers(name, path_loss(distance[rows]), distance[rows].shape)
            require(name, loss, loss >= 0, "a loss must be at least 0 dB")
            power[rows] -= loss
    return power


@kernel(inner=True)
def fill_mean_power(
    area: Any, cells: np.ndarray, radio: Any, position: np.ndarray, power: np.ndarray
) -> None:
    """The same inside a kernel, with the built-in path losses."""
    distance, macros = np.empty(power.shape), area.macros
    aim_antennas(area, cells, radio, position, distance, power)
    lose_over_distance(
        distance[:macros], power[:macros], radio.macro_loss_at_1km_db, radio.macro_loss_per_decade_db
    )
    lose_over_distance(
        distance[macros:], power[macros:], radio.pico_loss_at_1km_db, radio.pico_loss_per_decade_db
    )


@kernel
def aim_antennas(
    area: Any, cells: np.ndarray, radio: Any, position: np.ndarray, distance: np.ndarray, power: np.ndarray
) -> None:
    """Fill each link's `distance`, antenna to antenna, and `power` in dBm before path loss and shadowing."""
    users, shifts = len(position), wrap_shifts(area)
    user_x = np.empty(users)
    user_y = np.empty(users)
    bearing = np.empty(users)
    vertical_loss = np.empty(users)
    for user in range(users):
        user_x[user], user_y[user] = position[user, 0], position[user, 1]
    aimed = -1, 0.0, 0.0
    for index in range(len(cells)):
        cell, is_macro = cells[index], index < area.macros
        least = radio.macro_least_distance_m if is_macro else radio.pico_least_distance_m
        height = cell.height - radio.user_height_m
        gain = (radio.macro_gain_dbi if is_macro else radio.pico_gain_dbi) + radio.user_gain_dbi
        x, y, unaimed = cell.x, cell.y, cell.power_dbm + gain - radio.penetration_loss_db
        for user in range(users):
            east, north = nearest_copy(shifts, user_x[user] - x, user_y[user] - y)
            distance[index, user] = math.sqrt(
                max(east * east + north * north, least * least) + height * height
            )
            power[index, user] = unaimed
        has_tilt = not math.isnan(cell.tilt)
        if not has_tilt and math.isnan(cell.azimuth):
            continue
        if (cell.site, height, cell.tilt) != aimed:  # The sectors of a site mostly share these angles.
            aimed = cell.site, height, cell.tilt
            for user in range(users):
                east, north = nearest_copy(shifts, user_x[user] - x, user_y[user] - y)
                bearing[user] = math.degrees(math.atan2(east, north))
                vertical_loss[user] = (
                    _vertical_loss(radio, cell.tilt, height / distance[index, user]) if has_tilt else 0.0
                )
        azimuth, beamwidth, most = cell.azimuth, radio.horizontal_beamwidth_deg, radio.front_to_back_db
        for user in range(users):
            loss = vertical_loss[user] + _horizontal_loss(bearing[user] - azimuth, beamwidth)
            power[index, user] -= min(loss, most)


@kernel(allocates=False, inner=True)
def _vertical_loss(radio: Any, tilt: float, sine_of_depression: float) -> float:
    off_tilt = (math.degrees(math.asin(sine_of_depression)) - tilt) / radio.vertical_beamwidth_deg
    return min(12 * off_tilt * off_tilt, radio.vertical_side_lobe_db)


@kernel(allocates=False, inner=True)
def _horizontal_loss(degrees: float, beamwidth: float) -> float:
    """0 for an omnidirectional antenna, whose azimuth is NaN."""
    off_boresight = (degrees - 360 * np.rint(degrees * (1 / 360))) / beamwidth
    return 0.0 if math.isnan(degrees) else 12 * off_boresight * off_boresight


@kernel(allocates=False)
def lose_over_distance(
    distance: np.ndarray, power: np.ndarray, at_1km_db: float, per_decade_db: float
) -> None:
    """Take the log-distance path loss from `power`."""
    per_neper = per_decade_db / math.log(10)
    for cell in range(len(power)):
        for user in range(power.shape[1]):
            power[cell, user] -= at_1km_db + per_neper * log(distance[cell, user] * 1e-3)
