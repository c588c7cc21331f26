"""`dc_gym/Downloads-v0`."""

from typing import Any

import numpy as np

from dc_gym.envs.single import SingleEnv
from dc_gym.envs.vector import NativeVectorEnv
from dc_gym.tasks.downloads.batch import DownloadBatch
from dc_gym.tasks.downloads.simulation import Simulation
from dc_gym.tasks.on_world import OnWorld


class DownloadEnv(OnWorld, SingleEnv):
    """Choose the cells of each file as it arrives, where a cell interferes only while it has a file.

    Actions:
        `Discrete(3 * K)` for the world's K slots: three times the slot, plus 0 for both legs, 1 for the pico
        alone, or 2 for the macro alone. Every action is legal.

    Observation:
        A `Box` with a row for each action, whose columns `dc_gym.DOWNLOAD_FEATURES` names.
        `simulation.observe()` gives the whole present. `info` has the "utility" so far, the "seconds" and the
        "files_in_hand". For the step it has the "joules", "files_ended" and "files_dropped", and the sums of
        the ended files' "log_throughput" and "delay_seconds". `simulation.just_ended()` lists those files.

    Reward:
        The change in the projected value, less the log of the newcomer's best rate in an empty network.

    Start and end:
        `reset(seed=s)` plays `world.sample(s, split)`, or the "arrivals" in its `options`. The last arrival's
        step runs the network empty, and terminates the episode.

    Args:
        world: Anything that `dc_gym.world` takes. By default "downloads".
        split: "train", "validation" or "test".
        gains: False leaves the allocator's columns at 0, which is quicker.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("dc_gym/Downloads-v0", world={"name": "downloads", "load_mbps": 75})
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (12, 47)
    """

    def __init__(
        self, world: Any = None, *, split: str = "train", render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(DownloadBatch(1, world, split, **options), render_mode)

    @property
    def simulation(self) -> Simulation:
        """The episode. Its `observe()` gives a `Present`, and at the end its `record()` a `Downloaded`."""
        return self.batch.simulation(0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Give the newcomer its legs, and run until the next file arrives."""
        self.batch.unblock()
        return super().step(action)


class DownloadVectorEnv(OnWorld, NativeVectorEnv):
    """`num_envs` copies of `dc_gym/Downloads-v0` in one set of arrays.

    It takes the single environment's arguments, and `autoreset_mode`, `threads` and `max_episode_steps`.
    """

    def __init__(self, num_envs: int = 1, world: Any = None, **arguments: Any) -> None:
        super().__init__(DownloadBatch, num_envs, world=world, **arguments)

    @property
    def simulations(self) -> list[Simulation]:
        """Each copy's episode."""
        return [self.batch.simulation(env_index) for env_index in range(self.num_envs)]

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play an action in each copy, and return (observations, rewards, terminated, truncated, infos)."""
        self.batch.unblock()
        return super().step(actions)
