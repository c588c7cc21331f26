"""Branch and bound by HiGHS, with a binary for each tuple."""

import numpy as np

from dc_baselines.exact.bracket import Bracket
from dc_baselines.exact.ground_set import Floats, Tuples, association_with
from dc_baselines.exact.highs import solve_milp
from dc_baselines.exact.programs import not_all_of, pf_program, tangents, wsr_program
from dc_baselines.exact.relaxation import Relaxation
from dc_baselines.search.budget import Deadline
from dc_gym.allocation import allocate
from dc_gym.errors import InfeasibleError

# The first tangents touch at these multiples of each user's rate in the best known association.
_FIRST_TANGENTS = (0.6, 0.75, 0.85, 0.92, 0.97, 1, 1.03, 1.08, 1.17, 1.33, 1.6)


def close_wsr(bracket: Bracket, relaxation: Relaxation, deadline: Deadline) -> None:
    """Solve the MILP. HiGHS may pass a budget by its tolerance, so cut off what the allocator refuses."""
    instance, tuples = bracket.instance, _promising(bracket, relaxation)
    program = wsr_program(instance, tuples)
    while True:
        point, bound = solve_milp(program, tuples.size, deadline)
        if point is None:
            return
        bracket.tighten(bound)
        held = point[: tuples.size] > 0.5
        try:
            return bracket.offer(association_with(instance, tuples.number[held]))
        except InfeasibleError:
            for macro in np.unique(tuples.macro[held]):
                chosen = np.flatnonzero(held & (tuples.macro == macro))
                try:
                    allocate(instance, association_with(instance, tuples.number[chosen]))
                except InfeasibleError:
                    program = not_all_of(program, chosen)


def close_pf(bracket: Bracket, relaxation: Relaxation, deadline: Deadline) -> None:
    """Outer approximation (Duran and Grossmann): a MILP with tangents in place of the logarithm.

    Tangents lie above it, so each MILP gives a bound. Those at an association's optimal rates make the MILP
    exact for that association, so none comes up twice unless it is optimal.
    """
    instance, tuples = bracket.instance, _promising(bracket, relaxation)
    program, constant = pf_program(instance, tuples)

    def rates(association: np.ndarray) -> Floats:
        return allocate(instance, association, "pf").rate[tuples.user]

    for multiple in _FIRST_TANGENTS:
        program = program.with_rows(*tangents(instance, tuples, multiple * rates(bracket.best.association)))
    seen = set()
    while not bracket.closed:
        point, bound = solve_milp(program, tuples.size, deadline)
        if point is None:
            return
        association = association_with(instance, tuples.number[point[: tuples.size] > 0.5])
        bracket.offer(association)
        bracket.tighten(constant + bound)
        if association.tobytes() in seen:
            return
        seen.add(association.tobytes())
        program = program.with_rows(*tangents(instance, tuples, rates(association)))


def _promising(bracket: Bracket, relaxation: Relaxation) -> Tuples:
    """Reduced-cost fixing: the tuples that an association at least as good as the best known could hold."""
    return relaxation.tuples[relaxation.bound - relaxation.loss >= bracket.best.value]
