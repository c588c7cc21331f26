"""Positions in degrees or in metres, brought onto one plane."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity
from dc_gym.readers.numbers import Numbers
from dc_gym.readers.table import Table

MAX_REACH_M = 500_000.0

_IF_METRES = "If these are metres, pass --column x=HEADING and --column y=HEADING"
_OF = "(site|cell|gps|bs|bts|enb|tx|antenna|tower|station|wgs84|location|position|ue|user|vehicle|coord)?"
_IN = "(dd|dec|decimal|deg|decdeg|decimaldegrees|wgs|wgs84|84)?"
_LONGITUDE_ABROAD = ("longitud", "longitudine", "längengrad", "долгота", "经度", "経度", "경도")
LONGITUDE = Quantity(
    ("longitude", "lon", "lng", "long", *_LONGITUDE_ABROAD),
    "degrees",
    -180,
    360,
    f"is no longitude in degrees. {_IF_METRES}",
    like=f"{_OF}(longitude|long?|lng){_IN}",
)
LATITUDE = Quantity(
    ("latitude", "lat", "latitud", "latitudine", "breitengrad", "широта", "纬度", "緯度", "위도"),
    "degrees",
    -90,
    90,
    f"is no latitude in degrees. Is it swapped with the longitude? {_IF_METRES}",
    like=f"{_OF}lat(itude)?{_IN}",
)
EAST = Quantity(("x", "easting", "east", "pos_x", "x_pos", "x_coord"), "metres", -1e9, 1e9, like=f"{_OF}x")
NORTH = Quantity(("y", "northing", "north", "pos_y", "y_pos", "y_coord"), "metres", -1e9, 1e9, like=f"{_OF}y")
# Both in one field: "latitude, longitude", or well-known text's "POINT (longitude latitude)".
POSITION = Quantity(("position", "coordinates", "coordonnees", "coordonnées", "lat_lon", "geometry", "wkt"))
COORDINATES = (LONGITUDE, LATITUDE, EAST, NORTH, POSITION)

_PAIR = re.compile(
    r"(point ?z? ?)?[(\[]?\s*([-+\d.]+)[,; ]\s*([-+\d.]+)(?(1)( [-+\d.]+)?)\s*[)\]]?", re.IGNORECASE
)

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MEAN_RADIUS_KM = 6371.0088


class Plane:
    """The coordinates that sites share with users or routes.

    Attributes:
        centre: The middle of the sites, which the first table that is checked sets. For degrees it is in
            metres from the Earth's centre.
    """

    def __init__(self, in_degrees: bool, missing: tuple[str, ...], centre: np.ndarray | None = None) -> None:
        self.in_degrees, self.centre = in_degrees, centre
        pair = (LONGITUDE, LATITUDE) if in_degrees else (EAST, NORTH)
        self._pair = [dataclasses.replace(quantity, missing=missing) for quantity in pair]

    @classmethod
    def of(cls, tables: Sequence[Table], missing: tuple[str, ...]) -> "Plane":
        """In the coordinates that all the tables have."""
        if common := [kind for kind in kinds(tables[0]) if all(kind in kinds(table) for table in tables[1:])]:
            return cls(common[0], missing)
        raise InputError(
            f"one of {tables[0].path} and {tables[1].path} is in degrees and the other in metres. "
            "Give both the same coordinates"
        )

    def columns(self, table: Table) -> dict[int, Quantity]:
        """The two columns to read."""
        columns = {table.require(quantity): quantity for quantity in self._pair}
        if len(columns) < 2:
            raise table.lacks("the two coordinates need a column each")
        return columns

    def keep_area(self, table: Table) -> None:
        """Before the reading, leave out the rows that are not known to lie within the user's circle."""
        if table.choices.within is None:
            return
        first, second, km = table.choices.within
        if self.in_degrees and not (abs(first) <= 90 and -180 <= second <= 360):
            raise InputError(f"within starts with a latitude and a longitude, not {first:g} and {second:g}")
        columns = self.columns(table)

        def is_within(row: list[str]) -> bool:
            with contextlib.suppress(ValueError):
                east, north = (Numbers(",").parse(row[column], each) for column, each in columns.items())
                if self.in_degrees:
                    return _great_circle_km(first, second, north, east) <= km
                return math.hypot(east - first, north - second) <= 1000 * km
            return False

        middle = f"{first:.10g}, {second:.10g}" + ("" if self.in_degrees else " (x and y, in metres)")
        table.only(f"a position within {km:g} km of {middle}", is_within)

    def check(self, table: Table) -> None:
        """After the reading, reject the rows that have no position, or one too far away."""
        for column in self.columns(table):
            table.filled(column)
        given, points, of_sites = self._given(table), self._points(table), self.centre is None
        distance = np.linalg.norm(
            points - (np.median(points, axis=0) if self.centre is None else self.centre), axis=1
        )
        east, north = given[distance.argmin()]
        middle = f"{north:.4f},{east:.4f}" if self.in_degrees else f"{east:.0f},{north:.0f}"
        table.reject(
            distance > MAX_REACH_M,
            lambda row: (
                f"this position is too far: {distance[row] / 1000:,.0f} km from the middle of the sites, "
                f"where the limit is {MAX_REACH_M / 1000:.0f} km. "
                + (
                    f"To keep one area, pass --within {middle},20 or the like. Otherwise look"
                    if of_sites
                    else "Look"
                )
                + " for swapped columns, a lost sign or a code for no value"
                + (f". {_IF_METRES}" if self.in_degrees else "")
            ),
        )
        if of_sites:
            self.centre = np.median(self._points(table), axis=0)
        if not self.in_degrees and np.abs(given).max() <= 360 and 0 < np.ptp(given, axis=0).max() < 1:
            raise InputError(
                f"{table.path}: all positions lie within one metre. If x and y are degrees, pass "
                "--column longitude=x --column latitude=y"
            )

    def metres(self, table: Table) -> np.ndarray:
        """(rows, 2), east and north. Degrees go onto the plane that touches the Earth amid the sites."""
        assert self.centre is not None
        points = self._points(table)
        return (points - self.centre) @ _east_and_north(self.centre).T if self.in_degrees else points

    def _points(self, table: Table) -> np.ndarray:
        return _in_space(self._given(table)) if self.in_degrees else self._given(table)

    def _given(self, table: Table) -> np.ndarray:
        return np.column_stack([table.numbers[column] for column in self.columns(table)])


def kinds(table: Table) -> list[bool]:
    """True if the table has degrees and False if it has metres, with what the user named first."""
    degrees, metres = (LONGITUDE, LATITUDE), (EAST, NORTH)
    is_needed = table.is_given(POSITION) or not _has(table, metres)
    if is_needed and not _has(table, degrees) and (both := table.guess(POSITION)) is not None:
        for axis, quantity in enumerate(degrees):
            split = functools.partial(_coordinate, both, axis)
            table.roles[quantity.names[0]] = table.make(table.headings[both], [both], split)
    found = [pair for pair in (degrees, metres) if _has(table, pair)]
    if not found:
        for quantity in (*degrees, *metres):
            table.find(quantity)  # It raises if a heading is there twice, or in another unit.
        raise table.lacks(
            "it needs the columns latitude and longitude, or x and y in metres. Name them with "
            "--column latitude=HEADING and the like"
        )
    return [pair is degrees for pair in sorted(found, key=lambda pair: not table.is_given(pair[0]))]


def _has(table: Table, pair: Sequence[Quantity]) -> bool:
    return all(table.guess(quantity) is not None for quantity in pair)


def _coordinate(column: int, axis: int, row: list[str]) -> str:
    """The longitude (0) or the latitude (1) in a field that has both."""
    if len(row[column]) > 100 or not (pair := _PAIR.fullmatch(row[column].strip())):
        return row[column] if re.search(r"[^\d\s.,+-]", row[column]) else ""
    return pair[2 + axis] if pair[1] else pair[3 - axis]


def _great_circle_km(
    latitude: float, longitude: float, other_latitude: float, other_longitude: float
) -> float:
    a, b, across = map(math.radians, (latitude, other_latitude, other_longitude - longitude))
    haversine = math.sin((b - a) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin(across / 2) ** 2
    return 2 * _MEAN_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1.0)))


def _in_space(degrees: np.ndarray) -> np.ndarray:
    """(rows, 3) metres from the Earth's centre, in which the date line and the poles are nothing special."""
    longitude, latitude = np.radians(degrees).T
    radius = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = radius * np.cos(latitude)
    along_axis = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), along_axis])


def _east_and_north(point: np.ndarray) -> np.ndarray:
    x, y, z = point
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    east = [-np.sin(longitude), np.cos(longitude), 0]
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    return np.array([east, north])
