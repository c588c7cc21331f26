"""The record of played arrivals, and what is measured on it."""

import dataclasses
from typing import Any

import numpy as np

from dc_gym.tasks.downloads.settings import DownloadSettings

# A backlog keeps growing if from the second quarter of the arrivals to the last it rises by this factor, and
# by so many files for each macro.
_GROWTH_FACTOR, _GROWTH_FILES = 1.5, 4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Downloaded:
    """What happened to each file and each cell. Cells have the macros first, and no placeholders.

    Attributes:
        macro, pico: (files,), each file's legs, numbered within the tier, or -1.
        arrival_seconds, file_mbit: (files,), as they arrived.
        delay_seconds: (files,), from a file's arrival to its end.
        delivered_mbit, dropped: (files,), the bits that it got, and whether they were fewer than its size.
        busy_seconds: (cells,), for how long each cell transmitted in the whole episode.
        busy_share: (cells,), the share of the time from the first arrival to the last for which it did.
        n_macros, rules: From the arrivals.
        n_left_out: The files that had no leg, and that the rest leaves out.
    """

    macro: np.ndarray
    pico: np.ndarray
    arrival_seconds: np.ndarray
    file_mbit: np.ndarray
    delay_seconds: np.ndarray
    delivered_mbit: np.ndarray
    dropped: np.ndarray
    busy_seconds: np.ndarray
    busy_share: np.ndarray
    n_macros: int
    rules: DownloadSettings
    n_left_out: int

    @property
    def throughput(self) -> np.ndarray:
        """(files,): the bits that each file got over its delay, in Mbit/s."""
        return self.delivered_mbit / self.delay_seconds

    user_rates = throughput

    @property
    def joules(self) -> float:
        """The energy of the whole episode, above that of silent cells."""
        transmitting, silent = self._watts()
        return float((transmitting - silent) @ self.busy_seconds)

    @property
    def value(self) -> float:
        """Σ ln throughput, less the price of the joules."""
        return float(np.log(self.throughput).sum() - self.rules.energy_price * self.joules)

    @property
    def utility(self) -> float:
        """exp(value / files): with free energy, the geometric mean throughput."""
        return float(np.exp(self.value / len(self.macro)))

    @property
    def backlog(self) -> np.ndarray:
        """(files,): how many files were in hand when each arrived."""
        ends = np.sort(self.arrival_seconds + self.delay_seconds)
        return np.arange(len(ends)) - np.searchsorted(ends, self.arrival_seconds, "right")

    @property
    def overloaded(self) -> bool:
        """Whether files were dropped or the backlog kept growing. A longer episode would then score less."""
        if self.dropped.any() or len(self.dropped) < 4:
            return bool(self.dropped.any())
        _, second, third, last = (part.mean() for part in np.array_split(self.backlog, 4))
        has_grown = last > max(_GROWTH_FACTOR * second, second + _GROWTH_FILES * self.n_macros)
        return bool(has_grown and second < third < last)

    def measures(self) -> dict[str, float]:
        """What 3GPP's studies report, and more. A mean over nothing is NaN.

        - "geometric_mean_mbps", "mean_mbps", "p5_mbps", "p50_mbps", "p95_mbps": of the files' throughputs.
        - "delay_seconds": the mean delay.
        - "macro_busy", "pico_busy": the mean of the tier's `busy_share`.
        - "watts": the whole network's mean power over the same time, that of silent cells included.
        - "two_legs", "dropped": the shares of files. "delivered": the share of the bits.
        - "left_out": the share of all the files offered that had no leg.
        - "overloaded": 1 or 0.
        """
        throughput, (transmitting, silent) = self.throughput, self._watts()
        macros, picos = np.split(self.busy_share, [self.n_macros])
        measures = {
            "geometric_mean_mbps": np.exp(np.log(throughput).mean()),
            "mean_mbps": throughput.mean(),
            **{f"p{rank}_mbps": np.percentile(throughput, rank) for rank in (5, 50, 95)},
            "delay_seconds": self.delay_seconds.mean(),
            "macro_busy": macros.mean(),
            "pico_busy": picos.mean() if len(picos) else np.nan,
            "watts": silent.sum() + (transmitting - silent) @ self.busy_share,
            "two_legs": np.mean((self.macro >= 0) & (self.pico >= 0)),
            "dropped": self.dropped.mean(),
            "delivered": self.delivered_mbit.sum() / self.file_mbit.sum(),
            "left_out": self.n_left_out / (self.n_left_out + len(throughput)),
            "overloaded": self.overloaded,
        }
        return {key: float(figure) for key, figure in measures.items()}

    def _watts(self) -> np.ndarray:
        """(2, cells): while transmitting, and while silent."""
        counts = self.n_macros, len(self.busy_seconds) - self.n_macros
        return np.repeat([self.rules.macro_watts, self.rules.pico_watts], counts, axis=0).T

    def __repr__(self) -> str:
        files = f"{len(self.macro)} files, {self.dropped.sum()} dropped"
        return f"<Downloaded {files}: utility {self.utility:.6g}{', overloaded' * self.overloaded}>"


def rows(_: Any, record: Downloaded) -> list[dict[str, Any]]:
    """A row for each file, as `dc-gym solve --out` writes them."""
    of_files = ("arrival_seconds", "file_mbit", "macro", "pico", "delay_seconds", "delivered_mbit")
    columns = {
        "file": np.arange(len(record.macro)),
        **{name: getattr(record, name) for name in of_files},
        "throughput_mbps": record.throughput,
        "status": np.where(record.dropped, "dropped", "finished"),
    }
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]
