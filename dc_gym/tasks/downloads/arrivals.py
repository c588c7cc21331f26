"""Arrivals: the files that come to a network, whatever anyone does."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.compiled.jit import kernel
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.rates import Receiver
from dc_gym.radio.tuples import count_candidates
from dc_gym.scenarios.sources import as_plain
from dc_gym.support.arrays import as_numbers, one_each, require, require_amounts
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.tasks import cases
from dc_gym.tasks.downloads.curve import Curve, curve_of, for_downloads
from dc_gym.tasks.downloads.events import admit, can_step, move_on
from dc_gym.tasks.downloads.offered import ArrivalFields, Blocks, Files
from dc_gym.tasks.downloads.record import Downloaded
from dc_gym.tasks.downloads.settings import LEAST_MBIT, MOST_MBIT, DownloadSettings, Size, check_links
from dc_gym.tasks.downloads.simulation import start
from dc_gym.tasks.downloads.state import BOTH_LEGS, NONE, State

REPLACEABLE = ("files", "candidates", *DownloadSettings.names())

_LATEST_SECONDS = 1e12
_SHORT_FILES = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Arrivals(ArrivalFields):
    """A network and the files that come to it, from `from_power`, `load` or a world.

    A file that has no leg with a rate while every cell transmits is left out, and the others are numbered
    without it.

    Attributes:
        cells: An instance that has the cells' parents, names and positions. Its users mean nothing.
        receiver, offered: What turns powers into rates, and what gives the files. They are internal.
        n_files: The number of files that take part.
        n_slots: How many tuples a controller is offered for each file.
        rules: The connectivity, `drop_seconds`, the backhaul and the energy.

    Example:
        >>> arrivals = Arrivals.from_power([[-80, -80]] * 2, ["macro", "pico"], arrival_seconds=[0, 1])
        >>> arrivals.score(macro=[0, 0], pico=[-1, 0]).throughput.round(1).tolist()  # One leg, then two.
        [50.3, 100.6]
    """

    task: ClassVar[str] = "downloads"
    objective: ClassVar[str] = "pf"
    _KIND, _FORMAT_VERSION = "arrivals", 1

    def __post_init__(self) -> None:
        self.capacity.checked()

    @property
    def power_dbm(self) -> np.ndarray:
        """(files, cells): the received powers, with the macros first, or -inf where unheard."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self._stored().power_mw.T[self.covered])

    @classmethod
    def from_power(
        cls,
        power_dbm: Any,
        tier: Sequence[str],
        arrival_seconds: ArrayLike,
        parent: ArrayLike | None = None,
        band: str | Sequence[Any] = "out",
        candidates: int | None = 4,
        file_mbit: ArrayLike = 4,
        **keywords: Any,
    ) -> Arrivals:
        """Build arrivals from received powers. Each tier is numbered in column order.

        Args:
            power_dbm: (files, cells), over the whole band; NaN or -inf where unheard.
            tier, parent, band: As for `Instance.from_power`.
            arrival_seconds: (files,), in order.
            candidates: The tuples that a controller is offered for each file. None offers all.
            file_mbit: One size for all, or (files,).
            keywords: `connectivity` ("dual"), `drop_seconds` (8), `backhaul_seconds` (0), `backhaul_mbps`
                (inf), `macro_watts` (448, 150), `pico_watts` (138, 78) and `energy_price` (0). Those of
                `Instance.from_power` for the receiver, such as `bandwidth_mhz` and `rate`. For pictures,
                `cell_names`, `cell_position` and `user_position`.
        """
        from dc_gym.radio import power  # SciPy is slow to import.

        of_cells = ["cell_names", "cell_position", "accepted", *power.RECEIVER_SETTINGS]
        check_names("argument", keywords, [*DownloadSettings.names(), "user_position", *of_cells])
        rules = DownloadSettings(**take(keywords, DownloadSettings.names()))
        heard, position = power.as_milliwatts(power_dbm), keywords.pop("user_position", None)
        Size(heard.shape[0], 1, heard.shape[1]).checked()
        check_links(*heard.shape)
        keywords |= {"parent": parent, "band": band}
        cells, receiver, order = cases.network_of_power(power_dbm, tier, keywords)
        files = _checked(arrival_seconds, file_mbit, heard.toarray()[:, order], position)
        return _of_files(cells, receiver, files, candidates, rules)

    def replace(self, **changes: Any) -> Arrivals:
        """The same files under other `rules` or `candidates`, or only the first `files` of them."""
        check_names("setting of given arrivals", changes, REPLACEABLE)
        files = check_integer("files", changes.pop("files", self.n_files), 1, self.n_files)
        slots = count_candidates(changes.pop("candidates", self.n_slots), self.cells.n_picos)
        return dataclasses.replace(self, n_files=files, n_slots=slots, rules=self.rules.replace(**changes))

    def shortened(self) -> Arrivals:
        """Its first few files, for warming up."""
        return self.replace(files=min(self.n_files, _SHORT_FILES))

    def score(self, macro: ArrayLike, pico: ArrayLike) -> Downloaded:
        """Play given legs, each (files,) and numbered within its tier, or -1 for no leg.

        Two legs are a pico and its own macro. Any legs that exist may be given, pruned or not.
        """
        return start(self, gains=False, legs=self._checked_legs(macro, pico)).play_out(_play_given_legs)

    def _checked_legs(self, macro: ArrayLike, pico: ArrayLike) -> np.ndarray:
        """(files, 2): their cells."""
        cells, shape = self.cells, (self.n_files,)
        macro = cases.as_cells("macro", macro, shape, cells.n_macros, "macros")
        pico = cases.as_cells("pico", pico, shape, cells.n_picos, "picos")
        legs = np.column_stack([macro, np.where(pico == NONE, NONE, cells.n_macros + pico)])
        exists, first = legs == NONE, 0
        for _, rate, covered in Blocks(self):
            rows = slice(first, first := first + covered.sum())
            rate = np.pad(rate[:, covered].T, ((0, 0), (0, cells.n_placeholders)))
            exists[rows] |= np.take_along_axis(rate, legs[rows], axis=1) > 0
        has_two = (legs != NONE).all(axis=1)
        for is_wrong, cause in (
            ((legs == NONE).all(axis=1), "every file needs a leg"),
            (has_two & (cells.parent[pico] != macro), "two legs must be a pico and its own macro"),
            (has_two & (self.rules.connectivity == "single"), 'connectivity="single" allows only one leg'),
            (~exists[:, 0], "that macro leg does not exist: it has no rate while every cell transmits"),
            (~exists[:, 1], "that pico leg does not exist: it has no rate while every cell transmits"),
        ):
            if is_wrong.any():
                file = is_wrong.argmax()
                raise InputError(
                    f"file {file} is given macro {macro[file]} and pico {pico[file]}, but {cause}"
                )
        return legs

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrivals as plain arrays and a JSON header, for files that hold cases."""
        files, (content, header) = self._stored(), cases.network_to_arrays(self.cells, self.receiver)
        content |= {
            "arrival_seconds": files.seconds,
            "file_mbit": files.mbit,
            "power_mw": np.ascontiguousarray(files.power_mw.T),
            "user_position": np.ascontiguousarray(files.position.T),
        }
        if callable(self.receiver.radio.rate):
            content["curve"] = header["receiver"].pop("rate").efficiency
        return content, header | self._settings()

    @classmethod
    def from_arrays(cls, content: dict[str, np.ndarray], header: dict[str, Any]) -> Arrivals:
        """The inverse of `to_arrays`."""
        if "curve" in content:
            header = header | {"receiver": header["receiver"] | {"rate": Curve(content["curve"])}}
        cells, receiver = cases.network_from_arrays(content, header)
        heard = as_numbers("power_mw", content["power_mw"], (len(content["power_mw"]), len(receiver.band)))
        require_amounts("power_mw", heard)
        files = _checked(content["arrival_seconds"], content["file_mbit"], heard, content["user_position"])
        return _of_files(cells, receiver, files, header["candidates"], DownloadSettings(**header["rules"]))

    def digest(self) -> str:
        """A hash of the files and the settings. Rounding in the last digits of a power does not change it."""
        network = self.cells.parent.tolist(), self.receiver.band.tolist()
        content = hashlib.sha256(json.dumps([self._settings(), *network]).encode())
        # The rates below are those with every cell transmitting, which show only part of a rate function.
        content.update(curve_of(self.receiver).astype(np.float32).tobytes())
        if (radio := self.receiver.radio).rate == "truncated":
            content.update(repr((radio.truncated_factor, radio.truncated_max_efficiency)).encode())
        weights = cases.digest_weights(self.n_cells)
        for files, rate, _ in Blocks(self):
            content.update(np.array([weights @ files.power_mw, weights @ rate], np.float32).tobytes())
            content.update(files.seconds.tobytes() + files.mbit.tobytes())
        return content.hexdigest()

    def _stored(self) -> Files:
        check_links(self.n_files, self.n_cells)
        parts = zip(*(block.files for block in Blocks(self)), strict=True)
        return Files(*(np.concatenate(part, axis=-1) for part in parts))

    def _settings(self) -> dict[str, Any]:
        return {"candidates": self.n_slots, "rules": as_plain(dataclasses.asdict(self.rules))}

    def __repr__(self) -> str:
        cells = f"{self.cells.n_picos} picos and {self.cells.n_macros} macros"
        return f"<Arrivals of {self.n_files} files, with {cells}>"


def _checked(arrival_seconds: Any, file_mbit: Any, power_mw: np.ndarray, position: Any) -> Files:
    count = len(power_mw)
    seconds = as_numbers("arrival_seconds", arrival_seconds, (count,))
    kind = getattr(getattr(arrival_seconds, "dtype", np.asarray(arrival_seconds).dtype), "kind", "")
    if kind in ("M", "m"):  # As numbers, dates and durations count ticks of any length.
        raise InputError('arrival_seconds must be numbers. Pass (times - times[0]) / np.timedelta64(1, "s")')
    mbit = one_each("file_mbit", file_mbit, count, 4)
    is_time = np.abs(seconds) <= _LATEST_SECONDS
    require("arrival_seconds", seconds, is_time, f"it must be a number of seconds, up to {_LATEST_SECONDS:g}")
    is_in_order = np.diff(seconds, prepend=-np.inf) >= 0
    require(
        "arrival_seconds", seconds, is_in_order, "the file before it arrives later. Sort the files by time"
    )
    is_size = (mbit >= LEAST_MBIT) & (mbit <= MOST_MBIT)
    require("file_mbit", mbit, is_size, f"a size must be from {LEAST_MBIT:g} to {MOST_MBIT:g} Mbit")
    unknown = np.full((count, 2), np.nan)
    position = as_numbers("user_position", unknown if position is None else position, unknown.shape)
    require("user_position", position, ~np.isinf(position), "it must be finite, or NaN if unknown")
    return Files(seconds, mbit, np.ascontiguousarray(power_mw.T), position.T)


def _of_files(
    cells: Instance, receiver: Receiver, files: Files, candidates: Any, rules: DownloadSettings
) -> Arrivals:
    receiver = for_downloads(receiver)
    count = int(receiver.rates(files.power_mw).any(axis=0).sum())
    if count == 0:
        raise InputError(
            "no file has a leg with a rate while every cell transmits. Check the powers and the noise"
        )
    slots = count_candidates(candidates, cells.n_picos)
    return Arrivals(cells=cells, receiver=receiver, offered=files, n_files=count, n_slots=slots, rules=rules)


@kernel(allocates=False)
def _play_given_legs(state: State) -> None:
    while can_step(state):
        admit(state, BOTH_LEGS)
        move_on(state)
