"""The entry points that stored datasets name, whose environments play a dataset's own cases."""

import pkgutil
from typing import Any

import gymnasium

from dc_baselines.datasets.reader import StoredDataset
from dc_gym.tasks.table import task_named


def make_env(dataset_id: str, **options: Any) -> gymnasium.Env:
    """A dataset records this when its scenario or world is not one of the named ones."""
    dataset = StoredDataset(dataset_id)
    task = task_named(dataset.task)
    if options.get(task.argument) is None:
        options[task.argument] = dataset
    make: Any = gymnasium.spec(task.env_id(dataset.objective)).entry_point
    return (pkgutil.resolve_name(make) if isinstance(make, str) else make)(**options)


make_frame_env = make_env
