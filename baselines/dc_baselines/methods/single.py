"""Methods that serve each user from one cell, which shares its time equally among its users.

Cells are numbered as in `dc_baselines.search.cells`. In the association, a user on a macro shows that macro's
strongest candidate pico, with a pico share of 0. A bias scales rates, since an instance holds no SINRs.
"""

import numpy as np

from dc_baselines.search.cells import cell_rates, picos_of_cells
from dc_baselines.search.min_cost_flow import best_cells
from dc_baselines.solution import Solution, utility_of_rates
from dc_gym.instance import Instance
from dc_gym.support.checks import check_number

# How many biases the tuning tries in one sweep.
_SWEEP = 48


def single(instance: Instance, objective: str) -> Solution:
    """The association that is PF-optimal under single connectivity, whatever objective scores it."""
    return _round_robin(instance, best_cells(cell_rates(instance)), objective)


def max_sinr(instance: Instance, objective: str) -> Solution:
    """The paper's baseline: each user takes the cell with its highest peak rate, the macro on a tie."""
    return biased(instance, objective, bias=1.0)


def biased(instance: Instance, objective: str, *, bias: float | None = None) -> Solution:
    """Cell range expansion: max-SINR with every pico rate multiplied by `bias`, by default the best found."""
    if bias is not None:
        bias = check_number("bias", bias, least=0)
    return _round_robin(instance, strongest_cells(instance, objective, bias), objective)


def strongest_cells(instance: Instance, objective: str, bias: float | None) -> np.ndarray:
    """Each user's strongest cell, or -1. A bias of None is tuned for the objective on this instance."""
    users = np.arange(instance.n_users)
    macro_slot, pico_slot = instance.tuple_macro_rate.argmax(axis=1), instance.tuple_pico_rate.argmax(axis=1)
    macro = instance.parent[instance.tuple_pico[users, macro_slot]]
    pico = instance.n_macros + instance.tuple_pico[users, pico_slot]
    macro_rate, pico_rate = instance.tuple_macro_rate.max(axis=1), instance.tuple_pico_rate.max(axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The bias above which a user turns to its pico.
        turning = np.where(macro_rate > 0, macro_rate / pico_rate, -1.0)

    def cells_at(bias: float) -> np.ndarray:
        return np.where(instance.covered, np.where(bias > turning, pico, macro), -1)

    def value_at(bias: float) -> float:
        cells = cells_at(bias)
        rate = np.where(bias > turning, pico_rate, macro_rate) * _equal_shares(cells)
        return utility_of_rates(instance, cells >= 0, rate, objective)

    if bias is None:
        # The association changes only at the users' turning points, so no other bias needs trying.
        biases = np.unique(np.append(turning[turning > 0], np.inf))
        stride = -(-len(biases) // _SWEEP)
        best = max(range(0, len(biases), stride), key=lambda index: value_at(biases[index]))
        nearby = biases[max(best - stride + 1, 0) : best + stride]
        bias = max([1.0, biases[best], *nearby[:: -(-len(nearby) // _SWEEP)]], key=value_at)
    return cells_at(bias)


def _equal_shares(cells: np.ndarray) -> np.ndarray:
    return (cells >= 0) / np.bincount(cells + 1)[cells + 1]


def _round_robin(instance: Instance, cells: np.ndarray, objective: str) -> Solution:
    share, on_macro = _equal_shares(cells), cells < instance.n_macros
    association = picos_of_cells(instance, cells)
    return Solution.from_shares(instance, association, share * on_macro, share * ~on_macro, objective)
