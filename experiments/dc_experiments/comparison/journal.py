"""A comparison's rows on disk: a line of JSON for each, appended as it finishes."""

import json
import math
import typing
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dc_experiments.comparison.records import Case, Row
from dc_gym.errors import InputError, unknown_name
from dc_gym.support import storage

NAME = "journal.jsonl"
KIND, VERSION = "comparison journal", 1

# The built-in methods give the same answers in these releases, so one may go on with another's rows.
_ALIKE_RELEASES = ("0.1.0", "0.2.0")

_RECORDS: dict[str, Any] = {"case": Case, "row": Row}
_NAMES = {record: name for name, record in _RECORDS.items()}
_TYPES = {name: typing.get_type_hints(record) for name, record in _RECORDS.items()}


def write(folder: Path, header: Mapping[str, Any], records: Iterable[Case | Row] = ()) -> None:
    """Write a journal afresh. Its first line says what the comparison is."""
    lines = [json.dumps(storage.stamp(KIND, VERSION) | dict(header), allow_nan=False), *map(_line, records)]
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
        if not all(isinstance(header[part], dict) for part in ("settings", "machine", "curves")):
            raise ValueError("its first line is incomplete")
    records = []
    for number, line in enumerate(lines, start=2):
        with storage.reading(f"line {number} of {path}", KIND):
            records += [_record(*entry) for entry in json.loads(line.strip() or "{}").items()]
    return header, records


def resume(
    folder: Path, wanted: Mapping[str, Any], drop: Collection[str]
) -> tuple[dict[str, Any], list[Case | Row]]:
    """What `read` gives, if the settings are as wanted. The journal loses `drop`, and gains new methods."""
    header, records = read(folder)
    settings = json.loads(json.dumps(wanted["settings"]))
    with storage.reading(folder / NAME, KIND):
        stored, named = dict(header["settings"]["methods"]), settings["methods"]
        added = dict(header["machine"].get("added", {}))
    for name in drop:
        if name not in stored and name not in named:
            raise unknown_name("method to drop", name, stored)
        for holder in (stored, added, header["curves"]):
            holder.pop(name, None)
    new = [name for name in named if name not in stored]
    # A call that adds a method need not name the earlier ones.
    if new or drop or added.keys() & named:
        settings["methods"] = stored | named
    header["settings"]["methods"] = stored | {name: named[name] for name in new}
    release = header["settings"].get("dc_gym")
    if release in _ALIKE_RELEASES and settings["dc_gym"] in _ALIKE_RELEASES:
        header["settings"]["dc_gym"] = settings["dc_gym"]
    for place, before, now in _differences("", header["settings"], settings):
        cause = ", so its code, constants or weights have changed" * place.endswith("fingerprint")
        if cause and release != settings["dc_gym"]:
            cause = (
                f". Version {release} took another fingerprint, so nothing shows that it is the same method"
            )
        cure = "--drop that method, " * place.startswith("methods.")
        raise InputError(
            f"{folder} holds a comparison with other settings: {place} was {before}, and is now {now}"
            f"{cause}. Choose another folder, {cure}or start again with --overwrite "
            "(overwrite=True in Python)"
        )
    if added := added | dict.fromkeys(new, wanted["machine"]["processor"]):
        header["machine"]["added"] = added
    else:
        header["machine"].pop("added", None)
    header["curves"] = wanted["curves"] | header["curves"]
    records = [each for each in records if not (isinstance(each, Row) and each.method in drop)]
    write(folder, header, records)  # This also cuts off a torn last line.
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


def _differences(place: str, before: Any, now: Any) -> Iterator[tuple[str, str, str]]:
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if isinstance(before, dict) and isinstance(now, dict):
        for key in {**before, **now}:
            yield from _differences(f"{place}.{key}".lstrip("."), before.get(key), now.get(key))
    elif before != now:
        yield place, _brief(before), _brief(now)


def _brief(value: Any) -> str:
    if isinstance(value, dict | list | None):
        return "not given" if value is None else "given"
    return json.dumps(value)[:80]
