"""From received powers, measured or simulated, to peak rates and the picos' parents.

A link is one user's hearing of one cell. Links are held in sparse (users, cells) arrays, in row order, so
time and memory grow with what is heard.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dc_gym.errors import InputError, unknown_name
from dc_gym.radio.parameters import Radio
from dc_gym.radio.rates import check_shared_bands, peak_rates
from dc_gym.radio.tiers import check_parents
from dc_gym.support.arrays import as_numbers
from dc_gym.support.checks import check_choice

MOST_RECEIVED_DBM = 30.0

# The radio model's other settings lead from positions to power, which is given here.
RECEIVER_SETTINGS = (
    "bandwidth_mhz",
    "macro_bandwidth_mhz",
    "pico_bandwidth_mhz",
    "macro_beam_gain_db",
    "pico_beam_gain_db",
    "noise_dbm_per_hz",
    "noise_figure_db",
    "activity",
    "rate",
    "truncated_factor",
    "truncated_max_efficiency",
    "truncated_least_sinr_db",
)


def receiver(settings: dict[str, Any]) -> Radio:
    """The radio model with these settings, each of which must still matter once the powers are known."""
    for name in settings:
        if name not in RECEIVER_SETTINGS:
            raise unknown_name("setting for given powers", name, ("band", *RECEIVER_SETTINGS))
    return Radio(**settings)


def band_numbers(band: str | Sequence[Any], is_macro: np.ndarray) -> np.ndarray:
    """(cells,): the number of each cell's band."""
    if isinstance(band, str):
        return is_macro.astype(np.int64) * (check_choice("band", band, ("out", "in")) == "out")
    labels = np.array(band, dtype=object)
    if labels.shape != is_macro.shape:
        raise InputError(f'band must be "out", "in", or a label for each of the {len(is_macro)} cells')
    return np.unique(labels.astype(str), return_inverse=True)[1]


def link_rates(
    power_mw: sparse.coo_array, band: np.ndarray, radio: Radio, is_macro: np.ndarray
) -> sparse.coo_array:
    """Each link's peak rate, against the noise and whatever else its user hears on that band."""
    check_shared_bands(radio, band, is_macro)
    user, cell = power_mw.coords
    group = np.unique(user.astype(np.int64) * len(band) + band[cell], return_inverse=True)[1]
    interference = np.bincount(group, power_mw.data)[group] - power_mw.data
    rate = peak_rates(radio, is_macro[cell], power_mw.data, radio.activity * interference)
    return sparse.coo_array((rate, power_mw.coords), power_mw.shape)


def choose_parents(strength: sparse.coo_array, is_macro: np.ndarray, given: ArrayLike | None) -> np.ndarray:
    """(cells,): the column of each pico's macro, given or inferred, and -1 for a macro.

    Each user who hears a pico votes for its own strongest macro. A vote weighs as much as the pico is strong
    there, so that the users nearest the pico decide, also where everyone hears everything. A pico without
    votes takes the first macro, which none of its users hears.
    """
    users, cells = strength.shape
    parent = check_parents(given, is_macro)

    user, cell = strength.coords
    of_macro = is_macro[cell]
    choice = _strongest(user[of_macro], cell[of_macro], strength.data[of_macro], users)[user]
    votes = ~of_macro & (choice >= 0)
    tally = sparse.coo_array((strength.data[votes], (cell[votes], choice[votes])), (cells, cells))
    tally.sum_duplicates()
    elected = _strongest(tally.row, tally.col, tally.data, cells)
    elected[~is_macro & (elected < 0)] = is_macro.argmax()
    return np.where(parent < 0, elected, parent)


def by_tier(
    rate: sparse.coo_array,
    is_macro: np.ndarray,
    parent: np.ndarray,
    cell_names: Sequence[str] | None = None,
    cell_position: ArrayLike | None = None,
) -> dict[str, Any]:
    """The arguments of `Instance.from_rates`, from cells of both tiers in one list."""
    cells, rows = len(is_macro), rate.tocsr()
    if cell_names is not None and np.array(cell_names, dtype=object).shape != (cells,):
        raise InputError(f"cell_names must be a list of {cells} names")
    macros, picos = np.flatnonzero(is_macro), np.flatnonzero(~is_macro)
    arguments: dict[str, Any] = {"parent": np.searchsorted(macros, parent[picos])}
    for tier, columns in (("macro", macros), ("pico", picos)):
        arguments[f"{tier}_rate"] = rows[:, columns]
        if cell_names is not None:
            arguments[f"{tier}_names"] = np.array(cell_names, dtype=object)[columns]
        if cell_position is not None:
            arguments[f"{tier}_position"] = as_numbers("cell_position", cell_position, (cells, 2))[columns]
    return arguments


def _strongest(row: np.ndarray, column: np.ndarray, strength: np.ndarray, rows: int) -> np.ndarray:
    """(rows,): the column of each row's strongest entry, the first on a tie, or -1 in an empty row."""
    most = np.zeros(rows)
    np.maximum.at(most, row, strength)
    is_best = (strength == most[row]) & (strength > 0)
    nothing = np.iinfo(np.int64).max
    best = np.full(rows, nothing)
    np.minimum.at(best, row[is_best], column[is_best].astype(np.int64))
    return np.where(best == nothing, -1, best)


def as_milliwatts(power_dbm: Any) -> sparse.coo_array:
    """Check a user's (users, cells) powers, and return the links that are heard."""
    if sparse.issparse(power_dbm):
        matrix = sparse.coo_array(power_dbm)
    else:
        matrix = as_numbers("power_dbm", power_dbm)
        matrix[np.ma.getmask(power_dbm)] = np.nan
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"power_dbm must have shape (users, cells), not {matrix.shape}")
    if sparse.issparse(matrix):
        order = np.lexsort(matrix.coords[::-1])
        user, cell, dbm = matrix.row[order], matrix.col[order], as_numbers("power_dbm", matrix.data[order])
    else:
        user, cell = np.nonzero(matrix > -np.inf)
        dbm = matrix[user, cell]

    for is_wrong, cause in (
        (
            dbm > MOST_RECEIVED_DBM,
            f"no received power is above {MOST_RECEIVED_DBM:g} dBm. Give NaN where unheard",
        ),
        ((np.diff(user, prepend=-1) == 0) & (np.diff(cell, prepend=-1) == 0), "that entry is stored twice"),
    ):
        if is_wrong.any():
            link = is_wrong.argmax()
            raise InputError(f"power_dbm[{user[link]}, {cell[link]}] is {dbm[link]:g}, but {cause}")
    heard = dbm > -np.inf
    if not (dbm[heard] < 0).any():
        raise InputError(
            "power_dbm holds no power below 0 dBm. If it is in watts, pass 10 * np.log10(watts) + 30"
        )
    return sparse.coo_array((10 ** (dbm[heard] / 10), (user[heard], cell[heard])), matrix.shape)
