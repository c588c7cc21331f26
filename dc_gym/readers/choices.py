"""The keywords that all readers share, and the doubts that an import goes on despite."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from string import digits
from typing import Any

from dc_gym.errors import InputError, unknown_name
from dc_gym.readers.columns import Quantity
from dc_gym.readers.notes import WARNING, Note, print_note
from dc_gym.support.checks import check_flag, check_names, take

DOUBTS = ("operators", "twins", "radiated-power", "serving-only", "placeholder", "times", "speeds")


class Choices:
    """Takes its keywords out of a reader's, and checks them. `read_sites` documents them.

    Attributes:
        columns: (role, heading) pairs. A role is a name of one of `roles`, perhaps with a unit; or one of
            `numbered`, with a number.
        where: The values for each heading. A heading that ends in ! leaves their rows out.
        accepted: Those of the doubts in `accept` that have arisen.
        said: What has been noted of one table, and need not be of the next.
    """

    def __init__(
        self, keywords: dict[str, Any], roles: Sequence[Quantity], numbered: Sequence[str] = ()
    ) -> None:
        named = _lists("columns", keywords.pop("columns", None))
        for role in named:
            if all(quantity.rank(role) is None for quantity in roles) and role.rstrip(digits) not in numbered:
                raise unknown_name("role of a column", role, (quantity.names[0] for quantity in roles))
        self.columns = [(role, heading) for role, headings in named.items() for heading in headings]
        self.where = _lists("where", keywords.pop("where", None))
        self.within = _check_area(keywords.pop("within", None))
        self.sheet: str | None = keywords.pop("sheet", None)
        self.encoding = str(keywords.pop("encoding", None) or "windows-1252")
        self.skip_bad_rows = check_flag("skip_bad_rows", keywords.pop("skip_bad_rows", False))
        self.missing = _texts(keywords.pop("missing", None))
        self.terms = take(keywords, ("weight", "min_rate", "max_rate"))
        self.note: Note = keywords.pop("note", print_note)
        self.accept = _texts(keywords.pop("accept", None))
        check_names("doubt", self.accept, DOUBTS)
        self.accepted, self.said = list[str](), set[str]()

    @property
    def has_no_header(self) -> bool:
        """Whether the columns are given by their numbers, as #1, #2 and so on."""
        return any(re.match(r"#\d", heading) for _, heading in self.columns)

    def doubt(self, name: str, words: str) -> None:
        """Refuse a network that we believe to be wrong, unless the user accepts this doubt."""
        if name not in self.accept:
            raise InputError(f"{words}. To go on regardless, pass --accept {name}")
        self.accepted.append(name)
        self.note(f"{WARNING}{words}. Accepted as {name!r}, which every report will show")


def _texts(given: Any) -> list[str]:
    values = [] if given is None else given if isinstance(given, list | tuple | set) else [given]
    return [str(value).strip() for value in values]


def _lists(argument: str, given: Any) -> dict[str, list[str]]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict, not {given!r}")
    return {str(key).strip(): _texts(values) or ["none"] for key, values in (given or {}).items()}


def _check_area(within: str | Iterable[float] | None) -> tuple[float, ...] | None:
    if within is None:
        return None
    try:
        area = tuple(map(float, within.split(",") if isinstance(within, str) else within))
    except (TypeError, ValueError):
        area = ()
    if len(area) != 3 or not all(map(math.isfinite, area)) or area[2] <= 0:
        raise InputError(f"within must be a latitude, a longitude and a radius in km above 0, not {within!r}")
    return area
