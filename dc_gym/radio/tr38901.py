"""3GPP TR 38.901's large-scale model of a city: line of sight, path loss, shadowing, walls and antennas.

Values, tables and sections are those of V16.1.0. Arrays are (cells, users), or broadcast to that.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import new_stream, uniform
from dc_gym.radio.layout import Network, nearest_copy, wrap_shifts
from dc_gym.radio.parameters import Radio
from dc_gym.radio.shadowing import renew_terms

_LIGHT_M_PER_NS = 0.3
_SIGHT_DECORRELATION_M = 50.0
_INDOOR_SHADOWING_DB, _INDOOR_DECORRELATION_M = 7.0, 7.0
_USER_TERMS = 8
_INDOORS, _HIGH_LOSS_WALLS = 0.8, 0.5
_FASTEST_WALK_KMH = 7.0
_PLAIN_WALLS_BELOW_GHZ, _PLAIN_WALL_DB = 6.0, 20.0
_MOST_DEPTH_M, _INDOOR_DB_PER_M = 25.0, 0.5


class Environment(NamedTuple):
    """From Tables 7.4.1-1, 7.4.2-1 and 7.5-6. "Clear" is with line of sight, and "blocked" without."""

    clear_db: Any
    clear_per_decade: Any
    breakpoint_factor: Any
    blocked_db: Any
    blocked_per_decade: Any
    blocked_per_decade_of_carrier: Any
    blocked_per_metre_up: Any
    sight_range_m: Any
    sight_over_roofs: Any
    clear_shadowing_db: Any
    blocked_shadowing_db: Any
    clear_decorrelation_m: Any
    blocked_decorrelation_m: Any


ENVIRONMENTS = {
    "UMa": Environment(28.0, 22.0, 9.0, 13.54, 39.08, 20.0, 0.6, 63.0, 1.25, 4.0, 6.0, 37.0, 50.0),
    "UMi": Environment(32.4, 21.0, 9.5, 22.4, 35.3, 21.3, 0.3, 36.0, 0.0, 4.0, 7.82, 10.0, 13.0),
}


def path_loss_db(
    environment: Environment, carrier_ghz: Any, ground_m: Any, cell_height: Any, user_height: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Table 7.4.1-1: the loss with line of sight, and without. The environment's own height is always 1 m."""
    rise_squared = (cell_height - user_height) ** 2
    decades, carrier_decades = np.log10(ground_m**2 + rise_squared) / 2, np.log10(carrier_ghz)
    breakpoint_m = 4 * np.maximum(cell_height - 1, 0.5) * (user_height - 1) * carrier_ghz / _LIGHT_M_PER_NS
    far = 40 * decades - environment.breakpoint_factor * np.log10(breakpoint_m**2 + rise_squared)
    near = environment.clear_per_decade * decades
    clear = environment.clear_db + 20 * carrier_decades + np.where(ground_m <= breakpoint_m, near, far)
    blocked = (
        environment.blocked_db
        + environment.blocked_per_decade_of_carrier * carrier_decades
        + environment.blocked_per_decade * decades
        - environment.blocked_per_metre_up * (user_height - 1.5)
    )
    return clear, np.maximum(clear, blocked)


def sight_probability(environment: Environment, outdoor_m: Any, user_height: Any) -> np.ndarray:
    """Table 7.4.2-1: the probability of a line of sight over this much open ground."""
    metres = np.maximum(outdoor_m, 18.0)
    at_street = 18 / metres + (1 - 18 / metres) * np.exp(-metres / environment.sight_range_m)
    above_roofs = environment.sight_over_roofs * (np.maximum(user_height - 13, 0) / 10) ** 1.5
    return np.minimum(at_street * (1 + above_roofs * (metres / 100) ** 3 * np.exp(-metres / 150)), 1.0)


def wall_loss_db(carrier_ghz: Any) -> tuple[np.ndarray, np.ndarray]:
    """Table 7.4.3-2: the mean loss through a low-loss wall, and through a high-loss one."""
    glass, coated_glass, concrete = (
        10 ** (-(at_0 + per_ghz * carrier_ghz) / 10) for at_0, per_ghz in ((2, 0.2), (23, 0.3), (5, 4))
    )
    low, high = 0.3 * glass + 0.7 * concrete, 0.7 * coated_glass + 0.3 * concrete
    return 5 - 10 * np.log10(low), 5 - 10 * np.log10(high)


class _Shelter(NamedTuple):
    """Where each user is: its height, and towards each cell its way to the outer wall and what it loses."""

    is_indoors: np.ndarray
    height: np.ndarray
    depth_m: np.ndarray
    loss_db: np.ndarray


class UrbanChannel:
    """The powers of users who stand or move. Before any `move` they are outdoors, and have no shadowing.

    A user has standard normal terms. Its own say where it is sheltered, and last as long as it does. Three
    for each site change as it moves: one decides the line of sight, one the shadowing with it, and one the
    shadowing without it or indoors.
    """

    def __init__(self, network: Network, radio: Radio, users: int) -> None:
        self._network, self._radio = network, radio
        is_macro = np.arange(len(network.cells)) < network.area["macros"]

        def by_tier(macro: Any, pico: Any) -> np.ndarray:
            return np.where(is_macro[:, None], macro, pico)

        constants = by_tier(ENVIRONMENTS[radio.macro_environment], ENVIRONMENTS[radio.pico_environment])
        self._environment = environment = Environment(*constants.T[:, :, None])
        self._carrier_ghz = by_tier(radio.carrier_ghz, radio.pico_carrier_ghz or radio.carrier_ghz)
        self._least_m = by_tier(radio.macro_least_distance_m, radio.pico_least_distance_m)
        self._gain_dbi = by_tier(radio.macro_gain_dbi, radio.pico_gain_dbi) + radio.user_gain_dbi
        self._elements = by_tier(radio.macro_elements, radio.pico_elements)

        sites, self._site = np.unique(network.cells["site"], return_inverse=True)
        decorrelation_m = (
            np.full((len(sites), 1), _SIGHT_DECORRELATION_M),
            environment.clear_decorrelation_m[sites],
            environment.blocked_decorrelation_m[sites],
        )
        self._decorrelation_m = np.stack(decorrelation_m)
        self._site_terms = np.zeros((3, len(sites), users))
        self._user_terms, self._share_indoors = np.zeros((_USER_TERMS, users)), np.zeros(users)
        self._has_plain_walls = (self._carrier_ghz < _PLAIN_WALLS_BELOW_GHZ) & (radio.high_loss_walls is None)
        self._shelter = _Shelter(
            np.zeros(users, bool), np.full(users, radio.user_height_m), *np.zeros((2, users))
        )

    def move(self, stream: np.ndarray, moved_m: np.ndarray, speed_kmh: np.ndarray | float) -> None:
        """Section 7.6.3: a term keeps the correlation `exp(−metres moved / its decorrelation distance)`."""
        count = _USER_TERMS + self._decorrelation_m.size
        fresh = np.zeros((count + count % 2, len(moved_m)))
        renew_terms(stream, fresh, np.zeros(len(moved_m)))
        correlation = np.exp(-moved_m / self._decorrelation_m)
        is_indoors = self._shelter.is_indoors
        correlation[-1][:, is_indoors] = np.exp(-moved_m[is_indoors] / _INDOOR_DECORRELATION_M)
        self._site_terms *= correlation
        self._site_terms += np.sqrt(1 - correlation**2) * fresh[_USER_TERMS:count].reshape(correlation.shape)
        if (is_new := np.isinf(moved_m)).any():
            self._user_terms[:, is_new] = fresh[:_USER_TERMS, is_new]
            usual = _INDOORS * np.less_equal(speed_kmh, _FASTEST_WALK_KMH)
            share = usual if self._radio.indoors is None else self._radio.indoors
            self._share_indoors = np.where(is_new, share, self._share_indoors)
            self._shelter = self._find_shelter()

    def power_dbm(self, position: np.ndarray) -> np.ndarray:
        """(cells, users): what users at these (users, 2) positions receive."""
        cells, environment, shelter = self._network.cells, self._environment, self._shelter
        east, north = np.empty((2, len(cells), len(position)))
        _fill_offsets(np.atleast_1d(self._network.area), cells, position, east, north)
        ground_m, height = np.maximum(np.sqrt(east**2 + north**2), self._least_m), cells["height"][:, None]
        clear, blocked = path_loss_db(environment, self._carrier_ghz, ground_m, height, shelter.height)
        sight_term, clear_term, blocked_term = self._site_terms[:, self._site]
        indoors = _INDOOR_SHADOWING_DB * blocked_term
        clear += np.where(shelter.is_indoors, indoors, environment.clear_shadowing_db * clear_term)
        blocked += np.where(shelter.is_indoors, indoors, environment.blocked_shadowing_db * blocked_term)
        # Section 7.6.3.3's soft line of sight, which passes from 0 to 1 without a jump.
        margin = sight_term + ndtri(
            sight_probability(environment, ground_m - shelter.depth_m, shelter.height)
        )
        sight = 0.5 + np.arctan(np.sqrt(20 * self._carrier_ghz / _LIGHT_M_PER_NS) * margin) / np.pi
        loss = blocked + sight * (clear - blocked) + shelter.loss_db
        gain = self._antenna_gain_dbi(np.arctan2(east, north), np.arctan2(height - shelter.height, ground_m))
        return cells["power_dbm"][:, None] + gain - loss

    def _find_shelter(self) -> _Shelter:
        """Section 7.4.3. An indoor user is on any floor of a building of four to eight.

        Below 6 GHz, Table 7.4.3-3 gives every wall one loss, and draws the depth for each site.
        """
        radio, loss_term = self._radio, self._user_terms[0]
        indoors, wall, car, floors, floor, *depths = ndtr(self._user_terms[1:])
        is_indoors = indoors < self._share_indoors
        floors_up = is_indoors * np.floor(floor * np.floor(4 + 5 * floors))
        to_sites = _uniforms_of(depths[0], self._site_terms.shape[1])[self._site]
        depth_m = is_indoors * _MOST_DEPTH_M * np.where(self._has_plain_walls, to_sites, np.minimum(*depths))
        low, high = wall_loss_db(self._carrier_ghz)
        is_coated = wall < (_HIGH_LOSS_WALLS if radio.high_loss_walls is None else radio.high_loss_walls)
        through_wall = np.where(is_coated, high + 6.5 * loss_term, low + 4.4 * loss_term)
        through_wall = np.where(self._has_plain_walls, _PLAIN_WALL_DB, through_wall)
        through_car = (car < radio.in_cars) * (9 + 5 * loss_term)
        loss_db = np.where(is_indoors, through_wall + _INDOOR_DB_PER_M * depth_m, through_car)
        return _Shelter(is_indoors, radio.user_height_m + 3 * floors_up, depth_m, loss_db)

    def _antenna_gain_dbi(self, bearing: np.ndarray, depression: np.ndarray) -> np.ndarray:
        """Table 7.3-1's element, in a column half a wavelength apart whose phases tilt the beam.

        A lone element has no phases, so it is tilted bodily. A cell with no azimuth has no horizontal
        pattern, and an element with no tilt no vertical one.
        """
        radio, cells = self._radio, self._network.cells
        azimuth, tilt = cells["azimuth"][:, None], cells["tilt"][:, None]
        aside = np.where(np.isnan(azimuth), 0.0, (np.degrees(bearing) - azimuth + 180) % 360 - 180)
        below = np.where(np.isnan(tilt), 0.0, np.degrees(depression))
        if (lone := (self._elements[:, 0] == 1) & (np.nan_to_num(tilt[:, 0]) != 0)).any():
            aside[lone], below[lone] = _seen_when_tilted(aside[lone], below[lone], tilt[lone])
        vertical = np.minimum(12 * (below / radio.vertical_beamwidth_deg) ** 2, radio.vertical_side_lobe_db)
        element = np.minimum(
            vertical + 12 * (aside / radio.horizontal_beamwidth_deg) ** 2, radio.front_to_back_db
        )
        gain, rows = self._gain_dbi - element, self._elements[:, 0] > 1
        turns = (np.sin(depression[rows]) - np.sin(np.radians(np.nan_to_num(tilt[rows])))) / 2
        # `sinc` has no 0/0 at the beam's peak, and a null is never exactly 0 in floating point.
        elements = self._elements[rows]
        gain[rows] += 10 * np.log10(elements * (np.sinc(elements * turns) / np.sinc(turns)) ** 2)
        return gain


def _seen_when_tilted(aside: np.ndarray, below: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """Equations 7.1-18 and 7.1-19: both angles in degrees, as an antenna that leans forwards sees them."""
    aside, below, tilt = np.radians(aside), np.radians(below), np.radians(tilt)
    ahead, right, down = np.cos(below) * np.cos(aside), np.cos(below) * np.sin(aside), np.sin(below)
    ahead, down = ahead * np.cos(tilt) + down * np.sin(tilt), down * np.cos(tilt) - ahead * np.sin(tilt)
    return np.degrees([np.arctan2(right, ahead), np.arctan2(down, np.hypot(ahead, right))])


@kernel
def _uniforms_of(key: np.ndarray, count: int) -> np.ndarray:
    """(count, users): independent numbers from 0 to 1, which each user's `key` in that range decides."""
    numbers = np.empty((count, len(key)))
    for user in range(len(key)):
        stream = new_stream(int(key[user] * 2**24))  # Machines differ in the key's last bits.
        for row in range(count):
            numbers[row, user] = uniform(stream)
    return numbers


@kernel(allocates=False)
def _fill_offsets(
    area: np.ndarray, cells: np.ndarray, position: np.ndarray, east: np.ndarray, north: np.ndarray
) -> None:
    """From each cell's nearest copy to each user."""
    shifts = wrap_shifts(area[0])
    for cell in range(len(cells)):
        x, y = cells[cell].x, cells[cell].y
        for user in range(len(position)):
            east[cell, user], north[cell, user] = nearest_copy(
                shifts, position[user, 0] - x, position[user, 1] - y
            )
