"""The table of environment ids."""

from typing import Any, NamedTuple

import gymnasium

from dc_gym.support.checks import check_choice

_LEAST_GYMNASIUM = (1, 2)

# Other libraries, d3rlpy among them, install an older one over ours.
if tuple(map(int, gymnasium.__version__.split(".")[:2])) < _LEAST_GYMNASIUM:
    raise ImportError(
        f"dc-gym needs Gymnasium 1.2 or later, and {gymnasium.__version__} is installed. "
        'Run: pip install --upgrade "gymnasium>=1.2"'
    )


class EnvId(NamedTuple):
    """An environment.

    Attributes:
        columns: Those of its observation, in the form that its task's batch takes.
        classes: The single and the vector class, as "module:name". By default those of the task's first id.
            Datasets and saved specs hold these paths, so they must keep importing.
    """

    name: str
    objective: str
    columns: Any
    task: str = "snapshot"
    classes: tuple[Any, Any] | None = None


IDS: dict[str, EnvId] = {}


def register(env_id: EnvId) -> None:
    """Add an id, for Gymnasium too. An objective's first is its default, which files need not name."""
    IDS[env_id.name] = env_id
    arguments = {"objective": env_id.objective}
    if env_id != find_id(env_id.objective, env_id.task):
        arguments["env_id"] = env_id.name
    alike = (each.classes for each in (env_id, *IDS.values()) if each.task == env_id.task and each.classes)
    single, vector = next(alike)
    gymnasium.register(env_id.name, single, vector_entry_point=vector, kwargs=arguments)


def find_id(name: str, task: str = "snapshot") -> EnvId:
    """The id of this name, or the task's default id for this objective."""
    defaults = {each.objective: each for each in reversed(IDS.values()) if each.task == task}
    known = IDS | defaults
    return known[check_choice("env_id", name, known)]
