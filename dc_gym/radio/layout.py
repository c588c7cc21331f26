"""Where cells and users are: the hexagonal grid, its wrap-around, and the placing of picos and users."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below, uniform
from dc_gym.compiled.records import Record
from dc_gym.errors import InputError
from dc_gym.radio.parameters import Radio
from dc_gym.support.checks import check_flag
from dc_gym.support.settings import Settings, as_record, integer, number, setting

MAX_CELLS = 50_000
MAX_USERS = 1_000_000


class Cell(Record):
    x: float  # Metres east.
    y: float  # Metres north.
    power_dbm: float
    azimuth: float  # Degrees clockwise from north, or NaN if omnidirectional.
    site: int  # The tier's first cell at the same place.
    height: float  # Metres above the ground.
    tilt: float  # Degrees below the horizon, or NaN if the antenna has no vertical pattern.


def plain_cells(count: int, radio: Radio, tier: str) -> np.ndarray:
    """Omnidirectional cells at the origin, each its own site, with the radio model's values for the tier."""
    cells = np.zeros(count, Cell.dtype)
    cells["site"], cells["azimuth"] = np.arange(count), np.nan
    cells["power_dbm"] = getattr(radio, f"{tier}_power_dbm")
    cells["height"] = getattr(radio, f"{tier}_height_m")
    cells["tilt"] = radio.downtilt_deg if tier == "macro" else np.nan
    return cells


_BORESIGHTS = (60.0, 300.0, 180.0)  # 3GPP's 30°, 150° and 270°, which it counts anticlockwise from east.
_SIN_60 = math.sqrt(3) / 2
_ATTEMPTS = 100_000

Shifts = tuple[tuple[float, float], ...]


class Network(NamedTuple):
    """The cells of a layout, macros first, and what the kernels and an `Instance` need to know of them."""

    cells: np.ndarray
    parent: np.ndarray  # With a placeholder for each macro that has no pico.
    band: np.ndarray  # The number of each cell's band.
    area: Any  # A record from `area_record`.
    labels: dict[str, Any]  # The arguments of `Instance` that no drop changes.

    @classmethod
    def of(
        cls, macros: np.ndarray, picos: np.ndarray, parent: np.ndarray, area: Any, radio: Radio, **labels: Any
    ) -> "Network":
        """Join the tiers, and add the placeholders, the bands, and the macros' labels."""
        cells = np.concatenate([macros, picos]).astype(Cell.dtype)
        cells["site"][len(macros) :] += len(macros)
        childless = np.setdiff1d(np.arange(len(macros)), parent)
        if "pico_names" in labels:
            labels["pico_names"] += ("",) * len(childless)
        labels |= {
            "n_macros": len(macros),
            "n_placeholders": len(childless),
            "macro_position": np.column_stack([macros["x"], macros["y"]]),
            "macro_azimuth": macros["azimuth"].copy(),
        }
        band = (np.arange(len(cells)) >= len(macros)) * np.int64(radio.band == "out")
        return cls(cells, np.concatenate([parent, childless]), band, area, labels)

    def with_picos_at(self, position: Any) -> "Network":
        """The network of one drop, from its instance's `pico_position`."""
        cells = self.cells.copy()
        picos = cells[self.area["macros"] :]
        picos["x"], picos["y"] = position[: len(picos)].T
        return self._replace(cells=cells)


def area_record(
    macros: int,
    radius: float,
    *,
    is_grid: bool = False,
    wrap: complex = 0j,
    pico_to_macro: float = 0.0,
    pico_to_pico: float = 0.0,
) -> Any:
    """The ground that users stand on: on a grid each macro's hexagon, otherwise a disc around each cell."""
    return as_record(
        macros=macros,
        radius=radius,
        is_grid=is_grid,
        wrap_x=wrap.real,
        wrap_y=wrap.imag,
        pico_to_macro=pico_to_macro,
        pico_to_pico=pico_to_pico,
    )


def check_cell_count(cells: int, advice: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{cells:,} cells pass the limit of {MAX_CELLS:,}. {advice}")


@dataclasses.dataclass(frozen=True)
class Grid(Settings):
    """Rings of three-sector sites around a central one. A sector is a macro, and covers a hexagon.

    Attributes:
        rings: 0, 1 and 2 give 1, 7 and 19 sites.
        wrap_around: Hear each cell from the nearest of seven copies of the layout, so that it has no edge.
        pico_to_macro_m, pico_to_pico_m: The least distances at which a pico is drawn.
    """

    rings: int = integer(2, 0, MAX_CELLS)
    site_distance_m: float = number(500, 1, 1e6)
    picos_per_macro: int = integer(10, 0, MAX_CELLS)
    wrap_around: bool = setting(True, check_flag)
    pico_to_macro_m: float = number(75, 0, 1e6)
    pico_to_pico_m: float = number(40, 0, 1e6)

    def network(self, radio: Radio) -> Network:
        """The macros in place, and the picos, which `place_picos` has yet to place."""
        rings = self.rings
        macros = 3 * (1 + 3 * rings * (rings + 1))
        check_cell_count(macros * (1 + self.picos_per_macro), "Take fewer rings, or fewer picos_per_macro")
        # The hexagons tile the plane only if each boresight points at a neighbouring site.
        north_east, north = self.site_distance_m * complex(_SIN_60, 0.5), self.site_distance_m * 1j
        steps = [(i, j) for i in range(-rings, rings + 1) for j in range(-rings, rings + 1)]
        steps.sort(key=lambda step: max(abs(step[0]), abs(step[1]), abs(sum(step))))
        site = np.array([i * north_east + j * north for i, j in steps[: macros // 3]]).repeat(3)

        sectors = plain_cells(macros, radio, "macro")
        sectors["x"], sectors["y"] = site.real, site.imag
        sectors["azimuth"] = np.resize(_BORESIGHTS, macros)
        sectors["site"] -= sectors["site"] % 3
        area = area_record(
            macros,
            self.site_distance_m / 3,
            is_grid=True,
            wrap=(rings + 1) * north_east + rings * north if self.wrap_around else 0j,
            pico_to_macro=self.pico_to_macro_m,
            pico_to_pico=self.pico_to_pico_m,
        )
        parent = np.arange(macros).repeat(self.picos_per_macro)
        return Network.of(sectors, plain_cells(len(parent), radio, "pico"), parent, area, radio)


@dataclasses.dataclass(frozen=True)
class Crowd(Settings):
    """How users are drawn.

    Attributes:
        near_picos: The probability that a user lies within `hotspot_radius_m` of a pico, not just anywhere.
    """

    users: int = integer(100, 1, MAX_USERS)
    near_picos: float = number(0, 0, 1)
    hotspot_radius_m: float = number(40, 0.1, 1e6)


@kernel(allocates=False, inner=True)
def wrap_shifts(area: Any) -> Shifts:
    """Three of the six shifts to the layout's copies; the others are their opposites."""
    x, y = area.wrap_x, area.wrap_y
    turned_x, turned_y = x / 2 - _SIN_60 * y, _SIN_60 * x + y / 2
    return (x, y), (turned_x, turned_y), (turned_x - x, turned_y - y)


@kernel(allocates=False, inner=True)
def nearest_copy(shifts: Shifts, east: float, north: float) -> tuple[float, float]:
    """The shortest of an offset and its six images under wrap-around."""
    most = (shifts[0][0] * shifts[0][0] + shifts[0][1] * shifts[0][1]) / 2
    best_x = best_y = best_along = 0.0
    for shift_x, shift_y in shifts:
        along = east * shift_x + north * shift_y
        if abs(along) > most:
            best_x, best_y, best_along, most = shift_x, shift_y, along, abs(along)
    sign = math.copysign(1.0, best_along)
    return east - sign * best_x, north - sign * best_y


@kernel(allocates=False)
def _count_within(area: Any, cells: np.ndarray, x: float, y: float, metres: float) -> int:
    count, shifts = 0, wrap_shifts(area)
    for cell in range(len(cells)):
        east, north = nearest_copy(shifts, x - cells[cell].x, y - cells[cell].y)
        count += east * east + north * north < metres * metres
    return count


@kernel(allocates=False, inner=True)
def _point_in_sector(stream: np.ndarray, macro: Any, radius: float) -> tuple[float, float]:
    """Uniform in the hexagon that has the macro at a corner and its boresight through the middle."""
    while True:
        ahead, aside = 2 * uniform(stream) - 1, _SIN_60 * (2 * uniform(stream) - 1)
        if abs(aside) <= 2 * _SIN_60 * (1 - abs(ahead)):
            break
    ahead, aside = radius * (ahead + 1), radius * aside
    east, north = math.sin(math.radians(macro.azimuth)), math.cos(math.radians(macro.azimuth))
    return macro.x + ahead * east + aside * north, macro.y + ahead * north - aside * east


@kernel(allocates=False, inner=True)
def _point_in_disc(stream: np.ndarray, cell: Any, radius: float) -> tuple[float, float]:
    while True:
        east, north = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        if east * east + north * north <= 1:
            return cell.x + radius * east, cell.y + radius * north


@kernel(allocates=False)
def place_picos(stream: np.ndarray, area: Any, cells: np.ndarray, parent: np.ndarray) -> None:
    """Put each pico anywhere in its macro's sector that is clear of the macros and of the earlier picos."""
    macros, picos = cells[: area.macros], cells[area.macros :]
    for pico in range(len(picos)):
        for _ in range(_ATTEMPTS):
            x, y = _point_in_sector(stream, macros[parent[pico]], area.radius)
            too_near = _count_within(area, macros, x, y, area.pico_to_macro)
            if too_near + _count_within(area, picos[:pico], x, y, area.pico_to_pico) == 0:
                break
        else:
            raise InputError(
                "a sector has no room for its picos. "
                "Lower picos_per_macro, pico_to_pico_m or pico_to_macro_m, or raise site_distance_m"
            )
        picos[pico].x, picos[pico].y = x, y


@kernel(allocates=False)
def place_users(
    stream: np.ndarray, area: Any, cells: np.ndarray, crowd: Any, radio: Any, position: np.ndarray
) -> None:
    """Fill (users, 2) positions, each near a random pico or anywhere in the area, and not too near a cell."""
    macros, picos = cells[: area.macros], cells[area.macros :]
    for user in range(len(position)):
        is_near_pico = uniform(stream) < crowd.near_picos and len(picos) > 0
        for _ in range(_ATTEMPTS):
            if is_near_pico:
                x, y = _point_in_disc(stream, picos[below(stream, len(picos))], crowd.hotspot_radius_m)
            elif area.is_grid:
                x, y = _point_in_sector(stream, macros[below(stream, len(macros))], area.radius)
            else:
                x, y = _point_in_disc(stream, cells[below(stream, len(cells))], area.radius)
                # A point in n discs is proposed n times as often, so it is kept one time in n.
                if uniform(stream) * _count_within(area, cells, x, y, area.radius) > 1:
                    continue
            too_near = _count_within(area, macros, x, y, radio.macro_least_distance_m)
            if too_near + _count_within(area, picos, x, y, radio.pico_least_distance_m) == 0:
                break
        else:
            raise InputError(
                "there is no room for users. Lower macro_least_distance_m or pico_least_distance_m, "
                "or raise hotspot_radius_m, site_distance_m or reach_m"
            )
        position[user, 0], position[user, 1] = x, y


@kernel(allocates=False)
def locate_picos(area: Any, cells: np.ndarray, parent: np.ndarray, position: np.ndarray) -> None:
    """Fill (picos, 2) positions. A placeholder is where its macro is."""
    for pico in range(len(parent)):
        cell = cells[area.macros + pico if area.macros + pico < len(cells) else parent[pico]]
        position[pico, 0], position[pico, 1] = cell.x, cell.y
