"""The radio model for users who move: each call gives their powers at new positions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.radio.layout import Network
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import fill_mean_power, mean_power_dbm
from dc_gym.radio.shadowing import NEPERS_PER_DB, count_terms, renew_terms, shadow

if TYPE_CHECKING:
    from dc_gym.radio.tr38901 import UrbanChannel

DECORRELATION_M = 25.0


class Channel:
    """Each link's shadowing keeps the correlation `exp(−metres moved / decorrelation_m)` (Gudmundson).

    TR 38.901 has decorrelation distances of its own. The first call gives the powers of the drop with the
    same `stream`.
    """

    def __init__(
        self, network: Network, radio: Radio, users: int, decorrelation_m: float, stream: np.ndarray
    ) -> None:
        self._network, self._radio, self._stream = network, radio, stream
        self._decorrelation_m, self._urban = decorrelation_m, _urban_channel(network, radio, users)
        if self._urban and decorrelation_m != DECORRELATION_M:
            raise InputError('decorrelation_m applies only with channel="36.814"')
        self._records = np.atleast_1d(network.area), np.atleast_1d(radio.record)
        self._terms = np.zeros((0 if self._urban else count_terms(network.cells), users))
        self._is_own = bool(radio.macro_path_loss or radio.pico_path_loss)

    def power_mw(
        self, position: np.ndarray, moved_m: np.ndarray, speed_kmh: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """(cells, users). `moved_m` is each user's way since the last call, and infinite if it is new.

        Under TR 38.901, a new user whose `speed_kmh` is faster than a walk is outdoors by default. The
        arguments may have a leading axis of frames, and then the powers have it too.
        """
        if position.ndim == 2:
            return self.power_mw(position[None], moved_m[None], speed_kmh)[0]
        cells = self._network.cells
        power = np.empty((len(position), len(cells), position.shape[1]))
        if self._urban:
            for frame, speed in enumerate(np.broadcast_to(speed_kmh, moved_m.shape)):
                self._urban.move(self._stream, moved_m[frame], speed)
                power[frame] = np.exp(NEPERS_PER_DB * self._urban.power_dbm(position[frame]))
            return power
        if self._is_own:
            power[:] = [mean_power_dbm(self._network, self._radio, places) for places in position]
        correlation = np.exp(moved_m / -self._decorrelation_m)
        _hear(self._stream, *self._records, cells, position, correlation, self._terms, power, self._is_own)
        return power


def typical_power_dbm(network: Network, radio: Radio, position: np.ndarray) -> np.ndarray:
    """(cells, positions): the received power with nothing left to chance, under either channel."""
    urban = _urban_channel(network, radio, len(position))
    return urban.power_dbm(position) if urban else mean_power_dbm(network, radio, position)


def _urban_channel(network: Network, radio: Radio, users: int) -> "UrbanChannel | None":
    if radio.channel != "38.901":
        return None
    from dc_gym.radio.tr38901 import UrbanChannel  # It needs SciPy, which is slow to import.

    return UrbanChannel(network, radio, users)


@kernel
def _hear(
    stream: np.ndarray,
    area: Any,
    radio: Any,
    cells: np.ndarray,
    position: np.ndarray,
    correlation: np.ndarray,
    terms: np.ndarray,
    power: np.ndarray,
    has_mean: bool,
) -> None:
    for frame in range(len(position)):
        if not has_mean:
            fill_mean_power(area[0], cells, radio[0], position[frame], power[frame])
        renew_terms(stream, terms, correlation[frame])
        shadow(area[0], cells, radio[0], terms, power[frame])
