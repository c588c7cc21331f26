"""Association as a linear program over tuples, whose first block of columns `milp` makes binary.

The blocks have a column for each tuple: whether it is held, its macro share, its pico share and, for PF, its
shortfall in log rate. Rates are fractions of the tuple's `max_rate`, and shares of the most that it could
use. So no row depends on the unit of rate, and tolerances mean the same for weak and strong users.
"""

import numpy as np
from scipy import sparse

from dc_baselines.exact.ground_set import ROUNDING, Floats, Integers, Tuples, summing
from dc_baselines.exact.highs import Program
from dc_gym.instance import Instance


def wsr_program(instance: Instance, tuples: Tuples) -> Program:
    """The WSR problem. The rows begin with the macros' budgets and then the picos'."""
    macro_part, pico_part = _rate_parts(tuples)
    least, one = tuples.min_rate / tuples.max_rate, np.ones_like(macro_part)
    minimums = _side_by_side(least, -macro_part, -pico_part)[least > 0]
    maximums = _side_by_side(-one, macro_part, pico_part)[macro_part + pico_part > 1]
    worth = tuples.weight * tuples.max_rate
    gain = np.concatenate([-tuples.cost, worth * macro_part, worth * pico_part])
    rows = sparse.vstack([minimums, maximums], "csr")
    return Program(gain, *_budgets(instance, tuples)).with_rows(rows, np.zeros(rows.shape[0]))


def pf_program(instance: Instance, tuples: Tuples) -> tuple[Program, float]:
    """The PF problem without its `tangents`, and the constant that its objective leaves out, rounded up."""
    rows, limit = _budgets(instance, tuples)
    n = tuples.size
    held = summing(tuples.user, instance.n_users)[instance.covered]
    rows = sparse.vstack([rows, sparse.hstack([-held, sparse.csr_array((held.shape[0], 2 * n))])], "csr")
    rows.resize(rows.shape[0], 4 * n)
    with np.errstate(divide="ignore"):
        alone = np.log(instance.tuple_macro_rate + instance.tuple_pico_rate) - instance.tuple_cost
    best = alone.max(axis=1)[instance.covered]
    gain = np.log(tuples.max_rate) - tuples.cost - held.T @ best
    gain = np.concatenate([gain, np.zeros(2 * n), np.full(n, -_most_shortfall(instance))])
    constant = float(best.sum() + 1e-3 * ROUNDING * np.abs(best).sum())
    return Program(gain, rows, np.append(limit, np.full(held.shape[0], -1.0))), constant


def tangents(instance: Instance, tuples: Tuples, rate: Floats) -> tuple[sparse.csr_array, Floats]:
    """Rows of `pf_program` that hold each tuple's utility under the tangent of the logarithm at its `rate`.

    With fraction f of `max_rate` and tangent point p, they read: shortfall ≥ (1 − ln p)·held − f/p.
    """
    point = np.clip(rate / tuples.max_rate, np.exp(-_most_shortfall(instance)), 1)
    macro_part, pico_part = _rate_parts(tuples)
    shortfall = np.full_like(point, -_most_shortfall(instance))
    rows = _side_by_side(1 - np.log(point), -macro_part / point, -pico_part / point, shortfall)
    return rows, np.zeros_like(point)


def not_all_of(program: Program, chosen: Integers) -> Program:
    """The program without the points that hold all the `chosen` tuples."""
    row = sparse.csr_array((np.ones(chosen.size), chosen, [0, chosen.size]), shape=(1, program.gain.size))
    return program.with_rows(row, np.array([chosen.size - 1.0]))


def _most_shortfall(instance: Instance) -> float:
    """More than any shortfall: prices sum to the number of users n, so each gets `max_rate`/n or more."""
    return float(np.log(2 * instance.n_users))


def _budgets(instance: Instance, tuples: Tuples) -> tuple[sparse.csr_array, Floats]:
    """Each macro's and pico's budget, one tuple for each user, and no share without the tuple."""
    most_macro_share = tuples.max_rate / np.maximum(tuples.macro_rate, tuples.max_rate)
    most_pico_share = tuples.max_rate / np.maximum(tuples.pico_rate, tuples.max_rate)
    each = sparse.eye_array(tuples.size)
    blocks = [
        [None, summing(tuples.macro, instance.n_macros, most_macro_share), None],
        [None, None, summing(tuples.pico, instance.n_picos, most_pico_share)],
        [summing(tuples.user, instance.n_users), None, None],
        [-each, each, None],
        [-each, None, each],
    ]
    limit = np.repeat([1.0, 0.0], [instance.n_macros + instance.n_picos + instance.n_users, 2 * tuples.size])
    return sparse.block_array(blocks, format="csr"), limit


def _rate_parts(tuples: Tuples) -> tuple[Floats, Floats]:
    """The fraction of `max_rate` that the macro alone can give, and the pico alone."""
    most = tuples.max_rate
    return np.minimum(tuples.macro_rate / most, 1), np.minimum(tuples.pico_rate / most, 1)


def _side_by_side(*diagonals: Floats) -> sparse.csr_array:
    return sparse.hstack([sparse.diags_array(diagonal) for diagonal in diagonals], "csr")
