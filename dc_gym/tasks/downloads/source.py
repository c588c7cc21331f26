"""From a world's source and settings to what draws its arrivals."""

import dataclasses
import functools
from typing import Any

import numpy as np

from dc_gym.compiled.elementary import exp, fill_normal_pairs, log
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import uniform
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.radio.channel import DECORRELATION_M, Channel
from dc_gym.radio.layout import place_users
from dc_gym.radio.tuples import count_candidates
from dc_gym.scenarios import resolve
from dc_gym.scenarios.base import largest
from dc_gym.scenarios.build import SETTINGS, pick
from dc_gym.scenarios.drop import Drop
from dc_gym.scenarios.given import Listed
from dc_gym.seeds import FILES, MAX_SEED, SPLITS, check_seed, draw_below, stream_of
from dc_gym.support.checks import check_integer, check_names, take
from dc_gym.support.settings import as_record
from dc_gym.tasks.cases import known_cases
from dc_gym.tasks.downloads.arrivals import REPLACEABLE, Arrivals
from dc_gym.tasks.downloads.curve import curve_of, for_downloads
from dc_gym.tasks.downloads.offered import Files
from dc_gym.tasks.downloads.settings import LEAST_MBIT, MOST_MBIT, DownloadSettings, Size, Traffic
from dc_gym.tasks.downloads.state import BLOCK
from dc_gym.tasks.frames.windows import Windows

FILES_FOR_THREE_MACROS = 1000
CANDIDATES_ON_A_TRACE = 4

_OWN_SETTINGS = ["files", *Traffic.names(), *DownloadSettings.names()]


def build(source: Any, settings: dict[str, Any]) -> Any:
    task = "snapshot" if isinstance(source, str) else resolve.task_of_object(source)
    if task == "downloads":
        check_names("setting for given arrivals", settings, REPLACEABLE)
        return Changed(source, settings) if settings else source
    if "users" in settings:
        raise InputError(
            "users does not apply to downloads, where each file has its own. Set load_mbps or files"
        )
    own = take(settings, _OWN_SETTINGS)
    if task == "frames":
        check_names(
            "setting for downloads on a trace", settings, [*_OWN_SETTINGS, "candidates", "split_shares"]
        )
        moments = Moments(source, settings)
        return DrawnArrivals(moments, {"connectivity": source.sample(0).rules.connectivity} | own)
    check_names("world setting", settings, [*_OWN_SETTINGS, *SETTINGS])
    if isinstance(source, resolve.Configured):
        own.setdefault("connectivity", source.plan.overrides.get("connectivity", "dual"))
    if (drop := resolve.drop_of(resolve.scenario(source, **settings, connectivity="dual"))) is None:
        raise InputError(
            "downloads need received powers, and this source has only rates. Give a named scenario, a site "
            "list, a trace that has powers, or Arrivals.from_power"
        )
    return DrawnArrivals(Placed(drop), own)


class Changed:
    """Another source's arrivals, with other settings of `Arrivals.replace`."""

    def __init__(self, inner: Any, changes: dict[str, Any]) -> None:
        self.inner, self._changes = inner, changes
        changed = largest(Arrivals.checked(case).replace(**changes).capacity for case in known_cases(inner))
        self.capacity = Size(*inner.capacity)
        if "files" in changes:
            self.capacity = self.capacity._replace(files=changed.files)
        if "candidates" in changes:
            self.capacity = self.capacity._replace(slots=changed.slots)

    def sample(self, seed: int, split: str = "train") -> Arrivals:
        return Arrivals.checked(self.inner.sample(seed, split)).replace(**self._changes)


class Placed:
    """Users whom the radio model places. A seed has the picos of the scenario's drop of that seed."""

    def __init__(self, drop: Drop) -> None:
        self._drop, self._crowd = drop, as_record(**drop.crowd.numbers())
        self.slots, self.macros = drop.capacity.slots, drop.capacity.macros
        self.receiver = drop.receiver

    def cells(self, seed: int, split: str) -> Instance:
        return self._drop.sample(seed, split)

    def users(self, stream: np.ndarray, cells: Instance, split: str) -> tuple[np.ndarray, np.ndarray]:
        """A block's (cells, users) powers and (users, 2) positions."""
        network = self._drop.network.with_picos_at(cells.pico_position)
        radio, position = self._drop.radio, np.empty((BLOCK, 2))
        place_users(stream, network.area, network.cells, self._crowd, radio.record, position)
        channel = Channel(network, radio, BLOCK, DECORRELATION_M, stream)
        return channel.power_mw(position, np.full(BLOCK, np.inf)), position

    def __reduce__(self) -> tuple[Any, ...]:
        return Placed, (self._drop,)


class Moments:
    """Users who take the powers of random moments of given traces, in their split's own stretch."""

    def __init__(self, traces: Any, settings: dict[str, Any]) -> None:
        if not isinstance(traces, Listed):
            raise InputError(
                "downloads take their powers from given traces and their files, and not from a world"
            )
        first = traces.sample(0).replace(connectivity="dual")  # The other has more placeholders.
        if first.truth.receiver is None:
            raise InputError(
                "downloads need received powers, and this trace has only rates. Use Trace.from_power"
            )
        self.inner = Windows(traces, BLOCK, 1, **take(settings, ["split_shares"]))
        self._cells, self.receiver, self.macros = first.cells, first.truth.receiver, first.cells.n_macros
        self.slots = count_candidates(settings.get("candidates", CANDIDATES_ON_A_TRACE), first.cells.n_picos)

    def cells(self, seed: int, split: str) -> Instance:
        return self._cells

    def users(self, stream: np.ndarray, cells: Instance, split: str) -> tuple[np.ndarray, np.ndarray]:
        truth = self.inner.sample(draw_below(stream, MAX_SEED), split).stored()
        return truth.links[0], np.full((BLOCK, 2), np.nan) if truth.position is None else truth.position[0]


class DrawnArrivals:
    """Fresh arrivals for each seed. Worlds that differ only in traffic or rules have the same users."""

    def __init__(self, users: Placed | Moments, settings: dict[str, Any]) -> None:
        self.inner, self._receiver = users, for_downloads(users.receiver)
        self._traffic, self._rules = pick(Traffic(), settings), pick(DownloadSettings(), settings)
        files = check_integer(
            "files", settings.get("files", round(FILES_FOR_THREE_MACROS * users.macros / 3)), 1
        )
        cells, curve = len(self._receiver.band), curve_of(self._receiver)
        self.capacity = Size(files, users.slots, cells, len(curve)).checked()

    def sample(self, seed: int, split: str = "train") -> Arrivals:
        key, cells = check_seed(seed, split), self.inner.cells(seed, split)
        return Arrivals(
            cells=cells,
            receiver=self._receiver,
            offered=_Drawn(self.inner, cells, self._traffic, key),
            n_files=self.capacity.files,
            n_slots=self.capacity.slots,
            rules=self._rules,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class _Drawn:
    source: Placed | Moments
    cells: Instance
    traffic: Traffic
    key: tuple[int, int]

    def block(self, index: int, after_seconds: float) -> Files:
        return _draw_block(self, index, after_seconds)


@functools.lru_cache(maxsize=8)  # Tuning and comparing play one short case many times in a row.
def _draw_block(drawn: _Drawn, index: int, after_seconds: float) -> Files:
    traffic, stream = drawn.traffic, stream_of(*drawn.key, FILES + index)
    mean_gap = traffic.file_mbit / (traffic.load_mbps * drawn.source.macros)
    seconds, mbit = _draw_traffic(stream, after_seconds, mean_gap, traffic.file_mbit, traffic.file_spread)
    power_mw, position = drawn.source.users(stream, drawn.cells, SPLITS[drawn.key[1]])
    return Files(seconds, mbit, power_mw, position.T)


@kernel
def _draw_traffic(
    stream: np.ndarray, now: float, mean_gap: float, mean_mbit: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """A block's times and sizes. It takes the same numbers from the stream whatever the settings."""
    seconds, mbit = np.empty(BLOCK), np.empty(BLOCK)
    fill_normal_pairs(stream, mbit[: BLOCK // 2], mbit[BLOCK // 2 :])
    for file in range(BLOCK):
        now -= mean_gap * log(1 - uniform(stream))
        seconds[file] = now
        mbit[file] = min(max(mean_mbit * exp(spread * (mbit[file] - spread / 2)), LEAST_MBIT), MOST_MBIT)
    return seconds, mbit
