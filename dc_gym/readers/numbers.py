"""Numbers as people write them: with any decimal mark, thousands, sign and unit, or a word for none."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dc_gym.readers.columns import Quantity, as_unit, distinct_texts

NO_VALUE = frozenset({"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})
NO_RESULT = "=formula"  # Stands for a workbook's formula that has no stored value.

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<by>[.,' ])\d{3}((?P=by)\d{3})*((?!(?P=by))[.,]\d+)?")
_NEGATIVE = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # As accountants write it.
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019", "---'")
_MILLIWATTS = {"milliwatts": 1.0, "watts": 1e3, "kilowatts": 1e6}
_HEMISPHERES = {"latitude": "ns", "longitude": "ew"}
_ANGLE = re.compile(r"[+nsew-]? ?(?:\d+(?:[.,]\d+)?(?:[°'\"′”: nsew-]+|$))+", re.ASCII)


class Numbers(NamedTuple):
    value: np.ndarray  # NaN where a field has none, or is at fault.
    faults: dict[str, np.ndarray]  # For each cause, which fields have it.
    mark: str = ""  # The decimal mark, if any field has one.
    in_doubt: str = ""  # A field whose mark, like that of all the others, may as well separate thousands.
    thousands: str = ""  # What separates thousands, if some field shows it.


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(_tidy(field)) is not None


def is_empty(field: str) -> bool:
    return _tidy(field) in NO_VALUE


def usual_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def read_numbers(
    fields: pd.Series, quantity: Quantity, unit: str | None = None, codes: Sequence[str] = ()
) -> Numbers:
    """Numbers or texts in `unit`, converted to the quantity's own. `codes` stand for no value."""
    codes = [_tidy(code) for code in (*codes, *quantity.missing)]
    if fields.dtype.kind in "fiu":
        value = _without_codes(fields.to_numpy(float, na_value=np.nan), codes)
        return _in_range(_converted(value, unit), quantity)
    of_field, distinct = distinct_texts(fields)
    none, texts = {*NO_VALUE, *codes}, map(_tidy, distinct)
    text = np.array(["" if each in none else each for each in texts], object)
    units, is_unread, thousands = np.full(len(text), unit, object), np.zeros(len(text), bool), ""
    if odd := [place for place, each in enumerate(text) if each and not _NUMBER.fullmatch(each)]:
        text[odd], units[odd] = zip(*(_without_unit(each, quantity, unit) for each in text[odd]), strict=True)
        text, thousands = _without_thousands(text, odd)
        is_unread[odd] = [not _NUMBER.fullmatch(each) for each in text[odd]]
    angles, text[is_unread] = [_angle(each, quantity) for each in text[is_unread]], ""
    value = _without_codes(np.array([float(each.replace(",", ".") or "nan") for each in text]), codes)
    for one in set(units) - {None}:
        value[units == one] = _converted(value[units == one], one)
    value[is_unread] = angles
    is_unread &= np.isnan(value)
    value, faults, *_ = _in_range(value, quantity)
    side = _HEMISPHERES.get(quantity.names[0], "")[:1].upper()
    also = f", or a {quantity.names[0]} such as 12°34'56\"{side}" if side else ""
    faults[f"is not a number{also}. Name a code for no value with --missing"] = is_unread

    has = {mark: np.array([mark in each for each in text]) & ~np.isnan(value) for mark in ".,"}
    mark, other = sorted(has, key=lambda mark: has[mark].argmax() if has[mark].any() else math.inf)
    marked, in_doubt = text[has[mark]], ""
    if has[other].any():
        faults[f"has another decimal mark than {marked[0][:60]!r}. Use only one"] = has[other]
    if len(marked) and all(map(_MAYBE_THOUSANDS.fullmatch, marked)):
        larger = _converted(np.array([float(each.replace(mark, "")) for each in marked]), units[has[mark]][0])
        in_doubt = "" if np.isnan(_in_range(larger, quantity).value).any() else marked[0]
    faults = {cause: is_bad[of_field] for cause, is_bad in faults.items() if is_bad.any()}
    return Numbers(value[of_field], faults, mark * bool(len(marked)), in_doubt, thousands)


def _without_unit(text: str, quantity: Quantity, unit: str | None) -> tuple[str, str | None]:
    """A field with its sign in front, and its unit: the one that follows the number, or else the column's."""
    text = _NEGATIVE.sub(r"-\1\2", text)
    end = len(text) - len(re.split(r"\d", text)[-1])
    if end and (own := as_unit(text[end:])) and own in (quantity.unit, *quantity.other_units):
        return text[:end], own
    return text, unit


def _without_thousands(texts: np.ndarray, odd: list[int]) -> tuple[np.ndarray, str]:
    """A mark separates thousands in all of a column if in one of its fields it can do nothing else."""
    proofs = (_THOUSANDS.fullmatch(text) for text in texts[odd] if not _NUMBER.fullmatch(text))
    if not (by := next((found["by"] for found in proofs if found), "")):
        return texts, ""
    has_it = [(found := _THOUSANDS.fullmatch(text)) is not None and found["by"] == by for text in texts]
    return np.where(has_it, np.array([text.replace(by, "") for text in texts], object), texts), by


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


def _angle(text: str, quantity: Quantity) -> float:
    """A latitude or a longitude in degrees, minutes and seconds, or NaN."""
    sides = _HEMISPHERES.get(quantity.names[0])
    if not sides or len(text) > 40 or not _ANGLE.fullmatch(text):
        return math.nan
    letters = re.findall(r"[a-z]", text)
    parts = [float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", text, re.ASCII)]
    has_one_sign = not text.endswith("-") and (not letters or (letters[0] in sides and text[0] != "-"))
    are_sexagesimal = not any(part % 1 for part in parts[:-1]) and all(part <= 60 for part in parts[1:])
    if len(letters) > 1 or len(parts) > 3 or not has_one_sign or not are_sexagesimal:
        return math.nan
    sign = -1 if text[0] == "-" or letters == [sides[1]] else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))


def _tidy(field: str) -> str:
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field.replace("º", "°")).translate(_DASHES)
    return field.strip().lower()
