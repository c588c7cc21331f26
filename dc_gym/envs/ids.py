"""The table of environment ids."""

from typing import NamedTuple

import gymnasium

from dc_gym.envs.columns import SNAPSHOT, Columns
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice

# Datasets and saved specs hold these paths, so they must keep importing.
_SNAPSHOT_CLASSES = "dc_gym.envs.single:AssociationEnv", "dc_gym.envs.vector:AssociationVectorEnv"


class EnvId(NamedTuple):
    name: str
    objective: str
    columns: Columns


IDS: dict[str, EnvId] = {}


def register(env_id: EnvId) -> None:
    """Add an id, for Gymnasium too. An objective's first is its default, which files need not name."""
    IDS[env_id.name] = env_id
    arguments = {"objective": env_id.objective}
    if env_id != find_id(env_id.objective):
        arguments["env_id"] = env_id.name
    single, vector = _SNAPSHOT_CLASSES
    gymnasium.register(env_id.name, single, vector_entry_point=vector, kwargs=arguments)


def find_id(name: str) -> EnvId:
    """The id of this name, or the default id of this objective."""
    if check_choice("env_id", name, [*IDS, *OBJECTIVES]) in IDS:
        return IDS[name]
    return next(each for each in IDS.values() if each.objective == name)


register(EnvId("dc_gym/WSR-v0", "wsr", SNAPSHOT))
register(EnvId("dc_gym/PF-v0", "pf", SNAPSHOT))
