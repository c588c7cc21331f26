"""The rules of a frame. `score`, `play` and the environments all go through these kernels."""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import move_gain, total_value, update_shares
from dc_gym.engine.repair import grant_wishes
from dc_gym.engine.state import NONE, State, Tables, load
from dc_gym.tasks.frames.slots import Boundary, has_macro_leg, list_wishes, offer_tuples
from dc_gym.tasks.frames.state import Course, Endings, FrameArrays, FrameTables


@kernel(allocates=False)
def open_frames(arrays: FrameArrays, copies: np.ndarray) -> None:
    """Go on to the next frame of each copy's block, and offer its tuples as they are reported."""
    block = arrays.block
    for copy in copies:
        course = arrays.courses[copy]
        course.place += 1
        now, rows, previous = (copy, course.place), arrays.rows[copy], arrays.previous[copy]
        rate = (block.rate[now] if course.has_exact_reports else block.reported_rate[now])[: course.cells]
        _seat_users(course, block.user_id[now], block.speed_kmh[now], rows, previous, arrays.is_new[copy])
        _price_stalls(course, block.demand[now], previous, rows)
        _update_means(course, rate, arrays.is_new[copy], arrays.mean_rate[copy])
        boundary = Boundary(course, rate, arrays.parent[copy], previous, arrays.links[copy])
        offered = views_at(arrays.offered, copy)
        offer_tuples(boundary, arrays.dual_parent[copy], rows, offered)
        _fill_trends(boundary, arrays.mean_rate[copy], offered.tuple_pico, arrays.trends[copy])


@kernel(allocates=False)
def end_frames(arrays: FrameArrays, endings: Endings, copies: np.ndarray) -> None:
    """Repair each copy's wishes on the truth, and note who is served and what the frame is worth.

    All these copies use the first one's state, which so stays in the cache, and is no other thread's.
    """
    block = arrays.block
    for copy in copies:
        course, state = arrays.courses[copy], views_at(endings.states, copies[0])
        now, previous, service = (copy, course.place), arrays.previous[copy], endings.service[copy]
        parent, wished = arrays.parent[copy], views_at(endings.wished, copy)
        boundary = Boundary(course, block.rate[now][: course.cells], parent, previous, arrays.links[copy])
        list_wishes(boundary, endings.wish[copy], wished)
        load(state, as_tables(course, wished, parent, block.demand[now]))
        grant_wishes(state, endings.wish[copy], previous, arrays.order[copy])
        course.value = endings.values[now] = _serve(course, state, arrays.rows[copy], previous, service)
        for user in range(course.users):
            endings.services[now][user] = service[user]


@kernel(allocates=False, inner=True)
def as_tables(course: Course, tuples: FrameTables, parent: np.ndarray, demand: Any) -> Tables:
    """One copy's frame, as the engine loads it."""
    rows, asked = slice(course.users), demand[: course.users]
    pico, macro_rate, pico_rate, cost = tuples[0][rows], tuples[1][rows], tuples[2][rows], tuples[3][rows]
    weight, min_rate, max_rate, parent = asked.weight, asked.min_rate, asked.max_rate, parent[: course.picos]
    return Tables(pico, macro_rate, pico_rate, cost, parent, weight, min_rate, max_rate, course.macros)


@kernel(allocates=False, inner=True)
def _seat_users(
    course: Course,
    user_id: np.ndarray,
    speed_kmh: np.ndarray,
    rows: np.ndarray,
    previous: np.ndarray,
    is_new: np.ndarray,
) -> None:
    """A row that changes hands forgets its service."""
    for user in range(course.users):
        row = rows[user]
        is_new[user] = user_id[user] != row.user_id
        row.user_id, row.speed_kmh = user_id[user], speed_kmh[user]
        if is_new[user]:
            previous[user], row.last_rate = NONE, 0.0


@kernel(allocates=False, inner=True)
def _price_stalls(course: Course, demand: np.ndarray, previous: np.ndarray, rows: np.ndarray) -> None:
    course.offset = 0.0
    for user in range(course.users):
        cost = course.stalled_frames * demand[user].weight * demand[user].min_rate
        rows[user].stall_cost = cost if previous[user] != NONE else 0.0
        course.offset -= rows[user].stall_cost


@kernel(allocates=False, inner=True)
def _update_means(course: Course, rate: np.ndarray, is_new: np.ndarray, mean: np.ndarray) -> None:
    weight, users = course.newest_weight, course.users
    for cell in range(len(rate)):
        for user in range(users):
            blend = mean[cell, user] + weight * (rate[cell, user] - mean[cell, user])
            mean[cell, user] = rate[cell, user] if is_new[user] else blend


@kernel(allocates=False, inner=True)
def _fill_trends(boundary: Boundary, mean: np.ndarray, tuple_pico: np.ndarray, trends: np.ndarray) -> None:
    course, rate = boundary.course, boundary.rate
    for user in range(course.users):
        for slot, pico in enumerate(tuple_pico[user]):
            has_macro = pico != NONE and has_macro_leg(course, pico)
            has_pico = pico != NONE and course.macros + pico < course.cells
            trends[0, user, slot] = _trend(rate, mean, boundary.parent[pico], user) if has_macro else 0.0
            trends[1, user, slot] = _trend(rate, mean, course.macros + pico, user) if has_pico else 0.0


@kernel(allocates=False, inner=True)
def _trend(rate: np.ndarray, mean: np.ndarray, cell: int, user: int) -> float:
    """A link's rate less its mean, over their sum: from -1 to 1, and 0 for a new user."""
    both = rate[cell, user] + mean[cell, user]
    return (rate[cell, user] - mean[cell, user]) / both if both > 0 else 0.0


@kernel(allocates=False, inner=True)
def _serve(
    course: Course, state: State, rows: np.ndarray, previous: np.ndarray, service: np.ndarray
) -> float:
    """Fill `service` from the repaired association, carry it over, and return the frame's value."""
    for macro in range(course.macros):
        update_shares(state, macro)
    value = total_value(state)
    for user in range(course.users):
        held, rate, row, got = state.users[user].tuple, state.users[user].rate, rows[user], service[user]
        got.user_id, got.speed_kmh, got.rates = row.user_id, row.speed_kmh, rate
        got.stalled = rate == 0 and (row.last_rate > 0 or row.stall_cost > 0) and not course.serves_everyone
        if held == NONE:
            got.association, got.user_rewards = NONE, 0.0 - row.stall_cost
            value -= row.stall_cost
        else:
            earned = math.log(rate) if course.serves_everyone else state.tuples[held].weight * rate
            got.association, got.user_rewards = state.tuples[held].pico, earned - state.costs[held]
        previous[user], row.last_rate = got.association, rate
    return value


@kernel(allocates=False)
def fill_contributions(states: State, contributions: np.ndarray) -> None:
    """For each row with a tuple, the last frame's value less its value without the row."""
    state = views_at(states, 0)
    for user in range(state.network[0].users):
        if state.users[user].tuple != NONE:
            contributions[user] = -move_gain(state, state.users[user].tuple, NONE)
