"""Checks on cells that are given in one list, with a tier and perhaps a parent for each."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.errors import InputError
from dc_gym.support.arrays import as_indices, one_each, require
from dc_gym.support.checks import check_choice

_COLUMNS = "columns of power_dbm, which has shape (users, cells)"


def check_tiers(tier: Sequence[str], cells: int, counted: str = _COLUMNS) -> np.ndarray:
    """(cells,): whether each is a macro."""
    if (tiers := np.array(tier, dtype=object)).shape != (cells,):
        wanted = f'"macro" or "pico" for each of the {cells} {counted}'
        raise InputError(f"tier must hold {wanted}, but its shape is {tiers.shape}")
    for cell, name in enumerate(tiers):
        check_choice(f"tier[{cell}]", name, ("macro", "pico"))
    if "macro" not in tiers:
        raise InputError("tier names no macro, and every pico needs one as its parent")
    return tiers == "macro"


def check_parents(given: ArrayLike | None, is_macro: np.ndarray) -> np.ndarray:
    """(cells,): the place in the list of each pico's macro, or -1."""
    cells = len(is_macro)
    parent = as_indices("parent", one_each("parent", given, cells, -1), (cells,), -1, cells, "cells")
    is_valid = (parent < 0) | (is_macro[parent] & ~is_macro)
    require("parent", parent, is_valid, "only a pico has a parent, and that must be a macro")
    return parent
