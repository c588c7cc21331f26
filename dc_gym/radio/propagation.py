"""From positions to received power: antennas, path loss and shadowing.

Each kernel works on (cells, users) arrays for a block of users, with the macros in the first rows.
"""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.elementary import exp, fill_normal_pairs, log
from dc_gym.compiled.jit import kernel
from dc_gym.radio.layout import nearest_copy, wrap_shifts

_NEPERS_PER_DB = math.log(10) / 10


@kernel
def aim_antennas(
    area: Any, cells: np.ndarray, radio: Any, position: np.ndarray, distance: np.ndarray, power: np.ndarray
) -> None:
    """Fill each link's `distance`, antenna to antenna, and `power` in dBm before path loss and shadowing."""
    users, shifts = len(position), wrap_shifts(area)
    user_x, user_y, bearing, vertical_loss = (
        np.empty(users),
        np.empty(users),
        np.empty(users),
        np.empty(users),
    )
    for user in range(users):
        user_x[user], user_y[user] = position[user, 0], position[user, 1]
    aimed_site = -1
    for index in range(len(cells)):
        cell, is_macro = cells[index], index < area.macros
        least = radio.macro_least_distance_m if is_macro else radio.pico_least_distance_m
        height = (radio.macro_height_m if is_macro else radio.pico_height_m) - radio.user_height_m
        gain = (radio.macro_gain_dbi if is_macro else radio.pico_gain_dbi) + radio.user_gain_dbi
        x, y, unaimed = cell.x, cell.y, cell.power_dbm + gain - radio.penetration_loss_db
        for user in range(users):
            east, north = nearest_copy(shifts, user_x[user] - x, user_y[user] - y)
            distance[index, user] = math.sqrt(
                max(east * east + north * north, least * least) + height * height
            )
            power[index, user] = unaimed
        if not is_macro and math.isnan(cell.azimuth):
            continue
        if cell.site != aimed_site:  # The sectors of a site share these angles.
            aimed_site = cell.site
            for user in range(users):
                east, north = nearest_copy(shifts, user_x[user] - x, user_y[user] - y)
                bearing[user] = math.degrees(math.atan2(east, north))
                vertical_loss[user] = (
                    _vertical_loss(radio, height / distance[index, user]) if is_macro else 0.0
                )
        azimuth, beamwidth, most = cell.azimuth, radio.horizontal_beamwidth_deg, radio.front_to_back_db
        for user in range(users):
            loss = vertical_loss[user] + _horizontal_loss(bearing[user] - azimuth, beamwidth)
            power[index, user] -= min(loss, most)


@kernel(allocates=False, inner=True)
def _vertical_loss(radio: Any, sine_of_depression: float) -> float:
    off_tilt = (
        math.degrees(math.asin(sine_of_depression)) - radio.downtilt_deg
    ) / radio.vertical_beamwidth_deg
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


@kernel
def shadow(stream: np.ndarray, area: Any, cells: np.ndarray, radio: Any, power: np.ndarray) -> None:
    """Add log-normal shadowing to `power`, and turn it from dBm to mW.

    A user has a term for each tier, which correlates the tier's sites, and then one for each site. They are
    drawn user by user, so that neither the size of a block nor the number of users changes them.
    """
    term_of, terms = np.empty(len(cells), np.int64), 2
    for cell in range(len(cells)):
        is_new_site = cells[cell].site == cell
        term_of[cell] = terms if is_new_site else term_of[cells[cell].site]
        terms += is_new_site
    users, pairs = power.shape[1], (terms + 1) // 2
    normal = np.empty((2, users * pairs))
    fill_normal_pairs(stream, normal[0], normal[1])
    for cell in range(len(cells)):
        is_macro = cell < area.macros
        deviation = radio.macro_shadowing_db if is_macro else radio.pico_shadowing_db
        correlation = radio.macro_correlation if is_macro else radio.pico_correlation
        common, own = deviation * math.sqrt(correlation), deviation * math.sqrt(1 - correlation)
        tier, (pair, half) = 0 if is_macro else 1, divmod(term_of[cell], 2)
        for user in range(users):
            power[cell, user] += common * normal[tier, user * pairs] + own * normal[half, user * pairs + pair]
        for user in range(users):
            power[cell, user] = exp(_NEPERS_PER_DB * power[cell, user])
