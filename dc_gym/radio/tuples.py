"""From peak rates to each user's candidate (user, pico) tuples."""

from typing import TYPE_CHECKING

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.records import Record
from dc_gym.errors import InputError
from dc_gym.support.checks import check_integer

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_TUPLES = 4_000_000


class Link(Record):
    """One of a user's tuples, before pruning."""

    pico: int
    macro: int
    macro_rate: float
    pico_rate: float


LINK = Link.dtype  # A kernel can read a global type, but not a class's attribute.


def count_candidates(candidates: object, picos: int) -> int:
    """How many tuples each user keeps. None or "all" keeps every one."""
    if candidates is None or str(candidates) == "all":
        return picos
    return min(check_integer("candidates", candidates, least=min(2, picos)), picos)


def check_size(users: int, slots: int) -> None:
    """Refuse a ground set that would not fit in memory."""
    if users * slots > MAX_TUPLES:
        raise InputError(
            f"{users:,} users with up to {slots:,} tuples each pass the limit of {MAX_TUPLES:,} tuples. "
            "Take fewer users, or fewer candidates for each"
        )


@kernel(allocates=False)
def fill_slots(
    links: np.ndarray, count: int, pico: np.ndarray, macro_rate: np.ndarray, pico_rate: np.ndarray
) -> None:
    """Fill one user's slots from `links[:count]`, highest total rate first. It reorders `links`.

    Every link must have a rate above zero. If there are more links than slots they are pruned, taking in turn
    the strongest pico left, and the strongest pico of the strongest macro left.
    """
    slots = len(pico)
    if count > slots:
        prune(links, count, slots)
        count = slots
    for slot in range(slots):
        pico[slot], macro_rate[slot], pico_rate[slot] = -1, 0.0, 0.0
    for index in range(count):
        link = links[index]
        total = link.macro_rate + link.pico_rate
        slot = index
        while slot > 0 and (total, -link.pico) > (
            macro_rate[slot - 1] + pico_rate[slot - 1],
            -pico[slot - 1],
        ):
            pico[slot] = pico[slot - 1]
            macro_rate[slot], pico_rate[slot] = macro_rate[slot - 1], pico_rate[slot - 1]
            slot -= 1
        pico[slot], macro_rate[slot], pico_rate[slot] = link.pico, link.macro_rate, link.pico_rate


@kernel(allocates=False)
def prune(links: np.ndarray, count: int, slots: int) -> None:
    """Move the `slots` links to keep to the front. There must be more."""
    kept = 0
    last_rate, last_macro = np.inf, 0
    while kept < slots:
        _exchange(links[kept], links[_strongest_pico(links, kept, count)])
        kept += 1
        if kept == slots:
            break
        best = _next_macro(links, count, last_rate, last_macro)
        if best >= 0:
            last_rate, last_macro = links[best].macro_rate, links[best].macro
            if best >= kept:
                _exchange(links[kept], links[best])
                kept += 1


# The next two first find the highest rate, and then the few links that have it: that takes far fewer
# unpredictable branches than comparing whole keys.


@kernel(allocates=False, inner=True)
def _strongest_pico(links: np.ndarray, first: int, count: int) -> int:
    highest, best = 0.0, -1
    for index in range(first, count):
        highest = max(highest, links[index].pico_rate)
    for index in range(first, count):
        link = links[index]
        if link.pico_rate == highest and (best < 0 or _by_pico(link) > _by_pico(links[best])):
            best = index
    return best


@kernel(allocates=False, inner=True)
def _next_macro(links: np.ndarray, count: int, last_rate: float, last_macro: int) -> int:
    """The link to the strongest pico of the macro that ranks next after the last one, or -1."""
    highest, best = 0.0, -1
    for index in range(count):
        highest = max(highest, links[index].macro_rate * _is_later(links[index], last_rate, last_macro))
    for index in range(count if highest > 0 else 0):
        link = links[index]
        if (link.macro_rate == highest) & _is_later(link, last_rate, last_macro) and (
            best < 0 or _by_macro(link) > _by_macro(links[best])
        ):
            best = index
    return best


@kernel(allocates=False, inner=True)
def _is_later(link: Link, last_rate: float, last_macro: int) -> bool:
    return (link.macro_rate < last_rate) | ((link.macro_rate == last_rate) & (link.macro > last_macro))


@kernel(allocates=False, inner=True)
def _by_pico(link: Link) -> tuple[float, int]:
    return link.macro_rate, -link.pico


@kernel(allocates=False, inner=True)
def _by_macro(link: Link) -> tuple[int, float, int]:
    return -link.macro, link.pico_rate, -link.pico


@kernel(allocates=False, inner=True)
def _exchange(one: Link, other: Link) -> None:
    one.pico, other.pico = other.pico, one.pico
    one.macro, other.macro = other.macro, one.macro
    one.macro_rate, other.macro_rate = other.macro_rate, one.macro_rate
    one.pico_rate, other.pico_rate = other.pico_rate, one.pico_rate


def build_tuples(
    macro_rate: "csr_array", pico_rate: "csr_array", parent: np.ndarray, candidates: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (users, slots) tables of pico, macro rate and pico rate, from rates that store no zeros."""
    family_size = np.bincount(parent, minlength=macro_rate.shape[1])
    family_start = np.concatenate([[0], np.cumsum(family_size)])
    rows = [
        (rates.indptr.astype(np.int64), rates.indices.astype(np.int64), rates.data)
        for rates in (macro_rate, pico_rate)
    ]
    users = macro_rate.shape[0]
    slots = max(1, min(_most_tuples(rows[0], rows[1], parent, family_size), candidates or len(parent)))
    check_size(users, slots)
    tables = np.empty((users, slots), np.int64), np.empty((users, slots)), np.empty((users, slots))
    _fill_tables(rows[0], rows[1], parent, np.argsort(parent, kind="stable"), family_start, *tables)
    return tables


Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A sparse matrix by rows: where each row starts, and each entry's cell and rate."""


@kernel
def _most_tuples(macros: Rows, picos: Rows, parent: np.ndarray, family_size: np.ndarray) -> int:
    (macro_start, heard_macro, _), (pico_start, heard_pico, _) = macros, picos
    last_heard_by = np.full(len(family_size), -1)
    most = 0
    for user in range(len(macro_start) - 1):
        count = 0
        for entry in range(macro_start[user], macro_start[user + 1]):
            last_heard_by[heard_macro[entry]] = user
            count += family_size[heard_macro[entry]]
        for entry in range(pico_start[user], pico_start[user + 1]):
            count += last_heard_by[parent[heard_pico[entry]]] != user
        most = max(most, count)
    return most


@kernel
def _fill_tables(
    macros: Rows,
    picos: Rows,
    parent: np.ndarray,
    family: np.ndarray,
    family_start: np.ndarray,
    tuple_pico: np.ndarray,
    tuple_macro_rate: np.ndarray,
    tuple_pico_rate: np.ndarray,
) -> None:
    (macro_start, heard_macro, macro_rate), (pico_start, heard_pico, pico_rate) = macros, picos
    users, slots = tuple_pico.shape
    links = np.empty(len(parent), LINK)
    rate_of_macro = np.zeros(len(family_start) - 1)
    last_heard_by = np.full(len(parent), -1)
    for user in range(users):
        count = 0
        for entry in range(macro_start[user], macro_start[user + 1]):
            rate_of_macro[heard_macro[entry]] = macro_rate[entry]
        for entry in range(pico_start[user], pico_start[user + 1]):
            pico = heard_pico[entry]
            last_heard_by[pico] = user
            set_link(links[count], pico, parent[pico], rate_of_macro[parent[pico]], pico_rate[entry])
            count += 1
        for entry in range(macro_start[user], macro_start[user + 1]):
            macro = heard_macro[entry]
            enough = count + slots  # A macro's unheard picos are all alike, so pruning needs no more.
            for member in range(family_start[macro], family_start[macro + 1]):
                if count == enough:
                    break
                if last_heard_by[family[member]] != user:
                    set_link(links[count], family[member], macro, macro_rate[entry], 0.0)
                    count += 1
            rate_of_macro[macro] = 0.0
        fill_slots(links, count, tuple_pico[user], tuple_macro_rate[user], tuple_pico_rate[user])


@kernel(allocates=False, inner=True)
def set_link(link: Link, pico: int, macro: int, macro_rate: float, pico_rate: float) -> None:
    """Fill one `Link`."""
    link.pico, link.macro, link.macro_rate, link.pico_rate = pico, macro, macro_rate, pico_rate


@kernel(allocates=False, inner=True)
def add_link(
    links: np.ndarray, count: int, rate: np.ndarray, macros: int, parent: np.ndarray, user: int, pico: int
) -> int:
    """List a user's tuple with `pico` after the first `count` links, if it has a rate. Returns the new count.

    `rate` is (cells, users), the macros first. Placeholders have no row.
    """
    macro_rate = rate[parent[pico], user]
    pico_rate = rate[macros + pico, user] if macros + pico < len(rate) else 0.0
    set_link(links[count], pico, parent[pico], macro_rate, pico_rate)
    return count + (macro_rate + pico_rate > 0)
