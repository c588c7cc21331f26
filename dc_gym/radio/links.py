"""The radio model from end to end: users' positions in, their candidate tuples out.

Users go through in blocks, so that a large network never has an array of all its links.
"""

from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.radio.channel import DECORRELATION_M, Channel
from dc_gym.radio.layout import Network
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import fill_mean_power
from dc_gym.radio.rates import Receiver, power_to_rate
from dc_gym.radio.shadowing import count_terms, renew_terms, shadow
from dc_gym.radio.tuples import LINK, add_link, check_size, count_candidates, fill_slots

MAX_LINKS = 2_000_000_000
_BLOCK_USERS = 64

Slots = tuple[np.ndarray, np.ndarray, np.ndarray]
"""An instance's `tuple_pico`, `tuple_macro_rate` and `tuple_pico_rate`."""


def count_slots(network: Network, users: int, candidates: int | str | None) -> int:
    """The slots of each user, if a network of this size can be drawn."""
    if users * len(network.cells) > MAX_LINKS:
        raise InputError(
            f"{users:,} users and {len(network.cells):,} cells pass the limit of {MAX_LINKS:,} links. "
            "Take fewer users or fewer cells"
        )
    slots = count_candidates(candidates, len(network.parent))
    check_size(users, slots)
    return slots


def empty_slots(users: int, slots: int) -> Slots:
    shape = users, slots
    return np.empty(shape, np.int64), np.empty(shape), np.empty(shape)


@kernel(inner=True)
def fill_tuples(
    stream: np.ndarray,
    area: Any,
    cells: np.ndarray,
    parent: np.ndarray,
    band: np.ndarray,
    radio: Any,
    position: np.ndarray,
    slots: Slots,
) -> None:
    """Fill `slots` for users at `position`, with shadowing from `stream`."""
    for start in range(0, len(position), _BLOCK_USERS):
        block = position[start : start + _BLOCK_USERS]
        link = np.empty((len(cells), len(block)))
        fill_mean_power(area, cells, radio, block, link)
        terms = np.zeros((count_terms(cells), len(block)))
        renew_terms(stream, terms, np.zeros(len(block)))
        shadow(area, cells, radio, terms, link)
        power_to_rate(radio, band, area.macros, link)
        keep_tuples(link, area.macros, parent, slots, start)


def fill_tuples_in_steps(
    stream: np.ndarray, network: Network, radio: Radio, position: np.ndarray, slots: Slots
) -> None:
    """As `fill_tuples`, but from Python, so that TR 38.901 and a user's own functions can take part."""
    receiver = Receiver(radio, network.band, network.area["macros"])
    for start in range(0, len(position), _BLOCK_USERS):
        block = position[start : start + _BLOCK_USERS]
        channel = Channel(network, radio, len(block), DECORRELATION_M, stream)
        power = channel.power_mw(block, np.full(len(block), np.inf))
        keep_tuples(receiver.rates(power), network.area["macros"], network.parent, slots, start)


@kernel
def keep_tuples(rate: np.ndarray, macros: int, parent: np.ndarray, slots: Slots, start: int) -> None:
    """Fill the slots of the users from `start` on, from their (cells, users) peak rates."""
    _keep_tuples_in(np.empty(len(parent), LINK), rate, macros, parent, slots, start)


@kernel(allocates=False)
def _keep_tuples_in(
    links: np.ndarray, rate: np.ndarray, macros: int, parent: np.ndarray, slots: Slots, start: int
) -> None:
    tuple_pico, tuple_macro_rate, tuple_pico_rate = slots
    for column in range(rate.shape[1]):
        count, user = 0, start + column
        for pico in range(len(parent)):
            count = add_link(links, count, rate, macros, parent, column, pico)
        fill_slots(links, count, tuple_pico[user], tuple_macro_rate[user], tuple_pico_rate[user])
