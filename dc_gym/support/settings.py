"""Groups of settings that check themselves."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from dc_gym.support.checks import check_choice, check_integer, check_names, check_number


def setting(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A field whose value passes through `check(name, value, *limits)`."""
    return dataclasses.field(default=default, metadata={"check": check, "limits": limits})


def number(default: float, least: float, most: float) -> Any:
    return setting(float(default), check_number, least, most)


def unlimited(default: float, least: float) -> Any:
    """A number that may be infinite, which JSON spells "inf"."""
    return setting(float(default), _check_unlimited, least)


def _check_unlimited(name: str, value: Any, least: float) -> float:
    return math.inf if str(value) == "inf" else check_number(f"{name}, unless it is inf,", value, least)


def integer(default: int, least: int, most: int) -> Any:
    return setting(default, check_integer, least, most)


def choice(*names: str) -> Any:
    """One of these names, by default the first."""
    return setting(names[0], check_choice, names)


def optional(check: Callable[..., Any]) -> Callable[..., Any]:
    """The same check, but that it lets None through."""
    return lambda name, value, *limits: None if value is None else check(name, value, *limits)


def as_record(**values: float) -> Any:
    """Numbers as one NumPy record, which a kernel takes for the price of one argument."""
    fields: Any = tuple((name, type(value)) for name, value in values.items())
    return np.array(tuple(values.values()), record_type(fields))[()]


@functools.cache
def record_type(fields: tuple[tuple[str, Any], ...]) -> np.dtype:
    # Numba knows a record type by its identity, and keeps each one that it meets.
    return np.dtype(list(fields), align=True)


@dataclasses.dataclass(frozen=True)
class Settings:
    """A frozen group of `setting` fields that checks itself."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = field.metadata["check"](field.name, getattr(self, field.name), *field.metadata["limits"])
            object.__setattr__(self, field.name, value)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    def replace(self, **changes: Any) -> Self:
        """A copy with other values."""
        check_names("setting", changes, self.names())
        return dataclasses.replace(self, **changes)

    def numbers(self) -> dict[str, float]:
        """The fields that hold numbers."""
        return {name: value for name in self.names() if isinstance(value := getattr(self, name), int | float)}
