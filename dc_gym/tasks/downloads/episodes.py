"""Several episodes in one set of arrays, which grow as more files are in hand."""

import numpy as np

from dc_gym.errors import InputError
from dc_gym.tasks.downloads import events
from dc_gym.tasks.downloads.curve import curve_of
from dc_gym.tasks.downloads.offered import ArrivalFields, Blocks, tuples_of
from dc_gym.tasks.downloads.settings import MAX_IN_HAND, MAX_LINKS, Size
from dc_gym.tasks.downloads.state import KINDS, State, new_states
from dc_gym.tasks.snapshot.forms import ActionForm

_FIRST_ROOM = 32


class Episodes:
    """Call `unblock` before each `step`, and on one thread, since it may replace the arrays.

    Attributes:
        arrivals: Each copy's case, once it has begun.
        reward, terminated: (copies,), after the last step.
    """

    def __init__(self, copies: int, size: Size, gains: bool = True) -> None:
        self.size, self.gains, self.states = size, gains, new_states(copies, size, _FIRST_ROOM)
        self.reward, self.terminated = np.zeros(copies), np.ones(copies, bool)
        self._everyone = np.arange(copies)
        self.actions = ActionForm(1, size.slots, (KINDS * size.slots,), ())
        self.arrivals: dict[int, ArrivalFields] = {}
        self._blocks: dict[int, Blocks] = {}
        self._legs: dict[int, np.ndarray | None] = {}

    def state(self, copy: int) -> State:
        """Views of one copy's arrays, good until the next `unblock`."""
        return State(*(array[copy] for array in self.states))

    def start(self, copy: int, arrivals: ArrivalFields, legs: np.ndarray | None = None) -> None:
        """Begin a case that fits `size`. If (files, 2) cells are given, they are each file's only tuple."""
        self.terminated[copy] = True  # The last episode is lost, even if this one fails to begin.
        self.arrivals[copy], self._blocks[copy], self._legs[copy] = arrivals, Blocks(arrivals), legs
        state, rules, macros = self.state(copy), arrivals.rules, arrivals.cells.n_macros
        band, curve, header = arrivals.receiver.band, curve_of(arrivals.receiver), state.header
        for array in (header, state.report, state.cells):
            array.view(np.uint8).fill(0)
        header["macros"], header["cells"], header["files"] = macros, len(band), arrivals.n_files
        header["slots"] = arrivals.n_slots if legs is None else 1
        header["has_curve"], header["has_gains"] = len(curve) > 0, self.gains
        header["is_single"] = rules.connectivity == "single"
        header["is_in_band"] = not set(band[:macros].tolist()).isdisjoint(band[macros:].tolist())
        for name in ("drop_seconds", "backhaul_seconds", "energy_price"):
            header[name] = getattr(rules, name)
        radio = arrivals.receiver.radio.record
        for name in ("bandwidth_mhz", "noise_mw", "beam_gain"):
            state.tiers[name] = radio[f"macro_{name}"], radio[f"pico_{name}"]
        for name in ("bits_per_neper", "most_efficiency"):
            state.tiers[name] = radio[name]
        state.tiers["most_mbps"] = np.inf, rules.backhaul_mbps
        state.tiers["extra_watts"] = [on - off for on, off in (rules.macro_watts, rules.pico_watts)]
        state.curve[: len(curve)] = curve
        state.cells["band"][: len(band)] = band
        state.cells["macro"][: len(band)] = np.append(np.arange(macros), arrivals.cells.parent)[: len(band)]
        self._fill_queue(copy, 0)
        events.begin(self.states, copy)
        self.reward[copy], self.terminated[copy] = 0.0, False

    def step(self, actions: np.ndarray, copies: np.ndarray | None = None) -> None:
        """Play checked (copies, 1) actions in these episodes, or in all. They must be under way."""
        copies = self._everyone if copies is None else copies
        events.step(self.states, copies, actions, self.reward, self.terminated)

    def unblock(self) -> None:
        """Give each episode the arrivals and the room that its next step needs."""
        for copy in self.states.header["is_blocked"].nonzero()[0].tolist():
            header, room = self.states.header[copy, 0], self.states.order.shape[1]
            if header["next_queued"] == header["queued"]:
                self._fill_queue(copy, header["decided"] + 1)
            if header["in_hand"] + 1 == room:
                most = min(MAX_IN_HAND, MAX_LINKS // self.size.cells)
                if room >= most:
                    raise InputError(
                        f"the network is overloaded: {room:,} files are in hand at once, which is the limit. "
                        "Lower the load or drop_seconds, or take fewer files"
                    )
                self._grow(self.size, min(2 * room, most))
            self.states.header["is_blocked"][copy] = False

    def make_fit(self, size: Size) -> None:
        """Make room for cases of this size."""
        if size.slots > self.size.slots:
            raise InputError(
                f"these arrivals have {size.slots} candidates for each file, and the environment's spaces "
                f"have room for {self.size.slots}. Make it on this world, or take fewer candidates"
            )
        if (size := Size(*map(max, size, self.size))) != self.size:
            self._grow(size, self.states.order.shape[1])

    def _grow(self, size: Size, room: int) -> None:
        grown = new_states(len(self.reward), size, room)
        for old, new in zip(self.states, grown, strict=True):
            new[tuple(map(slice, old.shape))] = old
        self.size, self.states = size, grown

    def _fill_queue(self, copy: int, first_number: int) -> None:
        arrivals, legs, states = self.arrivals[copy], self._legs[copy], self.states
        files, rate, covered = next(block for block in self._blocks[copy] if block.covered.any())
        if not covered.all():
            files, rate = files.take(covered), rate[:, covered]
        cells, count = files.power_mw.shape
        if legs is None:
            tuples = tuples_of(rate, arrivals.cells, arrivals.n_slots)
        else:
            tuples = legs[first_number : first_number + count, None]
        queue = states.queue[copy, :count]
        queue["seconds"], queue["mbit"] = files.seconds, files.mbit
        queue["east"], queue["north"] = files.position
        queue["number"] = np.arange(first_number, first_number + count)
        states.queued_power[copy, :count, :cells] = files.power_mw.T
        states.queued_tuples[copy, :count, : tuples.shape[1]] = tuples
        states.header["next_queued"][copy], states.header["queued"][copy] = 0, count
