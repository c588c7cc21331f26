"""The table of tasks."""

from dc_gym.envs import ids
from dc_gym.scenarios.named import WORLDS
from dc_gym.support.checks import check_choice
from dc_gym.tasks.downloads.task import DOWNLOADS
from dc_gym.tasks.frames.task import FRAMES
from dc_gym.tasks.snapshot.task import SNAPSHOT
from dc_gym.tasks.task import Task

TASKS: dict[str, Task] = {}


def add_task(task: Task) -> None:
    """Make a task, its environments and its named worlds known."""
    TASKS[task.name] = task
    WORLDS.update({name: {"task": task.name, **settings} for name, settings in task.worlds.items()})
    for env_id in task.ids:
        ids.register(env_id)


def task_named(name: object) -> Task:
    return TASKS[check_choice("task", name, TASKS)]


for _task in (SNAPSHOT, FRAMES, DOWNLOADS):
    add_task(_task)
