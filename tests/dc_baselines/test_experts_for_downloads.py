"""Opponents, scoring functions and models on downloads, as controllers and as experts, and their datasets."""

import shutil
import types

import gymnasium
import numpy as np
import pytest

import dc_gym
from dc_baselines import Agent, Expert, export_dataset, make_dataset, play

ID = "dc_gym/Downloads-v0"
WORLD = dc_gym.world("downloads", files=25)
LOG_RATE = dc_gym.DOWNLOAD_FEATURES.index("log_rate")


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari")


def own_rate(observation):
    return observation[:, LOG_RATE]


class Alternating:
    """It would lose count if it saw a state twice, or shared it with another copy."""

    def reset(self):
        self.count = 0

    def act(self, present):
        self.count += 1
        return self.count % 3


@pytest.mark.parametrize("method", ["robust", "max-sinr", "greedy", "ospa", own_rate, Alternating()])
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("gains", [True, False])
def test_following_an_expert_earns_what_play_does(method, mode, gains):
    envs, expert = gymnasium.make_vec(ID, 2, mode, world=WORLD, gains=gains), Expert(method)
    envs.reset(seed=0)
    for _ in range(25):
        right, actions = expert.right_actions(envs), expert.act(envs)
        assert right[[0, 1], actions].all()
        *_, infos = envs.step(actions)
    assert infos["utility"] == pytest.approx([play(WORLD.sample(seed), method).utility for seed in (0, 1)])


def test_the_right_actions_are_those_that_give_the_same_legs():
    env, expert = gymnasium.make(ID, world=WORLD), Expert("robust")
    env.reset(seed=0)
    for _ in range(25):
        present, action = env.unwrapped.simulation.observe(), expert.act(env)
        legs = np.c_[present.action_macro, present.action_pico]
        assert (legs[expert.right_actions(env)] == legs[action]).all()
        env.step(action)


@pytest.mark.parametrize("action", [-1, 99, 1.5, None])
def test_an_expert_that_gives_no_action_is_refused(action):
    env = gymnasium.make(ID, world=WORLD)
    env.reset(seed=0)
    with pytest.raises(dc_gym.InputError, match=r"must give an action of Discrete\(12\)"):
        Expert(types.SimpleNamespace(act=lambda present: action)).right_actions(env)


def test_a_function_scores_the_observation_unless_it_takes_an_instance():
    arrivals = WORLD.sample(0)
    assert play(arrivals, own_rate).utility == pytest.approx(play(arrivals, "selfish").utility)
    solver = lambda instance: dc_gym.repair(instance, instance.tuple_pico[:, 0], "pf")  # noqa: E731
    assert play(arrivals, solver).utility > 0


def test_a_model_plays_through_its_wrapper_as_it_predicts():
    baselines = pytest.importorskip("stable_baselines3")

    def only_rates(env):
        return gymnasium.wrappers.TransformObservation(env, own_rate, gymnasium.spaces.Box(-100, 100, (12,)))

    env = only_rates(gymnasium.make(ID, world=WORLD))
    model = baselines.PPO("MlpPolicy", env, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(25):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    assert play(WORLD.sample(0), Agent(model, wrapper=only_rates)).utility == pytest.approx(info["utility"])
    with pytest.raises(dc_gym.InputError, match="inside TransformObservation"):
        play(WORLD.sample(0), model)


def test_a_model_of_flat_observations_needs_no_wrapper():
    env = gymnasium.wrappers.FlattenObservation(gymnasium.make(ID, world=WORLD))
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", env, seed=0)
    observation, _ = env.reset(seed=0)
    for _ in range(25):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    assert play(WORLD.sample(0), model).utility == pytest.approx(info["utility"])


def test_an_agent_that_trained_without_the_gains_is_never_shown_them():
    env = gymnasium.make(ID, world=WORLD)
    env.reset(seed=0)
    with pytest.raises(dc_gym.InputError, match="only in an environment of its own"):
        Expert(Agent(own_rate, {"gains": False, "world": WORLD})).act(env)


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        observations, rewards = [env.reset(seed=int(about["seed"]))[0]], []
        for action in episode.actions:
            observation, reward, terminated, *_ = env.step(action)
            observations.append(observation), rewards.append(reward)
        np.testing.assert_allclose(observations, episode.observations, atol=1e-5)
        assert terminated and rewards == pytest.approx(episode.rewards)


@pytest.mark.parametrize("is_named", [True, False])
def test_a_dataset_replays_and_exports(minari, tmp_path, is_named):
    world = WORLD if is_named else [WORLD.sample(seed) for seed in range(4)]
    dataset = make_dataset("dc/files-v0", world=world, episodes=4, noise=0.5)
    assert_replays(dataset)
    assert dataset.storage.metadata["algorithm_name"] == "robust"
    assert export_dataset("dc/files-v0", tmp_path / "steps.npz") == 100
    with np.load(tmp_path / "steps.npz") as steps:
        assert np.array_equal(steps["observations"][:25], dataset[0].observations[:-1].reshape(25, -1))
        assert 0.3 < np.mean(steps["actions"] != steps["expert_actions"]) < 0.6
        assert steps["action_masks"].all() and steps["terminals"].sum() == 4


def test_the_third_version_of_a_dataset_opens(minari, tmp_path, fixtures):
    shutil.copytree(fixtures / "minari" / "downloads-v3", tmp_path / "downloads-v3")
    assert_replays(minari.load_dataset("downloads-v3"))
    export_dataset("downloads-v3", tmp_path / "steps.npz")
    with np.load(fixtures / "export-v2.npz") as saved, np.load(tmp_path / "steps.npz") as fresh:
        assert all(np.array_equal(saved[name], fresh[name]) for name in saved if name != "header")
