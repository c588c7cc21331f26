"""Controllers as experts, and their datasets."""

import shutil

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import dc_gym
from dc_baselines import Agent, Expert, export_dataset, make_dataset, play
from dc_experiments.cli import main
from dc_gym.sites import Sites

WORLD = dc_gym.world("streams", frames=6, users=12, speeds_kmh=60)


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari")


@pytest.mark.parametrize("name", ["reserve", "a3", "local-search"])
@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize(("actions", "delay"), [("all", 0), ("all", 1), ("move", 0), ("pair", 0)])
def test_following_an_expert_earns_what_play_does(name, objective, actions, delay):
    world, expert = dc_gym.world(WORLD, report_delay=delay), Expert(name)
    envs = gymnasium.make_vec(f"dc_gym/{objective.upper()}Frames-v0", 2, world=world, actions=actions)
    envs.reset(seed=0)
    totals, is_going = np.zeros(2), np.ones(2, bool)
    while is_going.any():
        assert not (expert.right_actions(envs) & ~envs.action_masks()).any()
        _, rewards, _, truncated, _ = envs.step(expert.act(envs))
        totals, is_going = totals + rewards * is_going, is_going & ~truncated
    assert totals == pytest.approx(
        [play(world.sample(seed), name, objective).values.sum() for seed in (0, 1)]
    )


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        observation, _ = env.reset(seed=int(about["seed"]))
        for action, reward in zip(episode.actions, episode.rewards, strict=True):
            observation, earned, *_ = env.step(action)
            assert earned == pytest.approx(reward)
        assert data_equivalence(observation, {key: rows[-1] for key, rows in episode.observations.items()})
        assert episode.truncations[-1] and not episode.terminations.any()


@pytest.mark.parametrize("actions", ["all", "move", "pair"])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_worlds_dataset_replays(minari, tmp_path, actions, is_named):
    sites = Sites.create([[0, 0], [90, 0], [0, 90]], ["macro", "pico", "pico"])
    world = WORLD if is_named else dc_gym.world(sites, users=6, frames=4, min_rate=5, report_error_db=2)
    env = {"actions": actions} | ({} if actions == "all" else {"max_moves": 6})
    dataset = make_dataset("dc/frames-v0", world=world, expert="reserve", episodes=2, noise=0.2, env=env)
    assert_replays(dataset)
    assert export_dataset("dc/frames-v0", tmp_path / "steps.npz", whole_frames=True) == dataset.total_steps


def test_an_export_has_an_episode_for_each_user_as_the_many_agents_see_it(minari, tmp_path):
    pytest.importorskip("pettingzoo")
    make_dataset("dc/frames-v0", world=WORLD, episodes=1, noise=0.3)
    assert export_dataset("dc/frames-v0", tmp_path / "steps.npz") == 12 * 6
    with np.load(tmp_path / "steps.npz") as file:
        steps = {name: file[name].reshape(12, 6, -1).squeeze() for name in file if name != "header"}
    env = dc_gym.parallel_env(WORLD, reward="own")
    seen, _ = env.reset(seed=0)
    for frame in range(6):
        for key, name in (("observation", "observations"), ("action_mask", "action_masks")):
            assert np.array_equal(steps[name][:, frame], [view[key] for view in seen.values()])
        seen, rewards, *_ = env.step(dict(zip(env.agents, steps["actions"][:, frame], strict=True)))
        assert steps["rewards"][:, frame] == pytest.approx(list(rewards.values()))
    assert steps["timeouts"].tolist() == [[False] * 5 + [True]] * 12


def test_make_dataset_and_its_command_share_their_default_expert(minari):
    assert make_dataset("dc/a-v0", world=WORLD, episodes=1).storage.metadata["algorithm_name"] == "reserve"


def test_the_command_records_reserve_by_default(minari):
    assert (
        main(["dataset", "--world", "moving", "--set", "frames=3", "--episodes", "1", "--id", "dc/a-v0"]) == 0
    )
    expected = play(dc_gym.world("moving", frames=3).sample(0), "reserve", "pf").values
    assert minari.load_dataset("dc/a-v0")[0].rewards == pytest.approx(expected)


def test_the_second_version_of_a_dataset_opens(minari, tmp_path, fixtures):
    shutil.copytree(fixtures / "minari" / "frames-v2", tmp_path / "frames-v2")
    assert_replays(minari.load_dataset("frames-v2"))


def test_a_model_of_the_plain_array_plays_as_it_predicts_and_its_dataset_exports(minari, tmp_path):
    baselines = pytest.importorskip("stable_baselines3")
    world = dc_gym.world(WORLD, candidates="all")  # No slot is empty, so no action is masked.
    env = gymnasium.make("dc_gym/WSRFrames-v0", world=world, observation="array")
    model, (observation, _), rewards = baselines.PPO("MlpPolicy", env, seed=0), env.reset(seed=0), []
    for _ in range(6):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    for agent in (model, Agent(model.policy, env={})):
        assert play(world.sample(0), agent).values == pytest.approx(rewards)
    make_dataset("dc/array-v0", world=world, episodes=1, env={"observation": "array"})
    assert export_dataset("dc/array-v0", tmp_path / "steps.npz") == 12 * 6
