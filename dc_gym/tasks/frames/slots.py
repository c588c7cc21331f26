"""A frame's tuples: their rates after the gaps of a change, and their costs."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE
from dc_gym.radio.tuples import LINK, add_link, fill_slots, prune

SLOTS_TO_SCORE = 2


class Boundary(NamedTuple):
    """What a frame's tuples are made from."""

    rate: np.ndarray  # (cells, users), the macros first.
    macros: int
    parent: np.ndarray
    previous: np.ndarray  # Each ongoing user's pico, and otherwise NONE.
    change: tuple[float, float, float]  # As in `FrameSettings`.


class FrameTables(NamedTuple):
    """(users, slots) each."""

    tuple_pico: np.ndarray
    tuple_macro_rate: np.ndarray
    tuple_pico_rate: np.ndarray
    tuple_cost: np.ndarray


def new_tables(users: int, slots: int) -> FrameTables:
    return FrameTables(np.empty((users, slots), np.int64), *np.empty((3, users, slots)))


@kernel
def offer_tuples(boundary: Boundary, candidates: int, stall_cost: np.ndarray, tables: FrameTables) -> None:
    """What a controller chooses from: each user's best `candidates` tuples before gaps, and its own pico.

    Holding any of them saves the user's `stall_cost`.
    """
    _offer_tuples(np.empty(len(boundary.parent) + 1, LINK), boundary, candidates, stall_cost, tables)


@kernel(allocates=False)
def _offer_tuples(
    links: np.ndarray, boundary: Boundary, candidates: int, stall_cost: np.ndarray, tables: FrameTables
) -> None:
    for user, previous in enumerate(boundary.previous):
        count = _list_all(links, boundary, user)
        if count > candidates:
            prune(links, count, candidates)
            count = _list(links, candidates, boundary, user, previous)
        _apply_gaps(links, count, boundary, previous)
        _fill(links, count, boundary, user, stall_cost[user], tables)


@kernel
def list_wishes(boundary: Boundary, wish: np.ndarray, serves_everyone: bool, tables: FrameTables) -> None:
    """The only tuples that repair could give each user, among them all. Their costs are those of changes."""
    _list_wishes(np.empty(len(boundary.parent) + 1, LINK), boundary, wish, serves_everyone, tables)


@kernel(allocates=False)
def _list_wishes(
    links: np.ndarray, boundary: Boundary, wish: np.ndarray, serves_everyone: bool, tables: FrameTables
) -> None:
    for user, previous in enumerate(boundary.previous):
        count = _list(links, 0, boundary, user, wish[user])
        if serves_everyone:
            count = _list(links, count, boundary, user, previous)
            count = count or _list_all(links, boundary, user)  # Pruning keeps the strongest pico.
        _apply_gaps(links, count, boundary, previous)
        _fill(links, count, boundary, user, 0.0, tables)


@kernel(allocates=False, inner=True)
def _list_all(links: np.ndarray, boundary: Boundary, user: int) -> int:
    count = 0
    for pico in range(len(boundary.parent)):
        count = add_link(links, count, boundary.rate, boundary.macros, boundary.parent, user, pico)
    return count


@kernel(allocates=False, inner=True)
def _list(links: np.ndarray, count: int, boundary: Boundary, user: int, pico: int) -> int:
    """List one more pico, unless it is NONE, has no rate, or is listed. Returns the new count."""
    is_new = pico != NONE
    for index in range(count):
        is_new &= links[index].pico != pico
    return (
        add_link(links, count, boundary.rate, boundary.macros, boundary.parent, user, pico)
        if is_new
        else count
    )


@kernel(allocates=False, inner=True)
def _apply_gaps(links: np.ndarray, count: int, boundary: Boundary, previous: int) -> None:
    after_new_pico, after_new_macro, _ = boundary.change
    for index in range(count if previous != NONE else 0):
        link = links[index]
        if link.macro != boundary.parent[previous]:
            link.macro_rate *= after_new_macro
            link.pico_rate *= after_new_macro
        elif link.pico != previous:
            link.pico_rate *= after_new_pico


@kernel(allocates=False, inner=True)
def _fill(
    links: np.ndarray, count: int, boundary: Boundary, user: int, saved: float, tables: FrameTables
) -> None:
    picos, previous = tables.tuple_pico[user], boundary.previous[user]
    fill_slots(links, count, picos, tables.tuple_macro_rate[user], tables.tuple_pico_rate[user])
    for slot, pico in enumerate(picos):
        is_change = previous != NONE and pico != previous
        tables.tuple_cost[user, slot] = boundary.change[2] * is_change - saved if pico != NONE else 0.0
