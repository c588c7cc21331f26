"""GPX tracks and SUMO's floating-car output as rows of user, time and position."""

import re
from collections.abc import Sequence
from xml.parsers import expat

from dc_gym.errors import InputError
from dc_gym.readers.notes import quoted
from dc_gym.readers.text import Rows
from dc_gym.support.storage import PathLike

MAX_DEPTH = 100

_CHUNK_BYTES = 2**20
_IN_DEGREES = ["user", "time", "longitude", "latitude"]
_SUMO_GEO = re.compile(r'fcd-output\.geo\s+value="(true|1|on|yes)"')


def track_rows(path: PathLike, data: bytes) -> Rows:
    """The header and then each point, with its line."""
    points = _Points(path)
    try:
        for start in range(0, len(data), _CHUNK_BYTES):
            points.parser.Parse(data[start : start + _CHUNK_BYTES], start + _CHUNK_BYTES >= len(data))
            # Each chunk would scan an unfinished tag from its start again.
            if start - points.parser.CurrentByteIndex > _CHUNK_BYTES:
                raise InputError(f"{path} has a tag or a comment longer than the limit of 1 MiB")
            yield from points.rows
            points.rows.clear()
    except expat.ExpatError as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from error


class _Points:
    """Collects rows as the parser meets them, so that no tree is ever built."""

    def __init__(self, path: PathLike) -> None:
        self.rows: list[tuple[int, Sequence[object]]] = []
        self._path = path
        self._open: list[str] = []
        self._sumo_is_geo = False
        self._segments = 0
        self._time: list[str] = []
        self._point: tuple[int, dict[str, str]] = 0, {}
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.CommentHandler = self._text, self._comment
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(f"{self._path} has a DOCTYPE, which could declare entities. Remove it")

    def _comment(self, text: str) -> None:
        # SUMO repeats its options in a comment, and says nowhere else whether x and y are degrees.
        self._sumo_is_geo |= bool(_SUMO_GEO.search(text))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name := name.rpartition(":")[2])
        line = self.parser.CurrentLineNumber
        if len(self._open) > MAX_DEPTH:
            raise InputError(f"{self._path}, line {line}: elements nest deeper than the limit of {MAX_DEPTH}")
        match self._open:
            case ["gpx"]:
                self.rows.append((0, _IN_DEGREES))
            case ["fcd-export"]:
                self.rows.append((0, _IN_DEGREES if self._sumo_is_geo else ["user", "time", "x", "y"]))
            case [_]:
                raise InputError(
                    f"{self._path} is XML with the root {quoted(name)}. Only GPX and SUMO's floating-car "
                    "output are read; save a table as CSV"
                )
            case ["gpx", "trk", "trkseg"] | ["gpx", "rte"]:
                self._segments += 1  # A new segment means that the receiver was off, so nothing joins two.
            case ["gpx", "trk", "trkseg", "trkpt"] | ["gpx", "rte", "rtept"]:
                self._point, self._time = (line, attributes), []
            case ["fcd-export", "timestep"]:
                self._time = [attributes.get("time", "")]
            case ["fcd-export", "timestep", "vehicle" | "person"]:
                user = f"{name} {attributes.get('id', '')}"
                self.rows.append((line, [user, self._time[0], attributes.get("x"), attributes.get("y")]))

    def _text(self, text: str) -> None:
        if self._open[-2:] in (["trkpt", "time"], ["rtept", "time"]):
            self._time.append(text)

    def _end(self, _: str) -> None:
        if self._open in (["gpx", "trk", "trkseg", "trkpt"], ["gpx", "rte", "rtept"]):
            line, point = self._point
            self.rows.append(
                (line, [self._segments, "".join(self._time), point.get("lon"), point.get("lat")])
            )
        self._open.pop()
