"""`train` and `imitate`: one run for each seed, each in a folder that survives a kill."""

import contextlib
import functools
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_agents.policy import Policy, load
from dc_agents.training.learner import Run, learner_of
from dc_agents.training.plan import Request, plan
from dc_agents.training.writer import claimed, write_runs
from dc_baselines.experts.expert import SEEDS_PER_DATASET, Expert
from dc_baselines.jobs import Progress, count_jobs, run_jobs
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_integer
from dc_gym.support.storage import PathLike

# A worker hands its checkpoints back about this often. Each hand-over costs a start of a few seconds.
_CHUNK_SECONDS = 60.0


def train(
    scenario: Any = None,
    out: PathLike = "run",
    *,
    world: Any = None,
    objective: str | None = None,
    steps: int | None = None,
    utility: Callable[[Any, Any], float] | None = None,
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
    """Train a policy, and return the one that validated best.

    By default a scenario trains a graph network by MaskablePPO, a world of downloads a scorer by PPO, and a
    world of frames a lookahead by PPO. On a world the policy is a controller for `play`.

    Args:
        scenario: anything that `dc_gym.scenario` takes. By default "overload", or "small" for PF.
        out: the run's folder, which `load` takes.
        world: anything that `dc_gym.world` takes, in place of a scenario.
        objective: "wsr" or "pf". By default "wsr", or the world's own.
        steps: environment steps in all: rollouts under evolution, and frames for a lookahead.
        utility: your own. On a scenario it is a function of an instance and its `Allocation`, which the
            policy learns, and which its `solve` takes again. On a world it is a function of a case and its
            record, and chooses the checkpoint. Give it again to resume.
        recipe: a TOML file of settings, or a shipped one's name. `Recipe` lists the settings. The default
            suits the task and the kind of network. The arguments above replace its own.
        changes: any other settings of the recipe, as in `{"ppo.learning_rate": 1e-3, "network.width": 64}`.
        overrides: the scenario's or the world's, as in `{"users": 60}`.
        seed: 0 by default. A list trains one run for each, in `out/seed-N`, and returns a list.
        imitate: a dataset to clone first, or a run or a shipped policy whose weights to start from.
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
    given = {"scenario": scenario, "world": world, "objective": objective, "steps": steps, "utility": utility}
    is_dataset = re.search(r"-v\d+$", name := str(imitate)) and name not in run_folder.shipped_names()
    dataset, weights = (name, None) if is_dataset and not Path(name).exists() else (None, imitate)
    changes, seeds, workers = _merged(changes, given), _seeds(Path(out), seed, resume), (jobs, cluster)
    request = Request(recipe, changes, overrides, dataset, weights, resume, overwrite, workers, device)
    policies = _run(Path(out), seeds, request, progress)
    return policies[0] if Path(out) in seeds else policies


def imitate(
    dataset: str | None = None,
    out: PathLike = "run",
    *,
    scenario: Any = None,
    world: Any = None,
    expert: Expert | str | Callable[..., Any] | None = None,
    episodes: int | None = None,
    objective: str | None = None,
    steps: int | None = None,
    dagger: float | None = None,
    recipe: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    weights: PathLike | None = None,
    seed: int | None = None,
    resume: bool = False,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Policy:
    """Clone an expert, and return the policy that validated best.

    Args:
        dataset: the id of a dataset of `make_dataset`. Without one, `expert` first solves `episodes`
            instances of `scenario`, and nothing is stored.
        out: the run's folder, which `load` takes.
        scenario: anything that `dc_gym.scenario` takes. With a dataset it is only validated on, and is by
            default the dataset's own.
        world: anything that `dc_gym.world` takes, in place of a scenario. The clone is then a controller.
            Without a dataset, the expert makes each decision as it comes.
        expert: an `Expert`, a method's name, a policy, a function from an instance to an association or, on a
            world, a controller. By default the task's reference.
        episodes: 3,000 by default. On a world every case is fresh, and `steps` alone counts.
        objective: "wsr" or "pf"; by default the expert's.
        steps: states to learn from; 200,000 by default.
        dagger: the chance of playing the learner's own action: 0 is behaviour cloning, and 1 is DAgger.
        recipe: a TOML file of settings, or a shipped one's name. The arguments above replace its own.
        changes: any other settings of the recipe, as in `{"cloning.batch_size": 128, "network.width": 64}`.
        overrides: the scenario's or the world's, as in `{"users": 60}`.
        weights: a run's folder, or a shipped policy, to start from.
        seed: 0 by default.
        resume: go on from the last checkpoint in `out`, as `train` does.
        jobs, cluster: the processes, or the address of the Dask scheduler, on which the expert solves. The
            learning takes one core.
        overwrite: replace the run in `out`, once the new one has trained weights.
        progress: is called with the work done and the work in all: first instances, and then steps.

    Example:
        >>> import dc_agents
        >>> tiny = {"validation": 2, "checkpoints": 1, "cloning.batch_size": 4}
        >>> dc_agents.imitate(out="runs/clone", expert="ospa", episodes=2, steps=8, changes=tiny).objective
        'pf'
    """
    if world is not None and episodes is not None:
        raise InputError("on a world every case is fresh, so episodes does not apply. Give steps")
    given = {"scenario": scenario, "world": world, "objective": objective, "trainer": "cloning"}
    given |= {"cloning.episodes": episodes, "cloning.steps": steps, "cloning.dagger": dagger}
    if isinstance(expert, Expert):
        given["cloning.path"] = expert.path
    elif isinstance(expert, str) and not Path(expert).suffix:  # A recipe can hold a name, for resuming.
        given["cloning.expert"], expert = expert, None
    changes, workers = _merged(changes, given), (jobs, cluster)
    request = Request(recipe, changes, overrides, dataset, weights, resume, overwrite, workers, expert=expert)
    seeds = {Path(out): seed if seed is None else check_integer("seed", seed, 0, SEEDS_PER_DATASET)}
    return _run(Path(out), seeds, request, progress)[0]


def _merged(changes: Mapping[str, Any] | None, given: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(changes, Mapping | None):
        raise InputError(f'changes must be a dict such as {{"network.width": 64}}, not {changes!r}')
    return {**(changes or {})} | {key: value for key, value in given.items() if value is not None}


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


def _run(out: Path, seeds: Mapping[Path, Any], request: Request, progress: Progress | None) -> list[Policy]:
    """Check everything, and only then claim the folders and train."""
    (jobs, cluster), progress = request.workers, progress or (lambda done, total: None)
    if request.resume and request.overwrite:
        raise InputError("give resume or overwrite, not both")
    run_jobs(_train_chunk, (), jobs, cluster).close()  # Checks the two arguments, and starts nothing.
    if not request.resume:
        storage.refuse_existing(out, request.overwrite)
    runs = {folder: plan(folder, seed, request) for folder, seed in seeds.items()}
    for run in runs.values():
        if cluster is None:
            learner_of(run.recipe).check_machine(run.recipe, run.device, min(count_jobs(jobs), len(runs)))
        else:  # Its workers check their own machines.
            learner_of(run.recipe).check(run.recipe)

    with claimed(out, list(runs), request.overwrite or request.resume):
        runs = {folder: _after_cloning(run, progress) for folder, run in runs.items()}
        settings = {folder: run.settings for folder, run in runs.items()}
        write_runs(settings, _train(runs, progress, jobs, cluster), replaces=not request.resume)
        return list(map(load, runs))


def _after_cloning(run: Run, progress: Progress) -> Run:
    """A run of another trainer that was given a dataset begins with its clone."""
    if run.teacher is None or run.recipe.trainer == "cloning":
        return run
    recipe = run.recipe.replace(trainer="cloning", checkpoints=1, validation=1, utility=None)
    *_, clone = learner_of(recipe)(run._replace(recipe=recipe, device="cpu"), progress).checkpoints()
    return run._replace(start=clone.as_start(), teacher=None)


def _train(runs: dict[Path, Run], progress: Progress, *workers: Any) -> Iterator[tuple[Path, Checkpoint]]:
    """Each run's folder with each of its checkpoints."""
    steps = {folder: run.start.steps if run.start else 0 for folder, run in runs.items()}
    ends = {folder: run.recipe.checkpoint_steps()[-1] for folder, run in runs.items()}

    def note(folder: Path, done: int, _: int = 0) -> None:
        steps[folder] = done
        progress(sum(steps.values()), sum(ends.values()))

    for folder, run in runs.items():
        if run.teacher or workers == (1, None):  # Under cloning the workers are the expert's.
            learner = learner_of(run.recipe)(run, progress)
            learner.progress = functools.partial(note, folder)
            yield from ((folder, each) for each in learner.checkpoints())
    # Workers have no disk of ours, so they train in chunks, and bring back each chunk's checkpoints.
    while going := [folder for folder in runs if steps[folder] < ends[folder]]:
        progress(sum(steps.values()), sum(ends.values()))
        with contextlib.closing(run_jobs(_train_chunk, [runs[each] for each in going], *workers)) as results:
            for index, checkpoints in results:
                folder = going[index]
                yield from ((folder, each) for each in checkpoints)
                runs[folder] = runs[folder]._replace(start=checkpoints[-1])
                note(folder, checkpoints[-1].steps)


def _train_chunk(run: Run) -> list[Checkpoint]:
    began, checkpoints = time.monotonic(), []
    for checkpoint in learner_of(run.recipe)(run).checkpoints():
        checkpoints.append(checkpoint)
        if time.monotonic() - began > _CHUNK_SECONDS:
            break
    return checkpoints
