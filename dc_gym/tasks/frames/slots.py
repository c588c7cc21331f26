"""A frame's tuples: their rates after the gaps of a change, and their costs."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE
from dc_gym.radio.tuples import add_link, fill_slots, prune, set_link
from dc_gym.tasks.frames.state import Course, FrameTables


class Boundary(NamedTuple):
    """What one copy's tuples are made from. `FrameArrays` says what each field is."""

    course: Course
    rate: np.ndarray  # (cells, users), the macros first.
    parent: np.ndarray
    previous: np.ndarray
    links: np.ndarray


@kernel(allocates=False)
def offer_tuples(boundary: Boundary, dual_parent: np.ndarray, rows: np.ndarray, tables: FrameTables) -> None:
    """What a controller chooses from: each user's best `candidates` tuples before gaps, and its own pico.

    Holding any of them saves the user's stall.
    """
    course, links = boundary.course, boundary.links
    for user in range(course.users):
        count = 0
        for pico in range(course.dual_picos):
            count = add_link(links, count, boundary.rate, course.macros, dual_parent, user, pico)
        if count > course.candidates:
            prune(links, count, course.candidates)
            count = course.candidates
        if course.is_single:
            count = _split(boundary, count)
        count = _list_once(boundary, count, user, boundary.previous[user])
        _fill(boundary, count, user, rows[user].stall_cost, tables)


@kernel(allocates=False)
def list_wishes(boundary: Boundary, wish: np.ndarray, tables: FrameTables) -> None:
    """The only tuples that repair could give each user, among them all. Their costs are those of changes."""
    course = boundary.course
    for user in range(course.users):
        count = _list_once(boundary, 0, user, wish[user])
        if course.serves_everyone:
            count = _list_once(boundary, count, user, boundary.previous[user])
            for pico in range(course.picos if count == 0 else 0):  # Pruning keeps the strongest pico.
                count = _list(boundary, count, user, pico)
        _fill(boundary, count, user, 0.0, tables)


@kernel(allocates=False, inner=True)
def has_macro_leg(course: Course, pico: int) -> bool:
    """Under single connectivity a macro serves only through its placeholder."""
    return not course.is_single or course.macros + pico >= course.cells


@kernel(allocates=False, inner=True)
def _list(boundary: Boundary, count: int, user: int, pico: int) -> int:
    """List one more pico, if it has a rate. Returns the new count."""
    link = boundary.links[count]
    add_link(boundary.links, count, boundary.rate, boundary.course.macros, boundary.parent, user, pico)
    link.macro_rate *= has_macro_leg(boundary.course, pico)
    return count + (link.macro_rate + link.pico_rate > 0)


@kernel(allocates=False, inner=True)
def _list_once(boundary: Boundary, count: int, user: int, pico: int) -> int:
    """The same, unless the pico is NONE or is listed."""
    is_new = pico != NONE
    for index in range(count):
        is_new &= boundary.links[index].pico != pico
    return _list(boundary, count, user, pico) if is_new else count


@kernel(allocates=False, inner=True)
def _split(boundary: Boundary, count: int) -> int:
    """As `single_connectivity` does: each link's pico alone, and each of their macros alone, once."""
    course, links, end = boundary.course, boundary.links, count
    for index in range(count):
        link, is_first = links[index], True
        for other in range(count, end):
            is_first &= links[other].macro != link.macro
        if is_first:
            set_link(links[end], course.cells - course.macros + link.macro, link.macro, link.macro_rate, 0.0)
            end += 1
        link.macro_rate = 0.0
    kept = 0
    for index in range(end):
        links[kept] = links[index]
        kept += links[kept].macro_rate + links[kept].pico_rate > 0
    return kept


@kernel(allocates=False, inner=True)
def _apply_gaps(boundary: Boundary, count: int, previous: int) -> None:
    """With one leg, any change is a single handover, and no other leg serves the user through it."""
    course = boundary.course
    for index in range(count):
        link = boundary.links[index]
        if link.macro != boundary.parent[previous] and not course.is_single:
            link.macro_rate *= course.after_new_macro
            link.pico_rate *= course.after_new_macro
        elif link.pico != previous:
            link.macro_rate *= course.after_new_pico if course.is_single else 1.0
            link.pico_rate *= course.after_new_pico


@kernel(allocates=False, inner=True)
def _fill(boundary: Boundary, count: int, user: int, saved: float, tables: FrameTables) -> None:
    picos, previous = tables.tuple_pico[user], boundary.previous[user]
    if previous != NONE:
        _apply_gaps(boundary, count, previous)
    fill_slots(boundary.links, count, picos, tables.tuple_macro_rate[user], tables.tuple_pico_rate[user])
    for slot, pico in enumerate(picos):
        is_change = previous != NONE and pico != previous
        tables.tuple_cost[user, slot] = (
            boundary.course.change_cost * is_change - saved if pico != NONE else 0.0
        )
