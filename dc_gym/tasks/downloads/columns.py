"""The columns of the observation of `dc_gym/Downloads-v0`, which never change.

"Typical" counts each interferer by its busy share. "Recent" fades in about four seconds. A file's "best time"
is its size over the best rate that it could have in an empty network.
"""

from typing import NamedTuple

LIMIT = 100.0
"""No feature is larger in size."""


class OfLeg(NamedTuple):
    """One leg of a row, as "macro_…" and then as "pico_…". All are 0 if the row does not use the leg.

    Attributes:
        power: (Received dBm, with the beam's gain, + 70) / 20.
        efficiency: ln(1 + peak rate in Mbit/s / bandwidth in MHz), with the cells that transmit now.
        efficiency_all: The same with every cell transmitting.
        efficiency_typical: The same under the typical interference.
        bandwidth: ln(MHz / 10).
        price: ln(1 + the cell's PF price), which is how many files' worth it serves.
        waiting: ln(1 + the bits left of the cell's files / the newcomer's size).
        busy: The share of about the last second for which the cell transmitted.
        demand: ln(1 + the files that recently came to the cell in a best time).
        harm: ln(1 + the log rate that its interference would take from those that came in a best time).
    """

    used: float
    power: float
    efficiency: float
    efficiency_all: float
    efficiency_typical: float
    bandwidth: float
    price: float
    waiting: float
    silent: float
    busy: float
    demand: float
    harm: float


class OfRow(NamedTuple):
    """Whether the row has two legs, and whether an earlier row stands for the same legs."""

    two_legs: float
    repeat: float


class OfNetwork(NamedTuple):
    """The same in every row.

    Attributes:
        size: ln(Mbit / 4).
        best_rate: ln(the newcomer's best rate in an empty network / 100 Mbit/s).
        files_per_macro: ln(1 + files in hand / macros).
        arrival_rate: ln(1 + the files that recently arrived for each macro in a best time).
        macros_busy, picos_busy: The mean of the tier's busy shares.
        in_band: 1 if some macro and some pico share a band.
        backhaul_delay: ln(1 + seconds / 0.01).
        energy_price: ln(1 + 100 × the price).
    """

    size: float
    best_rate: float
    files_per_macro: float
    arrival_rate: float
    macros_busy: float
    picos_busy: float
    in_band: float
    backhaul_delay: float
    energy_price: float


class OfAllocator(NamedTuple):
    """After the row's choice, with every leg taken as open. All are 0 with `gains=False`.

    Attributes:
        log_rate: ln(the newcomer's rate / its best rate).
        log_time: ln(its expected time / 0.1 s).
        others: The change in the sum of the others' log rates, interference included.
        others_overlap: The same, each weighted by the share of its life for which the two would overlap.
        paper_gain: `log_rate` + `others`, but at the present peak rates.
        log_rate_typical: `log_rate` with the same shares, at typical peak rates.
        macro_share, pico_share: Of that cell's time.
        wait_loss: An estimate of the change in log throughput from waiting for the pico leg.
        future_harm: As a leg's `harm`, for both legs and the expected time.
        future_crowding: As a leg's `demand`, for the shares of both legs and the expected time.
        energy_cost: ln(1 + the price of keeping the silent ones of its cells on for the expected time).
    """

    log_rate: float
    log_time: float
    others: float
    others_overlap: float
    paper_gain: float
    log_rate_typical: float
    macro_share: float
    pico_share: float
    wait_loss: float
    future_harm: float
    future_crowding: float
    energy_cost: float


DOWNLOAD_FEATURES = (
    *(f"{tier}_{name}" for tier in ("macro", "pico") for name in OfLeg._fields),
    *OfRow._fields,
    *OfNetwork._fields,
    *OfAllocator._fields,
)
"""The names of the columns of the observation of `dc_gym/Downloads-v0`."""
