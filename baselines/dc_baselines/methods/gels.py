"""GELS, the paper's greedy plus enhanced local search for the weighted sum rate.

The moves are those of the paper's listing, but few are evaluated, since prices and older gains bound the
rest. Capped rates make exact ties common, so the rule for them is fixed:

- A gain must exceed a tolerance, and gains within it of the best are tied. A user's worth is the most that it
  could add alone: `w·min(a + b, maximum)` less the cost, on its best tuple that can meet its minimum. The
  tolerance is 1e-9 of the largest worth, but at most 1e-4 of the least, so that one great weight hides
  nobody. It is never below 1e-13 of the largest, and a user worth less than that may be left out.
- Tuples are ordered by `a + b`, highest first, then by user, then by pico, with "none" before all. The
  earliest tuple out wins, then the earliest tuple in.
- Of the two passes, the first wins a tie.
"""

from typing import NamedTuple

import numpy as np

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import Climb, tuples_in_order
from dc_baselines.search.tolerance import gain_tolerance
from dc_baselines.solution import Solution
from dc_gym.engine.core import Engine
from dc_gym.engine.state import NONE, clear
from dc_gym.engine.wsr import TOLERANCE
from dc_gym.instance import Instance
from dc_gym.moves import Add, Move, Remove, Swap
from dc_gym.support.checks import check_flag, check_integer, check_number

_DELTA = 1e-9


def gels(
    instance: Instance,
    objective: str,
    *,
    greedy: bool = True,
    delta: float = _DELTA,
    max_iter: int | None = None,
) -> Solution:
    """The paper's listing, whole. It reaches 1/(4+ε) of the optimum if `admission_control_holds`.

    Args:
        greedy: whether each pass begins with the greedy stage.
        delta: the local search takes a move only if it gains at least this share of the value.
        max_iter: the most moves of each pass's local search.
    """
    greedy, delta = check_flag("greedy", greedy), check_number("delta", delta, least=0)
    max_iter = None if max_iter is None else check_integer("max_iter", max_iter, least=1)
    winner, evaluations = _both_passes(instance, greedy, delta, max_iter)
    return Solution.from_association(instance, winner.association, objective, evaluations=evaluations)


def greedy(instance: Instance, objective: str) -> Solution:
    """GELS's greedy stage alone. It reaches half of the optimum if there are no minimum rates."""
    climb = Climb(Engine(instance), tuples_in_order(instance), Budget())
    climb.run(greedy=True)
    return climb.solution()


def gels_moves(instance: Instance) -> list[Move]:
    """The moves of the winning pass of GELS, with its default options, from the empty association."""
    picos, slots = instance.tuple_pico.ravel().tolist(), instance.n_slots
    moves: list[Move] = []
    for leaving, entering in _both_passes(instance, True, _DELTA, None)[0].moves.tolist():
        if entering == NONE:
            moves.append(Remove(leaving // slots))
        elif leaving == NONE:
            moves.append(Add(entering // slots, picos[entering]))
        else:
            moves.append(Swap(leaving // slots, entering // slots, picos[entering]))
    return moves


def admission_control_holds(instance: Instance) -> bool:
    """Whether each macro alone could give twice their minimum rates to all the users with a tuple at it.

    If so, GELS (the method "gels") is sure to reach 1/(4+ε) of the optimal weighted sum rate. It runs without
    that guarantee too. A tuple whose two cells together cannot give its user's minimum does not count.

    Example:
        Twice their minimums would take half of the macro for each of these users.

        >>> from dc_gym import Instance
        >>> instance = Instance.from_rates([[8], [16]], [[5], [5]], parent=[0], min_rate=[2, 4])
        >>> admission_control_holds(instance)
        True
        >>> admission_control_holds(instance.replace(min_rate=[2, 5]))
        False
    """
    total = instance.tuple_macro_rate + instance.tuple_pico_rate
    min_rate = instance.min_rate[:, None]
    users, slots = np.nonzero((total * (1 + TOLERANCE) >= min_rate) & (min_rate > 0))
    macros = instance.parent[instance.tuple_pico[users, slots]]
    with np.errstate(divide="ignore"):
        share = 2 * instance.min_rate[users] / instance.tuple_macro_rate[users, slots]
    if np.isinf(share).any():
        return False
    once = np.unique(users * instance.n_macros + macros, return_index=True)[1]
    return bool((np.bincount(macros[once], share[once]) <= 1 + 1e-9).all())


class _Pass(NamedTuple):
    association: np.ndarray
    value: float
    moves: np.ndarray
    evaluations: int


def _both_passes(instance: Instance, greedy: bool, delta: float, max_iter: int | None) -> tuple[_Pass, int]:
    """The better pass, and the evaluations of both. The second may not use the first's tuples."""
    engine, ground_set = Engine(instance), tuples_in_order(instance)

    def one_pass(tuples: np.ndarray) -> _Pass:
        clear(engine.state)
        climb = Climb(engine, tuples, Budget())
        if greedy:
            climb.run(greedy=True)
        climb.run(delta=delta, rounds=max_iter)
        return _Pass(engine.association, engine.value, np.concatenate(climb.moves), climb.evaluations)

    first = one_pass(ground_set)
    is_held = (instance.tuple_pico == first.association[:, None]).ravel()
    second = one_pass(ground_set[~is_held[ground_set]])
    second_wins = second.value > first.value + gain_tolerance(engine.state)
    return second if second_wins else first, first.evaluations + second.evaluations
