"""A dataset as one `.npz` of plain arrays with a row for each step."""

import contextlib
import json
import math
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from dc_baselines.datasets.reader import StoredDataset
from dc_baselines.jobs import Progress
from dc_gym.support import storage
from dc_gym.tasks.frames.per_user import agent_features, user_features

VERSION = 2
"""Version 2 adds `rows` to the header. In version 1 a row is always a whole step."""

_STORED = ("observations", "actions", "rewards", "terminations", "truncations", "infos")

Arrays = dict[str, np.ndarray]


def export_dataset(
    dataset_id: str,
    path: storage.PathLike,
    *,
    whole_frames: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> int:
    """Write a dataset's steps to an `.npz` file, one episode at a time, and return the number of rows.

    Each array has a row for each step: `observations`, `next_observations`, `actions`, `rewards`,
    `terminals`, `timeouts`, `action_masks`, `next_action_masks`, `right_actions`, `expert_actions` and
    `episodes`. Observations are flat, in the order of `gymnasium.wrappers.FlattenObservation`, but float32
    where that gives float64. `header` is JSON in bytes, whose `layout` says which columns hold what.

    Offline libraries take one choice in a step, and a frame with `actions="all"` has one for each user. So
    each of its users' rows becomes an episode, with that user's features, choice and own reward, unless
    `whole_frames` is set.

    Example:
        >>> import json, os
        >>> import numpy as np
        >>> from dc_baselines import export_dataset, make_dataset
        >>> os.environ["MINARI_DATASETS_PATH"] = "datasets"
        >>> dataset = make_dataset("dc/small-v0", "small", episodes=1)
        >>> export_dataset("dc/small-v0", "steps.npz", overwrite=True) == dataset.total_steps
        True
        >>> with np.load("steps.npz") as steps:
        ...     json.loads(steps["header"].item())["layout"]["action_mask"]["start"]
        0
    """
    dataset = StoredDataset(dataset_id)
    dataset.check_whole()
    form = dataset.settings["env"].get("actions", "all")
    is_per_user = (dataset.task, form) == ("frames", "all") and not whole_frames
    episodes = _per_user if is_per_user else _per_step
    layout: dict[str, Any] = {}
    with storage.atomic_path(path, overwrite=overwrite) as temporary, contextlib.ExitStack() as stack:
        # A zip file takes one member at a time, so each array gathers in a file of its own first.
        files: dict[str, IO[bytes]] = {}
        rows = count = 0
        for done, stored in enumerate(dataset.read(*_STORED), 1):
            layout = layout or _layout(stored[0], stored[-1], is_per_user)
            for arrays in episodes(*stored):
                arrays["episodes"] = np.full(len(arrays["actions"]), count)
                rows, count = rows + len(arrays["actions"]), count + 1
                for name, block in arrays.items():
                    if name not in files:
                        files[name] = stack.enter_context(tempfile.TemporaryFile(dir=temporary.parent))
                    files[name].write(block.tobytes())
            if progress:
                progress(done, dataset.settings["episodes"])
        header = storage.stamp("export", VERSION) | {
            "dataset_id": dataset_id,
            "dataset": dataset.settings,
            "rows": "users" if is_per_user else "steps",
            "layout": layout,
        }
        whole: Any = {"header": json.dumps(header).encode()}
        for name, file in files.items():
            file.flush()
            whole[name] = np.memmap(file, arrays[name].dtype, "r", shape=(rows, *arrays[name].shape[1:]))
        np.savez_compressed(stack.enter_context(temporary.open("wb")), **whole)  # A path would gain ".npz".
    return rows


def _per_step(
    observations: Any, actions: Any, rewards: Any, terminals: Any, timeouts: Any, infos: Arrays
) -> Iterator[Arrays]:
    parts = [part.reshape(len(part), -1) for part in _by_key(observations).values()]
    flat, right = np.concatenate(parts, axis=1, dtype=np.float32), infos["right_actions"].astype(bool)
    masks = infos["action_mask"].astype(bool) if "action_mask" in infos else np.ones_like(right)
    # An episode of T steps has T + 1 states: the first T come before the actions, and the last T after them.
    yield {
        "observations": flat[:-1],
        "next_observations": flat[1:],
        "actions": actions.astype(np.int64),
        "rewards": rewards.astype(np.float64),
        "terminals": terminals.astype(bool),
        "timeouts": timeouts.astype(bool),
        "action_masks": masks[:-1],
        "next_action_masks": masks[1:],
        "right_actions": right[:-1],
        "expert_actions": infos["expert_action"][:-1].astype(np.int64),
    }


def _per_user(
    observations: Arrays, actions: Any, rewards: Any, terminals: Any, timeouts: Any, infos: Arrays
) -> Iterator[Arrays]:
    # With `observation="array"` the dataset holds the users' features already.
    features = user_features(observations) if isinstance(observations, dict) else observations
    by_user = {key: infos[key].reshape(*features.shape[:2], -1) for key in ("action_mask", "right_actions")}
    by_user["expert_action"] = infos["expert_action"]
    for user in range(features.shape[1]):
        own = {key: each[:, user] for key, each in by_user.items()}
        # A dataset of version 2 holds only the team's reward.
        earned = infos["user_rewards"][1:, user] if "user_rewards" in infos else rewards
        yield from _per_step(features[:, user], actions[:, user], earned, terminals, timeouts, own)


def _by_key(observations: Any) -> Arrays:
    """In the order of the sorted keys, as Gymnasium flattens a Dict."""
    is_dict = isinstance(observations, dict)
    return dict(sorted(observations.items())) if is_dict else {"observation": observations}


def _layout(observations: Any, infos: Arrays, is_per_user: bool) -> dict[str, Any]:
    shapes = {key: each.shape[1:] for key, each in _by_key(observations).items()}
    if is_per_user:
        slots = infos["action_mask"].shape[1] // infos["expert_action"].shape[1] - 2
        shapes = dict.fromkeys(agent_features(slots), ())
    layout, start = {}, 0
    for key, shape in shapes.items():
        layout[key] = {"start": start, "stop": start + math.prod(shape), "shape": shape}
        start += math.prod(shape)
    return layout
