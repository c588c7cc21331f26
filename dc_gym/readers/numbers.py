"""Numbers as people write them: decimal points or commas, typographic signs, units, and words for none."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dc_gym.readers.columns import Quantity, as_unit

NO_VALUE = frozenset({"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})
NO_RESULT = "=formula"  # Stands for a workbook's formula that has no stored value.

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")
_MILLIWATTS = {"milliwatts": 1.0, "watts": 1e3, "kilowatts": 1e6}
_HEMISPHERES = {"latitude": "ns", "longitude": "ew"}
_ANGLE = re.compile(r"[+nsew-]? ?(?:\d+(?:[.,]\d+)?(?:[°'\"′’”: nsew-]+|$))+", re.ASCII)


class Numbers(NamedTuple):
    value: np.ndarray  # NaN where a field has none, or is at fault.
    faults: dict[str, np.ndarray]  # For each cause, which fields have it.
    mark: str = ""  # The decimal mark, if any field has one.
    in_doubt: str = ""  # A field whose mark, like that of all the others, may as well separate thousands.


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(_tidy(field)) is not None


def is_empty(field: str) -> bool:
    return _tidy(field) in NO_VALUE


def usual_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def read_numbers(
    fields: np.ndarray, quantity: Quantity, unit: str | None = None, codes: Sequence[str] = ()
) -> Numbers:
    """Floats or texts in `unit`, converted to the quantity's own. `codes` stand for no value."""
    codes = [_tidy(code) for code in (*codes, *quantity.missing)]
    if fields.dtype != object:
        return _in_range(_converted(_without_codes(fields, codes), unit), quantity)
    of_field, distinct = pd.factorize(fields)
    text = pd.Series([_tidy(field) for field in distinct], dtype=object)
    is_none = text.isin([*NO_VALUE, *codes]).to_numpy()
    is_plain = text.str.fullmatch(_NUMBER).to_numpy(bool) & ~is_none
    value = np.full(len(text), np.nan)
    value[is_plain] = [float(number.replace(",", ".")) for number in text[is_plain]]
    value = _converted(_without_codes(value, codes), unit)
    is_unread = ~is_plain & ~is_none
    for place, other in zip(np.flatnonzero(is_unread), text[is_unread], strict=True):
        with contextlib.suppress(ValueError):
            value[place], is_unread[place] = _with_letters(other, quantity), False
    value, faults, *_ = _in_range(value, quantity)
    side = _HEMISPHERES.get(quantity.names[0], "")[:1].upper()
    also = f", or a {quantity.names[0]} such as 12°34'56\"{side}" if side else ""
    advice = "Use no separator of thousands, and name a code with --missing"
    faults[f"is not a number{also}. {advice}"] = is_unread

    has = {
        mark: is_plain & ~np.isnan(value) & text.str.contains(mark, regex=False).to_numpy(bool)
        for mark in ".,"
    }
    mark, other = sorted(has, key=lambda mark: has[mark].argmax() if has[mark].any() else math.inf)
    marked, in_doubt = text[has[mark]], ""
    if has[other].any():
        first = marked.iloc[0][:60]
        faults[f"has another decimal mark than {first!r}. Use one, and none for thousands"] = has[other]
    if len(marked) and all(map(_MAYBE_THOUSANDS.fullmatch, marked)):
        thousands = _converted(marked.str.replace(mark, "").to_numpy(float), unit)
        in_doubt = "" if np.isnan(_in_range(thousands, quantity).value).any() else marked.iloc[0]
    faults = {cause: is_bad[of_field] for cause, is_bad in faults.items() if is_bad.any()}
    return Numbers(value[of_field], faults, mark * bool(len(marked)), in_doubt)


def _without_codes(value: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    for code in (float(code.replace(",", ".")) for code in codes if _NUMBER.fullmatch(code)):
        value = np.where(np.isclose(value, code, 1e-7, 0), np.nan, value)  # It may have been a float32.
    return value


def _converted(value: np.ndarray, unit: str | None) -> np.ndarray:
    if unit in _MILLIWATTS:  # No watts at all are out of any range.
        return np.where(value <= 0, np.inf, 10 * np.log10(value.clip(1e-99, 1e99) * _MILLIWATTS[unit]))
    return value + 30 if unit == "dBW" else value * 0.3048 if unit == "feet" else value


def _in_range(value: np.ndarray, quantity: Quantity) -> Numbers:
    if quantity.unit == "dBm":  # No power, or a simulator's path through a hill. A logger's code is whole.
        value = np.where((value == -np.inf) | ((value < -300) & (value != np.floor(value))), np.nan, value)
    is_bad = (value < quantity.least) | (value > quantity.most)
    cause = quantity.advice or f"is not from {quantity.least:g} to {quantity.most:g}"
    return Numbers(np.where(is_bad, np.nan, value), {cause: is_bad} if is_bad.any() else {})


def _with_letters(text: str, quantity: Quantity) -> float:
    """A number followed by its unit, or an angle in degrees, minutes and seconds."""
    number = _NUMBER.match(text)
    if number and (unit := as_unit(text[number.end() :])) and unit in (quantity.unit, *quantity.other_units):
        return float(_converted(np.array(float(number[0].replace(",", "."))), unit))
    sides = _HEMISPHERES.get(quantity.names[0])
    if not sides or len(text) > 40 or not _ANGLE.fullmatch(text):
        raise ValueError(text)
    letters = re.findall(r"[a-z]", text)
    parts = [float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", text, re.ASCII)]
    has_one_sign = not text.endswith("-") and (not letters or (letters[0] in sides and text[0] != "-"))
    are_sexagesimal = not any(part % 1 for part in parts[:-1]) and all(part <= 60 for part in parts[1:])
    if len(letters) > 1 or len(parts) > 3 or not has_one_sign or not are_sexagesimal:
        raise ValueError(text)
    sign = -1 if text[0] == "-" or letters == [sides[1]] else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))


def _tidy(field: str) -> str:
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field.replace("º", "°")).translate(_DASHES)
    return field.strip().lower()
