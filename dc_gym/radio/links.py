"""The radio model from end to end: users' positions in, their candidate tuples out.

Users go through in blocks, so that a large network never has an array of all its links.
"""

from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.radio.layout import Network
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import aim_antennas, lose_over_distance, shadow
from dc_gym.radio.rates import peak_rate, power_to_sinr, sinr_to_rate
from dc_gym.radio.tuples import LINK, check_size, fill_slots, set_link
from dc_gym.support.arrays import as_numbers, require
from dc_gym.support.checks import check_integer

MAX_LINKS = 2_000_000_000
_BLOCK_USERS = 64

Slots = tuple[np.ndarray, np.ndarray, np.ndarray]
"""An instance's `tuple_pico`, `tuple_macro_rate` and `tuple_pico_rate`."""


def count_slots(network: Network, users: int, candidates: int | str | None) -> int:
    """The slots of each user, if a network of this size can be drawn. None or "all" keeps every tuple."""
    if users * len(network.cells) > MAX_LINKS:
        raise InputError(
            f"{users:,} users and {len(network.cells):,} cells pass the limit of {MAX_LINKS:,} links. "
            "Take fewer users or fewer cells"
        )
    slots = len(network.parent)
    if candidates not in (None, "all"):
        slots = min(slots, check_integer("candidates", candidates, least=2))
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
    radio: Any,
    position: np.ndarray,
    tables: Slots,
) -> None:
    """Fill `tables` for users at `position`, with shadowing from `stream`."""
    macros = area.macros
    for start in range(0, len(position), _BLOCK_USERS):
        block = position[start : start + _BLOCK_USERS]
        distance, link = np.empty((len(cells), len(block))), np.empty((len(cells), len(block)))
        aim_antennas(area, cells, radio, block, distance, link)
        lose_over_distance(
            distance[:macros], link[:macros], radio.macro_loss_at_1km_db, radio.macro_loss_per_decade_db
        )
        lose_over_distance(
            distance[macros:], link[macros:], radio.pico_loss_at_1km_db, radio.pico_loss_per_decade_db
        )
        _shadowed_sinr(stream, area, cells, radio, link)
        sinr_to_rate(radio, link)
        _keep_tuples(link, macros, parent, tables, start)


def fill_tuples_in_steps(
    stream: np.ndarray, network: Network, radio: Radio, position: np.ndarray, tables: Slots
) -> None:
    """As `fill_tuples`, but from Python, so that a user's own functions can take part."""
    for start in range(0, len(position), _BLOCK_USERS):
        link = mean_power_dbm(network, radio, position[start : start + _BLOCK_USERS])
        _shadowed_sinr(stream, network.area, network.cells, radio.record, link)
        _keep_tuples(peak_rate(link, radio), network.area["macros"], network.parent, tables, start)


def mean_power_dbm(network: Network, radio: Radio, position: np.ndarray) -> np.ndarray:
    """(cells, positions): the received power without shadowing."""
    macros = network.area["macros"]
    distance, power = np.empty((2, len(network.cells), len(position)))
    aim_antennas(network.area, network.cells, radio.record, position, distance, power)
    for tier, rows in (("macro", slice(macros)), ("pico", slice(macros, None))):
        if (path_loss := getattr(radio, f"{tier}_path_loss")) is None:
            law = getattr(radio, f"{tier}_loss_at_1km_db"), getattr(radio, f"{tier}_loss_per_decade_db")
            lose_over_distance(distance[rows], power[rows], *law)
        elif distance[rows].size:
            name = f"{tier}_path_loss(distance)"
            loss = as_numbers(name, path_loss(distance[rows]), distance[rows].shape)
            require(name, loss, loss >= 0, "a loss must be at least 0 dB")
            power[rows] -= loss
    return power


@kernel
def _shadowed_sinr(stream: np.ndarray, area: Any, cells: np.ndarray, radio: Any, link: np.ndarray) -> None:
    """Turn mean powers in dBm into SINRs in place."""
    shadow(stream, area, cells, radio, link)
    on_first_band = len(cells) if radio.in_band else area.macros
    power_to_sinr(radio, link[:on_first_band])
    power_to_sinr(radio, link[on_first_band:])


@kernel
def _keep_tuples(rate: np.ndarray, macros: int, parent: np.ndarray, tables: Slots, start: int) -> None:
    """Fill the slots of the users from `start` on, from their (cells, users) peak rates."""
    _keep_tuples_in(np.empty(len(parent), LINK), rate, macros, parent, tables, start)


@kernel(allocates=False)
def _keep_tuples_in(
    links: np.ndarray, rate: np.ndarray, macros: int, parent: np.ndarray, tables: Slots, start: int
) -> None:
    tuple_pico, tuple_macro_rate, tuple_pico_rate = tables
    for column in range(rate.shape[1]):
        count, user = 0, start + column
        for pico in range(len(parent)):
            macro_rate = rate[parent[pico], column]
            pico_rate = rate[macros + pico, column] if macros + pico < len(rate) else 0.0
            set_link(links[count], pico, parent[pico], macro_rate, pico_rate)
            count += macro_rate + pico_rate > 0
        fill_slots(links, count, tuple_pico[user], tuple_macro_rate[user], tuple_pico_rate[user])
