"""A batch whose episodes are a world's traces. Each kernel of a frame is called once for all the copies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice
from dc_gym.tasks.frames.dynamics import end_frames, fill_contributions
from dc_gym.tasks.frames.opening import FrameBatch
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.frames.record import MAX_RECORDED
from dc_gym.tasks.frames.settings import FrameSettings
from dc_gym.tasks.frames.simulation import Simulation
from dc_gym.tasks.frames.state import Service, new_arrays
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.on_world import given_case, world_for
from dc_gym.tasks.snapshot.forms import wishes

MAX_LINKS_IN_ALL_COPIES = 250_000_000

_RECORDED_UNASKED = 2_000_000  # Frames × users, in all the copies.
_OF_SERVICE = ("association", "rates", "stalled", "user_id", "user_rewards")
_NO_SERVICE = np.zeros((), Service.dtype)
_NO_SERVICE["association"] = _NO_SERVICE["user_id"] = NONE


class WorldBatch(FrameBatch):
    """It takes the arguments of `FrameEnv`.

    Attributes:
        frame_ended: (size,), whether the last step ended a frame.
        frame_value: (size,), the true value of that frame if so, and otherwise the open frame's as reported.
        frame_index: (size,), the number of the frame that is open.
    """

    def __init__(self, size: int, world: Any, split: str, env_id: str | None = None, **options: Any) -> None:
        rules = FrameEnvOptions.create(**options)
        self.world = world = world_for("frames", world, rules.objective)
        self.split = check_choice("split", split, SPLITS)
        super().__init__(world.capacity, size, rules, env_id)
        settings = getattr(world.built, "rules", FrameSettings())  # Otherwise each trace has its own.
        _check_links(size, self.capacity, settings.report_delay)
        self.frame_ended, self.frame_index = np.zeros(size, bool), np.zeros(size, np.int64)
        self.frame_value, self._paid = np.zeros(size), np.zeros(size)
        self._frames, self._endings = new_arrays(rules.objective, self.capacity, size)
        self._simulations: dict[int, Simulation] = {}
        self._add_infos()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        super().__setstate__(fields)
        self._add_infos()

    def _add_infos(self) -> None:
        self._infos |= {"value": self.frame_value, "frame_ended": self.frame_ended, "frame": self.frame_index}
        self._infos |= {name: self._endings.service[name] for name in _OF_SERVICE}

    def take_world(self, source: Any) -> None:
        """Draw later episodes from another world, which must fit the spaces."""
        world = world_for("frames", source)
        self._check_fit(world.capacity, "world")
        self.world = world

    def begin(self, env_index: int, seed: int, options: dict[str, Any] | None) -> None:
        """Begin the episode of a seed, with the options of `reset`."""
        given = given_case(options, "trace")
        trace = Trace.checked(self.world.sample(seed, self.split) if given is None else given)
        self._check_fit(trace.capacity, "trace")
        _check_links(self.size, trace.capacity, trace.rules.report_delay)
        most = _RECORDED_UNASKED if given is None else MAX_RECORDED
        records = self.size * trace.n_frames * trace.n_users <= most
        room = self._frames, self._endings, env_index
        self.terminated[env_index] = True  # The last episode is lost, even if this one fails to begin.
        self._simulations[env_index] = Simulation(trace, self.rules.objective, records=records, room=room)
        self._instances[env_index] = trace.cells  # It only marks the copy as begun.
        self._begin_episode(env_index)
        self._open(self._frames, np.array([env_index]))
        self._endings.service[env_index], self.frame_ended[env_index] = _NO_SERVICE, False
        self.frame_value[env_index] = self.value[env_index]
        self.frame_index[env_index] = self._paid[env_index] = 0

    def simulation(self, env_index: int) -> Simulation:
        self._require_instance(env_index)
        return self._simulations[env_index]

    def instance(self, env_index: int) -> Instance:
        return self.simulation(env_index).instance

    def step(self, actions: np.ndarray, env_indices: np.ndarray | None = None) -> None:
        env_indices = self._everyone if env_indices is None else env_indices
        if (ended := (self.terminated | self.truncated)[env_indices]).any():
            env_indices, actions = env_indices[~ended], actions[~ended]
        if self.rules.actions != "all":
            super().step(actions, env_indices)
            return self._after_moves(env_indices)
        frames = self._frames
        offered = frames.courses, frames.offered.tuple_pico, frames.previous
        _read_wishes(env_indices, actions, *offered, self._endings.wish, self._outcomes)
        return self._end_frames(env_indices)

    def play(self, env_index: int, actions: ArrayLike) -> None:
        """Play several moves of one frame. Those after the frame's end are skipped."""
        if len(np.asarray(actions)) and not self.truncated[env_index]:
            super().play(env_index, actions)
            self._after_moves(np.array([env_index]))

    def _after_moves(self, env_indices: np.ndarray) -> None:
        """The kernels take the end of a frame's moves for the end of the episode."""
        is_over, endings = self.terminated[env_indices], self._endings
        going, ended = env_indices[~is_over], env_indices[is_over]
        endings.service[going[self.frame_ended[going]]], self.frame_ended[going] = _NO_SERVICE, False
        self.frame_value[going] = self.value[going] + self._frames.courses["offset"][going]
        self._paid[going] += self.reward[going]
        if len(ended):
            held, pico = self._states.users["tuple"][ended], self._states.tuples["pico"]
            endings.wish[ended] = np.where(held == NONE, NONE, pico[ended[:, None], held])
            self._end_frames(ended)

    def _end_frames(self, env_indices: np.ndarray) -> None:
        """Score these copies' wishes, pay for their frames, and open the next."""
        frames, service = self._frames, self._endings.service
        end_frames(frames, self._endings, env_indices)
        reward = self.frame_value[env_indices] = frames.courses["value"][env_indices]
        if self.rules.scaled:
            is_held, own = service["association"][env_indices] != NONE, service["user_rewards"]
            reward = self._in_own_unit(env_indices, reward, is_held.sum(axis=1))
            own[env_indices] = self._in_own_unit(env_indices[:, None], own[env_indices], is_held)
        self.reward[env_indices], self._paid[env_indices] = reward - self._paid[env_indices], 0.0
        self.frame_ended[env_indices], self.terminated[env_indices] = True, False
        self.frame_index[env_indices] += 1
        for env_index in env_indices.tolist():
            simulation = self._simulations[env_index]
            simulation.turn()
            if simulation.done:
                self.truncated[env_index] = True
        self._open(frames, env_indices)

    def _in_own_unit(self, env_indices: Any, value: np.ndarray, members: np.ndarray) -> np.ndarray:
        """The value of so many served users, with rates in each episode's unit."""
        scale = self.scale[env_indices]
        return value - members * np.log(scale) if self.rules.objective == "pf" else value / scale

    def contributions(self) -> np.ndarray:
        """In a batch of one: for each row, the last frame's reward less that had the row been empty."""
        service, found = self._endings.service[0], np.zeros(self.capacity.users)
        fill_contributions(self._endings.states, found)
        found = self._in_own_unit(0, found, np.array(1)) if self.rules.scaled else found
        return np.where(service["association"] != NONE, found, service["user_rewards"])

    def picture(self, env_index: int) -> np.ndarray:
        """After a frame's end, who was truly served in it. Otherwise the open frame's association."""
        from dc_gym.drawing import picture  # Loads matplotlib.

        simulation, ended = self.simulation(env_index), bool(self.frame_ended[env_index])
        instance, trace = simulation.scene(ended).replace(tuple_cost=None), simulation.case
        association = simulation.association if ended else self.association(env_index)
        caption = f"{(simulation.index - ended) * trace.rules.frame_seconds:.1f} s: "
        return picture(instance, association, self.rules.objective, caption=caption, extent=trace.extent)


def _check_links(copies: int, size: Capacity, report_delay: int) -> None:
    cells = size.macros + size.picos
    if copies * size.users * cells * (report_delay + 1) > MAX_LINKS_IN_ALL_COPIES:
        raise InputError(
            f"{copies:,} copies of {size.users:,} users and {cells:,} cells, with a report_delay of "
            f"{report_delay}, pass the limit of {MAX_LINKS_IN_ALL_COPIES:,} links at once. Take fewer copies"
        )


@kernel
def _read_wishes(
    copies: np.ndarray,
    actions: np.ndarray,
    courses: np.ndarray,
    tuple_pico: np.ndarray,
    previous: np.ndarray,
    wish: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    for turn, copy in enumerate(copies):
        had = previous[copy][: courses[copy].users]
        picos, outcomes[copy].invalid = wishes(tuple_pico[copy], had, actions[turn], tuple_pico.shape[2])
        for user in range(len(picos)):
            wish[copy, user] = picos[user]
