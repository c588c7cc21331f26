"""What a column may be called, and what it may hold."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

# A heading that states another unit than its column's is refused, so the wrong ones are listed too.
_UNITS = {
    "dBm": ("dbm",),
    "dB": ("db",),
    "dBW": ("dbw",),
    "watts": ("w", "watt", "watts"),
    "milliwatts": ("mw", "milliwatts"),
    "kilowatts": ("kw", "kilowatts"),
    "metres": ("m", "metres", "meters", "metre", "meter"),
    "kilometres": ("km",),
    "feet": ("ft", "feet"),
    "miles": ("mi", "miles"),
    "degrees": ("deg", "degree", "degrees", "dd"),
    "radians": ("rad", "radians"),
    "Mbit/s": ("mbps", "mbits", "mbs"),
    "kbit/s": ("kbps", "kbits", "kbs"),
    "Gbit/s": ("gbps", "gbits", "gbs"),
    "bit/s": ("bps", "bits"),
    "MHz": ("mhz",),
    "seconds": ("s", "sec", "secs", "seconds"),
    "milliseconds": ("ms", "msec", "millis", "milliseconds"),
    "microseconds": ("us", "μs", "microseconds"),
    "nanoseconds": ("ns", "nanoseconds"),
    "minutes": ("minutes",),
    "hours": ("hours",),
    "days": ("days",),
    "day first": ("dmy",),
    "month first": ("mdy",),
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
_JOINED_UNIT = re.compile("(.+)(dbm|dbw|watts|mhz)")
_AS_FLOAT = re.compile(r"-?\d{1,30}\.0|\d\.\d{1,30}[eE]\+\d\d?", re.ASCII)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A column that a reader looks for."""

    names: tuple[str, ...]  # The best first. Case, spaces and punctuation do not count.
    unit: str | None = None
    least: float = -math.inf
    most: float = math.inf
    advice: str = ""  # What to do about a number out of range.
    missing: tuple[str, ...] = ()  # Its usual codes for no value.
    like: str = ""  # Failing the names, the one heading that matches this, squeezed and without its unit.
    other_units: tuple[str, ...] = ()  # Those that are converted.
    is_coded: bool = True  # Whether the user's codes for no value apply to it.

    def resembles(self, heading: str) -> bool:
        return bool(self.like and re.fullmatch(self.like, _parse(heading[:200])[1]))

    def fits(self, heading: str) -> bool:
        return self.rank(heading) is not None or self.resembles(heading)

    def rank(self, heading: str) -> int | None:
        """Which of the names `heading` is, if any."""
        full, bare, _ = _parse(heading)
        return self._ranks.get(full, self._ranks.get(bare))

    @functools.cached_property
    def _ranks(self) -> dict[str, int]:
        return {squeeze(name): rank for rank, name in enumerate(self.names)}


def distinct_texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each field's place among the texts of the distinct fields, stripped. The last is "", for none."""
    of_row, distinct = pd.factorize(column)
    return of_row, [*(str(field).strip() for field in distinct.to_numpy(object)), ""]


def each(column: pd.Series, function: Callable[[str], object] = str) -> np.ndarray:
    """A function of each field's text, worked out once for each distinct field."""
    of_row, texts = distinct_texts(column)
    return np.array([*map(function, texts)], object)[of_row]


def squeeze(text: str) -> str:
    """Letters and digits alone, in lower case: "Site ID" and "site_id" give the same."""
    return "".join(_words(text))


def name_key(name: str) -> str:
    """What two spellings of one user's or cell's name have in common."""
    return whole(" ".join(unicodedata.normalize("NFKC", name).casefold().split())).removesuffix(".")


def whole(name: str) -> str:
    """101 for 101.0 and 1.01E+02, as which whole numbers come back from pandas and spreadsheets."""
    if "." not in name or not _AS_FLOAT.fullmatch(name):
        return name
    return str(int(number)) if (number := Decimal(name)) == int(number) else name


def without_brackets(heading: str) -> str:
    """A heading such as "M1 (dBm)" without its unit."""
    return _BRACKETS.sub("", heading).strip()


def stated_unit(heading: str) -> str | None:
    """The unit that a heading such as "RSRP (dBm)" or "power_w" states."""
    return _parse(heading)[2]


def as_unit(text: str) -> str | None:
    """The unit that a field such as "dBm" or "[m]" spells."""
    return "degrees" if text.strip(" ()[]") == "°" else _UNIT_OF.get(squeeze(text))


def locate(headings: Sequence[str], asked: str) -> list[int]:
    """The column that `asked` spells most closely, or those that it joins with +, or none."""
    for form in (str.strip, name_key, squeeze, lambda heading: squeeze(without_brackets(heading))):
        key = form(asked)
        if key and (found := [column for column, heading in enumerate(headings) if form(heading) == key]):
            return found[:1]
    parts = [locate(headings, part) for part in asked.split("+")] if "+" in asked else []
    return [part[0] for part in parts] if all(parts) else []


def count_found(quantities: Iterable[Quantity], headings: list[str]) -> int:
    """How many of `quantities` have a column among `headings`."""
    return sum(any(map(quantity.fits, headings)) for quantity in quantities)


@functools.lru_cache(maxsize=4096)
def _parse(heading: str) -> tuple[str, str, str | None]:
    """The heading squeezed, the same without its unit or its remark in brackets, and the unit."""
    words = _words(heading)
    full = "".join(words)
    if brackets := _BRACKETS.search(heading):
        return full, squeeze(heading[: brackets.start()]), _UNIT_OF.get(squeeze(brackets[1]))
    if len(words) > 1 and words[-1] in _UNIT_OF:
        return full, "".join(words[:-1]), _UNIT_OF[words[-1]]
    if joined := _JOINED_UNIT.fullmatch(full):
        return full, joined[1], _UNIT_OF[joined[2]]
    return full, full, None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())
