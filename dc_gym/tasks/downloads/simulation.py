"""One episode of downloads under way."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice
from dc_gym.tasks.downloads import observation
from dc_gym.tasks.downloads.episodes import Episodes
from dc_gym.tasks.downloads.offered import ArrivalFields
from dc_gym.tasks.downloads.present import Present, present_of, within_tiers
from dc_gym.tasks.downloads.record import Downloaded
from dc_gym.tasks.downloads.state import State


def start(
    arrivals: ArrivalFields, objective: str = "pf", *, gains: bool = True, legs: np.ndarray | None = None
) -> "Simulation":
    """A case at its first arrival. `legs` are as `Episodes.start` takes them."""
    check_choice("objective for downloads", objective, ["pf"])
    episodes = Episodes(1, arrivals.capacity, gains)
    episodes.start(0, arrivals, legs)
    return Simulation(episodes, 0)


class Simulation:
    """One copy of some `Episodes`. A decision is an action of `dc_gym/Downloads-v0`."""

    def __init__(self, episodes: Episodes, copy: int) -> None:
        self._episodes, self._copy = episodes, copy

    @property
    def case(self) -> ArrivalFields:
        """The case, future and all. A policy must not read it."""
        return self._episodes.arrivals[self._copy]

    @property
    def index(self) -> int:
        """The number of files decided so far."""
        return self._episodes.states.header["decided"].item(self._copy)

    @property
    def n_steps(self) -> int:
        """The number of files in all."""
        return self.case.n_files

    @property
    def done(self) -> bool:
        """Whether the last file has been decided, and the network has run empty."""
        return self.index == self.n_steps

    def observe(self) -> Present:
        """The newcomer, its choices and the files in hand. It has the allocator's columns in any case."""
        self._require_newcomer()
        state = self._episodes.state(self._copy)
        if not self._episodes.gains:  # On a copy, which leaves the episode and its own observation alone.
            state = State(*map(np.copy, state._replace(endings=state.endings[:0])))
            state.header["has_gains"] = True
            observation.observe(state)
        return present_of(self.case, state)

    def step(self, decision: Any) -> float:
        """Give the newcomer the legs of an action, run to the next arrival, and return the reward."""
        self._require_newcomer()
        action = self._episodes.actions.check_one(decision)
        self._episodes.unblock()
        self._episodes.step(np.array([action]), np.array([self._copy]))
        return self._episodes.reward.item(self._copy)

    def play_out(self, play: Callable[..., None], *arguments: Any) -> Downloaded:
        """Finish with a kernel `play(state, *arguments)`, which steps for as long as `events.can_step`."""
        while not self.done:
            self._episodes.unblock()
            play(self._episodes.state(self._copy), *arguments)
        return self.record()

    def just_ended(self) -> dict[str, np.ndarray]:
        """The "number", "throughput", "delay_seconds" and "dropped" of each file that the last step ended."""
        state = self._episodes.state(self._copy)
        end = state.header[0]["ended"]
        endings = state.endings[end - state.report[0]["files_ended"] : end].copy()
        return {
            "number": endings["number"],
            "throughput": endings["got_mbit"] / endings["seconds"],
            "delay_seconds": endings["seconds"],
            "dropped": endings["is_dropped"],
        }

    def record(self) -> Downloaded:
        """What happened, once the episode is done."""
        if not self.done:
            raise InputError("the episode is still under way, so it has no record yet")
        state, arrivals = self._episodes.state(self._copy), self.case
        endings, cells = state.endings[: arrivals.n_files], state.cells[: arrivals.n_cells]
        endings, span = endings.take(np.argsort(endings["number"])), np.ptp(arrivals.arrival_seconds)
        return Downloaded(
            *within_tiers(endings["macro"], endings["pico"], arrivals.cells.n_macros),
            arrival_seconds=arrivals.arrival_seconds,
            file_mbit=arrivals.file_mbit,
            delay_seconds=endings["seconds"].copy(),
            delivered_mbit=endings["got_mbit"].copy(),
            dropped=endings["is_dropped"].copy(),
            busy_seconds=cells["busy_seconds"].copy(),
            busy_share=np.minimum(cells["busy_by_last_arrival"] / (span or np.nan), 1),
            n_macros=arrivals.cells.n_macros,
            rules=arrivals.rules,
            n_left_out=arrivals.n_left_out,
        )

    def _require_newcomer(self) -> None:
        if self.done:
            raise InputError("the episode is over, so no file waits for a decision")
