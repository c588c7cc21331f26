"""The PettingZoo form of the frame environments."""

import numpy as np
import pytest

pytest.importorskip("pettingzoo")
from pettingzoo.test import parallel_api_test, parallel_seed_test

import dc_gym
from dc_baselines import SharedPolicy, play
from dc_gym import InputError
from dc_gym.tasks.frames.env import FrameEnv
from oracles.frames import Account

WORLD = dc_gym.world("streams", frames=6, users=10, stay_seconds=1, idle_seconds=1)
each_objective = pytest.mark.parametrize("objective", ["wsr", "pf"])


def random_actions(observations, rng):
    return {agent: rng.choice(np.flatnonzero(seen["action_mask"])) for agent, seen in observations.items()}


@each_objective
def test_pettingzoos_own_tests_pass(objective):
    parallel_api_test(dc_gym.parallel_env(WORLD, objective, "difference"), num_cycles=20)
    parallel_api_test(dc_gym.parallel_env(WORLD, objective, observation="array"), num_cycles=20)
    parallel_seed_test(lambda: dc_gym.parallel_env(WORLD, objective))


@each_objective
def test_its_episodes_are_the_gymnasium_environments(objective):
    env, single, rng = (
        dc_gym.parallel_env(WORLD, objective),
        FrameEnv(WORLD, objective=objective),
        np.random.default_rng(0),
    )
    (observations, _), (whole, _) = env.reset(seed=3), single.reset(seed=3)
    while env.agents:
        seen = dict(zip(env.features, observations["user_7"]["observation"], strict=True))
        pico = whole["tuple_pico"][7 * 5 + 1]
        assert seen["user.min_rate"] == whole["users"][7, 4]
        assert seen["slot1.tuple.pico_rate"] == whole["tuples"][7 * 5 + 1, 4]
        assert seen["slot1.pico.price"] == whole["picos"][pico, 4] * (pico >= 0)
        assert seen["slot1.macro.users"] == whole["macros"][whole["parent"][pico], 1] * (pico >= 0)
        assert env.state() in env.state_space and observations["user_0"] in env.observation_space("user_0")
        actions = random_actions(observations, rng)
        observations, rewards, _, truncations, _ = env.step(actions)
        whole, reward, _, truncated, _ = single.step(list(actions.values()))
        assert (set(rewards.values()), set(truncations.values())) == ({reward}, {truncated})
    assert dc_gym.parallel_env("streams-57").observation_space("user_0") == env.observation_space("user_0")


@each_objective
@pytest.mark.parametrize("seed", range(7))
def test_own_and_difference_rewards_agree_with_a_general_solver(objective, seed):
    account = Account(seed, objective, frames=4, single=seed > 4)
    rng, served = np.random.default_rng(seed), None
    own, difference = (
        dc_gym.parallel_env(account.trace(), objective, name) for name in ("own", "difference")
    )
    (observations, _), _ = own.reset(seed=0), difference.reset(seed=0)
    for index in range(4):
        actions, previous = random_actions(observations, rng), account.previous(index, served)
        served, value = account.end(index, own.env.decode(list(actions.values())).tolist(), previous)
        (observations, terms, *_), (_, found, *_) = own.step(actions), difference.step(actions)
        assert sum(terms.values()) == pytest.approx(value, abs=2e-5)
        tuples = account.tuples(account.rate[index], previous)
        for row, agent in enumerate(actions):
            without, had = ([*picos[:row], -1, *picos[row + 1 :]] for picos in (served, previous))
            assert found[agent] == pytest.approx(value - account.value(index, tuples, without, had), abs=4e-5)
            if served[row] < 0:
                assert terms[agent] == -account.stall_cost(index, row, previous)


def test_a_shared_policy_plays_as_it_would_in_the_environment():
    env = dc_gym.parallel_env(WORLD)
    weights = np.random.default_rng(0).normal(size=(7, len(env.features)))
    observations, values = env.reset(seed=2)[0], []
    while env.agents:
        scores = {
            agent: np.where(seen["action_mask"], weights @ seen["observation"], -np.inf)
            for agent, seen in observations.items()
        }
        observations, rewards, *_ = env.step({agent: each.argmax() for agent, each in scores.items()})
        values.append(rewards["user_0"])
    played = play(WORLD.sample(2), SharedPolicy(lambda seen: weights @ seen["observation"]))
    assert played.values.tolist() == values and any(values)


def test_a_plain_vector_has_its_mask_in_the_info_and_max_cycles_ends_the_episode():
    usual, plain = (
        dc_gym.parallel_env(WORLD, reward="own"),
        dc_gym.parallel_env(WORLD, observation="array", max_cycles=4),
    )
    (observations, _), (vectors, infos), rng = (
        usual.reset(seed=1),
        plain.reset(seed=1),
        np.random.default_rng(0),
    )
    for _ in range(4):
        for agent in plain.agents:
            assert vectors[agent] in plain.observation_space(agent)
            assert vectors[agent].tolist() == observations[agent]["observation"].tolist()
            assert infos[agent]["action_mask"].tolist() == observations[agent]["action_mask"].tolist()
        actions = random_actions(observations, rng)
        (observations, own, *_), (vectors, *_, infos) = usual.step(actions), plain.step(actions)
        assert all(info["stalled"] or info["rates"] == own[agent] for agent, info in infos.items())
    assert usual.agents and not plain.agents


def test_bad_input_is_named():
    with pytest.raises(InputError, match="max_cycles"):
        dc_gym.parallel_env(WORLD, max_moves=5)
    env = dc_gym.parallel_env(WORLD)
    env.reset(seed=0)
    with pytest.raises(InputError, match="none for user_1"):
        env.step({"user_0": 0})
    with pytest.raises(InputError, match="must be a dict"):
        env.step(None)
