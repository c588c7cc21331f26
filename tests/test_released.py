"""Recorded episodes and answers, and what stored files need. The fixtures never change."""

import importlib
import json
import pkgutil
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import dc_baselines
import dc_gym
from oracles import release

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "release-0.1.0.json").read_text())


@pytest.mark.parametrize("name", release.PACKAGES)
def test_a_package_lists_its_exports_and_no_module_hides_one(name):
    package = importlib.import_module(name)
    assert dir(package) == sorted(package.__all__)
    assert not {module.name for module in pkgutil.iter_modules(package.__path__)} & set(package.__all__)


@pytest.mark.parametrize("number", range(len(release.ENVIRONMENTS)))
def test_the_environments_play_the_recorded_episodes(number):
    now = release.trajectory(*release.ENVIRONMENTS[number])
    np.testing.assert_allclose(now, RELEASED["trajectories"][number], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", RELEASED["answers"])
def test_the_methods_give_the_recorded_answers(case):
    assert release.answers(*case.split()) == RELEASED["answers"][case]


@pytest.mark.parametrize("name", RELEASED["policies"])
def test_the_first_policies_give_the_recorded_answers(name):
    pytest.importorskip("torch")
    assert release.policy_answers(name) == RELEASED["policies"][name]


@pytest.mark.parametrize(
    "path",
    [
        "dc_gym.envs.single:AssociationEnv",
        "dc_gym.envs.vector:AssociationVectorEnv",
        "dc_gym.envs.frames.env:FrameEnv",
        "dc_gym.envs.frames.env:FrameVectorEnv",
        "dc_gym.tasks.downloads.env:DownloadEnv",
        "dc_gym.tasks.downloads.env:DownloadVectorEnv",
        "dc_baselines.experts.stored:make_env",
        "dc_baselines.experts.stored:make_frame_env",
        "dc_baselines.wrappers:StartFromSolver",
        "dc_agents.policy:TuplePolicy",
    ],
)
def test_the_paths_that_stored_files_name_still_import(path):
    if path.startswith("dc_agents"):
        pytest.importorskip("sb3_contrib")
    assert callable(pkgutil.resolve_name(path))


def test_a_stored_spec_with_a_wrapper_makes_its_environment():
    spec = gymnasium.envs.registration.EnvSpec.from_json((FIXTURES / "spec-0.1.0.json").read_text())
    env = gymnasium.make(spec)
    _, info = env.reset(seed=0)
    assert env.unwrapped.instance.n_users == 9
    assert info["value"] == pytest.approx(dc_baselines.solve(env.unwrapped.instance, "gels").value)


def test_a_dataset_of_a_named_scenario_replays(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    shutil.copytree(FIXTURES / "minari", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset("named-v1")
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(2)), strict=True):
        observation, _ = env.reset(seed=int(about["seed"]))
        np.testing.assert_allclose(observation["tuples"], episode.observations["tuples"][0], rtol=1e-6)
        np.testing.assert_allclose([env.step(action)[1] for action in episode.actions], episode.rewards)


def test_the_citation_names_this_version():
    assert f"\nversion: {dc_gym.__version__}\n" in (Path(__file__).parents[1] / "CITATION.cff").read_text()


def test_a_saved_sb3_model_acts_as_it_did():
    contrib = pytest.importorskip("sb3_contrib")
    model = contrib.MaskablePPO.load(FIXTURES / "sb3-0.1.0.zip")
    instance = dc_gym.scenario("small", users=9).sample(0)
    answer = dc_baselines.Agent(model, env={"moves": "add"}).solve(instance)
    assert answer.association.tolist() == [2, 0, 1, 9, 10, 6, 11, 1, 5]
