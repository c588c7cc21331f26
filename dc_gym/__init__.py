"""User association under dual connectivity: instances, exact allocators, scenarios and environments."""

from typing import TYPE_CHECKING

import dc_gym.tasks.table  # noqa: F401  (registers the environments)
from dc_gym.support.exports import lazy_exports

if TYPE_CHECKING:
    from dc_gym.allocation import Allocation, allocate
    from dc_gym.drawing import plot, save_gif
    from dc_gym.engine.core import Engine
    from dc_gym.engine.repair import repair
    from dc_gym.envs.columns import FEATURES, FRAME_FEATURES
    from dc_gym.errors import InfeasibleError, InputError, MissingExtraError
    from dc_gym.instance import Instance
    from dc_gym.moves import Add, Remove, Stop, Swap
    from dc_gym.readers.routes import read_routes
    from dc_gym.readers.signals import read_signals
    from dc_gym.readers.sites import read_sites
    from dc_gym.scenarios.base import Capacity, Scenario
    from dc_gym.scenarios.resolve import scenario
    from dc_gym.tasks.downloads.arrivals import Arrivals
    from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES
    from dc_gym.tasks.downloads.present import Present
    from dc_gym.tasks.downloads.record import Downloaded
    from dc_gym.tasks.frames.frame import Frame
    from dc_gym.tasks.frames.parallel import parallel_env
    from dc_gym.tasks.frames.per_user import user_features
    from dc_gym.tasks.frames.record import Played
    from dc_gym.tasks.frames.trace import Trace
    from dc_gym.tasks.worlds import World, world

__version__ = "0.3.0"

__all__ = [
    "DOWNLOAD_FEATURES",
    "FEATURES",
    "FRAME_FEATURES",
    "Add",
    "Allocation",
    "Arrivals",
    "Capacity",
    "Downloaded",
    "Engine",
    "Frame",
    "InfeasibleError",
    "InputError",
    "Instance",
    "MissingExtraError",
    "Played",
    "Present",
    "Remove",
    "Scenario",
    "Stop",
    "Swap",
    "Trace",
    "World",
    "allocate",
    "parallel_env",
    "plot",
    "read_routes",
    "read_signals",
    "read_sites",
    "repair",
    "save_gif",
    "scenario",
    "user_features",
    "world",
]

__getattr__, __dir__ = lazy_exports(__name__)
