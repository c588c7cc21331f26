"""What the environments of every task over time share."""

from typing import Any

from dc_gym.envs.base import BatchedEnv
from dc_gym.errors import InputError
from dc_gym.support.checks import check_names
from dc_gym.tasks.table import task_named
from dc_gym.tasks.worlds import DEFAULT_TASK, World, is_world, world


def world_for(task: str, source: Any, objective: str | None = None) -> World:
    """The world that an environment of `task` is given, or its default one. A scenario takes that task."""
    source = task_named(task).goal(objective).source if source is None else source
    found = world(source) if is_world(source) or task == DEFAULT_TASK else world(source, task=task)
    if found.task != task:
        raise InputError(
            f"{found} has the task {found.task!r}, and this environment plays {task!r}. "
            f"Use {task_named(found.task).env_id(found.objective)}"
        )
    return found


def given_case(options: dict[str, Any] | None, kind: str) -> Any:
    """The case in the options of `reset`, or None."""
    check_names("reset option", options or (), [kind])
    return options.get(kind) if options else None


class OnWorld(BatchedEnv):
    """Its batch has a `world`, `take_world`, and each copy's `simulation`."""

    _source_name = "world"

    @property
    def task(self) -> str:
        return self.world.task

    @property
    def world(self) -> World:
        """Where episodes come from. Assign any world that fits the spaces, and later episodes take it."""
        return self.batch.world

    @world.setter
    def world(self, source: Any) -> None:
        self.batch.take_world(source)
