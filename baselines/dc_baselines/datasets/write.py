"""Writing a Minari dataset of an expert's demonstrations.

HDF5 does not survive a kill in the middle of a write. So episodes go into small files, each written
atomically, in a hidden folder. At the end Minari's main file links to them, and the folder takes the
dataset's name.
"""

import contextlib
import dataclasses
import functools
import shutil
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from dc_baselines.datasets.episodes import REFERENCE_EPISODES, Demonstrator
from dc_baselines.datasets.hdf5 import pack_links, part_name, read_episodes
from dc_baselines.experts.expert import Expert, expert_and_objective
from dc_baselines.experts.lessons import EPISODES_PER_TASK, SEEDS_PER_DATASET, instance_seed
from dc_baselines.experts.stored import MAIN_FILE, VERSION, StoredDataset, dataset_folder
from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.envs.ids import find_id
from dc_gym.errors import InputError, require_extra
from dc_gym.objectives import OBJECTIVES
from dc_gym.scenarios.resolve import describe
from dc_gym.scenarios.resolve import scenario as resolve_scenario
from dc_gym.support import storage
from dc_gym.support.checks import check_integer, check_number
from dc_gym.tasks.frames.env import FrameEnv
from dc_gym.tasks.snapshot.env import AssociationEnv, InstanceEnv
from dc_gym.tasks.worlds import world as resolve_world

MAX_EPISODES = 10**6
MAX_EPISODE_BYTES = 2**32
# A file is made in memory, so a large network's hold fewer episodes.
_FILE_BYTES = 2**27


def make_dataset(
    dataset_id: str,
    scenario: Any = None,
    expert: Expert | str | Callable[..., Any] = "gels",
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
    how much it reused. An expert whose code, constants or weights have changed is refused.

    Args:
        dataset_id: As Minari writes them, such as "dc/overload-gels-v0".
        scenario: Anything that `dc_gym.scenario` takes; by default the environment's own.
        expert: An `Expert`, or a method or function to make one from.
        episodes: How many to record.
        seed: Episode `i` plays the scenario's seed `seed * 10**9 + i`, so two seeds share no instance.
        noise: The chance, at each step, of a random legal move in place of the expert's.
        env: The environment's arguments, such as `{"actions": "pair"}`.
        world: In place of `scenario`, anything that `dc_gym.world` takes. An episode is then a trace, and the
            expert may be any controller, such as "reserve". With `actions="all"`, `noise` is for each row.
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
        raise InputError(
            f"Minari would take the namespace 'data' in {dataset_id} for a dataset. Choose another"
        )
    episodes = check_integer("episodes", episodes, 1, MAX_EPISODES)
    seed, noise = check_integer("seed", seed, 0, SEEDS_PER_DATASET), check_number("noise", noise, 0, 1)
    options = _plain_options(env)
    if world is not None and scenario is not None:
        raise InputError("give a scenario or a world, not both")
    world = None if world is None else resolve_world(world)
    expert, objective = expert_and_objective(expert, objective or (world and world.objective), seed)
    options["objective"] = objective
    source = world or resolve_scenario(
        OBJECTIVES[objective].default_scenario if scenario is None else scenario
    )
    make_env = functools.partial(FrameEnv if world else AssociationEnv, source, **options)
    sample_env = make_env()
    expert.check_moves(sample_env.rules.moves)
    first = source.sample(instance_seed(seed, 0), sample_env.split)
    per_file = _episodes_per_file(sample_env, getattr(first, "n_frames", 1))
    settings = storage.stamp("dataset", VERSION if world else 1) | {
        "objective": objective,
        **({"world": world.describe()} if world else {"scenario": describe(source)}),
        "capacity": sample_env.batch.capacity._asdict(),
        # This tells apart two sources that exist only in Python, and so have no full description.
        "first_instance": first.digest(),
        "env": {name: value for name, value in options.items() if name != "objective"},
        "expert": expert.describe(),
        "episodes": episodes,
        "seed": seed,
        "noise": noise,
        "features": {key: list(names) for key, names in sample_env.batch.columns.names.items()},
    }

    staging = folder.with_name(f".{folder.name}.partial")
    if not overwrite and _is_finished(dataset_id, settings):
        say_reused(episodes, episodes, "episodes", folder)
        if staging.exists():  # A kill may have left it.
            with _staging(staging):
                pass
    else:
        _refuse_taken(dataset_id, folder, overwrite)
        with _staging(staging):
            _refuse_taken(dataset_id, folder, overwrite)  # Another command may have just finished it.
            # No fingerprint sees the files that a function opens, so overwriting starts it afresh.
            resume = isinstance(expert.method, str) or not overwrite
            data = _open_staging(staging, settings, overwrite, resume)
            parts = [range(first, min(first + per_file, episodes)) for first in range(0, episodes, per_file)]
            demonstrator = Demonstrator(make_env, expert, seed, noise)
            _record(data, parts, demonstrator, jobs, cluster, progress or (lambda done, total: None))
            _write_index(data, dataset_id, parts, settings, sample_env)
            _publish(dataset_id, staging, folder)
    return require_extra("minari", "datasets").load_dataset(dataset_id)


@contextlib.contextmanager
def _staging(staging: Path) -> Iterator[None]:
    """Lock the hidden folder, and afterwards remove it unless it holds episodes to resume from."""
    with storage.locked(staging):
        yield
        if not any(staging.glob("new/data/*.hdf5")):
            _empty(staging)
    with contextlib.suppress(OSError):
        staging.rmdir()


def _empty(staging: Path) -> None:
    for path in staging.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif path.name != storage.LOCK:
            path.unlink()


def _record(
    data: Path,
    parts: list[range],
    demonstrator: Demonstrator,
    jobs: int,
    cluster: str | None,
    progress: Progress,
) -> None:
    """Write the file of each part that has none."""
    missing, total = [part for part in parts if not (data / part_name(part.start)).exists()], parts[-1].stop
    done = total - sum(map(len, missing))
    say_reused(done, total, "episodes", "the unfinished dataset")
    with contextlib.closing(run_jobs(demonstrator, missing, jobs, cluster)) as results:
        progress(done, total)
        for index, content in results:
            storage.write_bytes(data / part_name(missing[index].start), content, overwrite=True)
            done += len(missing[index])
            progress(done, total)


def _plain_options(env: Mapping[str, Any] | None) -> dict[str, Any]:
    """Minari rebuilds the environment from JSON, and anything else would fail only then."""
    if not isinstance(env, Mapping | None):
        raise InputError(f"env must be a dict of the environment's arguments, not {env!r}")
    options = {
        name: value.item() if isinstance(value, np.generic) else value for name, value in (env or {}).items()
    }
    for name, value in options.items():
        if name in ("scenario", "world", "objective"):
            raise InputError(f"give the {name} as an argument of its own, not in env")
        if not isinstance(value, str | int | float | None):
            raise InputError(f"env's {name} must be text, a number or a flag for the dataset to record it")
    return options


def _episodes_per_file(env: InstanceEnv, frames: int) -> int:
    step_bytes = sum(array.nbytes for array in env.batch.observation.values())
    moves = 1 if env.rules.actions == "all" else env.rules.max_moves or 3 * env.batch.capacity.users
    most = step_bytes * moves * frames
    if most > MAX_EPISODE_BYTES:
        raise InputError(
            f"an episode's observations could take {most / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_EPISODE_BYTES // 2**30} GiB. Take fewer users, candidates or max_moves, or clone straight "
            "from the scenario, which stores none"
        )
    return max(min(_FILE_BYTES // most, EPISODES_PER_TASK), 1)


def _is_finished(dataset_id: str, settings: dict[str, Any]) -> bool:
    try:
        stored = StoredDataset(dataset_id)
    except InputError:
        return False
    if stored.settings == settings:
        stored.check_whole()
    return stored.settings == settings


def _refuse_taken(dataset_id: str, folder: Path, overwrite: bool) -> None:
    storage.refuse_existing(folder, overwrite)
    if not (folder / "data").is_dir() and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not a dataset, so {dataset_id} cannot replace it. Choose another id")


def _open_staging(staging: Path, settings: dict[str, Any], overwrite: bool, resume: bool) -> Path:
    """The folder for the episodes' files, with those that an earlier run of the same settings finished."""
    plan, data = staging / "settings.json", staging / "new" / "data"
    earlier = (
        storage.read_json(plan, "dataset", VERSION) if any(data.glob("episodes_*")) and plan.exists() else {}
    )
    if earlier and earlier != settings and not overwrite:
        name = next(name for name in settings if earlier.get(name) != settings[name])
        raise InputError(
            f"an unfinished dataset of this id has {name} = {earlier.get(name)}, not {settings[name]}. "
            "Repeat its command to resume it, choose another id, or pass --overwrite"
        )
    if earlier != settings or not resume:
        _empty(staging)
        data.mkdir(parents=True)
        storage.write_json(plan, "dataset", VERSION, settings)
    for path in data.iterdir():
        if not path.name.startswith("episodes_"):
            path.unlink()
    return data


def _write_index(
    data: Path, dataset_id: str, parts: list[range], settings: dict[str, Any], env: InstanceEnv
) -> None:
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
    storage.write_bytes(
        data / MAIN_FILE, pack_links({part_name(part.start): part for part in parts}), overwrite=True
    )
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


def _env_spec(dataset_id: str, settings: dict[str, Any]) -> EnvSpec:
    """A named scenario is drawn afresh anywhere. Any other is served from the dataset's own instances."""
    kind, maker = ("world", "make_frame_env") if "world" in settings else ("scenario", "make_env")
    spec = gymnasium.spec(find_id(settings["objective"], "frames" if kind == "world" else "snapshot").name)
    options = spec.kwargs | settings["env"]
    if _is_named(settings[kind]):
        return dataclasses.replace(spec, kwargs=options | {kind: settings[kind]})
    return EnvSpec(
        spec.id, f"dc_baselines.experts.stored:{maker}", kwargs=options | {"dataset_id": dataset_id}
    )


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
