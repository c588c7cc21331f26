"""Numbers as people write them: decimal points or commas, typographic signs, and words for no value."""

import math
import re
import unicodedata
from collections.abc import Sequence

from dc_gym.readers.columns import Quantity, as_unit

Codes = str | float | Sequence[str | float] | None
"""A file's own codes for no value: none, one or several."""

NO_VALUE = frozenset({"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})

_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")
_MILLIWATTS = {"milliwatts": 1.0, "watts": 1e3, "kilowatts": 1e6}
_HEMISPHERES = {"latitude": "ns", "longitude": "ew"}
_ANGLE = re.compile(r"[+nsew-]? ?(?:\d+(?:[.,]\d+)?(?:[°'\"′’”: nsew-]+|$))+", re.ASCII)
_MARK_NAMES = {".": "point", ",": "comma"}


def as_codes(missing: Codes) -> tuple[str, ...]:
    """The codes as a `Quantity` holds them."""
    if missing is None:
        return ()
    return tuple(map(str, missing if isinstance(missing, list | tuple | set) else [missing]))


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(_tidy(field)) is not None


def is_empty(field: str) -> bool:
    return _tidy(field) in NO_VALUE


class Numbers:
    """Reads one file's numbers, and remembers what they show of each quantity's decimal mark.

    Lists that were put together from several sources have points in one column and commas in the next.
    """

    def __init__(self, separator: str) -> None:
        self._usual_mark = "," if separator == ";" else "."
        self._first: dict[Quantity, tuple[str, str]] = {}  # The mark, and the number that had it.
        self._proven: set[Quantity] = set()

    def parse(self, field: str, quantity: Quantity) -> float:
        """The number in `field`, or NaN for none. A `ValueError` says what is wrong with any other."""
        text = _tidy(field)
        match = _NUMBER.fullmatch(text)
        value = float(text.replace(",", ".")) if match else math.nan
        if text in NO_VALUE or any(_is_code(text, value, code) for code in quantity.missing):
            return math.nan
        if not match:
            value, match = _with_letters(text, quantity)
        else:
            value = _converted(value, quantity.written_in)
        # The logarithm of no power, or a simulator's path through a hill. A logger's code is a whole number.
        if quantity.unit == "dBm" and (
            value == -math.inf or (value < min(quantity.least, -300) and value % 1)
        ):
            return math.nan
        if not quantity.least <= value <= quantity.most:
            raise ValueError(quantity.advice or f"is not from {quantity.least:g} to {quantity.most:g}")
        if match and (mark := match[1] or match[2]):
            self._see_mark(mark, match[0], quantity)
        return value

    def doubt(self) -> str | None:
        """A number whose mark, after the whole file, may as well separate thousands."""
        marks = {mark for mark, _ in self._first.values()}
        if marks == {self._usual_mark} or (len(marks) == 1 and self._proven):
            return None
        return next((text for each, (_, text) in self._first.items() if each not in self._proven), None)

    def _see_mark(self, mark: str, text: str, quantity: Quantity) -> None:
        other, example = self._first.setdefault(quantity, (mark, text))
        if other != mark:
            raise ValueError(
                f"has a decimal {_MARK_NAMES[mark]}, but {example[:60]!r} in the same file has a "
                f"{_MARK_NAMES[other]}. Use one decimal mark, and no separator of thousands"
            )
        if quantity not in self._proven and not (
            _MAYBE_THOUSANDS.fullmatch(text)
            and quantity.least
            <= _converted(float(text.replace(mark, "")), quantity.written_in)
            <= quantity.most
        ):
            self._proven.add(quantity)


def _converted(value: float, unit: str | None) -> float:
    if unit in _MILLIWATTS:
        if value <= 0:
            raise ValueError("is no power. If it is a code for no value, pass it as --missing")
        return 10 * math.log10(value * _MILLIWATTS[unit])
    return {"dBW": value + 30, "feet": value * 0.3048}.get(unit or "", value)


def _with_letters(text: str, quantity: Quantity) -> tuple[float, re.Match[str] | None]:
    """A number followed by its unit, or an angle in degrees, minutes and seconds."""
    number = _NUMBER.match(text)
    if number and (unit := as_unit(text[number.end() :])) and unit in (quantity.unit, *quantity.other_units):
        return _converted(float(number[0].replace(",", ".")), unit), number
    sides = _HEMISPHERES.get(quantity.names[0] if quantity.names else "")
    if not sides or len(text) > 40:
        raise ValueError("is not a number")
    letters = re.findall(r"[a-z]", text)
    parts = [float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", text, re.ASCII)]
    if (
        not _ANGLE.fullmatch(text)
        or letters not in ([], [sides[0]], [sides[1]])
        or (letters and text[0] == "-")
        or text.endswith("-")
        or not 1 <= len(parts) <= 3
        or any(part % 1 for part in parts[:-1])
        or any(part > 60 for part in parts[1:])
    ):
        raise ValueError(f"is not a number, or a {quantity.names[0]} such as 12°34'56\"{sides[0].upper()}")
    sign = -1 if text[0] == "-" or letters == [sides[1]] else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts)), None


def _tidy(field: str) -> str:
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field.replace("º", "°")).translate(_DASHES)
    return field.strip().lower()


def _is_code(text: str, value: float, code: str) -> bool:
    code = _tidy(code)
    return text == code or (_NUMBER.fullmatch(code) is not None and value == float(code.replace(",", ".")))
