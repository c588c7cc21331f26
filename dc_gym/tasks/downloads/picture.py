"""The picture of an episode at an arrival."""

import numpy as np

from dc_gym.drawing import picture
from dc_gym.tasks.downloads.offered import ArrivalFields
from dc_gym.tasks.downloads.present import present_of, with_users
from dc_gym.tasks.downloads.state import NONE, State

_MARGIN_M = 120  # Around the cells, so that the map holds still as users come and go.


def picture_of(arrivals: ArrivalFields, state: State) -> np.ndarray:
    """The files in hand at their present shares, the newcomer, and which cells transmit."""
    present, cells, report = present_of(arrivals, state), arrivals.cells, state.report[0]
    # A macro alone is drawn as a tuple with any of its picos, which has no rate.
    any_pico = np.unique(cells.parent, return_index=True)[1]
    pico = np.where(present.pico != NONE, present.pico, any_pico[present.macro])
    pico[-1], decided = NONE, state.header[0]["decided"]
    if decided == arrivals.n_files:
        present.position[-1] = np.nan
    macro_rate, pico_rate = np.hsplit(present.peak_rate, 2)
    instance = with_users(cells, (pico[:, None], macro_rate, pico_rate), present.position)
    caption = f"{report['seconds']:.2f} s: {report['files_in_hand']} in hand"
    caption += f", utility {report['utility']:.1f} Mbit/s" if decided else ""
    extent = None
    if cells.macro_position is not None and cells.pico_position is not None:
        places = np.vstack([cells.macro_position, cells.pico_position])
        extent = np.array([np.fmin.reduce(places) - _MARGIN_M, np.fmax.reduce(places) + _MARGIN_M])
    return picture(instance, pico, "pf", caption=caption, extent=extent, transmitting=present.transmitting)
