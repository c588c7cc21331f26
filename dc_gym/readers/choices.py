"""What a user may say about a table: its columns' roles, the rows to keep, and how it is stored."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from string import digits
from typing import Any

from dc_gym.errors import InputError, unknown_name
from dc_gym.readers.columns import Quantity
from dc_gym.support.checks import check_flag

Pairs = Mapping[str, Any] | None
"""Each key's value, or a list of its values."""


@dataclasses.dataclass(frozen=True)
class Choices:
    """The readers' keywords of the same names, checked. Make them with `of`."""

    columns: tuple[tuple[str, str], ...] = ()  # (role, heading)
    where: tuple[tuple[str, str], ...] = ()  # (heading, value). A heading that ends in ! leaves the rows out.
    within: tuple[float, ...] | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    is_main: bool = True

    @classmethod
    def of(
        cls,
        roles: Iterable[Quantity],
        columns: Pairs,
        where: Pairs,
        within: Sequence[float] | None,
        sheet: str | None,
        encoding: str | None,
        skip_bad_rows: bool,
        numbered: Sequence[str] = (),
    ) -> "Choices":
        """A role is a name of one of `roles`, perhaps with a unit; or one of `numbered`, with a number."""
        roles, named = list(roles), _pairs("columns", columns)
        for role, _ in named:
            if all(quantity.rank(role) is None for quantity in roles) and role.rstrip(digits) not in numbered:
                raise unknown_name("role of a column", role, (quantity.names[0] for quantity in roles))
        return cls(
            named,
            _pairs("where", where),
            None if within is None else _check_area(within),
            None if sheet is None else str(sheet),
            None if encoding is None else _check_encoding(encoding),
            check_flag("skip_bad_rows", skip_bad_rows),
        )

    @property
    def has_no_header(self) -> bool:
        """Whether the columns are given by their numbers, as #1, #2 and so on."""
        return self.is_main and any(
            re.fullmatch(r"#\d+", part) for _, each in self.columns for part in each.split("+")
        )

    def for_companion(self) -> "Choices":
        """What also holds for the table of users or cells that goes with the main one."""
        return dataclasses.replace(self, where=(), sheet=None, is_main=False)


def _pairs(argument: str, given: Pairs) -> tuple[tuple[str, str], ...]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict, not {given!r}")
    return tuple(
        (str(key).strip(), str(value).strip())
        for key, values in (given or {}).items()
        for value in (values if isinstance(values, list | tuple | set) else [values])
    )


def _check_area(within: Any) -> tuple[float, ...]:
    try:
        area = tuple(map(float, within.split(",") if isinstance(within, str) else within))
    except (TypeError, ValueError):
        area = ()
    if len(area) != 3 or not all(map(math.isfinite, area)) or area[2] <= 0:
        raise InputError(f"within must be a latitude, a longitude and a radius in km above 0, not {within!r}")
    return area


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"unknown encoding {name!r}. Usual ones are gbk, big5, shift_jis, euc_kr, cp1250, "
            "cp1251 and latin1"
        ) from None
    return name
