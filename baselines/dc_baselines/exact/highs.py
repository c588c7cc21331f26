"""SciPy's HiGHS, held to a deadline and trusted no further than its tolerances.

Call it only under `supervise`. HiGHS hears no Ctrl-C, and can pass its time limit. It also keeps a pool of
threads for each thread that calls it, on which a forked child of that thread would wait for ever.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from dc_baselines.exact.ground_set import Floats
from dc_baselines.search.budget import Deadline

# HiGHS works to absolute tolerances of 1e-7 to 1e-6. Objectives are scaled so that their largest coefficient
# is this, whatever the unit of rate.
_LARGEST_COST = 100.0
_GAP = 1e-7
_MARGIN = 1e-6

NO_DEADLINE = Deadline()


class Program(NamedTuple):
    """Maximise `gain @ z` subject to `rows @ z <= limit` and `0 <= z <= 1`."""

    gain: Floats
    rows: sparse.csr_array
    limit: Floats

    def with_rows(self, rows: sparse.csr_array, limit: Floats) -> "Program":
        return Program(self.gain, sparse.vstack([self.rows, rows], "csr"), np.append(self.limit, limit))

    @property
    def unit(self) -> float:
        return float(np.abs(self.gain).max()) / _LARGEST_COST or 1.0


def solve_lp(program: Program, deadline: Deadline) -> tuple[Floats, Floats] | None:
    """The optimal point and the rows' prices, or None if HiGHS did not finish."""
    if program.gain.size and deadline.left:
        result = optimize.linprog(
            -program.gain / program.unit,
            program.rows,
            program.limit,
            bounds=(0, 1),
            options={"time_limit": deadline.left},
        )
        if result.success:
            return result.x, np.maximum(-result.ineqlin.marginals, 0) * program.unit
    return None


def solve_milp(program: Program, n_binary: int, deadline: Deadline) -> tuple[Floats | None, float]:
    """The best point found whose first `n_binary` entries are 0 or 1, and a bound on the optimum.

    The bound is HiGHS's, raised by a margin for its tolerances. Without a point it is infinite.
    """
    if not deadline.left:
        return None, math.inf
    result = optimize.milp(
        -program.gain / program.unit,
        constraints=optimize.LinearConstraint(program.rows, ub=program.limit),
        integrality=np.arange(program.gain.size) < n_binary,
        bounds=optimize.Bounds(0, 1),
        options={"time_limit": deadline.left, "mip_rel_gap": _GAP},
    )
    if result.x is None:
        return None, math.inf
    bound = -min(result.mip_dual_bound, result.fun)
    return result.x, (bound + _MARGIN * max(abs(bound), _LARGEST_COST)) * program.unit
