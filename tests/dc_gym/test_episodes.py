"""The dynamics, against a slow account of the rules that knows only `allocate`."""

import itertools
import math

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import dc_gym
from dc_gym import Add, InfeasibleError, InputError, Instance, Remove, Stop, Swap
from oracles.allocators import value_or_none
from oracles.episodes import make, unmasked_action
from oracles.instances import awkward_instance

# The second is smaller in every way, so its episodes are padded.
SIZES = [{"users": 6, "macros": 2, "picos": 3}, {"users": 4, "macros": 1, "picos": 2}]
INSTANCES = [awkward_instance(seed, **SIZES[seed % 3 == 2]) for seed in range(12)]
USERS, SLOTS = 6, max(instance.n_slots for instance in INSTANCES)


def outcome_of(env, action):
    """The association after an action; "stop"; or None if the action is not allowed."""
    instance, association, rules = env.instance, env.association, env.rules
    association = np.append(association, [-1] * (USERS - instance.n_users))
    if rules.actions == "pair":
        out, entering = action
    elif action >= USERS * SLOTS:
        out, entering = action - USERS * SLOTS, USERS * SLOTS
    else:
        out, entering = (action // SLOTS if association[action // SLOTS] >= 0 else USERS), action
    if (out, entering) == (USERS, USERS * SLOTS):
        return "stop"
    after = association.copy()
    if out < USERS:
        if association[out] < 0 or rules.moves == "add":
            return None
        after[out] = -1
    if entering < USERS * SLOTS:
        user, slot = divmod(entering, SLOTS)
        if user >= instance.n_users or slot >= instance.n_slots or after[user] >= 0:
            return None
        after[user] = instance.tuple_pico[user, slot]
        if after[user] in (-1, association[user]):
            return None
    after = after[: instance.n_users]
    return None if value_or_none(instance, after, rules.objective) is None else after


def completed(instance, association):
    strongest = instance.tuple_pico[np.arange(instance.n_users), instance.tuple_pico_rate.argmax(axis=1)]
    return np.where(association < 0, strongest, association)


OPTIONS = {
    "objective": ["wsr", "pf"],
    "actions": ["move", "pair"],
    "moves": ["all", "add"],
    "start": ["empty", "random", "max-sinr"],
    "reward": ["change", "best"],
    "scaled": [False, True],
    "gains": [True, False],
}


def test_rewards_follow_allocate_under_every_option():
    rng = np.random.default_rng(0)
    for seed, values in enumerate(itertools.product(*OPTIONS.values())):
        options = dict(zip(OPTIONS, values, strict=True))
        check_episode(make(scenario=INSTANCES, max_moves=30, **options).unwrapped, seed, rng)


def check_episode(env, seed, rng):
    observation, info = env.reset(seed=seed)
    instance, objective, scale = env.instance, env.objective, info["scale"] if env.rules.scaled else 1

    def score(association):
        value = value_or_none(instance, association, objective)
        return value / scale if objective == "wsr" else value - np.sum(association >= 0) * math.log(scale)

    def counts(association):
        return objective == "wsr" or np.array_equal(association >= 0, instance.covered)

    first, total, terminated = score(env.association), 0.0, False
    answers = [first] if counts(env.association) else []
    for moves in range(1, 31):
        before = env.association
        action = unmasked_action(env.action_space, info["action_mask"] | (rng.random() < 0.2), rng)
        after = outcome_of(env, action)
        if isinstance(after, str) and rng.random() < 0.8:
            action = action * 0
            after = outcome_of(env, action)
        observation, reward, terminated, truncated, info = env.step(action)
        assert (terminated, truncated) == (isinstance(after, str) or moves == 30, False)
        assert info["invalid"] == (after is None)
        expected = after if isinstance(after, np.ndarray) else before
        if terminated and objective == "pf":
            expected = completed(instance, expected)
        elif after is None:
            assert reward == 0
        assert env.association.tolist() == expected.tolist()
        assert info["value"] == value_or_none(instance, expected, objective)
        assert observation in env.observation_space
        answers += [score(expected)] if counts(expected) else []
        total += reward
        reached = score(expected) if env.rules.reward == "change" else max(answers, default=first)
        assert total == pytest.approx(reached - first, abs=1e-9)
        if terminated:
            return


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("moves", ["all", "add"])
@pytest.mark.parametrize("gains", [True, False])
def test_the_move_mask_is_feasibility_by_brute_force(objective, moves, gains):
    env, rng = (
        make(objective, scenario=INSTANCES, moves=moves, gains=gains).unwrapped,
        np.random.default_rng(1),
    )
    for seed in range(len(INSTANCES)):
        observation, info = env.reset(seed=seed)
        for _ in range(10):
            legal = [outcome_of(env, action) is not None for action in range(env.action_space.n)]
            assert env.action_masks().tolist() == legal
            assert info["action_mask"].tolist() == observation["action_mask"].tolist() == legal
            observation, *_, info = env.step(rng.choice(np.flatnonzero(legal[:-1]).tolist() or [0]))


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("moves", ["all", "add"])
def test_pair_masks_never_hide_a_legal_pair(objective, moves):
    env = make(objective, scenario=INSTANCES, actions="pair", moves=moves, start="random").unwrapped
    for seed in range(len(INSTANCES)):
        env.reset(seed=seed)
        if moves == "add":
            env.reset(seed=seed, options={"association": np.where(env.association > 0, env.association, -1)})
        may_leave, may_enter = np.split(env.action_masks(), [USERS + 1])
        pairs = itertools.product(*map(range, env.action_space.nvec))
        legal = np.reshape([outcome_of(env, pair) is not None for pair in pairs], env.action_space.nvec)
        assert np.array_equal(may_leave, legal.any(axis=1))
        assert np.all(may_enter >= legal.any(axis=0))
        assert not may_enter[:-1][env.batch.observation["tuple_pico"][0] < 0].any()


@pytest.fixture
def two_users():
    """Alone, user 0 gets 40 on pico 0 or 12 on pico 1; user 1 gets 30 or 5. Each needs 25."""
    return Instance.from_rates([[10], [5]], [[30, 2], [25, 0]], [0, 0], min_rate=25)


def test_a_swap_of_two_users_is_one_pair_action(two_users):
    env = make(scenario=two_users, actions="pair").unwrapped
    env.reset()
    moves = [Add(1, 0), Add(0, 0), Swap(1, 0, 0), Remove(0), Stop()]
    assert [env.step(env.encode(move))[1] for move in moves] == [30, 0, 10, -40, 0]
    with pytest.raises(ResetNeeded):
        env.step(env.encode(Stop()))


@pytest.mark.parametrize("actions", ["move", "pair"])
def test_decode_inverts_encode(two_users, actions):
    env = make(scenario=two_users, actions=actions).unwrapped
    env.reset(options={"association": [0, -1]})
    for move in (Add(1, 1), Swap(0, 0, 1), Remove(0), Stop()):
        assert env.encode(move) in env.action_space
        assert env.decode(env.encode(move)) == move


def test_max_sinr_starts_with_the_strongest_user_and_skips_the_rest(two_users):
    env = make(scenario=two_users, start="max-sinr").unwrapped
    env.reset()
    assert env.association.tolist() == [0, -1]


def test_max_sinr_follows_the_strongest_cell_and_not_the_highest_total():
    instance = Instance.from_rates([[9, 10]], [[8, 1, 2]], [0, 1, 1])
    env = make(scenario=instance, start="max-sinr").unwrapped
    env.reset()
    assert env.association.tolist() == [2]


def test_the_default_budget_is_three_moves_for_each_of_the_instances_users(two_users):
    env = make(scenario=INSTANCES)
    env.reset(options={"instance": two_users})
    assert [env.step(1)[2] for _ in range(6)] == [False] * 5 + [True]


def test_reset_options_last_one_episode(two_users):
    env = make(scenario=INSTANCES[0]).unwrapped
    assert env.reset(options={"instance": two_users, "association": [-1, 0]})[1]["value"] == 30
    assert env.reset()[1]["value"] == 0
    assert env.instance is INSTANCES[0]


def test_a_network_that_covers_nobody_ends_at_stop():
    for objective in ("wsr", "pf"):
        env = make(objective, scenario=Instance.from_rates([[0]], [[0]], [0]), start="max-sinr")
        observation, info = env.reset()
        assert observation in env.observation_space and info["action_mask"].tolist() == [0, 0, 1]
        assert env.step(2)[1:3] == (0, True)


def test_mistakes_are_named(two_users):
    env = make(scenario=two_users).unwrapped
    with pytest.raises(InfeasibleError, match="macro 0"):
        env.reset(options={"association": [0, 0]})
    with pytest.raises(ResetNeeded):
        env.step(0)
    with pytest.raises(InputError, match="has 6 users, and the environment's spaces hold 2"):
        env.reset(options={"instance": INSTANCES[0]})
    with pytest.raises(InputError, match="Did you mean 'instance'"):
        env.reset(options={"instances": two_users})
    env.reset()
    for action in (-1, 7, 0.5, [0, 1], None):
        with pytest.raises(InputError, match="not in the action space"):
            env.step(action)
    with pytest.raises(InputError, match='actions="pair"'):
        env.encode(Swap(0, 1, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": "pair"}, "Did you mean 'actions'"),
        ({"start": "max_sinr"}, "Did you mean 'max-sinr'"),
        ({"gains": "false"}, "gains must be true or false"),
        ({"max_moves": 0}, "max_moves must be"),
        ({"split": "val"}, "unknown split"),
        ({"scenario": "overlaod"}, "Did you mean 'overload'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make(**arguments)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_extreme_rates_and_weights_give_finite_rewards_and_observations(objective):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        amounts = rng.choice(
            [1e-320, 1e-308, 1e-200, 1e-31, 1e-30, 1e-15, 1, 10, 1e15, 1e30], rng.integers(1, 5)
        )
        macro_rate, pico_rate, terms = (rng.choice(amounts, (5, count)) for count in (2, 3, 3))
        limits = np.sort(terms[:, 1:]) if seed % 2 else np.tile([0, np.inf], (5, 1))
        instance = dc_gym.Instance.from_rates(macro_rate, pico_rate, [0, 0, 1], terms[:, 0], *limits.T)
        env = make(objective, scenario=instance, start="random", scaled=seed % 3 == 0)
        (observation, info), terminated = env.reset(seed=seed), False
        while not terminated:
            action = unmasked_action(env.action_space, info["action_mask"], rng)
            observation, reward, terminated, _, info = env.step(action)
            assert np.isfinite([reward, info["value"]]).all() and observation in env.observation_space, seed
        allocation = dc_gym.allocate(instance, env.unwrapped.association, objective)
        assert all(np.isfinite(part).all() for part in vars(allocation).values()), seed
