"""What a controller sees when a file arrives."""

import dataclasses
import functools

import numpy as np

from dc_gym.instance import Instance, trusted_instance
from dc_gym.radio.links import Slots
from dc_gym.radio.rates import Receiver
from dc_gym.tasks.downloads.offered import ArrivalFields, slots_of
from dc_gym.tasks.downloads.settings import DownloadSettings
from dc_gym.tasks.downloads.state import MACRO, NONE, PICO, State


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Present:
    """The whole network at an arrival, in copies, and nothing of the future.

    Arrays over files hold those in hand in the order of their arrival, and last the newcomer, which has no
    legs and no rate yet. Legs are numbered within their tier, or -1. Arrays over cells have the macros first.

    Attributes:
        observation: (actions, features), as the environment gives it with `gains=True`.
        action_macro, action_pico: (actions,), the legs that each action gives the newcomer.
        seconds: The time.
        number, macro, pico, file_mbit, mbit_left, age_seconds, rate: (files,), with rates in Mbit/s.
        peak_rate: (files, 2), now, on the macro leg and the pico leg. A missing or unopened leg has 0.
        power_mw: (files, cells). `power_dbm` is the same in dBm.
        position: (files, 2), in metres east and north, or NaN.
        transmitting, busy_share: (cells,), now and over about the last second.
        cells: An instance that has the cells' parents, names and positions. Its users mean nothing.
        n_slots: How many tuples each file is offered.
        rules: The backhaul, the energy and the time after which a file is dropped.
        receiver: Its `rates` turns (cells, files) powers into peak rates, with all those cells transmitting.
    """

    observation: np.ndarray
    action_macro: np.ndarray
    action_pico: np.ndarray
    seconds: float
    number: np.ndarray
    macro: np.ndarray
    pico: np.ndarray
    file_mbit: np.ndarray
    mbit_left: np.ndarray
    age_seconds: np.ndarray
    rate: np.ndarray
    peak_rate: np.ndarray
    power_mw: np.ndarray
    position: np.ndarray
    transmitting: np.ndarray
    busy_share: np.ndarray
    cells: Instance
    rules: DownloadSettings
    receiver: Receiver
    n_slots: int

    @functools.cached_property
    def power_dbm(self) -> np.ndarray:
        """(files, cells): the received powers, or -inf where unheard."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.power_mw)

    @functools.cached_property
    def instance(self) -> Instance:
        """The files as the users of a snapshot, with their pruned tuples and every cell transmitting."""
        rate = self.receiver.rates(np.ascontiguousarray(self.power_mw.T))
        instance = with_users(self.cells, slots_of(rate, self.cells, self.n_slots), self.position)
        if (most := self.rules.backhaul_mbps) == np.inf:
            return instance
        return instance.replace(tuple_pico_rate=np.minimum(instance.tuple_pico_rate, most))

    def __repr__(self) -> str:
        return f"<Present at {self.seconds:.3f} s: file {self.number[-1]}, and {len(self.rate) - 1} in hand>"


def with_users(cells: Instance, slots: Slots, position: np.ndarray) -> Instance:
    """The same cells with other users, who have no weights or rate limits."""
    users = len(position)
    terms = {"weight": np.ones(users), "min_rate": np.zeros(users), "max_rate": np.full(users, np.inf)}
    tables = zip(("tuple_pico", "tuple_macro_rate", "tuple_pico_rate"), map(np.array, slots), strict=True)
    labels = {"tuple_cost": None, "user_names": None, "user_position": position.copy()}
    return trusted_instance(**vars(cells) | terms | dict(tables) | labels)


def within_tiers(macro: np.ndarray, pico: np.ndarray, macros: int) -> tuple[np.ndarray, np.ndarray]:
    """Legs as users number them, from their cells."""
    return macro.astype(np.int64), np.where(pico == NONE, NONE, pico - macros).astype(np.int64)


def present_of(arrivals: ArrivalFields, state: State) -> Present:
    header, macros = state.header[0], arrivals.cells.n_macros
    places = state.order[: header["in_hand"] + 1]
    places = places[np.argsort(state.files["number"][places])]
    files, legs = state.files.take(places), state.legs.take(places, 0)
    of_cells = state.cells[: arrivals.n_cells]
    legs["cell"][-1], legs["is_open"][-1] = NONE, False
    action_macro, action_pico = within_tiers(state.choices["macro"], state.choices["pico"], macros)
    macro, pico = within_tiers(legs["cell"][:, MACRO], legs["cell"][:, PICO], macros)
    return Present(
        observation=state.observation.copy(),
        action_macro=action_macro,
        action_pico=action_pico,
        seconds=float(header["seconds"]),
        number=files["number"],
        macro=macro,
        pico=pico,
        file_mbit=files["mbit"],
        mbit_left=files["mbit"] - files["got_mbit"],
        age_seconds=files["age"],
        rate=files["rate"],
        peak_rate=legs["peak"] * legs["is_open"],
        power_mw=state.power[places, : len(of_cells)],
        position=np.column_stack([files["east"], files["north"]]),
        transmitting=of_cells["open_legs"] > 0,
        busy_share=of_cells["busy_share"].copy(),
        cells=arrivals.cells,
        rules=arrivals.rules,
        receiver=arrivals.receiver,
        n_slots=arrivals.n_slots,
    )
