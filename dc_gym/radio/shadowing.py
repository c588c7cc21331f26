"""Log-normal shadowing, for users who stand or move.

A user has a standard normal term for each tier, which correlates the tier's sites, and then one for each
site. `terms` is (terms, users).
"""

import math
from typing import Any

import numpy as np

from dc_gym.compiled.elementary import exp, fill_normal_pairs
from dc_gym.compiled.jit import kernel

NEPERS_PER_DB = math.log(10) / 10

_TIERS = 2


@kernel(allocates=False)
def count_terms(cells: np.ndarray) -> int:
    """A user's terms. They are drawn in pairs, so their number is even."""
    count = _TIERS
    for cell in range(len(cells)):
        count += cells[cell].site == cell
    return count + count % 2


@kernel
def renew_terms(stream: np.ndarray, terms: np.ndarray, correlation: np.ndarray) -> None:
    """Draw each user's terms again, with this (users,) correlation to the old ones. At 0 they are fresh.

    They are drawn user by user, so that neither the size of a block nor the number of users changes them.
    """
    pairs, users = len(terms) // 2, terms.shape[1]
    normal, fresh = np.empty((2, users * pairs)), np.empty(users)
    fill_normal_pairs(stream, normal[0], normal[1])
    for user in range(users):
        fresh[user] = math.sqrt(1 - correlation[user] * correlation[user])
    for term in range(len(terms)):
        pair, half = divmod(term, 2)
        for user in range(users):
            kept = correlation[user] * terms[term, user]
            terms[term, user] = kept + fresh[user] * normal[half, user * pairs + pair]


@kernel
def shadow(area: Any, cells: np.ndarray, radio: Any, terms: np.ndarray, power: np.ndarray) -> None:
    """Add the shadowing to (cells, users) mean powers, and turn them from dBm to mW."""
    term_of, sites = np.empty(len(cells), np.int64), 0
    for cell in range(len(cells)):
        is_new_site, is_macro = cells[cell].site == cell, cell < area.macros
        term_of[cell] = _TIERS + sites if is_new_site else term_of[cells[cell].site]
        sites += is_new_site
        deviation = radio.macro_shadowing_db if is_macro else radio.pico_shadowing_db
        correlation = radio.macro_correlation if is_macro else radio.pico_correlation
        common, own = deviation * math.sqrt(correlation), deviation * math.sqrt(1 - correlation)
        tier, site = 0 if is_macro else 1, term_of[cell]
        for user in range(power.shape[1]):
            power[cell, user] += common * terms[tier, user] + own * terms[site, user]
        for user in range(power.shape[1]):
            power[cell, user] = exp(NEPERS_PER_DB * power[cell, user])
