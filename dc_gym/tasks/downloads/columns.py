"""The columns of the observation of `dc_gym/Downloads-v0`, which never change.

"Typical" counts each interferer by its busy share. "Recent" fades in about four seconds. A file's "best time"
is its size over the best rate that it could have in an empty network.
"""

from typing import NamedTuple

LIMIT = 100.0
"""No feature is larger in size."""


class OfLeg(NamedTuple):
    """One leg of a row, as "macro_…" and then as "pico_…". All are 0 if the row does not use the leg."""

    used: float
    power: float  # (Received dBm, with the beam's gain, + 70) / 20.
    efficiency: float  # ln(1 + peak rate in Mbit/s / bandwidth in MHz), with the cells that transmit now.
    efficiency_all: float  # The same with every cell transmitting.
    efficiency_typical: float
    bandwidth: float  # ln(MHz / 10).
    price: float  # ln(1 + the cell's PF price), which is how many files' worth it serves.
    waiting: float  # ln(1 + the bits left of the cell's files / the newcomer's size).
    silent: float
    busy: float  # The share of about the last second for which the cell transmitted.
    demand: float  # ln(1 + the files that recently came to the cell in a best time).
    harm: float  # ln(1 + the log rate that its interference would take from recent files in a best time).


class OfRow(NamedTuple):
    two_legs: float
    repeat: float  # 1 if an earlier row stands for the same legs.


class OfNetwork(NamedTuple):
    """The same in every row."""

    size: float  # ln(Mbit / 4).
    best_rate: float  # ln(the newcomer's best rate in an empty network / 100 Mbit/s).
    files_per_macro: float  # ln(1 + files in hand / macros).
    arrival_rate: float  # ln(1 + the files that recently arrived for each macro in a best time).
    macros_busy: float  # The mean of the tier's busy shares.
    picos_busy: float
    in_band: float  # 1 if some macro and some pico share a band.
    backhaul_delay: float  # ln(1 + seconds / 0.01).
    energy_price: float  # ln(1 + 100 × the price).


class OfAllocator(NamedTuple):
    """After the row's choice, with every leg taken as open. All are 0 with `gains=False`."""

    log_rate: float  # ln(the newcomer's rate / its best rate).
    log_time: float  # ln(its expected time / 0.1 s).
    others: float  # The change in the sum of the others' log rates, interference included.
    others_overlap: float  # The same, each weighted by the share of its life for which the two would overlap.
    paper_gain: float  # `log_rate` + `others`, but at the present peak rates.
    log_rate_typical: float  # `log_rate` with the same shares, at typical peak rates.
    macro_share: float  # Of that cell's time.
    pico_share: float
    wait_loss: float  # An estimate of the log throughput lost before the pico leg opens.
    future_harm: float  # As a leg's `harm`, for both legs and the expected time.
    future_crowding: float  # As a leg's `demand`, for the shares of both legs and the expected time.
    energy_cost: float  # ln(1 + the price of keeping the silent ones of its cells on for the expected time).


DOWNLOAD_FEATURES = (
    *(f"{tier}_{name}" for tier in ("macro", "pico") for name in OfLeg._fields),
    *OfRow._fields,
    *OfNetwork._fields,
    *OfAllocator._fields,
)
"""The names of the columns of the observation of `dc_gym/Downloads-v0`."""
