"""A batch whose episodes are a world's traces."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice, check_names
from dc_gym.tasks.frames.opening import FrameBatch, History
from dc_gym.tasks.frames.options import FrameEnvOptions
from dc_gym.tasks.frames.simulation import Simulation
from dc_gym.tasks.frames.trace import check_trace
from dc_gym.tasks.on_world import world_for
from dc_gym.tasks.snapshot.forms import wishes


class WorldBatch(FrameBatch):
    """It takes the arguments of `FrameEnv`.

    Attributes:
        frame_ended: (size,), whether the last step ended a frame.
        frame_value: (size,), the true value of that frame if so, and otherwise the open frame's as reported.
        frame_index: (size,), the number of the frame that is open.
    """

    def __init__(self, size: int, world: Any, split: str, env_id: str | None = None, **options: Any) -> None:
        rules = FrameEnvOptions.create(**options)
        world = world_for("frames", world, rules.objective)
        self.frame_ended, self.frame_index = np.zeros(size, bool), np.zeros(size, np.int64)
        self.frame_value, self._paid, self._offset = np.zeros(size), np.zeros(size), np.zeros(size)
        super().__init__(world.capacity, size, rules, env_id)
        self._simulations: dict[int, Simulation] = {}
        self.split, self.world = check_choice("split", split, SPLITS), world

    def _make_views(self) -> None:
        super()._make_views()
        self._infos |= {"value": self.frame_value, "frame_ended": self.frame_ended, "frame": self.frame_index}

    def take_world(self, source: Any) -> None:
        """Draw later episodes from another world, which must fit the spaces."""
        world = world_for("frames", source)
        self._check_fit(world.capacity, "world")
        self.world = world

    def begin(self, env_index: int, seed: int, options: dict[str, Any]) -> None:
        """Begin the episode of a seed, with the options of `reset`."""
        check_names("reset option", options, ["trace"])
        trace = self.world.sample(seed, self.split) if options.get("trace") is None else options["trace"]
        check_trace(trace)
        self._check_fit(trace.capacity, "trace")
        records = self.size * trace.n_frames * trace.n_users <= 2_000_000
        self._simulations[env_index] = Simulation(trace, self.rules.objective, records=records)
        self._open(env_index)
        self.frame_ended[env_index], self.frame_value[env_index] = False, self.value[env_index]

    def begin_next(self, env_index: int, seed: int) -> None:
        self.begin(env_index, seed, {})

    def simulation(self, env_index: int) -> Simulation:
        self._require_instance(env_index)
        return self._simulations[env_index]

    def step(self, actions: np.ndarray, env_indices: np.ndarray | None = None) -> None:
        env_indices = self._everyone if env_indices is None else env_indices
        going = ~(self.terminated | self.truncated)[env_indices]
        env_indices, actions = env_indices[going], actions[going]
        if self.rules.actions != "all":
            super().step(actions, env_indices)
            return self._after_moves(env_indices)
        for env_index, action in zip(env_indices.tolist(), actions, strict=True):
            simulation = self._simulations[env_index]
            wish, is_masked = wishes(
                simulation.instance.tuple_pico, simulation.previous, action, self.capacity.slots
            )
            self.invalid[env_index] = is_masked
            self._end_frame(env_index, wish)

    def play(self, env_index: int, actions: ArrayLike) -> None:
        """Play several moves of one frame. Those after the frame's end are skipped."""
        if len(np.asarray(actions)) and not self.truncated[env_index]:
            super().play(env_index, actions)
            self._after_moves(np.array([env_index]))

    def _after_moves(self, env_indices: np.ndarray) -> None:
        """The kernels take the end of a frame's moves for the end of the episode."""
        ended = self.frame_ended[env_indices] = self.terminated[env_indices]
        self.frame_value[env_indices] = self.value[env_indices] + self._offset[env_indices]
        self._paid[env_indices] += np.where(ended, 0.0, self.reward[env_indices])
        for env_index in env_indices[ended].tolist():
            self._end_frame(env_index, self.association(env_index))

    def _end_frame(self, env_index: int, wish: np.ndarray) -> None:
        simulation = self._simulations[env_index]
        value = self.frame_value[env_index] = simulation.end(wish)
        members = np.count_nonzero(simulation.association >= 0)
        self.reward[env_index] = self.as_reward(env_index, value, members) - self._paid[env_index]
        self.frame_ended[env_index], self.terminated[env_index] = True, False
        self.truncated[env_index] = simulation.done
        self._open(env_index)

    def as_reward(self, env_index: int, value: Any, members: Any) -> Any:
        """The value of so many served users, in the episode's own unit if rewards are scaled."""
        if not self.rules.scaled:
            return value
        scale = self.scale[env_index]
        return value - members * math.log(scale) if self.rules.objective == "pf" else value / scale

    def _open(self, env_index: int) -> None:
        simulation = self._simulations[env_index]
        instance, truth = simulation.report(), simulation.truth
        rows = (
            simulation.previous,
            truth.user_id,
            truth.speed_kmh,
            simulation.last_rates,
            simulation.stall_cost,
        )
        self._show(env_index, instance, History(*rows, *simulation.trends()), simulation.index == 0)
        self.frame_index[env_index], self._offset[env_index] = simulation.index, simulation.offset
        self._paid[env_index] = 0.0

    def picture(self, env_index: int) -> np.ndarray:
        """After a frame's end, who was truly served in it. Otherwise the open frame's association."""
        from dc_gym.drawing import picture  # Loads matplotlib.

        simulation, ended = self.simulation(env_index), bool(self.frame_ended[env_index])
        instance = (
            simulation.served
            if ended
            else simulation.instance.replace(user_position=simulation.truth.position)
        )
        association = simulation.association if ended else self.association(env_index)
        caption = f"{(simulation.index - ended) * simulation.trace.rules.frame_seconds:.1f} s: "
        instance = instance.replace(tuple_cost=None)
        return picture(
            instance, association, self.rules.objective, caption=caption, extent=simulation.trace.extent
        )
