"""Learning curves: a user's own in the form that the journal keeps, and the mean of several seeds'."""

import csv
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_number

EFFORTS, SCORES = ("steps", "seconds"), ("share", "utility")

Curve = list[dict[str, float]]


def as_curves(name: str, given: Any) -> list[Curve]:
    """One curve for each training seed, from a CSV file, a list of points, or a list of those."""
    if isinstance(given, str | os.PathLike):
        return [_checked(os.fspath(given), _read(given))]
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else []
    if items and all(isinstance(item, str | os.PathLike | list | tuple) for item in items):
        return [curve for item in items for curve in as_curves(name, item)]
    return [_checked(f"the curve of {name}", items)]


def over_seeds(curves: list[Curve], effort: str, score: str) -> np.ndarray:
    """(4, points): the efforts that every seed reached, and their mean, least and greatest score there."""
    lines = [sorted((at[effort], at[score]) for at in one if effort in at and score in at) for one in curves]
    if not (seeds := [np.array(line, float).T for line in lines if line]):
        return np.empty((4, 0))
    first, last = max(seed[0, 0] for seed in seeds), min(seed[0, -1] for seed in seeds)
    spent = np.unique([each for seed in seeds for each in seed[0] if first <= each <= last])
    scores = np.array([np.interp(spent, *seed) for seed in seeds])
    return np.array([spent, scores.mean(axis=0), scores.min(axis=0), scores.max(axis=0)])


def _read(path: storage.PathLike) -> list[dict[str, Any]]:
    """The rows of a CSV file as a spreadsheet saves it, where semicolons come with decimal commas."""
    with storage.reading(path, "curve"):
        content = Path(path).expanduser().read_bytes()
        lines = content.decode(json.detect_encoding(content), "replace").lower().strip().splitlines()
        separator = max(",;\t", key=lines[0].count)
        rows = list(csv.DictReader(lines, delimiter=separator, skipinitialspace=True))
    if any(any(row.pop(None, ())) for row in rows):
        raise InputError(f"{path} has a row with more fields than its header")
    points = ({key.strip(): _cell(text, separator) for key, text in row.items() if text} for row in rows)
    return list(filter(None, points))


def _cell(text: str, separator: str) -> float | str:
    try:
        return float(text.replace(",", ".") if separator == ";" else text)
    except ValueError:
        return text


def _checked(source: str, points: list[Any]) -> Curve:
    needs = "steps or seconds, and share or utility, as in {'steps': 1000, 'utility': 410.5}"
    if not points:
        raise InputError(f"{source} must be a CSV file or a list of points, each with {needs}")
    curve = []
    for number, point in enumerate(points, start=1):
        if not (isinstance(point, Mapping) and point.keys() & EFFORTS and point.keys() & SCORES):
            raise InputError(f"point {number} of {source} must have {needs}")
        known = [key for key in (*EFFORTS, *SCORES) if key in point]
        curve.append({key: check_number(f"{key} at point {number} of {source}", point[key]) for key in known})
    return curve
