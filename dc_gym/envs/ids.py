"""The table of environment ids."""

from typing import NamedTuple

import gymnasium

from dc_gym.envs.columns import FRAMES, SNAPSHOT, Columns
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice

# Datasets and saved specs hold these paths, so they must keep importing.
_SNAPSHOT_CLASSES = "dc_gym.envs.single:AssociationEnv", "dc_gym.envs.vector:AssociationVectorEnv"
_FRAME_CLASSES = "dc_gym.envs.frames.env:FrameEnv", "dc_gym.envs.frames.env:FrameVectorEnv"


class EnvId(NamedTuple):
    name: str
    objective: str
    columns: Columns
    over_frames: bool = False


IDS: dict[str, EnvId] = {}


def register(env_id: EnvId) -> None:
    """Add an id, for Gymnasium too. An objective's first is its default, which files need not name."""
    IDS[env_id.name] = env_id
    arguments = {"objective": env_id.objective}
    if env_id != find_id(env_id.objective, env_id.over_frames):
        arguments["env_id"] = env_id.name
    single, vector = _FRAME_CLASSES if env_id.over_frames else _SNAPSHOT_CLASSES
    gymnasium.register(env_id.name, single, vector_entry_point=vector, kwargs=arguments)


def find_id(name: str, over_frames: bool = False) -> EnvId:
    """The id of this name, or the default id of this objective."""
    if check_choice("env_id", name, [*IDS, *OBJECTIVES]) in IDS:
        return IDS[name]
    return next(each for each in IDS.values() if (each.objective, each.over_frames) == (name, over_frames))


register(EnvId("dc_gym/WSR-v0", "wsr", SNAPSHOT))
register(EnvId("dc_gym/PF-v0", "pf", SNAPSHOT))
register(EnvId("dc_gym/WSRFrames-v0", "wsr", FRAMES, over_frames=True))
register(EnvId("dc_gym/PFFrames-v0", "pf", FRAMES, over_frames=True))
