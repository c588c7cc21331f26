import dataclasses

import numpy as np
import pytest

import dc_gym
from dc_gym import FEATURES, Engine, Instance, Remove, allocate
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.options import EnvOptions
from oracles.episodes import make, unmasked_action
from oracles.instances import awkward_instance


def columns(observation, key):
    return dict(zip(FEATURES[key], observation[key].T, strict=True))


def test_every_column_on_a_worked_example():
    """The best totals are 24 and 8, so the unit is 16. The mean weight is 4, so a utility is over 64.

    User 0 needs half the pico, and gets both cells whole, for 2 × 24. User 1's minimum needs the other half
    of the pico and half the macro. At best it takes the whole macro instead: 6 × 4 gained, and 2 × 4 lost.
    """
    instance = Instance.from_rates(
        [[4], [4], [0]], [[20], [4], [0]], [0], weight=[2, 6, 9], min_rate=[10, 4, 0], max_rate=[99, 4, 9]
    )
    observation, info = make(scenario=instance).reset(options={"association": [0, -1, -1]})
    assert (info["value"], info["scale"]) == (48, 16)
    expected = {
        "tuples": [
            [1, 1, 0, 4 / 16, 20 / 16, 2.5, 0.5, 0, 0, 0],
            [1, 0, 1, 4 / 16, 4 / 16, 1, 1, 0.5, 16 / 64, 16 / 64],
            [0] * 10,
        ],
        "users": [
            [1, 1, 1, 0.5, 10 / 16, 24 / 16, 24 / 16, 1, 1, -48 / 64],
            [1, 1, 0, 1.5, 4 / 16, 4 / 16, 0, 0, 0, 0],
            [1] + [0] * 9,
        ],
        "picos": [[1, 1, 1, 0.5, 40 / 64]],
        "macros": [[1, 1, 1, 1, 8 / 64]],
        "network": [np.log(16), np.log(4), 3, 0.5, 48 / 64 / 2, 1, 0],
    }
    for key, rows in expected.items():
        np.testing.assert_allclose(observation[key], rows, atol=1e-6, err_msg=key)
    assert (observation["tuple_pico"].tolist(), observation["parent"].tolist()) == ([0, 0, -1], [0])


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("options", [{}, {"moves": "add"}, {"actions": "pair"}], ids=str)
@pytest.mark.parametrize("gains", [True, False])
def test_kept_features_equal_those_computed_afresh(objective, options, gains):
    scenario = dc_gym.scenario([dc_gym.scenario("mixed", users=20), [awkward_instance(3, 12, 4, 6)]])
    env, fresh = (make(objective, scenario=scenario, gains=gains, **options).unwrapped for _ in range(2))
    rng, terminated = np.random.default_rng(0), True
    for step in range(300):
        if terminated:
            observation, info = env.reset(seed=step)
        action = unmasked_action(env.action_space, info["action_mask"], rng)
        observation, _, terminated, _, info = env.step(action)
        expected, _ = fresh.reset(options={"instance": env.instance, "association": env.association})
        for key in observation.keys() - {"network"}:
            np.testing.assert_array_equal(observation[key], expected[key], err_msg=key)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_many_actions_at_once_give_what_they_give_one_by_one(objective):
    scenario, rng = dc_gym.scenario("mixed", rings=1, users=100), np.random.default_rng(0)
    batch = Batch(scenario.capacity, 2, EnvOptions(objective))
    for copy in range(2):
        batch.start(copy, scenario.sample(0))
    for _ in range(10):
        actions, total = rng.integers(batch.actions.sizes[0] - 1, size=25), 0.0
        batch.play(0, actions)
        for action in actions:
            batch.play(1, [action])
            total += batch.reward[1]
        assert batch.reward[0] == pytest.approx(total)
        for key, array in batch.observation.items():
            np.testing.assert_array_equal(array[0], array[1], err_msg=key)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_gains_are_the_scaled_rewards_and_rates_are_the_allocators(objective):
    env = make(objective, scenario="mixed", start="random").unwrapped
    env.reset(seed=0)
    observation, _, _, _, info = env.step(env.encode(Remove(int(np.argmax(env.association >= 0)))))
    engine, scale = Engine(env.instance, objective, env.association), info["scale"]
    tuples, users = columns(observation, "tuples"), columns(observation, "users")
    shown = np.concatenate([tuples["gain"], users["removal_gain"]])
    for action in np.flatnonzero(info["action_mask"][:-1]):
        move = env.decode(action)
        more = isinstance(move, dc_gym.Add) - isinstance(move, Remove)
        if objective == "wsr":
            expected = engine.gain(move) / scale / env.instance.weight.mean()
        else:
            expected = engine.gain(move) - more * np.log(scale)
        assert shown[action] == pytest.approx(expected, abs=1e-6)
    rate = allocate(env.instance, env.association, objective).rate
    np.testing.assert_allclose(users["rate"], rate / scale, rtol=1e-6)


@pytest.mark.parametrize("tuples", [63, 64, 65, 128, 150])
def test_the_mask_is_exact_however_many_tuples_a_macro_has(tuples):
    rng = np.random.default_rng(tuples)
    instance = Instance.from_rates(
        *rng.uniform(5, 30, (2, tuples, 1)), [0], min_rate=rng.uniform(1, 12, tuples)
    )
    env = make(scenario=instance, gains=False).unwrapped
    mask = env.reset(seed=0)[1]["action_mask"]
    for _ in range(30):
        engine = Engine(instance, "wsr", env.association)
        is_free = env.association < 0
        expected = [is_free[user] and engine.gain(dc_gym.Add(user, 0)) > -np.inf for user in range(tuples)]
        assert mask[:tuples].tolist() == expected
        mask = env.step(rng.choice(np.flatnonzero(mask[:-1])))[-1]["action_mask"]


def test_without_gains_only_the_gain_columns_change():
    shown, hidden = (make(start="random", gains=gains).reset(seed=0)[0] for gains in (True, False))
    for key, column in (("tuples", "gain"), ("tuples", "surplus"), ("users", "removal_gain")):
        assert columns(shown, key)[column].any()
        columns(shown, key)[column][:] = 0
    for key in shown:
        np.testing.assert_array_equal(shown[key], hidden[key])


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_one_column_holds_the_unit(objective):
    instance = dc_gym.scenario("mixed").sample(0)
    rates = ("tuple_macro_rate", "tuple_pico_rate", "min_rate", "max_rate")
    in_bits = dataclasses.replace(instance, **{name: getattr(instance, name) * 1e6 for name in rates})
    seen = []
    for one in (instance, in_bits):
        env = make(objective, scenario=one, scaled=True)
        env.reset()
        seen.append([env.step(action)[:2] for action in (0, 9, 30, 61, 192, 100)][-1])
    (one, reward), (other, same_reward) = seen
    assert reward == pytest.approx(same_reward)
    other["network"][FEATURES["network"].index("log_scale")] -= np.log(1e6)
    for key in one:
        np.testing.assert_allclose(one[key], other[key], atol=1e-5, err_msg=key)


def test_the_distance_to_the_best_is_seen():
    """The unit is 40. After the best of 40, the swap leaves 12: a gap of 0.7, squashed to 0.7 / 1.7."""
    env = make(scenario=Instance.from_rates([[10]], [[30, 2]], [0, 0]), reward="best")
    env.reset()
    env.step(0)
    network = columns(env.step(1)[0], "network")
    assert (network["below_best"], network["moves_left"]) == (pytest.approx(0.7 / 1.7), 1)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_extreme_rates_stay_inside_the_space(objective):
    rates = [[1e-30], [1e30], [0], [1]], [[0], [1e-30], [1e-30], [1e30]]
    instance = Instance.from_rates(*rates, [0], weight=[1e30, 0, 1e-30, 1], min_rate=[0, 1e30, 0, 1e-30])
    env = make(objective, scenario=instance)
    env.reset()
    for action in (0, 2, 3, 1, 4, 1):
        observation, reward, *_ = env.step(action)
        assert observation in env.observation_space and np.isfinite(reward)
