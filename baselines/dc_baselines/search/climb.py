"""Best-improvement local search: the stages of GELS, and the way in which every search begins."""

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.search.best_move import take_best_moves
from dc_baselines.search.budget import Budget, supervise
from dc_baselines.search.cells import cell_rates, picos_of_cells
from dc_baselines.search.gain_bounds import bound_additions, bound_members, new_gain_bounds
from dc_baselines.search.min_cost_flow import best_cells
from dc_baselines.search.tolerance import gain_tolerance
from dc_baselines.solution import Solution
from dc_gym.engine.core import Engine
from dc_gym.engine.starts import fill_by_max_sinr
from dc_gym.instance import Instance
from dc_gym.support.arrays import as_indices

_MOVES_AT_ONCE = 1024
# A kernel cannot pause while it scans a macro's swaps. With more users than this, that may take too long.
_CROWD = 200


def climb_from(instance: Instance, objective: str, start: ArrayLike | None, budget: Budget) -> "Climb":
    """The local search with which every search begins.

    WSR starts by default from the strongest users that fit, each on its strongest cell: under overload that
    ends about 10% above a climb from empty. PF starts from OSPA's answer, and a user that `start` leaves out
    takes its strongest pico, as at the end of an episode.
    """
    if start is not None:
        start = as_indices("start", start, (instance.n_users,), -1, instance.n_picos, "picos")
    elif objective == "pf":
        start = picos_of_cells(instance, best_cells(cell_rates(instance), budget))
    if objective == "pf":
        strongest = instance.tuple_pico[np.arange(instance.n_users), instance.tuple_pico_rate.argmax(axis=1)]
        start = np.where(np.asarray(start) < 0, strongest, np.asarray(start))
    engine, spent = Engine(instance, objective, start), 0
    if start is None and budget.evaluations >= instance.covered.sum():
        fill_by_max_sinr(
            engine.state, instance.tuple_macro_rate, instance.tuple_pico_rate, lambda: budget.left
        )
        spent = int(instance.covered.sum())
    climb = Climb(engine, tuples_in_order(instance), budget, spent)
    climb.run()
    return climb


def tuples_in_order(instance: Instance) -> np.ndarray:
    """The order that breaks ties: by total peak rate, highest first, then by user, then by pico."""
    tuples = np.flatnonzero(instance.tuple_pico >= 0)
    total = (instance.tuple_macro_rate + instance.tuple_pico_rate).ravel()[tuples]
    order = np.argsort(-total)
    if (np.diff(total[order]) == 0).any():  # Sorting by three keys is much slower.
        order = np.lexsort((instance.tuple_pico.ravel()[tuples], tuples // instance.n_slots, -total))
    return tuples.astype(np.int32)[order]


class Climb:
    """Best moves on an engine, among the tuples of `ground_set`, of which the earliest wins a tie.

    Attributes:
        moves: arrays whose rows are the (leaving, entering) tuples of the moves made.
    """

    def __init__(self, engine: Engine, ground_set: np.ndarray, budget: Budget, spent: int = 0) -> None:
        self.engine = engine
        self.moves: list[np.ndarray] = []
        self._budget = budget
        self._bounds = new_gain_bounds(engine.state, ground_set, gain_tolerance(engine.state))
        self._bounds.status["most_evaluations"] = budget.evaluations
        self._bounds.status["evaluations"] = spent

    @property
    def evaluations(self) -> int:
        return int(self._bounds.status["evaluations"][0])

    def solution(self) -> Solution:
        """The association reached, scored afresh."""
        instance, objective, picos = self.engine.instance, self.engine.objective, self.engine.association
        return Solution.from_association(instance, picos, objective, evaluations=self.evaluations)

    def run(self, greedy: bool = False, delta: float = 0.0, rounds: int | None = None) -> None:
        """Take additions alone if `greedy`, for at most `rounds`, while one gains `delta` times the value."""
        crowd = int(self.engine.state.macros["reach"].max())
        if crowd > _CROWD:
            supervise(lambda: self._run(greedy, delta, rounds, crowd), self._budget, self._halt)
        else:
            self._run(greedy, delta, rounds, crowd)

    def _halt(self) -> None:
        self._budget.end_now()
        self._bounds.status["most_evaluations"] = self._bounds.status["pause"] = 0

    def _run(self, greedy: bool, delta: float, rounds: int | None, crowd: int) -> None:
        bound_additions(self.engine.state, self._bounds, not greedy)
        if not greedy:
            bound_members(self.engine.state, self._bounds)
        for pause in self._budget.pauses(lambda: self.evaluations, crowd):
            moves = np.empty((_MOVES_AT_ONCE if rounds is None else min(rounds, _MOVES_AT_ONCE), 2), np.int64)
            count, is_over = take_best_moves(self.engine.state, self._bounds, greedy, delta, moves, pause)
            self.moves.append(moves[:count])
            rounds = None if rounds is None else rounds - count
            if is_over or rounds == 0:
                return
