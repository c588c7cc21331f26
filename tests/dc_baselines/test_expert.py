import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest

import dc_gym
from dc_baselines import Expert, solve
from dc_baselines.methods.gels import gels_moves
from dc_gym import Add, InputError, Instance, Remove, Stop, Swap
from dc_gym.envs.ids import find_id
from oracles.instances import awkward_instance

FORMS = ["move", "pair"]


def make(scenario, objective="wsr", association=None, **rules):
    env = gym.make(find_id(objective).name, scenario=scenario, **rules).unwrapped
    env.reset(seed=0, options={"association": association})
    return env


def listed(env, mask):
    """Every action that a mask allows."""
    if isinstance(env.action_space, gym.spaces.Discrete):
        return list(np.flatnonzero(mask))
    return list(itertools.product(*map(np.flatnonzero, np.split(mask, env.action_space.nvec[:1]))))


def right_moves(expert, env):
    return {env.decode(action) for action in listed(env, expert.right_actions(env))}


def play(env, choose):
    moves, ended = [], False
    while not ended:
        action = choose()
        moves.append(env.decode(action))
        _, _, ended, _, info = env.step(action)
        assert not info["invalid"]
    return moves, info["value"]


def two_rooms(users=2, **terms):
    """Two macros with a pico each. Every user hears both picos at 10 Mbit/s, and no macro."""
    return Instance.from_rates(np.zeros((users, 2)), np.full((users, 2), 10.0), [0, 1], **terms)


@pytest.mark.parametrize("actions", FORMS)
@pytest.mark.parametrize(("objective", "method"), [("wsr", "gels"), ("wsr", "random"), ("pf", "ospa")])
def test_any_right_actions_lead_from_anywhere_to_the_answer(actions, objective, method):
    instances = [awkward_instance(seed, users=5 + seed % 6) for seed in range(60)]
    env = make(instances, objective, actions=actions, start="random")
    expert, rng = Expert(method), np.random.default_rng(0)

    def choose():
        right = listed(env, expert.right_actions(env))
        assert any(np.array_equal(expert.act(env), action) for action in right)
        return right[rng.integers(len(right))]

    for seed, instance in enumerate(instances):
        env.reset(seed=seed)
        moves, value = play(env, choose)
        answer = solve(instance, method, objective)
        assert np.array_equal(env.association, answer.association)
        assert value == pytest.approx(answer.value)
        assert len(moves) <= 2 * instance.n_users + 1


@pytest.mark.parametrize("actions", FORMS)
def test_all_the_answers_adds_are_right_and_the_best_is_played(actions):
    env, expert = make("overload", actions=actions), Expert("gels")
    answer = solve(env.instance, "gels").association
    adds = {Add(user, pico) for user, pico in enumerate(answer) if pico >= 0}
    assert right_moves(expert, env) == adds
    assert env.decode(expert.act(env)) == max(adds, key=dc_gym.Engine(env.instance).gain)


@pytest.mark.parametrize("actions", FORMS)
def test_of_two_users_in_each_others_way_one_steps_out(actions):
    """Each needs 6 of a pico's 10, so neither can move to the other's pico."""
    env = make(two_rooms(min_rate=6), association=[0, 1], actions=actions)
    expert = Expert(lambda instance: [1, 0])
    assert right_moves(expert, env) == {Remove(0), Remove(1)}
    assert play(env, lambda: expert.act(env))[0] == [Remove(0), Swap(1, 1, 0), Add(0, 1), Stop()]


def test_nobody_steps_out_without_the_moves_to_come_back():
    env = make(two_rooms(min_rate=6), association=[0, 1], max_moves=2)
    assert right_moves(Expert(lambda instance: [1, 0]), env) == {Stop()}


def test_the_last_move_goes_to_the_largest_gain():
    env = make(two_rooms(weight=[1, 3]), max_moves=1)
    assert right_moves(Expert(lambda instance: [0, 1]), env) == {Add(1, 1)}


@pytest.mark.parametrize("actions", FORMS)
def test_pf_spends_scarce_moves_only_where_completion_would_be_wrong(actions):
    """Pico 0 is everyone's strongest, so only user 2 needs a move."""
    instance = Instance.from_rates(np.zeros((3, 2)), [[10, 9]] * 3, [0, 1])
    expert = Expert(lambda instance: [0, 0, 1])
    assert right_moves(expert, make(instance, "pf", actions=actions, max_moves=1)) == {Add(2, 1)}
    env = make(instance, "pf", actions=actions)
    assert right_moves(expert, env) == {Add(0, 0), Add(1, 0), Add(2, 1)}
    env.step(env.encode(Add(2, 1)))
    assert right_moves(expert, env) == {Add(0, 0), Add(1, 0), Stop()}


@pytest.mark.parametrize("actions", FORMS)
def test_after_a_mistake_that_adds_cannot_undo_the_rest_is_greedy(actions):
    """User 0 blocks pico 0, which the answer gives to user 1. The best that is left is user 2 on pico 1."""
    instance = two_rooms(users=3, min_rate=6, weight=[1, 2, 3])
    env = make(instance, association=[0, -1, -1], actions=actions, moves="add")
    expert = Expert(lambda instance: [1, 0, -1])
    assert play(env, lambda: expert.act(env)) == ([Add(2, 1), Stop()], 40)


@pytest.mark.parametrize("actions", FORMS)
def test_the_path_of_moves_is_gels_own(actions):
    env, expert, swaps = make("overload", actions=actions), Expert("gels", path="moves"), 0
    for seed in range(15):
        env.reset(seed=seed)
        expected = []
        for move in gels_moves(env.instance):
            of_two_users = isinstance(move, Swap) and move.out_user != move.user
            swaps += of_two_users
            split = of_two_users and actions == "move"
            expected += [Remove(move.out_user), Add(move.user, move.pico)] if split else [move]
        assert right_moves(expert, env) == {expected[0]}
        moves, value = play(env, lambda: expert.act(env))
        assert moves == [*expected, Stop()]
        assert value == pytest.approx(solve(env.instance, "gels").value)
    assert swaps > 0


def test_off_its_own_moves_gels_goes_straight_to_its_answer():
    env = make("overload", start="random")
    assert right_moves(Expert("gels", path="moves"), env) == right_moves(Expert("gels"), env)


@pytest.mark.parametrize("reward", ["change", "best"])
@pytest.mark.parametrize(("objective", "method"), [("wsr", "gels"), ("pf", "ospa")])
def test_the_return_to_come_is_the_sum_of_the_rewards(objective, method, reward):
    env, expert = make("small", objective, scaled=True, reward=reward), Expert(method)
    promised, rewards = [], []
    while env.moves_left:
        expert.act(env)
        batch, guide = env.unwrapped.batch, expert.teaching(env).labeller
        promised.append(batch.to_come(np.array([guide.answers[0].value]))[0])
        rewards.append(env.step(expert.act(env))[1])
    assert promised == pytest.approx(np.cumsum(rewards[::-1])[::-1], abs=1e-9)


def test_each_instance_is_solved_once_in_a_vector_environment_too():
    solved = []

    def solver(instance):
        solved.append(solve(instance, "greedy"))
        return solved[-1]

    envs, expert = gym.make_vec("dc_gym/WSR-v0", num_envs=3), Expert(solver)
    envs.reset(seed=0)
    for _ in range(5):
        right, actions = expert.right_actions(envs), expert.act(envs)
        assert right[range(3), actions].all()
        envs.step(actions)
    assert len(solved) == 3
    assert expert.right_actions(envs).sum(axis=1).tolist() == [
        (each.association >= 0).sum() - 5 for each in solved
    ]


def test_an_expert_in_use_pickles_with_its_options():
    env, expert = make("overload"), Expert("anneal", seed=3, evaluations=500)
    answer = solve(env.instance, "anneal", seed=3, evaluations=500).association
    expert.act(env)
    moves = right_moves(pickle.loads(pickle.dumps(expert)), env)
    assert moves == {Add(user, pico) for user, pico in enumerate(answer) if pico >= 0}


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Expert("gells"), "Did you mean 'gels'"),
        (lambda: Expert("max-sinr").act(make("small")), "do not replay"),
        (lambda: Expert("anneal", path="moves"), 'only for "gels"'),
        (lambda: Expert("gels", path="moves").act(make("small", moves="add")), "masks"),
        (lambda: Expert("gels").act(make("small", "pf")), "does not serve"),
        (lambda: Expert("gels").act(gym.make("CartPole-v1")), "dc-gym environment"),
        (lambda: Expert(lambda instance: [0, 0]).act(make(two_rooms(min_rate=6))), "cannot meet"),
        (lambda: Expert(lambda instance: [0, -1]).act(make(two_rooms(), "pf")), "every user"),
    ],
)
def test_mistakes_are_named(use, message):
    with pytest.raises(InputError, match=message):
        use()
