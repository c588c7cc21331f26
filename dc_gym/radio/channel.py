"""The radio model for users who move: each call gives their powers at new positions."""

from typing import Any

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.radio.layout import Network
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import fill_mean_power, mean_power_dbm
from dc_gym.radio.shadowing import count_terms, renew_terms, shadow


class Channel:
    """Each link's shadowing keeps the correlation `exp(−metres moved / decorrelation_m)` (Gudmundson).

    The first call gives the powers of the drop with the same `stream`.
    """

    def __init__(
        self, network: Network, radio: Radio, users: int, decorrelation_m: float, stream: np.ndarray
    ) -> None:
        self._network, self._radio, self._decorrelation_m, self._stream = (
            network,
            radio,
            decorrelation_m,
            stream,
        )
        self._records = np.atleast_1d(network.area), np.atleast_1d(radio.record)
        self._terms = np.zeros((count_terms(network.cells), users))
        self._is_own = bool(radio.macro_path_loss or radio.pico_path_loss)

    def power_mw(self, position: np.ndarray, moved_m: np.ndarray) -> np.ndarray:
        """(cells, users). `moved_m` is each user's way since the last call, and infinite if it is new."""
        cells = self._network.cells
        power = (
            mean_power_dbm(self._network, self._radio, position)
            if self._is_own
            else np.empty((len(cells), len(position)))
        )
        correlation = np.exp(moved_m / -self._decorrelation_m)
        _hear(self._stream, *self._records, cells, position, correlation, self._terms, power, self._is_own)
        return power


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
    if not has_mean:
        fill_mean_power(area[0], cells, radio[0], position, power)
    renew_terms(stream, terms, correlation)
    shadow(area[0], cells, radio[0], terms, power)
