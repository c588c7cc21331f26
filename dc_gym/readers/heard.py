"""What a table of signals holds, whatever its shape."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from dc_gym.readers.cells import CELL_NAMES, LOCAL_CELL_NAMES
from dc_gym.readers.columns import Quantity

_UNHEARD = "If it is a code for a cell not heard, pass it as --missing"
UNAVAILABLE = "2147483647"  # What Android gives for any figure that it lacks.
_PLAIN_NAMES = ("value", "signal", "reading")
_RSRP_NAMES = ("rsrp", "ss_rsrp")
_WIDEBAND_NAMES = ("rssi", "rss")
_POWER_NAMES = (
    "dbm",
    "power",
    "rx_power",
    "level",
    "rx_level",
    "signal_strength",
    "signal_level",
    "strength",
)
_RATE_NAMES = ("rate", "peak_rate", "mbps", "throughput")

# Loggers write 0 for a cell not heard far more often than a receiver sees a whole milliwatt.
_DBM = Quantity(
    (),
    "dBm",
    -300,
    -1e-9,
    f"is not a received power from -300 to 0 dBm. {_UNHEARD}. For watts, pass --column value_w=HEADING",
    (UNAVAILABLE,),
    other_units=("watts", "milliwatts"),
)
VALUES = {
    "rsrp": dataclasses.replace(_DBM, names=_RSRP_NAMES + _PLAIN_NAMES + _POWER_NAMES + _WIDEBAND_NAMES),
    "dbm": dataclasses.replace(_DBM, names=_WIDEBAND_NAMES + _PLAIN_NAMES + _POWER_NAMES + _RSRP_NAMES),
    "mbps": Quantity(
        _RATE_NAMES + _PLAIN_NAMES, "Mbit/s", 0, 1e6, f"is not a rate in Mbit/s. {_UNHEARD}", (UNAVAILABLE,)
    ),
}
ANY_VALUE = Quantity(_PLAIN_NAMES + _RSRP_NAMES + _WIDEBAND_NAMES + _POWER_NAMES + _RATE_NAMES)
HEARD_CELL = Quantity(CELL_NAMES + LOCAL_CELL_NAMES)


class Readings(NamedTuple):
    """What was heard, in the file's unit. A logger's code for no signal is minus infinity."""

    heard: pd.DataFrame  # With the columns row, cell, value and is_neighbour.
    cell_names: list[str]
    band: np.ndarray | None  # (cells,), if the file says.


def suggests_another_unit(heading: str, unit: str) -> bool:
    return Quantity(_WIDEBAND_NAMES if unit == "rsrp" else _RSRP_NAMES).fits(heading)
