"""A batch whose episodes are a world's arrivals."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dc_gym.envs.base import check_arguments
from dc_gym.errors import InputError
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice, check_flag
from dc_gym.support.settings import Settings, choice, setting
from dc_gym.tasks.downloads.arrivals import Arrivals
from dc_gym.tasks.downloads.columns import LIMIT
from dc_gym.tasks.downloads.episodes import Episodes
from dc_gym.tasks.downloads.settings import Size
from dc_gym.tasks.downloads.simulation import Simulation
from dc_gym.tasks.downloads.state import Report
from dc_gym.tasks.on_world import given_case, world_for

_INFO_KEYS = tuple(Report.__annotations__)


@dataclasses.dataclass(frozen=True)
class DownloadEnvOptions(Settings):
    objective: str = choice("pf")
    gains: bool = setting(True, check_flag)


class DownloadBatch(Episodes):
    """It takes the arguments of `DownloadEnv`."""

    def __init__(self, size: int, world: Any, split: str, **options: Any) -> None:
        advice = 'A world\'s settings go in world={"name": "downloads", "load_mbps": ...}'
        check_arguments(options, ["world", "split", *DownloadEnvOptions.names()], advice)
        self.rules, self.split = DownloadEnvOptions(**options), check_choice("split", split, SPLITS)
        self.world = world_for("downloads", world)
        super().__init__(size, Size(*self.world.capacity).checked(), self.rules.gains)
        self.truncated = np.zeros(size, bool)
        self.observation_space = spaces.Box(-LIMIT, LIMIT, self.states.observation.shape[1:], np.float32)

    def take_world(self, source: Any) -> None:
        """Draw later episodes from another world, which must have no more candidates."""
        world = world_for("downloads", source)
        self.make_fit(world.capacity)
        self.world = world

    def begin(self, env_index: int, seed: int, options: dict[str, Any] | None) -> None:
        """Begin the episode of a seed, with the options of `reset`."""
        given = given_case(options, "arrivals")
        arrivals = Arrivals.checked(self.world.sample(seed, self.split) if given is None else given)
        if given is not None:
            self.make_fit(arrivals.capacity)
        elif any(np.greater(arrivals.capacity, self.size)):  # Other threads may be using the arrays.
            raise InputError(
                f"the world gave arrivals of {arrivals.capacity}, past its capacity of {self.world.capacity}"
            )
        self.start(env_index, arrivals)
        self.truncated[env_index] = False

    def has_instance(self, env_index: int) -> bool:
        return env_index in self.arrivals

    def simulation(self, env_index: int) -> Simulation:
        if not self.has_instance(env_index):
            raise ResetNeeded("the environment has no episode yet. Call reset() first")
        return Simulation(self, env_index)

    def observe(self, env_index: int | slice = slice(None)) -> np.ndarray:
        return self.states.observation[env_index].copy()

    def info(self, env_index: int) -> dict[str, Any]:
        return dict(zip(_INFO_KEYS, self.states.report.item(env_index), strict=True))

    def infos(self) -> dict[str, np.ndarray]:
        reports = self.states.report[:, 0]
        return {key: reports[key].copy() for key in _INFO_KEYS}

    def picture(self, env_index: int) -> np.ndarray:
        from dc_gym.tasks.downloads.picture import picture_of  # Loads matplotlib.

        return picture_of(self.simulation(env_index).case, self.state(env_index))
