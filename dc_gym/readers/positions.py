"""Positions in degrees or in metres, brought onto one plane."""

import functools
import re

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import Quantity
from dc_gym.readers.notes import flag
from dc_gym.readers.numbers import read_numbers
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

_PAIRS = {True: (LONGITUDE, LATITUDE), False: (EAST, NORTH)}  # By whether they are degrees.
_PAIR = re.compile(
    r"(point ?z? ?)?[(\[]?\s*([-+\d.e]+) ?[,; ]\s*([-+\d.e]+)(?(1)( [-+\d.e]+)?)\s*[)\]]?", re.IGNORECASE
)

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class Plane:
    """The coordinates that sites share with users or routes.

    Attributes:
        centre: The middle of the sites, which the first table that is checked sets. For degrees it is in
            metres from the Earth's centre.
    """

    def __init__(self, in_degrees: bool, centre: np.ndarray | None = None) -> None:
        self.in_degrees, self.centre = in_degrees, centre

    @classmethod
    def of(cls, *tables: Table) -> "Plane":
        """In the coordinates that all the tables have."""
        first, *others = map(kinds, tables)
        if common := [kind for kind in first if all(kind in other for other in others)]:
            return cls(common[0])
        raise InputError(
            f"one of {tables[0].name} and {tables[1].name} is in degrees and the other in metres. "
            "Give both the same coordinates"
        )

    def columns(self, table: Table) -> dict[int, Quantity]:
        """The two columns to read."""
        columns = {table.require(quantity): quantity for quantity in _PAIRS[self.in_degrees]}
        if len(columns) < 2:
            raise table.lacks("the two coordinates need a column each")
        return columns

    def points(self, east: pd.Series, north: pd.Series) -> np.ndarray:
        """Places in metres, and in space for degrees. They are NaN where a field cannot be read."""
        pair = zip((east, north), _PAIRS[self.in_degrees], strict=True)
        given = np.column_stack([read_numbers(fields, axis).value for fields, axis in pair])
        return _in_space(given) if self.in_degrees else given

    def keep_area(self, table: Table) -> pd.Index:
        """Keep only the rows that are known to lie within the user's circle, and give those outside it."""
        if table.choices.within is None:
            return pd.Index([], int)
        first, second, km = table.choices.within
        if self.in_degrees and not (abs(first) <= 90 and -180 <= second <= 360):
            raise InputError(f"within starts with a latitude and a longitude, not {first:g} and {second:g}")
        middle = _in_space(np.array([[second, first]])) if self.in_degrees else np.array([first, second])
        metres = np.linalg.norm(self.points(*map(table.fields, self.columns(table))) - middle, axis=1)
        outside, unit = table.frame.index[metres > 1000 * km], " (x and y, in metres)" * (not self.in_degrees)
        table.only(f"a position within {km:g} km of {first:.10g}, {second:.10g}{unit}", metres <= 1000 * km)
        return outside

    def check(self, table: Table) -> None:
        """After the reading, reject the rows that have no position, or one too far away."""
        for column in (columns := list(self.columns(table))):
            table.filled(column)
        given, points = table.frame[columns].to_numpy(), self.points(*map(table.frame.get, columns))
        metres = np.linalg.norm(
            points - (np.median(points, 0) if self.centre is None else self.centre), axis=1
        )
        advice = "Look for swapped columns, a lost sign or a code for no value"
        if self.centre is None:
            advice += f". {_IF_METRES}" * self.in_degrees
            east, north = given[metres.argmin()]
            middle = f"{north:.4f},{east:.4f}" if self.in_degrees else f"{east:.0f},{north:.0f}"
            advice = f"To keep one area, pass --within {middle},20 or the like. {advice}"
        table.reject(
            is_far := metres > MAX_REACH_M,
            lambda row: (
                f"this position is too far: {metres[row] / 1000:,.0f} km from the middle of the sites, "
                f"where the limit is {MAX_REACH_M / 1000:.0f} km. {advice}"
            ),
        )
        if self.centre is None:
            self.centre = np.median(points[~is_far], axis=0)
        extent, are_fine = np.ptp(given, axis=0).max(), (given.round(2) != given).mean() > 0.5
        if not self.in_degrees and np.abs(given).max() <= 360 and 0 < extent < (20 if are_fine else 1):
            x, y = (table.headings[column] for column in columns)
            raise InputError(
                f"{table.name}: all positions lie within {extent:.2g} m. If x and y are degrees, pass "
                f"{flag('column', 'longitude', x)} {flag('column', 'latitude', y)}"
            )

    def metres(self, table: Table) -> np.ndarray:
        """(rows, 2), east and north. Degrees go onto the plane that touches the Earth amid the sites."""
        assert self.centre is not None
        points = self.points(*map(table.frame.get, self.columns(table)))
        return (points - self.centre) @ _east_and_north(self.centre).T if self.in_degrees else points


def kinds(table: Table, strictly: bool = True) -> list[bool]:
    """True if the table has degrees and False if it has metres, with what the user named first."""

    def found() -> list[bool]:
        return [kind for kind, pair in _PAIRS.items() if all(table.guess(axis) is not None for axis in pair)]

    is_needed = not found() or (table.is_given(POSITION) and True not in found())
    if is_needed and (both := table.guess(POSITION)) is not None:
        east, north = (table.make([both], functools.partial(_coordinate, axis)) for axis in (0, 1))
        are_metres = (np.abs(read_numbers(table.head(north), NORTH).value) > 360).any()
        table.roles |= {"x": east, "y": north} if are_metres else {"longitude": east, "latitude": north}
    if strictly and not found():
        for quantity in COORDINATES:
            table.find(quantity)  # It raises if a heading is there twice, or in another unit.
        raise table.lacks(
            "it needs the columns latitude and longitude, or x and y in metres. Name them with "
            "--column latitude=HEADING and the like"
        )
    return sorted(found(), key=lambda kind: not table.is_given(_PAIRS[kind][0]))


def _coordinate(axis: int, field: str) -> str:
    """The longitude (0) or the latitude (1) in a field that has both."""
    if len(field) > 100 or not (pair := _PAIR.fullmatch(field)):
        return field if re.search(r"[^\d\s.,+-]", field) else ""
    return pair[2 + axis] if pair[1] else pair[3 - axis]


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
