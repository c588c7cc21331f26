"""Training: it learns, one seed gives one result, and a kill loses nothing."""

import json
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError
from oracles.without_torch import run_without_torch

pytest.importorskip("sb3_contrib")

import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dc_agents
from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_agents.training import runs as training
from dc_agents.training.learner import learner_of
from dc_agents.training.recipe import RECIPES, make_recipe, read_recipe
from dc_baselines import solve
from dc_experiments.cli import main
from oracles.cluster import loopback_cluster

FIXTURES = Path(__file__).parents[1] / "fixtures"
TINY = FIXTURES / "recipe-v1.toml"


def train(out, **arguments):
    return dc_agents.train(out=out, **({"recipe": TINY} | arguments))


def outcome(folder):
    """All of a run but its timings."""
    last = Checkpoint.load(folder / run_folder.LAST)
    return last.weights.flat.tolist(), [row | {"seconds": 0} for row in dc_agents.load(folder).curve]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "unbroken"
    train(folder)
    return folder


def test_a_short_seeded_run_beats_gels(tmp_path):
    changes = {"checkpoints": 2, "validation": 10, "ppo.n_envs": 32, "ppo.n_steps": 16, "ppo.batch_size": 128}
    policy = dc_agents.train("overload", tmp_path, steps=20_000, changes=changes)
    assert policy.curve[0]["share"] < 0.95
    instances = [dc_gym.scenario("overload").sample(seed, "test") for seed in range(10)]
    assert np.mean([policy.solve(each).value / solve(each, "gels").value for each in instances]) > 1.02


def test_one_seed_gives_one_result_and_leaves_the_callers_state_alone(tmp_path, unbroken):
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = state()
    train(tmp_path, seed=[0, 1])
    assert state() == before
    assert outcome(tmp_path / "seed-0") == outcome(unbroken) != outcome(tmp_path / "seed-1")


def test_a_killed_run_resumes_to_the_result_of_an_unbroken_one(tmp_path, unbroken):
    script = (
        "import os, sys, dc_agents\n"
        "die = lambda done, _: done > 140 and os._exit(9)\n"
        "dc_agents.train(out=sys.argv[1], recipe=sys.argv[2], progress=die)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path, TINY]).returncode == 9
    assert dc_agents.load(tmp_path).curve[-1]["steps"] == 128
    seen = []
    dc_agents.train(out=tmp_path, resume=True, progress=lambda done, _: seen.append(done))
    assert seen == [160, 192, 224, 256]
    assert outcome(tmp_path) == outcome(unbroken)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def interrupt_after(steps):
    def progress(done, _):
        if done > steps:
            raise KeyboardInterrupt

    return progress


def test_overwriting_keeps_the_old_run_until_the_new_one_has_trained_weights(tmp_path, unbroken):
    train(tmp_path, seed=3, steps=32, objective="pf")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, overwrite=True, progress=interrupt_after(32))
    assert contents(tmp_path) == before
    train(tmp_path, overwrite=True)
    assert outcome(tmp_path) == outcome(unbroken)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not list(tmp_path.glob("tensorboard/ospa/*"))


def test_old_seeds_are_not_taken_for_new_ones(tmp_path, unbroken, caplog):
    train(tmp_path, seed=[0, 1], steps=32, objective="pf")
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, seed=[1, 0], overwrite=True, progress=interrupt_after(64))
    dc_agents.train(out=tmp_path, resume=True)
    assert outcome(tmp_path / "seed-0") == outcome(unbroken)
    train(tmp_path, steps=32, overwrite=True)
    assert "keeps seed-0, seed-1 from before" in caplog.text


def test_a_folder_has_one_writer(tmp_path):
    def others(*_):
        for start in (
            lambda: train(tmp_path, overwrite=True),
            lambda: train(tmp_path, resume=True, steps=32),
            lambda: dc_agents.imitate(out=tmp_path, overwrite=True),
        ):
            with pytest.raises(InputError, match="another dc-gym command is writing"):
                start()
        tried.append(True)

    tried = []
    train(tmp_path, steps=32, progress=others)
    assert tried


def test_only_the_machine_that_trains_needs_the_device(tmp_path):
    steps = []
    with loopback_cluster(processes=False) as cluster, pytest.raises(InputError, match="device 'cuda:99'"):
        train(
            tmp_path,
            device="cuda:99",
            cluster=cluster.scheduler_address,
            progress=lambda *now: steps.append(now),
        )
    assert steps == [(0, 256)]  # The caller got as far as handing the run over.


def test_training_on_the_cpu_seeds_no_accelerator(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda _: pytest.fail("CUDA was seeded"))
    train(tmp_path / "ppo", steps=32)
    dc_agents.imitate(out=tmp_path / "clone", recipe=TINY, episodes=1, steps=1)


def test_workers_give_the_same_runs(tmp_path, unbroken):
    with loopback_cluster(processes=False) as cluster:
        train(tmp_path / "cluster", cluster=cluster.scheduler_address)
    assert outcome(tmp_path / "cluster") == outcome(unbroken)


def test_a_run_in_several_chunks_is_the_same_run(tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr(training, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(
        training, "run_jobs", lambda chunk, tasks, *_: (each for each in enumerate(map(chunk, tasks)))
    )
    train(tmp_path, seed=[1, 0], jobs=2)
    assert outcome(tmp_path / "seed-0") == outcome(unbroken)


def test_the_folder_holds_the_best_checkpoint_and_curves_with_the_expert(unbroken):
    curve = dc_agents.load(unbroken).curve
    assert [row["steps"] for row in curve] == [0, 64, 128, 192, 256]
    assert Checkpoint.load(unbroken / run_folder.BEST).curve[-1]["share"] == max(
        row["share"] for row in curve
    )
    scenario = dc_gym.scenario("overload", users=24)
    gels = np.mean([solve(scenario.sample(seed, "validation"), "gels").value for seed in range(3)])
    for name, expected in (("gels", [gels] * 5), ("policy", [row["utility"] for row in curve])):
        events = EventAccumulator(str(unbroken / run_folder.TENSORBOARD / name)).Reload()
        assert [each.value for each in events.Scalars("validation/utility")] == pytest.approx(expected)


def test_resuming_may_add_steps_and_change_nothing_else(tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v1", tmp_path / "run")
    with pytest.raises(InputError, match="already exists"):
        train(folder)
    for arguments, cause in (
        ({"seed": 5}, "its seed was 0"),
        ({"scenario": "mixed"}, "its scenario was"),
        ({"changes": {"ppo.ent_coef": 0.5}}, "its ppo.ent_coef was"),
        ({"steps": 32}, "already taken 256 steps"),
    ):
        with pytest.raises(InputError, match=cause):
            train(folder, resume=True, **arguments)
    assert dc_agents.train(out=folder, steps=512, resume=True).curve[-1]["steps"] == 512


def test_training_goes_on_from_another_runs_weights(tmp_path, unbroken):
    policy = train(tmp_path, imitate=unbroken, steps=32)
    assert policy.curve[0]["share"] == max(row["share"] for row in dc_agents.load(unbroken).curve)


def test_an_improving_policy_is_never_below_its_start(tmp_path):
    policy = train(tmp_path, steps=64, changes={"env.moves": "all", "env.start": "gels"})
    assert min(row["share"] for row in policy.curve) >= 1 - 1e-12


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"recipe": "biuld"}, "Did you mean 'build'"),
        ({"changes": {"ppo.learning_rte": 1}}, "recipe-v1.toml: .*Did you mean 'learning_rate'"),
        ({"changes": {"ppo.batch_size": 7}}, "must divide"),
        ({"changes": {"env.start": "ospa"}}, "unknown start"),
        ({"changes": {"env.gains": "no"}}, "gains must be true or false"),
        ({"changes": ["steps=3"]}, "changes must be a dict"),
        ({"recipe": None, "world": "downloads", "changes": {"env.split": "test"}}, "setting of env 'split'"),
        ({"recipe": None, "world": "downloads", "changes": {"env.world": "downloads-57"}}, "setting of env"),
        ({"changes": {"network": 3}}, "is a table"),
        ({"scenario": "overload-57", "changes": {"ppo.n_envs": 512, "ppo.n_steps": 4096}}, "[0-9] GiB"),
        ({"steps": 0}, "steps must be"),
        ({"seed": [1, 1]}, "different seeds"),
        ({"device": "abacus"}, "cannot use the device"),
        ({"scenario": "overlord"}, "Did you mean 'overload'"),
        ({"jobs": 0}, "jobs must be"),
        ({"recipe": None, "resume": True}, "no run to resume"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("path", sorted(RECIPES.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_recipes_train_on_small_networks_only(path):
    recipe = make_recipe(read_recipe(path.stem))
    learner_of(recipe).check(recipe)
    size = recipe.source.capacity
    assert size.macros <= 21 if hasattr(size, "macros") else size.cells <= 21 * 5


def test_the_command_prints_json_alone(tmp_path, capsys):
    arguments = ["train", "--recipe", str(TINY), "--objective", "pf", "--set", "users=8", "--steps", "32"]
    assert main([*arguments, "--seeds", "2", "--seed", "4", "--out", str(tmp_path), "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [(Path(run["run"]).name, run["expert"]) for run in runs] == [
        ("seed-4", "ospa"),
        ("seed-5", "ospa"),
    ]
    assert run_folder.read_settings(tmp_path / "seed-5")["recipe"]["scenario"]["users"] == 8


def test_the_demo_runs_twice_without_overwriting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert main(["demo", "--steps", "1", "--instances", "2"]) == 0
        assert re.search("overload.*trained.*robust", capsys.readouterr().out, re.DOTALL)
    assert sorted(path.parts[-3] for path in tmp_path.glob("*/report/report.html")) == ["demo", "demo-2"]


@pytest.mark.parametrize("command", [["train", "--out", "run"], ["demo"]])
def test_without_the_extra_the_command_says_what_to_install(tmp_path, command):
    done = run_without_torch(command, tmp_path)
    assert done.returncode == 2
    assert 'pip install ".[agents]"' in done.stderr
    assert not any(tmp_path.iterdir())
