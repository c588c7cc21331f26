import pickle

import gymnasium as gym
import numpy as np
import pytest

import dc_agents
import dc_gym
from dc_baselines import Agent, StartFromSolver, solve
from dc_gym import FEATURES, InputError, Instance

GAIN = FEATURES["tuples"].index("gain")
SCENARIO = {"name": "overload", "users": 12}


@pytest.fixture(scope="module")
def instance():
    return dc_gym.scenario(SCENARIO).sample(0, "test")


def by_gain(observation):
    return np.r_[observation["tuples"][:, GAIN], np.full(len(observation["users"]), -1.0), 1e-9]


def two_users():
    """User 0 alone is worth 30, and user 1 alone 3. Each needs all of both cells, so only one fits."""
    return Instance.from_rates([[10], [1]], [[20], [2]], [0], min_rate=[30, 3])


def test_scoring_by_gain_is_the_greedy_method():
    instance = dc_gym.scenario("small").sample(0)
    solution = Agent(by_gain, env={"moves": "add"}).solve(instance)
    assert solution.value == pytest.approx(solve(instance, "greedy").value)


def test_the_best_legal_action_is_taken_when_the_best_is_masked():
    """The scores rank: remove user 0, add user 1, add user 0, stop. The first and third are masked."""
    solution = Agent(lambda _: [2, 3, 4, -np.inf, -np.inf], env={"moves": "add"}).solve(two_users())
    assert solution.association.tolist() == [-1, 0]
    assert solution.value == pytest.approx(3)


def test_an_agent_that_never_stops_ends_at_the_move_budget():
    calls = []
    Agent(lambda _: calls.append(1) or [1, 0, 1, 0, -1], env={"max_moves": 7}).solve(two_users())
    assert len(calls) == 7


def test_a_pair_that_is_legal_on_each_axis_but_not_together_ends_too():
    """After adding user 0 it asks, again and again, to add user 1 with nobody out."""
    solution = Agent(lambda _: ([0, 0, 1], [2, 1, 0]), env={"actions": "pair"}).solve(two_users())
    assert solution.value == pytest.approx(30)


@pytest.mark.parametrize(("reward", "value"), [("change", 0), ("best", 30)])
def test_only_an_agent_paid_for_the_best_keeps_its_best(reward, value):
    adds_then_removes = Agent(lambda _: [1, 0, 1, 0, -1], env={"max_moves": 2, "reward": reward})
    assert adds_then_removes.solve(two_users()).value == pytest.approx(value)


def test_the_best_of_pf_is_complete():
    """With user 0 alone the sum is ln 30, which is more than that of any complete association."""
    instance = Instance.from_rates([[10], [0.1]], [[20], [0.1]], [0])
    solution = Agent(lambda _: [2, 0, -1, -1, 1], env={"reward": "best", "moves": "add"}).solve(
        instance, "pf"
    )
    assert solution.association.tolist() == [0, 0]
    assert solution.value < np.log(30)


@pytest.mark.parametrize(
    ("scores", "message"),
    [([0, np.nan, 0, 0, 0], "legal action 1 as NaN"), (3, "each of 5 actions, not 1"), ("go", "not str")],
)
def test_bad_scores_are_refused(scores, message):
    with pytest.raises(InputError, match=message):
        Agent(lambda _: scores).solve(two_users())


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="policy must be a function"):
        Agent("run")
    with pytest.raises(InputError, match="env must be a dict"):
        Agent(by_gain, env=gym.make("CartPole-v1"))


def test_a_used_agent_pickles_and_serves_other_sizes(instance):
    agent = Agent(by_gain)
    assert agent.solve(two_users()).value == pytest.approx(30)
    assert pickle.loads(pickle.dumps(agent)).solve(instance).value == agent.solve(instance).value > 0


class Masked(gym.Wrapper):
    """Tells a narrower mask, by `action_masks()` or in `info`."""

    def __init__(self, env, allowed, in_info=False):
        super().__init__(env)
        self.allowed, self.in_info = np.array(allowed, bool), in_info

    def action_masks(self):
        return self.unwrapped.action_masks() & (self.allowed | self.in_info)

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return observation, info | {"action_mask": info["action_mask"] & (self.allowed | (not self.in_info))}


@pytest.mark.parametrize("in_info", [False, True])
def test_a_wrappers_mask_is_obeyed(in_info):
    def play(allowed):
        agent = Agent(lambda _: [3, 2, 0, 0, 1], wrapper=lambda env: Masked(env, allowed, in_info))
        return agent.solve(two_users()).association.tolist()

    assert play([1, 1, 1, 1, 1]) == [0, -1]
    assert play([0, 1, 1, 1, 1]) == [-1, 0]
    assert play([0, 0, 0, 0, 1]) == [-1, -1]
    with pytest.raises(InputError, match="allows no action"):
        play([0, 0, 0, 0, 0])


def test_an_agent_is_one_line():
    assert repr(Agent(by_gain, env={"moves": "add"})) == "<Agent of by_gain, env={'moves': 'add'}>"


def make_model(name, env, policy="MultiInputPolicy"):
    baselines, contrib = pytest.importorskip("stable_baselines3"), pytest.importorskip("sb3_contrib")
    algorithm = getattr(baselines, name, None) or getattr(contrib, name)
    small = {"buffer_size": 8} if "DQN" in name else {"n_steps": 64}
    return algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [8]}, **small)


class Recorder(gym.Wrapper):
    """Keeps each step's (observation, mask, action)."""

    def __init__(self, env, steps):
        super().__init__(env)
        self.steps = steps

    def reset(self, **keywords):
        self.observation, info = self.env.reset(**keywords)
        return self.observation, info

    def step(self, action):
        self.steps.append((self.observation, self.unwrapped.action_masks(), action))
        self.observation, *rest = self.env.step(action)
        return self.observation, *rest


@pytest.mark.parametrize("name", ["PPO", "A2C", "DQN", "QRDQN", "MaskablePPO", "RecurrentPPO"])
def test_a_model_acts_as_it_predicts_unless_that_is_masked(name, instance):
    policy = "MultiInputLstmPolicy" if name == "RecurrentPPO" else "MultiInputPolicy"
    model, steps = make_model(name, gym.make("dc_gym/WSR-v0", scenario=SCENARIO), policy), []
    Agent(model, wrapper=lambda env: Recorder(env, steps)).solve(instance)
    state, overruled = None, 0
    for observation, mask, action in steps:
        predicted, state = model.predict(observation, state, deterministic=True)
        assert mask[action]
        assert action == predicted or not mask[predicted]
        overruled += not mask[predicted]
    assert overruled > 0


@pytest.mark.parametrize("name", ["PPO", "MaskablePPO"])
def test_a_models_spaces_give_the_size_and_the_action_form(name):
    model, steps = make_model(name, gym.make("dc_gym/WSR-v0", scenario=SCENARIO, actions="pair")), []
    Agent(model, wrapper=lambda env: Recorder(env, steps)).solve(two_users())
    for observation, mask, (leaving, entering) in steps:
        assert len(observation["users"]) == 12
        assert mask[leaving] and mask[13 + entering]
    with pytest.raises(InputError, match="12"):
        Agent(model).solve(dc_gym.scenario("overload").sample(0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("native", [False, True])
def test_a_bare_model_plays_by_the_rules_that_it_trained_under(instance, native):
    pytest.importorskip("sb3_contrib")
    rules = {"moves": "add", "gains": False, "max_moves": 4}
    make = dc_agents.make_vec_env if native else gym.make
    model = make_model("MaskablePPO", make("dc_gym/WSR-v0", scenario=SCENARIO, **rules))
    assert Agent(model).env == rules
    assert Agent(model, env={"max_moves": 9}).env == rules | {"max_moves": 9}
    model.env = None
    told = Agent(model, env=rules)
    with pytest.raises(InputError, match="no dc-gym environment to tell its rules"):
        Agent(model)
    assert (told.solve(instance).association >= 0).sum() <= 4


def test_what_a_bare_model_cannot_keep_is_refused(instance):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    env = StartFromSolver(gym.wrappers.TimeLimit(gym.make("dc_gym/PF-v0", scenario=SCENARIO), 5))
    model = make_model("PPO", vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: env])))
    with pytest.raises(InputError, match="inside StartFromSolver, TimeLimit, and would play without"):
        Agent(model)
    assert Agent(model, wrapper=StartFromSolver).solve(instance).objective == "pf"


def test_a_wrapper_of_rewards_changes_nothing_that_a_model_does(instance):
    class Halved(gym.RewardWrapper):
        def reward(self, reward):
            return reward / 2

    model = make_model("PPO", Halved(gym.make("dc_gym/WSR-v0", scenario=SCENARIO)))
    assert Agent(model).solve(instance).value == Agent(model.policy, env={}).solve(instance).value


@pytest.mark.parametrize("name", ["ARS", "TRPO"])
def test_a_model_of_fewer_or_flat_observations_needs_no_wrapper(name, instance):
    contrib = pytest.importorskip("sb3_contrib")
    env = gym.make("dc_gym/WSR-v0", scenario=SCENARIO)
    if name == "ARS":
        env, policy = gym.wrappers.FlattenObservation(env), "MlpPolicy"
    else:
        env, policy = gym.wrappers.FilterObservation(env, ["tuples", "network"]), "MultiInputPolicy"
    model, steps = getattr(contrib, name)(policy, env, seed=0), []
    for weights in model.policy.parameters():
        weights.data.normal_()
    Agent(model, wrapper=lambda env: Recorder(env, steps)).solve(instance)
    for observation, mask, action in steps:
        predicted = model.predict(env.observation(observation), deterministic=True)[0]
        assert mask[action]
        assert action == predicted or not mask[predicted]


def test_a_model_sees_what_it_was_trained_on(instance):
    """Flattened and normalised, by the library's own wrappers."""
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    flat = gym.wrappers.FlattenObservation(gym.make("dc_gym/WSR-v0", scenario=SCENARIO))
    normalised = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: flat]))
    model, steps = make_model("MaskablePPO", normalised, "MlpPolicy").learn(64), []
    Agent(model, wrapper=lambda env: Recorder(env, steps)).solve(instance)
    for observation, mask, action in steps:
        seen = normalised.normalize_obs(flat.observation(observation))
        assert action == model.predict(seen, action_masks=mask, deterministic=True)[0]
    assert len(steps) > 3


def test_a_model_knows_the_given_instances_that_it_trained_on(instance):
    model = make_model("PPO", gym.make("dc_gym/WSR-v0", scenario=[instance]))
    assert Agent(model).seen == [(instance.digest()[:16], 0, 1)]
