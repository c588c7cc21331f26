"""GPX tracks and SUMO's floating-car output as tables of user, time and position."""

from xml.parsers import expat

import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.notes import quoted
from dc_gym.support.storage import PathLike

_MOST_DEPTH, _CHUNK = 100, 2**20
_HEADINGS = {
    "gpx": ["user", "time", "longitude", "latitude"],
    "fcd-export": ["user", "timestep_time", "x", "y"],
}


def read_tracks(path: PathLike, text: str) -> pd.DataFrame:
    """A row for each point, indexed by its line. No tree is built."""
    parser, opened, rows, lines = expat.ParserCreate(), list[str](), list[list[str]](), list[int]()
    root, segment, time = "", "0", ""

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal root, segment, time
        opened.append(name := name.rpartition(":")[2])
        root, get = opened[0], attributes.get
        if root not in _HEADINGS:
            only = "Only GPX and SUMO's floating-car output are read; save a table as CSV"
            raise InputError(f"{path} is XML with the root {quoted(root)}. {only}")
        if len(opened) > _MOST_DEPTH:
            raise InputError(f"{path}: elements nest deeper than the limit of {_MOST_DEPTH}")
        match opened[1:]:
            case ["trk", "trkseg"] | ["rte"]:
                segment = str(int(segment) + 1)  # The receiver was off before it, so nothing joins two.
            case ["timestep"]:
                time = get("time", "")
            case ["trk", "trkseg", "trkpt"] | ["rte", "rtept"]:
                rows.append([segment, "", get("lon", ""), get("lat", "")])
            case ["timestep", "vehicle" | "person"]:
                rows.append([f"{name} {get('id', '')}", time, get("x", ""), get("y", "")])
        if len(lines) < len(rows):
            lines.append(parser.CurrentLineNumber)

    def characters(content: str) -> None:
        if rows and opened[-1] == "time" and opened[-2] in ("trkpt", "rtept"):
            rows[-1][1] += content[: 100 - len(rows[-1][1])]

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{path} has a DOCTYPE, which could declare entities. Remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse_doctype
    try:
        for offset in range(0, len(text), _CHUNK):
            parser.Parse(text[offset : offset + _CHUNK], offset + _CHUNK >= len(text))
            if offset - parser.CurrentByteIndex > _CHUNK:  # Each chunk would scan an unfinished tag again.
                raise InputError(f"{path} has a tag or a comment longer than the limit of 1 MiB")
    except expat.ExpatError as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from error
    frame = pd.DataFrame(rows, pd.Index(lines, int, name="line"), _HEADINGS[root], dtype="string[pyarrow]")
    rows.clear()  # The parser and its handlers refer to each other, and would keep them.
    return frame
