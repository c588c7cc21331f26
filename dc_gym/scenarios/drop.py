"""Scenarios that draw a fresh drop from the radio model for each seed."""

from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.instance import Instance, trusted_instance
from dc_gym.radio.layout import Crowd, Network, locate_picos, place_picos, place_users
from dc_gym.radio.links import Slots, count_slots, empty_slots, fill_tuples, fill_tuples_in_steps
from dc_gym.radio.parameters import Radio
from dc_gym.radio.rates import Receiver
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.demand import Demand, draw_terms
from dc_gym.seeds import DEMAND, PLACING, SHADOWING, check_seed, stream_of
from dc_gym.support.settings import as_record


class _Model(NamedTuple):
    """What no seed changes. The last four hold one record each: a kernel takes an array more quickly."""

    cells: np.ndarray
    parent: np.ndarray
    band: np.ndarray
    area: np.ndarray
    crowd: np.ndarray
    radio: np.ndarray
    demand: np.ndarray


class Drawn(NamedTuple):
    """What a seed changes. The rows of `demand` are the weights, the minimum rates and the maximum rates."""

    tuple_pico: np.ndarray
    macro_rate: np.ndarray
    pico_rate: np.ndarray
    demand: np.ndarray
    user_position: np.ndarray
    pico_position: np.ndarray


class Drop:
    """Fresh users, shadowing and demand for each seed, and on a grid fresh picos too.

    Attributes:
        is_compiled: False under TR 38.901, or if a user's own function takes part.
    """

    def __init__(
        self, network: Network, crowd: Crowd, radio: Radio, demand: Demand, candidates: int | str | None
    ) -> None:
        self.network, self.crowd, self.radio, self.demand = network, crowd, radio, demand
        self.receiver = Receiver(radio, network.band, network.area["macros"])
        records = network.area, as_record(**crowd.numbers()), radio.record, demand.record
        self._model = _Model(
            network.cells, network.parent, network.band, *(np.atleast_1d(record) for record in records)
        )
        self.is_compiled = radio.is_compiled
        slots = count_slots(network, crowd.users, candidates)
        self.capacity = Capacity(crowd.users, slots, len(network.parent), network.labels["n_macros"])

    def sample(self, seed: int, split: str = "train") -> Instance:
        drawn = self.allocate_buffers()
        self.draw(seed, split, drawn)
        return self.instance_over(drawn)

    def allocate_buffers(self) -> Drawn:
        """Arrays for `draw` to fill."""
        users, slots, picos, _ = self.capacity
        demand, positions = np.empty((3, users)), (np.empty((users, 2)), np.empty((picos, 2)))
        return Drawn(*empty_slots(users, slots), demand, *positions)

    def draw(self, seed: int, split: str, drawn: Drawn) -> None:
        key, model = check_seed(seed, split), self._model
        if self.is_compiled:
            _drop(*key, model, drawn)
            return
        network, tables = self.network._replace(cells=_place(*key, model, drawn)), drawn[:3]
        fill_tuples_in_steps(stream_of(*key, SHADOWING), network, self.radio, drawn.user_position, tables)
        draw_terms(stream_of(*key, DEMAND), model.demand[0], *tables[:2], model.parent, drawn.demand)

    def instance_over(self, drawn: Drawn) -> Instance:
        """An instance that takes these arrays over."""
        tuple_pico, macro_rate, pico_rate, (weight, min_rate, max_rate), user_position, pico_position = drawn
        return trusted_instance(
            tuple_pico=tuple_pico,
            tuple_macro_rate=macro_rate,
            tuple_pico_rate=pico_rate,
            parent=self._model.parent.copy(),  # It is frozen here, and numba would compile anew for that.
            weight=weight,
            min_rate=min_rate,
            max_rate=max_rate,
            user_position=user_position,
            pico_position=pico_position,
            **self.network.labels,
        )


@kernel
def _place(seed: int, split: int, model: _Model, drawn: Drawn) -> np.ndarray:
    """Fill the positions, and return this drop's cells."""
    stream, area, cells = stream_of(seed, split, PLACING), model.area[0], model.cells
    if area.is_grid:
        cells = cells.copy()
        place_picos(stream, area, cells, model.parent)
    place_users(stream, area, cells, model.crowd[0], model.radio[0], drawn.user_position)
    locate_picos(area, cells, model.parent, drawn.pico_position)
    return cells


@kernel
def _drop(seed: int, split: int, model: _Model, drawn: Drawn) -> None:
    """A whole drop in one call, so that an environment's other threads run meanwhile."""
    cells, parent = _place(seed, split, model, drawn), model.parent
    tables: Slots = drawn.tuple_pico, drawn.macro_rate, drawn.pico_rate
    stream = stream_of(seed, split, SHADOWING)
    fill_tuples(stream, model.area[0], cells, parent, model.band, model.radio[0], drawn.user_position, tables)
    draw_terms(stream_of(seed, split, DEMAND), model.demand[0], tables[0], tables[1], parent, drawn.demand)
