"""The exact PF association under single connectivity: the first step of OSPA.

Maximising `Σ ln R − Σ n·ln n` is a minimum-cost flow in which a cell's n-th seat costs
`n·ln n − (n−1)·ln(n−1)`. Users join one at a time along a shortest augmenting path. Each cell has a price
between the costs of its last taken seat and its next, and every seated user is at its cheapest cell at those
prices. So reduced costs are never negative, and Dijkstra's search ends a few cells from where it began.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dc_baselines.search.budget import Deadline
from dc_gym.compiled.jit import kernel

# Seating a user may look at every link. So many steps take about a hundredth of a second.
_STEPS_A_SLICE = 3_000_000


class _Flow(NamedTuple):
    """User u's links to cells are numbered from `first_link[u]` up to `first_link[u + 1]`."""

    first_link: np.ndarray
    link_cell: np.ndarray
    link_cost: np.ndarray
    held_link: np.ndarray  # (users,), -1 until the user is seated
    seats: np.ndarray  # each cell's users, from `first_seat[cell]` on
    first_seat: np.ndarray
    load: np.ndarray
    price: np.ndarray


class _Paths(NamedTuple):
    """Dijkstra's labels, for each cell. The path enters a cell when `mover` takes the link `via`."""

    distance: np.ndarray
    mover: np.ndarray
    via: np.ndarray
    settled_for: np.ndarray  # the newcomer whose search last settled the cell


def best_cells(rates: csr_array, deadline: Deadline | None = None) -> np.ndarray:
    """Each user's cell in an optimal association. `rates` is (users, cells).

    A user gets -1 if it hears no cell, or is not yet seated at the deadline.
    """
    users, cells = rates.shape
    link_cell = rates.indices.astype(np.int64)
    room = np.bincount(link_cell, minlength=cells)
    flow = _Flow(
        first_link=rates.indptr.astype(np.int64),
        link_cell=link_cell,
        link_cost=-np.log(rates.data),
        held_link=np.full(users, -1),
        seats=np.empty_like(link_cell),
        first_seat=np.cumsum(room) - room,
        load=np.zeros_like(room),
        price=np.zeros(cells),
    )
    # Any order is optimal. Users who share their first cell come together, so that their paths stay in cache.
    covered = np.flatnonzero(np.diff(flow.first_link))
    newcomers = covered[np.argsort(link_cell[flow.first_link[covered]], kind="stable")]
    paths = _Paths(np.full(cells, np.inf), *np.full((3, cells), -1))
    at_once = max(_STEPS_A_SLICE // max(len(link_cell), 1), 64)
    for first in range(0, len(newcomers), at_once):
        _seat_users(flow, paths, newcomers[first : first + at_once])
        if deadline is not None and not deadline.left:
            break
    return np.append(link_cell, -1)[flow.held_link]


@kernel
def _seat_users(flow: _Flow, paths: _Paths, newcomers: np.ndarray) -> None:
    """Successive shortest paths."""
    for newcomer in newcomers:
        _augment(flow, paths, _shortest_path(flow, paths, newcomer))


@kernel
def _shortest_path(flow: _Flow, paths: _Paths, newcomer: int) -> int:
    """The cell where the cheapest chain of moves that seats the newcomer ends. Raises the prices to match."""
    queue, reached = [(np.inf, -1)], [0][:0]
    _offer_moves(flow, paths, newcomer, newcomer, 0.0, np.inf, queue, reached)
    shortest, last = np.inf, -1
    while queue[0][0] < shortest:
        distance, cell = heapq.heappop(queue)
        if paths.settled_for[cell] == newcomer:
            continue
        paths.settled_for[cell] = newcomer
        ending_here = distance + _seat_cost(flow.load[cell] + 1) - flow.price[cell]
        if ending_here < shortest:
            shortest, last = ending_here, cell
        for seat in range(flow.first_seat[cell], flow.first_seat[cell] + flow.load[cell]):
            user = flow.seats[seat]
            leaving = distance - flow.link_cost[flow.held_link[user]] - flow.price[cell]
            _offer_moves(flow, paths, newcomer, user, leaving, shortest, queue, reached)
    for cell in reached:
        flow.price[cell] += max(shortest - paths.distance[cell], 0.0)
        paths.distance[cell] = np.inf
    return last


@kernel(inner=True)
def _offer_moves(
    flow: _Flow,
    paths: _Paths,
    newcomer: int,
    user: int,
    leaving: float,
    shortest: float,
    queue: list[tuple[float, int]],
    reached: list[int],
) -> None:
    """Relax each link of a user, which a path of length `leaving` has taken out of its cell."""
    for link in range(flow.first_link[user], flow.first_link[user + 1]):
        cell = flow.link_cell[link]
        distance = leaving + flow.link_cost[link] + flow.price[cell]
        if distance < min(paths.distance[cell], shortest) and paths.settled_for[cell] != newcomer:
            if paths.distance[cell] == np.inf:
                reached.append(cell)
            paths.distance[cell], paths.mover[cell], paths.via[cell] = distance, user, link
            heapq.heappush(queue, (distance, cell))


@kernel(allocates=False, inner=True)
def _augment(flow: _Flow, paths: _Paths, cell: int) -> None:
    """Open a seat in the path's last cell, and walk back: each mover takes the seat that was just freed."""
    seat = flow.first_seat[cell] + flow.load[cell]
    flow.load[cell] += 1
    while True:
        user = paths.mover[cell]
        old_link = flow.held_link[user]
        flow.seats[seat], flow.held_link[user] = user, paths.via[cell]
        if old_link < 0:
            return
        cell = flow.link_cell[old_link]
        seat = flow.first_seat[cell]
        while flow.seats[seat] != user:
            seat += 1


@kernel(allocates=False, inner=True)
def _seat_cost(n: int) -> float:
    """`n·ln n − (n−1)·ln(n−1)`, in a form that does not cancel."""
    return math.log(n) + (n - 1) * math.log1p(1 / (n - 1)) if n > 1 else 0.0
