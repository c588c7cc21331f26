"""A batch whose episodes are a world's arrivals."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dc_gym.errors import InputError, UnknownArgumentError, unknown_name
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice, check_flag, check_names
from dc_gym.support.settings import Settings, choice, setting
from dc_gym.tasks.downloads.arrivals import check_arrivals
from dc_gym.tasks.downloads.columns import LIMIT
from dc_gym.tasks.downloads.episodes import Episodes
from dc_gym.tasks.downloads.settings import Size
from dc_gym.tasks.downloads.simulation import Simulation
from dc_gym.tasks.downloads.state import Report
from dc_gym.tasks.on_world import world_for

_INFO_KEYS = tuple(Report.__annotations__)


@dataclasses.dataclass(frozen=True)
class DownloadEnvOptions(Settings):
    objective: str = choice("pf")
    gains: bool = setting(True, check_flag)


class DownloadBatch:
    """It takes the arguments of `DownloadEnv`."""

    def __init__(self, size: int, world: Any, split: str, **options: Any) -> None:
        for name in options.keys() - set(DownloadEnvOptions.names()):
            raise UnknownArgumentError(
                f"got an unexpected keyword argument {name!r}, an "
                f"{unknown_name('environment argument', name, ['world', 'split', 'gains'])}. "
                'A world\'s settings go in world={"name": "downloads", "load_mbps": ...}'
            )
        self.rules, self.split = DownloadEnvOptions(**options), check_choice("split", split, SPLITS)
        self.world = world_for("downloads", world)
        self.episodes = Episodes(size, Size(*self.world.capacity).checked(), self.rules.gains)
        self.reward, self.terminated = self.episodes.reward, self.episodes.terminated
        self.truncated, self._everyone = np.zeros(size, bool), np.arange(size)
        shape = self.episodes.states.observation.shape[1:]
        self.observation_space = spaces.Box(-LIMIT, LIMIT, shape, np.float32)
        self.actions = self.episodes.actions

    def take_world(self, source: Any) -> None:
        """Draw later episodes from another world, which must have no more candidates."""
        world = world_for("downloads", source)
        self.episodes.make_fit(world.capacity)
        self.world = world

    def begin(self, env_index: int, seed: int, options: dict[str, Any]) -> None:
        """Begin the episode of a seed, with the options of `reset`."""
        check_names("reset option", options, ["arrivals"])
        if options.get("arrivals") is None:
            return self.begin_next(env_index, seed)
        self.episodes.make_fit(check_arrivals(options["arrivals"]).capacity)
        self.episodes.begin(env_index, options["arrivals"])
        self.truncated[env_index] = False

    def begin_next(self, env_index: int, seed: int) -> None:
        arrivals = check_arrivals(self.world.sample(seed, self.split))
        if any(np.greater(arrivals.capacity, self.episodes.size)):  # Other threads may be using the arrays.
            raise InputError(
                f"the world gave arrivals of {arrivals.capacity}, past its capacity of {self.world.capacity}"
            )
        self.episodes.begin(env_index, arrivals)
        self.truncated[env_index] = False

    def has_instance(self, env_index: int) -> bool:
        return env_index in self.episodes.arrivals

    def simulation(self, env_index: int) -> Simulation:
        if not self.has_instance(env_index):
            raise ResetNeeded("the environment has no episode yet. Call reset() first")
        return Simulation(self.episodes, env_index)

    def step(self, actions: np.ndarray, env_indices: np.ndarray | None = None) -> None:
        self.episodes.step(self._everyone if env_indices is None else env_indices, actions)

    def observe(self, env_index: int | slice = slice(None)) -> np.ndarray:
        return self.episodes.states.observation[env_index].copy()

    def info(self, env_index: int) -> dict[str, Any]:
        return dict(zip(_INFO_KEYS, self.episodes.states.report.item(env_index), strict=True))

    def infos(self) -> dict[str, np.ndarray]:
        reports = self.episodes.states.report[:, 0]
        return {key: reports[key].copy() for key in _INFO_KEYS}

    def picture(self, env_index: int) -> np.ndarray:
        from dc_gym.tasks.downloads.picture import picture_of  # Loads matplotlib.

        return picture_of(self.simulation(env_index).case, self.episodes.state(env_index))
