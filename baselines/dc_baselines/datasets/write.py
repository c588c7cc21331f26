"""Writing a Minari dataset of an expert's demonstrations.

HDF5 does not survive a kill in the middle of a write. So episodes go into small files, each written
atomically, in a hidden folder. At the end Minari's main file links to them, and the folder takes the
dataset's name.
"""

import contextlib
import dataclasses
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from dc_baselines.datasets.episodes import REFERENCE_EPISODES, Demonstrator
from dc_baselines.datasets.hdf5 import pack_links, part_name, read_episodes, stored_episodes
from dc_baselines.datasets.reader import MAIN_FILE, VERSION, StoredDataset, dataset_folder, read_settings
from dc_baselines.experts.expert import (
    EPISODES_PER_TASK,
    SEEDS_PER_DATASET,
    Expert,
    expert_and_objective,
    instance_seed,
)
from dc_baselines.fingerprint import package_fingerprint, say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.envs.ids import find_id
from dc_gym.errors import InputError, require_extra
from dc_gym.scenarios import resolve
from dc_gym.scenarios.seen import parts_of
from dc_gym.scenarios.sources import as_plain, describe_object
from dc_gym.support import storage
from dc_gym.support.checks import check_integer, check_number
from dc_gym.tasks import worlds
from dc_gym.tasks.table import task_named

MAX_EPISODES = 10**6
MAX_EPISODE_BYTES = 2**32
# A file is made in memory, so a large network's hold fewer episodes.
_FILE_BYTES = 2**27
_EPISODES_REPLAYED = 3
# These may differ between two runs that record the same episodes.
_OF_THE_RUN = ("version", "source", "seen")

Settings = dict[str, Any]


def make_dataset(
    dataset_id: str,
    scenario: Any = None,
    expert: Expert | str | Callable[..., Any] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    noise: float = 0.0,
    env: Mapping[str, Any] | None = None,
    *,
    world: Any = None,
    objective: str | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Any:
    """Record an expert's episodes, and return them as a `minari.MinariDataset`.

    The same call resumes an interrupted dataset, and leaves a finished one as it is. Either says on stderr
    how much it reused. An expert whose source or state has changed is refused, and so is one that no longer
    plays the first episodes as they are stored.

    Args:
        dataset_id: As Minari writes them, such as "dc/overload-gels-v0".
        scenario: Anything that `dc_gym.scenario` takes; by default the environment's own.
        expert: An `Expert`, or what makes one. By default the task's reference: GELS or OSPA for a scenario,
            "reserve" over frames, and "robust" for downloads.
        episodes: How many to record.
        seed: Episode `i` plays the scenario's seed `seed * 10**9 + i`, so two seeds share no instance.
        noise: The chance, at each step, of a random legal action in place of the expert's.
        env: The environment's arguments, such as `{"actions": "pair"}`.
        world: In place of `scenario`, anything that `dc_gym.world` takes. The expert may then be any
            controller. With `actions="all"`, `noise` is for each row.
        objective: "wsr" or "pf"; by default the world's own, or else the expert's.
        jobs, cluster: A number of processes, or the address of a Dask scheduler.
        overwrite: Replace a dataset of this id, once the new one is complete.
        progress: Called with (done, total).

    Example:
        >>> import os
        >>> from dc_baselines import make_dataset
        >>> os.environ["MINARI_DATASETS_PATH"] = "datasets"  # By default ~/.minari/datasets.
        >>> len(make_dataset("dc/overload-gels-v0", "overload", "gels", episodes=2))
        2
    """
    folder = dataset_folder(dataset_id)
    if "data" in dataset_id.split("/"):
        raise InputError(f"Minari would take the namespace 'data' of {dataset_id} for a dataset. Rename it")
    episodes = check_integer("episodes", episodes, 1, MAX_EPISODES)
    seed, noise = check_integer("seed", seed, 0, SEEDS_PER_DATASET), check_number("noise", noise, 0, 1)
    options = _plain_options(env)
    if world is not None and scenario is not None:
        raise InputError("give a scenario or a world, not both")
    source: Any = None if world is None else worlds.world(world)
    task = task_named(source.task if source else "snapshot")
    objective = objective or getattr(source, "objective", None)
    expert, objective = expert_and_objective(expert, objective, seed, task.name)
    source = source or resolve.scenario(task.goal(objective).source if scenario is None else scenario)
    arguments = {task.argument: source, **options}
    demonstrator = Demonstrator(source, task.env_id(objective), arguments, expert, seed, noise)
    sample_env = demonstrator.make_env()
    first = source.sample(instance_seed(seed, 0), sample_env.split)
    per_file = _episodes_per_file(sample_env, expert.teaching(sample_env).most_steps(sample_env, first))
    columns = find_id(options.get("env_id", objective), task.name).columns
    settings = storage.stamp("dataset", VERSION) | {
        "task": task.name,
        "objective": objective,
        task.argument: worlds.shareable(as_plain(describe_object(source))),
        "capacity": {name: int(size) for name, size in source.capacity._asdict().items()},
        # This tells apart two sources that exist only in Python, and so have no full description.
        "first_instance": first.digest(),
        "seen": as_plain([*parts_of(source, sample_env.split), *expert.seen]),
        "env": options,
        "expert": expert.describe(task.name),
        "source": package_fingerprint(),
        "episodes": episodes,
        "seed": seed,
        "noise": noise,
        "features": as_plain(getattr(columns, "names", columns)),
    }

    staging = folder.with_name(f".{folder.name}.partial")
    if not overwrite and _is_finished(dataset_id, settings, demonstrator):
        say_reused(episodes, episodes, "episodes", folder)
        if staging.exists():  # A kill may have left it.
            with _staging(staging):
                pass
    else:
        with _staging(staging):
            _refuse_taken(dataset_id, folder, overwrite)
            data = _open_staging(staging, settings, overwrite, demonstrator)
            parts = [range(first, min(first + per_file, episodes)) for first in range(0, episodes, per_file)]
            _record(data, parts, demonstrator, progress or (lambda done, total: None), jobs, cluster)
            _write_index(data, dataset_id, parts, settings, sample_env)
            _publish(dataset_id, staging, folder)
    return require_extra("minari", "datasets").load_dataset(dataset_id)


@contextlib.contextmanager
def _staging(staging: Path) -> Iterator[None]:
    """Lock the hidden folder, and afterwards remove it unless it holds episodes to resume from."""
    try:
        with storage.locked(staging):
            yield
            if not any(staging.glob("new/data/*.hdf5")):
                _empty(staging)
    finally:
        with contextlib.suppress(OSError):
            staging.rmdir()


def _empty(staging: Path) -> None:
    for path in staging.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif path.name != storage.LOCK:
            path.unlink()


def _record(data: Path, parts: list[range], record: Demonstrator, progress: Progress, *workers: Any) -> None:
    """Write the file of each part that has none."""
    missing, total = [part for part in parts if not (data / part_name(part.start)).exists()], parts[-1].stop
    done = total - sum(map(len, missing))
    say_reused(done, total, "episodes", "the unfinished dataset")
    with contextlib.closing(run_jobs(record, missing, *workers)) as results:
        progress(done, total)
        for index, content in results:
            storage.write_bytes(data / part_name(missing[index].start), content, overwrite=True)
            done += len(missing[index])
            progress(done, total)


def _plain_options(env: Mapping[str, Any] | None) -> dict[str, Any]:
    """Minari rebuilds the environment from JSON, and anything else would fail only then."""
    if not isinstance(env, Mapping | None):
        raise InputError(f"env must be a dict of the environment's arguments, not {env!r}")
    options = as_plain(dict(env or {}))
    for name, value in options.items():
        if name in ("scenario", "world", "objective"):
            raise InputError(f"give the {name} as an argument of its own, not in env")
        if name == "max_episode_steps":
            raise InputError("a dataset holds whole episodes, so env takes no max_episode_steps")
        if not isinstance(value, str | int | float | None):
            raise InputError(f"env's {name} must be text, a number or a flag for the dataset to record it")
    return options


def _episodes_per_file(env: Any, most_steps: int) -> int:
    most = 4 * gymnasium.spaces.flatdim(env.observation_space) * most_steps
    if most > MAX_EPISODE_BYTES:
        raise InputError(
            f"an episode's observations could take {most / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_EPISODE_BYTES // 2**30} GiB. Take smaller or shorter episodes, or clone straight from "
            "the scenario or the world, which stores none"
        )
    return max(min(_FILE_BYTES // most, EPISODES_PER_TASK), 1)


def _is_finished(dataset_id: str, settings: Settings, demonstrator: Demonstrator) -> bool:
    try:
        stored = StoredDataset(dataset_id)
    except InputError:
        return False
    stored.check_whole()
    if cause := _why_stale(stored.folder, stored.settings, settings, demonstrator):
        raise InputError(f"{dataset_id} already exists, and {cause}. Choose another id, or pass --overwrite")
    return True


def _why_stale(
    data: Path, earlier: Settings, settings: Settings, demonstrator: Demonstrator, must_replay: bool = False
) -> str | None:
    """Why the stored episodes of `earlier` settings cannot stand for those asked for. None if they can."""
    if (argument := task_named(earlier["task"]).argument) in earlier:
        earlier = earlier | {argument: worlds.shareable(earlier[argument])}
    for key, value in settings.items():
        if key not in _OF_THE_RUN and earlier.get(key) != value:
            return f"it has {key} = {earlier.get(key)}, not {value}"
    path = min(data.glob("episodes_*.hdf5"))
    with storage.reading(path, "dataset"):
        episodes = stored_episodes(path)[:_EPISODES_REPLAYED]
        stored = [each.arrays["actions"] for each in read_episodes(path, episodes, ["actions"])]
    for episode, actions in zip(episodes, stored, strict=True):
        if np.array_equal(fresh := demonstrator.actions(episode), actions):
            continue
        is_timed = "seconds" in demonstrator.expert.options
        if must_replay or (not is_timed and np.array_equal(fresh, demonstrator.actions(episode))):
            return f"its expert no longer plays episode {episode} as it is stored"
        if earlier.get("source") != package_fingerprint():
            return "its expert's answers do not repeat, and dc-gym's source has changed since"
        print("dc-gym: the expert's answers do not repeat, so only hashes vouch for them.", file=sys.stderr)
        break
    return None


def _refuse_taken(dataset_id: str, folder: Path, overwrite: bool) -> None:
    storage.refuse_existing(folder, overwrite)
    if not (folder / "data").is_dir() and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not a dataset, so {dataset_id} cannot replace it. Choose another id")


def _open_staging(staging: Path, settings: Settings, overwrite: bool, demonstrator: Demonstrator) -> Path:
    """The folder for the episodes' files, with those that an earlier run of the same expert finished."""
    plan, data = staging / "settings.json", staging / "new" / "data"
    is_begun, cause = any(data.glob("episodes_*")) and plan.exists(), None
    if is_begun:
        earlier = read_settings(plan, storage.read_json(plan, "dataset", VERSION))
        cause = _why_stale(data, earlier, settings, demonstrator, must_replay=overwrite)
    if cause and not overwrite:
        raise InputError(
            f"there is an unfinished dataset of this id, and {cause}. "
            "Repeat its command to resume it, choose another id, or pass --overwrite"
        )
    if cause or not is_begun:
        _empty(staging)
        data.mkdir(parents=True)
        storage.write_json(plan, "dataset", VERSION, settings)
    for path in data.iterdir():
        if not path.name.startswith("episodes_"):
            path.unlink()
    return data


def _write_index(data: Path, dataset_id: str, parts: list[range], settings: Settings, env: Any) -> None:
    """Write Minari's metadata, and its main file as links to the episodes."""
    minari = require_extra("minari", "datasets")
    store = minari.dataset.minari_storage.MinariStorage.new(
        data, env.observation_space, env.action_space, _env_spec(dataset_id, settings), "hdf5"
    )
    steps, returns = 0, []
    for part in parts:
        with storage.reading(path := data / part_name(part.start), "dataset"):
            for _, about in read_episodes(path, part):
                steps += int(about["total_steps"])
                if about["id"] < REFERENCE_EPISODES:
                    returns.append((about["random_return"], about["expert_return"]))
    storage.write_bytes(data / MAIN_FILE, pack_links(parts), overwrite=True)
    random_return, expert_return = np.mean(returns, axis=0).tolist()
    method = settings["expert"]["method"]
    store.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "algorithm_name": method,
            "description": f"Demonstrations of {method} in dc-gym, with noise {settings['noise']:g}.",
            "requirements": [f"dc-gym>={metadata.version('dc-gym')}"],
            "total_episodes": settings["episodes"],
            "total_steps": steps,
            "dataset_size": float(store.get_size()),
            "ref_min_score": random_return,
            "ref_max_score": expert_return,
            "num_episodes_average_score": len(returns),
            "dc_gym": settings,
        }
    )


def _env_spec(dataset_id: str, settings: Settings) -> EnvSpec:
    """A named scenario or world is drawn afresh anywhere. Any other is served from the dataset's cases."""
    task = task_named(settings["task"])
    spec, source = gymnasium.spec(task.env_id(settings["objective"])), settings[task.argument]
    options = spec.kwargs | settings["env"]
    if _is_named(source):
        return dataclasses.replace(spec, kwargs=options | {task.argument: source})
    options["dataset_id"] = dataset_id
    return EnvSpec(spec.id, "dc_baselines.experts.stored:make_env", kwargs=options)


def _is_named(description: dict[str, Any]) -> bool:
    if any(isinstance(value, dict) for value in description.values()):  # A user's function.
        return False
    return all(map(_is_named, description["mix"])) if "mix" in description else "name" in description


def _publish(dataset_id: str, staging: Path, folder: Path) -> None:
    # Minari's `create_namespace` would leave a broken file if it were killed.
    for namespace in folder.parents[: dataset_id.count("/")]:
        if not (path := namespace / "namespace_metadata.json").exists():
            storage.write_text(staging / path.name, "{}", overwrite=True)
            (staging / path.name).rename(path)
    if folder.exists():
        folder.rename(staging / "old")
    (staging / "new").rename(folder)
