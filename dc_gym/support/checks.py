"""Checks on single arguments. Each error names the argument, and what it must be."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from dc_gym.errors import InputError, unknown_name


def check_choice(argument: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise unknown_name(argument, value, names)
    return value


def check_names(what: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `given` that is not `known`."""
    for name in given:
        check_choice(what, name, known)


def take(keywords: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove those of `names` that `keywords` has, and return them."""
    return {name: keywords.pop(name) for name in names if name in keywords}


def check_integer(argument: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """Return `value` as an int if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{argument} must be a whole number{_range(least, most)}, not {value!r}")
    return int(value)


def check_number(argument: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number in range."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or not least <= float(value) <= most:
        raise InputError(f"{argument} must be a finite number{_range(least, most)}, not {value!r}")
    return float(value)


def check_flag(argument: str, value: Any) -> bool:
    """Return `value` as a bool. Text is refused, because "false" would count as true."""
    if value not in (True, False):
        raise InputError(f"{argument} must be true or false, not {value!r}")
    return bool(value)


def _range(least: float, most: float) -> str:
    if most < math.inf:
        return f" from {least:,} to {most:,}"
    return f" of at least {least:,}" if least > -math.inf else ""
