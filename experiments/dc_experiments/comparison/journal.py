"""A comparison's rows on disk: a line of JSON for each, appended as it finishes."""

import json
import math
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dc_experiments.comparison.names import without_folders
from dc_experiments.comparison.records import Case, Row
from dc_gym.support import storage

NAME = "journal.jsonl"
KIND, VERSION = "comparison journal", 2

_RECORDS: dict[str, Any] = {"case": Case, "row": Row}
_NAMES = {record: name for name, record in _RECORDS.items()}
_TYPES = {name: typing.get_type_hints(record) for name, record in _RECORDS.items()}


def is_in(folder: Path) -> bool:
    return (folder / NAME).exists()


def write(folder: Path, header: Mapping[str, Any], records: Iterable[Case | Row]) -> None:
    """Write a journal afresh. Its first line says what the comparison is."""
    lines = [json.dumps({**storage.stamp(KIND, VERSION), **header}, allow_nan=False), *map(_line, records)]
    storage.write_text(folder / NAME, "\n".join(lines) + "\n", overwrite=True)


def append(folder: Path, record: Case | Row) -> None:
    """Add a record. A kill or a full disk can tear only the last line, which `read` leaves out."""
    try:
        with (folder / NAME).open("ab") as file:
            file.write(_line(record).encode() + b"\n")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder / NAME)) from error


def read(folder: Path) -> tuple[dict[str, Any], list[Case | Row]]:
    """The header and every whole record."""
    path = folder / NAME
    with storage.reading(path, KIND):
        first, *lines = path.read_bytes().split(b"\n")[:-1]
        header = storage.check_stamp(path, json.loads(first), KIND, VERSION)
        parts = header["settings"], header["settings"]["methods"], header["machine"], header["curves"]
        if not all(isinstance(part, dict) for part in parts):
            raise ValueError("its first line is incomplete")
        if header["version"] == 1:
            _upgrade(header["settings"])
    records = []
    for number, line in enumerate(lines, start=2):
        with storage.reading(f"line {number} of {path}", KIND):
            records += [_record(*entry) for entry in json.loads(line.strip() or "{}").items()]
    return header, records


def _line(record: Case | Row) -> str:
    return json.dumps({_NAMES[type(record)]: vars(record)}, separators=(",", ":"), allow_nan=False)


def _record(name: str, fields: dict[str, Any]) -> Case | Row:
    """A field of a later release is left out, and one that an earlier release lacked takes its default."""
    known = {field: value for field, value in fields.items() if field in _TYPES[name]}
    for field, value in known.items():
        if not _is(value, _TYPES[name][field]):
            raise ValueError(f"{field} cannot be {value!r}")
    return _RECORDS[name](**known)


def _is(value: Any, expected: Any) -> bool:
    if typing.get_origin(expected) is dict:
        return isinstance(value, dict) and all(_is(each, int | float | None) for each in value.values())
    if typing.get_origin(expected) is list:
        return isinstance(value, list) and all(_is(each, int | float) for each in value)
    return isinstance(value, expected) and not (isinstance(value, float) and not math.isfinite(value))


def _upgrade(settings: dict[str, Any]) -> None:
    """Version 1 names no task, has one release for all its methods, and may hold absolute paths."""
    settings["task"] = "frames" if settings.pop("of_traces", False) else "snapshot"
    if settings["task"] == "frames" and "world" in settings and settings.get("bound", True):
        settings["bound_seconds"] = settings["bound_seconds"] or 0  # Its default ceiling was the relaxation.
    for entry in (entry for seeds in settings["methods"].values() for entry in seeds):
        entry |= without_folders(entry) | {"version": settings["dc_gym"]}
    settings |= {key: without_folders(settings[key]) for key in ("scenario", "world") if key in settings}
