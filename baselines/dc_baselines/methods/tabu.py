"""Tabu search, with Glover's candidate lists and aspiration."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.search.walk import Walk, take_move, try_move, window_progress
from dc_baselines.search.walk_search import climb_and_walk
from dc_baselines.search.window import Window
from dc_baselines.solution import Solution
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import uniform
from dc_gym.compiled.records import Record
from dc_gym.engine.state import NONE, State
from dc_gym.instance import Instance


class _Round(Record):
    """The round under way, and the best of the moves that it has tried."""

    number: int
    tried: int
    leaving: int
    entering: int
    gain: float


def tabu(
    instance: Instance,
    objective: str,
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
) -> Solution:
    """In one window of macros after another, take the best of a few random moves, even if it loses.

    A tuple that has left may not come back for some rounds, nor one that has come in leave in the next,
    unless that beats the best association so far. With n tuples in the window, the list grows from √n to 6√n
    moves, and the tenure is up to √n/2 rounds.
    """
    rounds, banned_until = np.zeros(1, _Round.dtype), np.zeros(instance.tuple_pico.size, np.int64)

    def walk_until(state: State, walk: Walk, window: Window, pause: int) -> None:
        _take_rounds(state, walk, window, rounds, banned_until, pause)

    return climb_and_walk(instance, objective, walk_until, seed, start, seconds, evaluations)


@kernel(allocates=False)
def _take_rounds(
    state: State,
    walk: Walk,
    window: Window,
    rounds: np.ndarray,
    banned_until: np.ndarray,
    pause: int,
) -> None:
    """A round ends at the first move that gains, or when its list is full. Lists grow as a window ages."""
    this, tolerance = rounds[0], walk.status[0].tolerance
    while walk.status[0].evaluations < pause:
        progress = window_progress(state, walk, window)
        if progress == 0 or this.tried == 0:
            this.number, this.tried, this.gain = this.number + 1, 0, -np.inf
        leaving, entering, gain = try_move(state, walk, window, this.gain)
        this.tried += 1
        is_banned = _is_banned(banned_until, leaving, this) or _is_banned(banned_until, entering, this)
        if gain > this.gain and (not is_banned or walk.status[0].above_best + gain > tolerance):
            this.leaving, this.entering, this.gain = leaving, entering, gain
        width = math.sqrt(window.status[0].size)
        if this.gain > tolerance or this.tried >= width * (1 + 5 * progress**2):
            this.tried = 0
            if this.gain > -np.inf:
                take_move(state, walk, this.leaving, this.entering)
                tenure = 1 + int(0.5 * width * uniform(walk.stream))
                for index, rounds_banned in ((this.leaving, tenure), (this.entering, 1)):
                    if index != NONE:
                        banned_until[index] = this.number + rounds_banned


@kernel(allocates=False, inner=True)
def _is_banned(banned_until: np.ndarray, index: int, this: _Round) -> bool:
    return index != NONE and banned_until[index] >= this.number
