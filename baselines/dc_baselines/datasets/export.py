"""A dataset as one `.npz` of plain arrays with a row for each step."""

import json
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from dc_baselines.experts.stored import StoredDataset
from dc_baselines.jobs import Progress
from dc_gym.support import storage

VERSION = 1

# An episode of T steps has T + 1 states: the first T come before the actions, and the last T after them.
_BEFORE, _AFTER, _ALL = slice(None, -1), slice(1, None), slice(None)
_COPIED = {
    "actions": ("actions", _ALL, np.int64),
    "rewards": ("rewards", _ALL, np.float64),
    "terminals": ("terminations", _ALL, bool),
    "timeouts": ("truncations", _ALL, bool),
    "action_masks": ("infos/action_mask", _BEFORE, bool),
    "next_action_masks": ("infos/action_mask", _AFTER, bool),
    "right_actions": ("infos/right_actions", _BEFORE, bool),
    "expert_actions": ("infos/expert_action", _BEFORE, np.int64),
}


def export_dataset(
    dataset_id: str,
    path: storage.PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> int:
    """Write a dataset's steps to an `.npz` file, one episode at a time, and return their number.

    Each array has a row for each step: `observations`, `next_observations`, `actions`, `rewards`,
    `terminals`, `timeouts`, `action_masks`, `next_action_masks`, `right_actions`, `expert_actions` and
    `episodes`. Observations are flat, in the order of `gymnasium.wrappers.FlattenObservation`, but float32
    where that gives float64. `header` is JSON in bytes, whose `layout` says which columns hold what.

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
    with (
        storage.atomic_path(path, overwrite=overwrite) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        lengths = [len(rewards) for (rewards,) in dataset.read("rewards")]
        (first,) = next(dataset.read("observations", episodes=range(1)))
        # Gymnasium flattens a Dict in the order of its sorted keys.
        shapes = {key: first[key].shape[1:] for key in sorted(first)}
        arrays = {
            "observations": _flat_observations(dataset, list(shapes), _BEFORE),
            "next_observations": _flat_observations(dataset, list(shapes), _AFTER),
            **{name: _copied(dataset, *source) for name, source in _COPIED.items()},
            "episodes": (np.full(length, episode) for episode, length in enumerate(lengths)),
        }
        for turn, (name, blocks) in enumerate(arrays.items()):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for episode, block in enumerate(blocks):
                    if episode == 0:
                        _write_array_header(member, block, sum(lengths))
                    member.write(block.tobytes())
                    if progress:
                        progress(turn * len(lengths) + episode + 1, len(arrays) * len(lengths))
        header = storage.stamp("export", VERSION) | {
            "dataset_id": dataset_id,
            "dataset": dataset.settings,
            "layout": _layout(shapes),
        }
        with archive.open("header.npy", "w") as member:
            np.save(member, np.array(json.dumps(header).encode()))
    return sum(lengths)


def _copied(dataset: StoredDataset, name: str, rows: slice, kind: Any) -> Iterator[np.ndarray]:
    for (array,) in dataset.read(name):
        yield array[rows].astype(kind)


def _flat_observations(dataset: StoredDataset, keys: list[str], rows: slice) -> Iterator[np.ndarray]:
    for arrays in dataset.read(*(f"observations/{key}" for key in keys)):
        yield np.concatenate(
            [array.reshape(len(array), -1)[rows] for array in arrays], axis=1, dtype=np.float32
        )


def _write_array_header(member: IO[bytes], block: np.ndarray, rows: int) -> None:
    header = np.lib.format.header_data_from_array_1_0(block)
    np.lib.format.write_array_header_1_0(
        member, header | {"shape": (rows, *block.shape[1:]), "fortran_order": False}
    )


def _layout(shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    layout, start = {}, 0
    for key, shape in shapes.items():
        layout[key] = {"start": start, "stop": start + math.prod(shape), "shape": shape}
        start += math.prod(shape)
    return layout
