"""When a folder's rows may stand for a comparison's: the same settings, and methods that prove the same."""

import json
import math
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from dc_experiments.comparison import journal
from dc_experiments.comparison.records import Case, Row
from dc_gym.errors import InputError, unknown_name
from dc_gym.support import storage

MOST_REPLAYED = 3
_ROUNDING = 1e-9  # Processors differ in a value's last bits.
_MAY_CHANGE = ("dc_gym", "methods", "expert")
_IDENTITY = ("kind", "source", "options", "env", "settings", "fingerprint")
_OVERWRITE = "start again with --overwrite (overwrite=True in Python)"


class Stored:
    """A folder's comparison, if its settings are as wanted, less the methods to `drop`.

    Nothing is written, so a refusal loses nothing.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], drop: Collection[str]) -> None:
        self._folder, (header, records) = folder, journal.read(folder)
        with storage.reading(folder / journal.NAME, journal.KIND):
            before, self._machine, self._curves = header["settings"], header["machine"], header["curves"]
            self.methods = {
                name: list(seeds) for name, seeds in before["methods"].items() if name not in drop
            }
        for name in set(drop) - {*before["methods"], *settings["methods"]}:
            raise unknown_name("method to drop", name, before["methods"])
        kept = [key for key in {**before, **settings} if key not in _MAY_CHANGE]
        for difference in _differences(before, settings, kept):
            raise InputError(
                f"{folder} holds a comparison with other settings: {difference}. "
                f"Choose another folder, or {_OVERWRITE}"
            )
        self.records = [each for each in records if isinstance(each, Case) or each.method in self.methods]
        for name in self.methods.keys() - settings["methods"].keys():
            if not self._rows(name):
                del self.methods[name]
            elif len(self._rows(name)) < len(self.methods[name]) * settings["instances"]:
                raise self._refusal(name, "is unfinished, and is not named again to finish it")

    def check(self, name: str, entries: list[dict[str, Any]], replay: Callable[[Row], Row]) -> None:
        """Refuse stored rows of this name, unless the method that is described would give them."""
        if not self._rows(name):
            self.methods.pop(name, None)
            return
        if len(self.methods[name]) != len(entries):
            raise self._refusal(name, f"had {len(self.methods[name])} seeds, and now has {len(entries)}")
        for before, now in zip(self.methods[name], entries, strict=True):
            for difference in _differences(before, now, _IDENTITY):
                cause = ", so its source or its state differs" * difference.startswith("fingerprint")
                raise self._refusal(name, f"has changed: {difference}{cause}")
        if "seconds" not in entries[0]["options"] and self._replays(name, replay):
            return
        if self.methods[name][0].get("package") != entries[0]["package"]:
            raise self._refusal(name, "does not repeat its answers, and dc-gym's own code has changed since")
        print(
            f"dc-gym: {name} does not repeat its answers, so its rows are reused on hashes alone.",
            file=sys.stderr,
        )

    def header(self, wanted: Mapping[str, Any]) -> dict[str, Any]:
        """The wanted header, with the stored methods first. Those that are not named again stay too."""
        named, processor = wanted["settings"]["methods"], wanted["machine"]["processor"]
        added = {name: each for name, each in self._machine.get("added", {}).items() if name in self.methods}
        added |= {name: processor for name in named if self.methods and name not in self.methods}
        machine = {key: value for key, value in self._machine.items() if key != "added"}
        return {
            "settings": wanted["settings"] | {"methods": self.methods | named},
            "machine": machine | ({"added": added} if added else {}),
            "curves": wanted["curves"]
            | {name: each for name, each in self._curves.items() if name in self.methods},
        }

    def _rows(self, name: str) -> list[Row]:
        return [each for each in self.records if isinstance(each, Row) and each.method == name]

    def _replays(self, name: str, replay: Callable[[Row], Row]) -> bool:
        """Whether a few rows of each seed come out as stored. False if the method does not repeat itself."""
        for run in range(len(self.methods[name])):
            rows = sorted((row for row in self._rows(name) if row.run == run), key=lambda row: row.instance)
            rows = [row for row in rows if row.error is None] or rows
            for row in rows[:: -max(2, math.ceil(len(rows) / MOST_REPLAYED))]:
                if _are_alike(row, again := replay(row)):
                    continue
                if not all(_are_alike(again, replay(row)) for _ in range(2)):
                    return False
                before, now = (each.error or f"{each.utility:.6g}" for each in (row, again))
                raise self._refusal(
                    name, f"has changed: on case {row.instance} it gave {before}, and now {now}"
                )
        return True

    def _refusal(self, name: str, fault: str) -> InputError:
        return InputError(
            f"in {self._folder}, {name} {fault}. Take its rows out with --drop {name} (drop=[{name!r}] in "
            f"Python), or {_OVERWRITE}"
        )


def _are_alike(row: Row, other: Row) -> bool:
    if row.value is None or other.value is None:
        return row.value == other.value
    return row.association == other.association and math.isclose(row.value, other.value, rel_tol=_ROUNDING)


def _differences(before: Any, now: Any, keys: Collection[str], place: str = "") -> Iterator[str]:
    for key in keys:
        was, has = before.get(key), json.loads(json.dumps(now.get(key)))
        if isinstance(was, dict) and isinstance(has, dict):
            yield from _differences(was, has, {**was, **has}, f"{place}{key}.")
        elif was != has:
            yield f"{place}{key} was {_brief(was)}, and is now {_brief(has)}"


def _brief(value: Any) -> str:
    return "not given" if value is None else json.dumps(value)[:80]
