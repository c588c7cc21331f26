"""When a folder's rows may stand for a comparison's: the same settings, and methods that prove the same."""

import json
import math
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from dc_experiments.comparison import journal
from dc_experiments.comparison.records import Case, Row
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_names

MOST_REPLAYED = 3
_ROUNDING = 1e-9  # Processors differ in a value's last bits.
_MAY_CHANGE = ("dc_gym", "methods", "expert")
_IDENTITY = ("kind", "source", "options", "env", "settings", "fingerprint")
_OVERWRITE = "start again with --overwrite (overwrite=True in Python)"

Replay = Callable[[Row], Row]


class Stored:
    """A folder's comparison, if its settings are as wanted, less the methods to `drop`.

    Nothing is written, so a refusal loses nothing.

    Attributes:
        entries: Each method's first, which holds a rule's tuning even before it has a row.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], drop: Collection[str]) -> None:
        self._folder, (self._header, records) = folder, journal.read(folder)
        before, self._metrics = self._header["settings"], settings.get("metrics", ())
        with storage.reading(folder / journal.NAME, journal.KIND):
            self.entries = {name: seeds[0] for name, seeds in before["methods"].items() if name not in drop}
        check_names("method to drop", drop, before["methods"] | settings["methods"])
        kept = [key for key in {**before, **settings} if key not in _MAY_CHANGE]
        for difference in _differences(before, settings, kept):
            raise InputError(
                f"{folder} holds a comparison with other settings: {difference}. "
                f"Choose another folder, or {_OVERWRITE}"
            )
        self._records = [each for each in records if isinstance(each, Case) or each.method in self.entries]
        self._methods = {name: before["methods"][name] for name in self.entries if self._rows(name)}
        for name in self._methods.keys() - settings["methods"].keys():
            if len(self._rows(name)) < len(self._methods[name]) * settings["instances"]:
                raise self._refusal(name, "is unfinished, and is not named again to finish it")

    def joined(self, wanted: Mapping[str, Any], replay: Replay) -> tuple[dict[str, Any], list[Case | Row]]:
        """The wanted header with the stored methods first, and their records, unless one has changed."""
        named, processor = wanted["settings"]["methods"], wanted["machine"]["processor"]
        for name in filter(self._methods.__contains__, named):
            self._check(name, named[name], replay)
        machine = dict(self._header["machine"])
        added = {name: each for name, each in machine.pop("added", {}).items() if name in self._methods}
        added |= {name: processor for name in named if self._methods and name not in self._methods}
        curves = {name: each for name, each in self._header["curves"].items() if name in self._methods}
        return {
            "settings": wanted["settings"] | {"methods": self._methods | named},
            "machine": machine | ({"added": added} if added else {}),
            "curves": wanted["curves"] | curves,
        }, self._records

    def _check(self, name: str, entries: list[dict[str, Any]], replay: Replay) -> None:
        """Refuse stored rows of this name, unless the method that is described would give them."""
        if len(self._methods[name]) != len(entries):
            raise self._refusal(name, f"had {len(self._methods[name])} seeds, and now has {len(entries)}")
        for before, now in zip(self._methods[name], entries, strict=True):
            for difference in _differences(before, now, _IDENTITY):
                cause = ", so its source or its state differs" * difference.startswith("fingerprint")
                raise self._refusal(name, f"has changed: {difference}{cause}")
        if "seconds" not in entries[0]["options"] and self._replays(name, replay):
            return
        if self._methods[name][0].get("package") != entries[0]["package"]:
            raise self._refusal(name, "does not repeat its answers, and dc-gym's own code has changed since")
        note = f"dc-gym: {name} does not repeat its answers, so its rows are reused on hashes alone."
        print(note, file=sys.stderr)

    def _rows(self, name: str) -> list[Row]:
        return [each for each in self._records if isinstance(each, Row) and each.method == name]

    def _replays(self, name: str, replay: Replay) -> bool:
        """Whether a few rows of each seed come out as stored. False if the method does not repeat itself."""
        for run in range(len(self._methods[name])):
            rows = sorted((row for row in self._rows(name) if row.run == run), key=lambda row: row.instance)
            rows = [row for row in rows if row.error is None] or rows
            for row in rows[:: -max(2, math.ceil(len(rows) / MOST_REPLAYED))]:
                if change := self._change(row, again := replay(row)):
                    if any(self._change(again, replay(row)) for _ in range(2)):
                        return False
                    raise self._refusal(name, f"has changed: on case {row.instance} {change}")
        return True

    def _change(self, row: Row, other: Row) -> str | None:
        """How two rows' answers or the user's metrics differ, in words."""
        if row.association != other.association or not _are_close(row.value, other.value):
            before, now = (each.error or f"{each.utility:.6g}" for each in (row, other))
            return f"it gave {before}, and now {now}"
        for name in self._metrics:
            if not _are_close(was := row.measures.get(name), has := other.measures.get(name)):
                return f"its metric {name!r} was {was}, and is now {has}"
        return None

    def _refusal(self, name: str, fault: str) -> InputError:
        return InputError(
            f"in {self._folder}, {name} {fault}. Take its rows out with --drop {name} (drop=[{name!r}] in "
            f"Python), or {_OVERWRITE}"
        )


def _are_close(one: float | None, other: float | None) -> bool:
    return one == other if one is None or other is None else math.isclose(one, other, rel_tol=_ROUNDING)


def _differences(before: Any, now: Any, keys: Collection[str], place: str = "") -> Iterator[str]:
    for key in keys:
        was, has = before.get(key), json.loads(json.dumps(now.get(key)))
        if isinstance(was, dict) and isinstance(has, dict):
            yield from _differences(was, has, {**was, **has}, f"{place}{key}.")
        elif was != has:
            yield f"{place}{key} was {_brief(was)}, and is now {_brief(has)}"


def _brief(value: Any) -> str:
    return "not given" if value is None else json.dumps(value)[:80]
