"""A task that the product has never heard of passes through all of it."""

import importlib
import json
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import dc_gym
from dc_baselines import Expert, export_dataset, make_dataset, play, tune
from dc_baselines.controllers.table import OPPONENTS
from dc_experiments import compare, sweep
from dc_experiments.cli import main
from dc_gym.envs.ids import IDS
from dc_gym.scenarios.named import WORLDS
from dc_gym.tasks.table import TASKS


@pytest.fixture(autouse=True, scope="module")
def toy():
    yield importlib.import_module("toy_task")
    del sys.modules["toy_task"], TASKS["toy"], WORLDS["toy"], OPPONENTS["toy"]
    del IDS["toy/Jobs-v0"], gymnasium.registry["toy/Jobs-v0"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


def myopic(observation):
    return observation[:, 0] / (1 + observation[:, 1])


def mean_utility(controller):
    return np.mean([play(dc_gym.world("toy").sample(seed, "test"), controller).utility for seed in range(50)])


def test_its_environment_plays_and_an_expert_follows_its_rule():
    env, expert = gymnasium.make("toy/Jobs-v0"), Expert("wary", charge=1)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    rewards = [env.step(expert.act(env))[1] for _ in range(8)]
    assert np.mean(rewards) == pytest.approx(play(env.unwrapped.simulation.case, "wary", charge=1).utility)


def test_compare_tunes_its_rule_and_shows_its_columns():
    report = compare("toy", {"myopic": myopic}, out="report")
    assert report.summary["myopic"].utility == pytest.approx(mean_utility(myopic))
    assert report.summary["wary"].utility > 1.03 * mean_utility("wary")
    assert "second server" in str(report)
    points = sweep("toy", {"myopic": myopic}, {"jobs": [2, 4]}, instances=2, untuned=True).records()
    assert {point["jobs"] for point in points} == {2, 4}
    assert 0.5 < tune("toy", "wary", generations=10).settings["charge"] < 2


@pytest.mark.parametrize("is_named", [True, False])
def test_its_dataset_replays_and_exports(is_named):
    pytest.importorskip("minari")
    world = "toy" if is_named else [dc_gym.world("toy").sample(seed) for seed in range(2)]
    dataset = make_dataset("toy-v0", world=world, episodes=2, noise=0.5)
    env = dataset.recover_environment()
    env.reset(seed=1)
    assert [env.step(action)[1] for action in dataset[1].actions] == dataset[1].rewards.tolist()
    assert export_dataset("toy-v0", "steps.npz") == 16


def test_training_learns_it():
    pytest.importorskip("stable_baselines3")
    import dc_agents

    policy = dc_agents.train(world="toy", out="run", steps=20_000, changes={"checkpoints": 2})
    assert (policy.task, mean_utility(policy) > 1.03 * mean_utility("wary")) == ("toy", True)


def test_the_commands_take_it(capsys):
    pytest.importorskip("minari"), pytest.importorskip("stable_baselines3")
    for command in (
        "tune --world toy --generations 3 --out wary.toml",
        "dataset --world toy --expert wary.toml --episodes 3 --id toy-v0",
        "imitate toy-v0 --steps 256 --out clone",
        "train --world toy --steps 256 --out run",
        "solve toy --out jobs.csv",
    ):
        assert main(command.split()) == 0, command
    capsys.readouterr()
    assert main(["compare", "--world", "toy", "--methods", "wary.toml,clone,run", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["summary"].keys() == {"wary.toml", "clone", "run"}
