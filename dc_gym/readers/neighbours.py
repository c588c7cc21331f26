"""The columns in which a logger writes the serving cell and each of its neighbours, paired by their headings.

"N1_PCI" goes with "N1_RSRP" because both leave "n1" once the word for a cell or a signal is taken out.
"""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from dc_gym.readers.columns import squeeze, stated_unit, without_brackets

# Each kind's patterns, the best first.
_CELLS = ("phys?(ical)?(layer)?cellid(entity)?|pci|psc", "cellid(entity)?|eci|cid|bssid|cellname", "cell")
_SIGNALS = ("(ss|b)?rsrp", "rxlev(el)?|signal(strength|level)?|level|value|power", "rssi|rss|dbm")
_BANDS = ("(nr|e|u)?arfcn", "channel(number)?|freq(uency)?", "band")
_IDLE_WORDS = re.compile("cell|filtered|measured|dbm|^serving|^serv|tx|rx|dl")
_OF_NR = re.compile(r"(?<![a-z])(nr|5g)(?![a-z])", re.IGNORECASE)

PHYSICAL, GLOBAL, UNSTATED = range(3)
"""How a column names cells."""


class Group(NamedTuple):
    """The columns of one reading in a row."""

    cell: int
    signal: int
    band: int | None
    naming: int = UNSTATED
    is_nr: bool = False


def find_groups(headings: Sequence[str], is_rsrp: bool) -> dict[str, Group]:
    """Each group by what its headings have in common, which is "" for headings such as PCI and RSRP."""
    signals = _by_rest(headings, _SIGNALS if is_rsrp else _SIGNALS[::-1])
    cells = _by_rest(headings, _CELLS) if signals else {}
    rests = [rest for rest in signals if rest in cells]
    bands = _by_rest(headings, _BANDS) if rests else {}
    # Neighbours seldom have more than a physical id, and all groups must name a cell alike.
    order, numbered = (PHYSICAL, UNSTATED, GLOBAL), [rest for rest in rests if rest[-1:].isdigit()]
    if all(GLOBAL in cells[rest] for rest in rests) and any(
        cells[rest].keys() == {GLOBAL} for rest in numbered
    ):
        order = (GLOBAL, PHYSICAL, UNSTATED)
    groups = {}
    for rest in rests:
        naming = next(naming for naming in order if naming in cells[rest])
        signal = min(signals[rest].items())[1]
        band = min(bands[rest].items())[1] if rest in bands else None
        if cells[rest][naming] != signal:
            groups[rest] = Group(
                cells[rest][naming], signal, band, naming, bool(_OF_NR.search(headings[signal]))
            )
    # NR has a band of its own only beside a serving cell that is not NR.
    if all(group.is_nr for rest, group in groups.items() if rest not in numbered):
        return {rest: group._replace(is_nr=False) for rest, group in groups.items()}
    return groups


def naming_of(heading: str) -> int:
    return next((rank for rank, _ in _split(heading, _CELLS)), UNSTATED)


def _by_rest(headings: Sequence[str], patterns: tuple[str, ...]) -> dict[str, dict[int, int]]:
    """For what is left of each heading, the first column that matches each pattern."""
    found: dict[str, dict[int, int]] = {}
    for column, heading in enumerate(headings):
        for rank, rest in _split(heading, patterns):
            found.setdefault(rest, {}).setdefault(rank, column)
    return found


@functools.lru_cache(maxsize=4096)
def _split(heading: str, patterns: tuple[str, ...]) -> list[tuple[int, str]]:
    """The first pattern that the heading holds, if any, and the rest of the heading."""
    text = squeeze((without_brackets(heading) if stated_unit(heading) else heading)[:200])
    for rank, pattern in enumerate(patterns):
        if matches := list(re.finditer(pattern, text)):
            return [(rank, _IDLE_WORDS.sub("", text[: matches[-1].start()] + text[matches[-1].end() :]))]
    return []
