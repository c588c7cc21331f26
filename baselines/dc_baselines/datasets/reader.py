"""Reading a dataset back: its settings, its arrays, and its cases."""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dc_baselines.datasets.hdf5 import missing_part, read_episodes
from dc_baselines.experts.expert import instance_seed
from dc_baselines.experts.labels import ExpertAnswer
from dc_baselines.experts.moves import scored, teaching_of
from dc_gym.errors import InputError, prefixed, require_extra
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.seen import Part
from dc_gym.seeds import check_seed
from dc_gym.support import storage
from dc_gym.tasks.table import task_named

VERSION = 3
"""Version 1 is of a scenario, and version 2 of a world over frames. Version 3 names its `task`."""
MAIN_FILE = "main_data.hdf5"

_STEPS_AT_ONCE = 500
_FIELDS = {"objective": str, "env": dict, "expert": dict, "episodes": int, "seed": int, "seen": list}


def dataset_folder(dataset_id: str) -> Path:
    """Where Minari keeps a dataset: under `MINARI_DATASETS_PATH`, or else `~/.minari/datasets`."""
    minari = require_extra("minari", "datasets")
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"{dataset_id!r} is not a dataset id. Write [NAMESPACE/]NAME-vN, as in dc/overload-gels-v0"
        ) from None
    return minari.storage.get_dataset_path(dataset_id).absolute()


def read_settings(path: Path, header: Any) -> dict[str, Any]:
    """A finished or unfinished dataset's settings, as the newest version has them."""
    settings = storage.check_stamp(path, header, "dataset", VERSION)
    return {"task": "frames" if "world" in settings else "snapshot", "seen": []} | settings


class StoredDataset:
    """One of our datasets on disk. It is also a source of its cases.

    Attributes:
        settings: What `make_dataset` was asked for, with the columns of the observation.
    """

    held_out = False

    def __init__(self, dataset_id: str) -> None:
        self.id, self.folder = dataset_id, dataset_folder(dataset_id) / "data"
        if not self.folder.is_dir():
            raise InputError(
                f"there is no finished dataset {dataset_id} at {self.folder.parent}. "
                "`minari list local` shows the datasets, and `dc-gym dataset` makes or resumes one"
            )
        with storage.reading(path := self.folder / "metadata.json", "dataset"):
            metadata = json.loads(path.read_bytes())
            header, self._held = metadata.get("dc_gym"), metadata.get("total_episodes")
            if header is None and (members := metadata.get("combined_datasets")):
                raise InputError(
                    f"{dataset_id} is Minari's combination of {', '.join(members)}, and has lost their "
                    "instances and settings. Use those one by one, or record one on a mix of scenarios"
                )
            self.settings = read_settings(path, header)
            self._task, self._steps = task_named(self.settings["task"]), metadata["total_steps"]
            self.task, self.objective = self._task.name, self._task.objective(self.settings["objective"])
            for name, kind in (_FIELDS | {self._task.argument: dict}).items():
                if not isinstance(self.settings.get(name), kind):
                    raise ValueError(f"its {name} is {self.settings.get(name)!r}")
            if self.settings["episodes"] < 1 or self.settings["expert"]["path"] not in ("answer", "moves"):
                raise ValueError("its episodes or its expert's path is out of range")
            if not all(isinstance(each, int) and each >= 0 for each in self.settings["capacity"].values()):
                raise ValueError(f"its capacity is {self.settings['capacity']}")
        self.split = self.settings["env"].get("split", "train")

    @functools.cached_property
    def capacity(self) -> Any:
        """That of the environment that recorded it."""
        first = self.sample(0, self.split)
        with storage.reading(self.folder, "dataset"):
            return type(getattr(first, "capacity", Capacity(0, 0, 0, 0)))(**self.settings["capacity"])

    def parts(self, split: str) -> list[Part]:
        """What its episodes took of given cases."""
        return [Part(*each) for each in self.settings["seen"]]

    def check_whole(self) -> None:
        """Refuse a dataset that has lost a file, or has gained episodes that no expert of ours labelled."""
        if self._held != self.settings["episodes"]:
            raise InputError(
                f"{self.id} holds {self._held} episodes, and dc-gym recorded {self.settings['episodes']}. "
                "Others have no instance or labels. Read it with Minari, or make it again with --overwrite"
            )
        with storage.reading(self.folder / MAIN_FILE, "dataset"):
            missing = missing_part(self.folder / MAIN_FILE, self._held)
        if missing:
            raise InputError(f"{missing} is missing. Copy the whole dataset, or remake it with --overwrite")

    def read(self, *names: str, episodes: range | None = None) -> Iterator[list[Any]]:
        """Yield the named arrays or groups of each episode, such as "rewards" or "observations"."""
        episodes = range(self.settings["episodes"]) if episodes is None else episodes
        at_once = max(_STEPS_AT_ONCE * self.settings["episodes"] // max(self._steps, 1), 1)
        for first in range(0, len(episodes), at_once):
            with storage.reading(self.folder, "dataset"):
                some = read_episodes(self.folder / MAIN_FILE, episodes[first : first + at_once], names)
            yield from (list(each.arrays.values()) for each in some)

    def answers(self) -> Iterator[ExpertAnswer]:
        """Of a scenario's dataset, yield each episode's instance with the expert's answer."""
        self.check_whole()
        for arrays, padded in self.read("instance", "infos/expert_association"):
            instance, path = self._case(arrays), self.settings["expert"]["path"]
            yield scored(instance, padded[0, : instance.n_users], self.objective, path)

    def sample(self, seed: int, split: str = "train") -> Any:
        """The case of the episode with this seed. Other seeds take the stored ones in turn."""
        seed, _ = check_seed(seed, split)
        if split != self.split:
            raise InputError(
                f"{self.id} holds only {self._task.unit}s of the split {self.split!r}. For others, name its "
                f"network, as in recover_environment({self._task.argument}=..., split={split!r})"
            )
        episode = (seed - instance_seed(self.settings["seed"], 0)) % self.settings["episodes"]
        (arrays,) = next(self.read(self._task.kind, episodes=range(episode, episode + 1)))
        return self._case(arrays)

    def _case(self, arrays: dict[str, Any]) -> Any:
        with prefixed(f"an episode of {self.id} is damaged", KeyError, TypeError, ValueError):
            header = json.loads(arrays.pop("header", "{}"))
            return teaching_of(self.task).from_store(self._task.from_arrays(arrays, header))
