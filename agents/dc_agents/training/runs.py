"""`train`: one run for each seed, each in a folder that survives a kill."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dc_agents import run_folder
from dc_agents.architecture import LEARNED_SEARCH, LOOKAHEAD
from dc_agents.learned_search.evolution import Evolver
from dc_agents.lookahead.ppo import LookaheadLearner
from dc_agents.policy import Policy, load
from dc_agents.training.imitation import dataset_changes, warm_start
from dc_agents.training.learner import Learner, PPOLearner, check_machine, checkpoint_steps
from dc_agents.training.networks import Checkpoint
from dc_agents.training.recipe import (
    SECTIONS,
    Recipe,
    build_recipe,
    find_world,
    first_weights,
    policy_changes,
    read_recipe,
)
from dc_agents.training.writer import RunWriter, claimed
from dc_baselines.experts.stored import StoredDataset
from dc_baselines.jobs import Progress, count_jobs, run_jobs
from dc_gym.errors import InputError
from dc_gym.objectives import objective_named
from dc_gym.support import storage
from dc_gym.support.checks import check_integer
from dc_gym.support.storage import PathLike
from dc_gym.utility import Utility

# A worker hands its checkpoints back about this often. Each hand-over costs a start of a few seconds.
_CHUNK_SECONDS = 60.0


class _Run(NamedTuple):
    folder: Path
    recipe: Recipe
    seed: int
    imitate: str | None
    resumed: bool

    def settings(self) -> dict[str, Any]:
        return {"recipe": self.recipe.describe(), "seed": self.seed, "imitate": self.imitate}


class _Task(NamedTuple):
    """A `Learner`'s arguments."""

    recipe: Recipe
    seed: int
    device: str
    start: Checkpoint | None

    def learner(self) -> Learner:
        learners: dict[str, Callable[..., Learner]] = {LEARNED_SEARCH: Evolver, LOOKAHEAD: LookaheadLearner}
        return learners.get(self.recipe.network.kind, PPOLearner)(*self)


def train(
    scenario: Any = None,
    out: PathLike = "run",
    *,
    world: Any = None,
    objective: str | None = None,
    steps: int | None = None,
    utility: Utility | None = None,
    recipe: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | Sequence[int] | None = None,
    imitate: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "cpu",
    jobs: int = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Policy | list[Policy]:
    """Train a policy with MaskablePPO, and return the one that validated best.

    The recipes "wsr-v1" and "pf-v1" train the shipped kind of network instead, by an evolution strategy.
    On a world the policy is a controller, and by default of the same kind as "wsr-frames".

    Args:
        scenario: anything that `dc_gym.scenario` takes. By default "overload", or "small" for PF.
        out: the run's folder, which `load` takes.
        world: anything that `dc_gym.world` takes, in place of a scenario.
        objective: "wsr" or "pf". By default "wsr", or the world's own.
        steps: environment steps in all: rollouts under evolution, and frames for a sweep.
        utility: your own function of an instance and its `Allocation`, to learn in place of the objective's
            value. Give it again to resume, and to the policy's `solve`.
        recipe: a TOML file of settings, or a shipped one's name. By default "build", "wsr-frames" or
            "pf-frames" on a world, or "finetune" with `imitate`. The arguments above replace its own.
        changes: any other settings of the recipe, as in `{"ppo.learning_rate": 1e-3, "network.width": 64}`.
        overrides: the scenario's or the world's, as in `{"users": 60}`.
        seed: 0 by default. A list trains one run for each, in `out/seed-N`, and returns a list.
        imitate: a dataset to clone first, or a policy whose weights to start from. "wsr" and "pf" are
            the "-v0" policies here, which PPO can train.
        resume: go on from the last checkpoint in `out`. Settings not given are the run's own, and only
            `steps` may change.
        overwrite: replace the run in `out`, once the new one has trained weights.
        device: the torch device that learns. The environments stay on the CPU.
        jobs, cluster: the processes, or the address of the Dask scheduler, on which several seeds train.
        progress: is called with the steps taken and the steps in all.

    Example:
        >>> import dc_agents
        >>> tiny = {"validation": 2, "ppo.n_envs": 8}
        >>> policy = dc_agents.train("overload", "runs/first", steps=256, changes=tiny)
        >>> [row["steps"] for row in policy.curve]
        [0.0, 256.0]
    """
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    run_jobs(_train_chunk, (), jobs, cluster).close()  # Checks the two arguments, and starts nothing.
    if world is not None:
        world, overrides = find_world(world, overrides), None
    given = {"scenario": scenario, "world": world, "objective": objective, "steps": steps, "utility": utility}
    changes = {**(changes or {}), **{key: value for key, value in given.items() if value is not None}}
    out = Path(out)
    seeds = _seeds(out, seed, resume)
    if not resume:
        storage.refuse_existing(out, overwrite)
    runs = [
        _plan(folder, each, recipe, changes, overrides, imitate, resume) for folder, each in seeds.items()
    ]
    if cluster is None:  # A cluster's workers check their own machines.
        for run in runs:
            check_machine(run.recipe, device, min(count_jobs(jobs), len(runs)))

    with claimed(out, list(seeds), overwrite or resume):
        starts = [_first_checkpoint(run, progress) for run in runs]
        tasks = [_Task(run.recipe, run.seed, device, start) for run, start in zip(runs, starts, strict=True)]
        total = sum(checkpoint_steps(run.recipe)[-1] for run in runs)
        settings = {run.folder: run.settings() | {"device": device} for run in runs}
        with RunWriter(settings, replaces=not resume) as writer:
            for index, checkpoint in _train(
                tasks, jobs, cluster, lambda done: progress and progress(done, total)
            ):
                writer.record(runs[index].folder, checkpoint)
        policies = [load(run.folder) for run in runs]
    return policies[0] if out in seeds else policies


def _seeds(out: Path, seed: int | Sequence[int] | None, resume: bool) -> dict[Path, int | None]:
    """Each run's folder and seed."""
    if seed is None:
        earlier = sorted(path.parent for path in out.glob(f"seed-*/{run_folder.RUN}")) if resume else []
        return dict.fromkeys(earlier or [out])
    if not isinstance(seed, Sequence):
        return {out: check_integer("seed", seed)}
    if not seed or len(set(seed)) < len(seed):
        raise InputError(f"seed must list one or more different seeds, not {seed!r}")
    return {out / f"seed-{each}": check_integer("seed", each) for each in seed}


def _plan(
    folder: Path,
    seed: int | None,
    name: PathLike | None,
    changes: Mapping[str, Any],
    overrides: Mapping[str, Any] | None,
    imitate: PathLike | None,
    resume: bool,
) -> _Run:
    stored = _stored_settings(folder) if resume and (folder / run_folder.RUN).exists() else None
    if resume and not stored:
        storage.refuse_existing(folder)
        if name is None and not changes.keys() & {"scenario", "world"}:
            raise InputError(f"{folder} holds no run to resume")
    if stored and ("utility" in stored["recipe"]) != ("utility" in changes):
        cause = "no utility" if "utility" in changes else "a utility. Give it again, as --utility or utility="
        raise InputError(f"cannot resume {folder}: it trained with {cause}")
    if stored and name is None:
        recipe = build_recipe(stored["recipe"], changes)
    elif imitate is None:
        recipe = read_recipe(name or _default_recipe(changes), changes)
    else:
        changes = _settings_of(imitate) | dict(changes)
        is_sweep = changes.get("network.kind") == LOOKAHEAD
        recipe = read_recipe(name or (_default_recipe(changes) if is_sweep else "finetune"), changes)
    recipe = recipe.with_scenario(overrides)

    earlier = stored or {"seed": 0, "imitate": None}
    seed = earlier["seed"] if seed is None else seed
    run = _Run(folder, recipe, seed, earlier["imitate"] if imitate is None else str(imitate), bool(stored))
    if stored:
        now = run.settings()
        _require_same(folder, stored | stored["recipe"], now | now["recipe"])
    return run


def _default_recipe(changes: Mapping[str, Any]) -> str:
    if changes.get("world") is None:
        return "build"
    return (
        f"{objective_named(changes.get('objective') or find_world(changes['world']).objective).name}-frames"
    )


def _stored_settings(folder: Path) -> dict[str, Any]:
    stored = run_folder.read_settings(folder)
    if not (isinstance(stored.get("recipe"), dict) and {"seed", "imitate"} <= stored.keys()):
        raise InputError(f"{folder} was not made by train. To go on from its weights, use --imitate {folder}")
    return stored


def _require_same(folder: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    for key, value in now.items():
        if isinstance(value, dict) and key in SECTIONS:
            _require_same(folder, before.get(key, value), value)
        elif key not in ("recipe", "steps") and before.get(key, value) != value:
            raise InputError(f"cannot resume {folder}: its {key} was {before[key]!r}, and is now {value!r}")


def _is_policy(source: PathLike) -> bool:
    return Path(source).exists() or source in run_folder.shipped_names()


def _settings_of(source: PathLike) -> dict[str, Any]:
    """The changes that fit a recipe to the policy or the dataset that it starts from."""
    if _is_policy(source):
        return policy_changes(first_weights(source))
    return dataset_changes(StoredDataset(str(source)))


def _first_checkpoint(run: _Run, progress: Progress | None) -> Checkpoint | None:
    if run.resumed and (run.folder / run_folder.LAST).exists():
        last = Checkpoint.load(run.folder / run_folder.LAST)
        if _steps(last) > checkpoint_steps(run.recipe)[-1]:
            raise InputError(
                f"{run.folder} has already taken {_steps(last):,} steps, more than were asked for"
            )
        return last
    if run.imitate is None:
        return None
    if _is_policy(run.imitate):
        network = first_weights(run.imitate, run.recipe).network
        if network.architecture != run.recipe.network:
            raise InputError(f"{run.imitate} is {network.architecture}, and the recipe cannot change that")
    else:
        network = warm_start(run.recipe, run.imitate, run.seed, progress)
    return Checkpoint(network, run.recipe.objective, run.recipe.env)


def _steps(checkpoint: Checkpoint | None) -> int:
    return int(checkpoint.curve[-1]["steps"]) if checkpoint and checkpoint.curve else 0


def _train(
    tasks: list[_Task], jobs: int, cluster: str | None, report: Callable[[int], object]
) -> Iterator[tuple[int, Checkpoint]]:
    """Each task's number with each of its checkpoints. `report` hears the steps that all have taken."""
    steps = [_steps(task.start) for task in tasks]

    def note(index: int, done: int, total: int = 0) -> None:
        steps[index] = done
        report(sum(steps))

    if jobs == 1 and cluster is None:
        for index, task in enumerate(tasks):
            yield from ((index, each) for each in task.learner().run(functools.partial(note, index)))
    # Workers have no disk of ours, so they train in chunks, and bring back each chunk's checkpoints.
    while going := [i for i, task in enumerate(tasks) if steps[i] < checkpoint_steps(task.recipe)[-1]]:
        report(sum(steps))
        with contextlib.closing(run_jobs(_train_chunk, [tasks[i] for i in going], jobs, cluster)) as results:
            for place, saved in results:
                for checkpoint in map(Checkpoint.from_bytes, saved):
                    tasks[going[place]] = tasks[going[place]]._replace(start=checkpoint)
                    yield going[place], checkpoint
                    note(going[place], _steps(checkpoint))


def _train_chunk(task: _Task) -> list[bytes]:
    began, saved = time.monotonic(), []
    for checkpoint in task.learner().run():
        saved.append(checkpoint.to_bytes())
        if time.monotonic() - began > _CHUNK_SECONDS:
            break
    return saved
