"""`utility=` in the environments."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from dc_gym import FEATURES, Add, InfeasibleError, InputError, Instance, Stop
from oracles.episodes import make, unmasked_action
from oracles.instances import awkward_instance
from oracles.utilities import energy, plain, two_a_pico, utility_or_minus_inf

INSTANCES = [awkward_instance(seed, users=5 + seed % 3) for seed in range(6)]
GAIN, REMOVAL_GAIN = FEATURES["tuples"].index("gain"), FEATURES["users"].index("removal_gain")


def both(instance, allocation):
    return two_a_pico(instance, allocation) - allocation.value + energy(instance, allocation)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"actions": "pair", "start": "random"},
        {"reward": "best", "scaled": True, "start": "max-sinr"},
        {"moves": "add", "gains": False, "scaled": True, "max_moves": 3},
    ],
)
def test_the_plain_value_gives_todays_episodes(objective, rules):
    today, own = (make(objective, scenario=INSTANCES, **rules, utility=each) for each in (None, plain))
    for seed in range(6):
        expected, got = today.reset(seed=seed), own.reset(seed=seed)
        today.action_space.seed(seed)
        while True:
            for key, array in expected[0].items():
                np.testing.assert_allclose(got[0][key], array, atol=1e-6, err_msg=key)
            assert got[1:-1] == pytest.approx(expected[1:-1], abs=1e-11)
            assert (got[-1]["value"], got[-1]["invalid"]) == (expected[-1]["value"], expected[-1]["invalid"])
            if len(got) == 5 and got[2]:
                break
            action = today.action_space.sample()
            expected, got = today.step(action), own.step(action)


def moved(env, action):
    """The association to which a "move" action leads."""
    move, association = env.decode(action), env.association
    association[move.user] = getattr(move, "pico", -1)
    return association


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_rewards_gains_and_masks_follow_the_utility(objective):
    instances = [awkward_instance(seed, picos=4, minimums=seed % 3 == 0) for seed in range(6)]
    env, rng, hidden = (
        make(objective, scenario=instances, utility=both).unwrapped,
        np.random.default_rng(0),
        0,
    )
    for seed, instance in enumerate(instances):
        observation, info = env.reset(seed=seed)
        tuples = np.flatnonzero(observation["tuple_pico"] >= 0)
        for _ in range(8):
            gains = {}
            for action in [*tuples, *len(observation["tuple_pico"]) + np.flatnonzero(env.association >= 0)]:
                if (moved(env, action) != env.association).any():
                    value = utility_or_minus_inf(both, instance, moved(env, action), objective)
                    assert info["action_mask"][action] == (value > -np.inf)
                    hidden += (
                        value < utility_or_minus_inf(plain, instance, moved(env, action), objective) - 99
                    )
                    gains[action] = value - info["value"]
            legal = [action for action in gains if gains[action] > -np.inf]
            if objective == "wsr":
                unit = info["scale"] * instance.weight[instance.covered].mean()
                shown = np.r_[observation["tuples"][:, GAIN], observation["users"][:, REMOVAL_GAIN]]
                assert shown[legal] * unit == pytest.approx([gains[each] for each in legal], abs=1e-4)
            observation, reward, _, _, info = env.step(action := rng.choice(legal))
            assert reward == pytest.approx(gains[action], abs=1e-9)
    assert hidden


@pytest.mark.parametrize("gains", [True, False])
def test_a_move_to_minus_infinity_changes_nothing_and_is_then_masked(gains):
    instance = Instance.from_rates([[1]] * 3, [[5, 1]] * 3, [0, 0])
    env = make("wsr", scenario=instance, utility=two_a_pico, gains=gains).unwrapped
    env.reset(seed=0, options={"association": [0, 0, -1]})
    third = env.encode(Add(2, 0))
    assert env.action_masks()[third] != gains
    _, reward, _, _, info = env.step(third)
    assert (reward, info["invalid"], env.association.tolist(), env.moves_left) == (0, True, [0, 0, -1], 8)
    assert not info["action_mask"][third]
    assert env.step(6)[-1]["action_mask"][third]  # User 0 leaves.


def test_starts_and_the_end_of_a_pf_episode_keep_the_rules():
    instance = Instance.from_rates([[1]] * 3, [[5, 1]] * 3, [0, 0])
    env = make("pf", scenario=instance, utility=two_a_pico, start="max-sinr").unwrapped
    env.reset(seed=0)
    assert env.association.tolist() == [0, 0, -1]
    env.step(env.encode(Stop()))
    assert env.association.tolist() == [0, 0, 1]
    with pytest.raises(InfeasibleError, match="two_a_pico is -inf at the start"):
        env.reset(options={"association": [0, 0, 0]})
    env.reset(options={"instance": Instance.from_rates([[1]] * 3, [[5]] * 3, [0])})
    with pytest.raises(InfeasibleError, match="finite penalty"):
        env.step(env.encode(Stop()))


def test_a_batch_plays_as_single_environments_do_and_can_be_copied():
    arguments = {"scenario": {"name": "overload", "users": 6}, "utility": both, "max_moves": 4}
    native = gym.make_vec("dc_gym/WSR-v0", 3, **arguments)
    threaded = gym.make_vec("dc_gym/WSR-v0", 3, threads=2, **arguments)
    looped = gym.make_vec("dc_gym/WSR-v0", 3, vectorization_mode="sync", **arguments)
    rng, results = np.random.default_rng(0), [each.reset(seed=0) for each in (looped, native, threaded)]
    for _ in range(12):
        masks, native = results[0][-1]["action_mask"], copy.deepcopy(native)
        actions = np.array([unmasked_action(looped.single_action_space, mask, rng) for mask in masks])
        results = [each.step(actions) for each in (looped, native, threaded)]
        for result in results[1:]:
            np.testing.assert_equal(result[:4], results[0][:4])
    check_env(gym.make("dc_gym/WSR-v0", **arguments).unwrapped, skip_render_check=True)


def test_a_faulty_utility_is_named_with_the_instance_and_ends_the_episode():
    def mine(instance, allocation):
        return np.nan if (allocation.association >= 0).any() else 0.0

    env = make("wsr", utility=mine, gains=False).unwrapped
    first = env.reset(seed=7)[1]["action_mask"].argmax()
    with pytest.raises(InputError, match=r"the utility mine returned nan.*48 users.*seed 7"):
        env.step(first)
    with pytest.raises(ResetNeeded):
        env.step(first)
    with pytest.raises(InputError, match="utility must be a function"):
        make("wsr", utility="energy")
    with pytest.raises(InputError, match="utility does not apply to an environment over frames"):
        gym.make("dc_gym/WSRFrames-v0", utility=energy)
