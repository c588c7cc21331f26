"""OSPA, the paper's algorithm for proportional fairness."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from dc_baselines.methods.single import strongest_cells
from dc_baselines.search.cells import cell_rates, picos_of_cells
from dc_baselines.search.min_cost_flow import best_cells
from dc_baselines.solution import Solution
from dc_gym.instance import Instance
from dc_gym.support.arrays import as_indices, require
from dc_gym.support.checks import check_choice

FirstStep = Callable[[csr_array], ArrayLike]


def ospa(instance: Instance, objective: str, *, first_step: str | FirstStep = "single") -> Solution:
    """Give each user one cell, add the other leg of its tuple, and allocate by Theorem 1.

    Args:
        first_step: what gives each user its cell. "single" is exact, and then the answer is within
            `min(users, picos)·ln 2` of the optimum. It may also be "max-sinr", "biased", or a function from
            the sparse (users, cells) peak rates, macros first, to each user's cell, -1 if it hears none.
    """
    if callable(first_step):
        cells = _checked_cells(instance, first_step(cell_rates(instance)))
    elif check_choice("first_step", first_step, ("single", "max-sinr", "biased")) == "single":
        cells = best_cells(cell_rates(instance))
    else:
        cells = strongest_cells(instance, objective, bias=1.0 if first_step == "max-sinr" else None)
    return Solution.from_association(instance, picos_of_cells(instance, cells), objective)


def _checked_cells(instance: Instance, answer: ArrayLike) -> np.ndarray:
    rates = cell_rates(instance)
    cells = as_indices("first_step(rates)", answer, (instance.n_users,), -1, rates.shape[1], "cells")
    heard = np.where(cells < 0, ~instance.covered, rates[np.arange(instance.n_users), cells] > 0)
    require("first_step(rates)", cells, heard, "each user in coverage needs a cell that it hears")
    return cells
