"""The network's symmetries, and the SB3 policy around it."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import dc_gym
from dc_gym import InputError

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from dc_agents import TuplePolicy, make_vec_env
from dc_agents.graph.groups import Groups
from dc_baselines import solve
from oracles.networks import random_network

INSTANCE = dc_gym.scenario("mixed", users=20).sample(0)


def half_of(association):
    return np.where(np.arange(len(association)) % 2, association, -1)


def observe(instance, association, objective="wsr", scenario=None, **options):
    env = gym.make(f"dc_gym/{objective.upper()}-v0", scenario=scenario or instance, **options)
    observation, _ = env.reset(options={"instance": instance, "association": association})
    return {key: torch.from_numpy(array)[None] for key, array in observation.items()}


def scores_by_user(network, instance, association, **options):
    """(users, slots + 1): each user's tuples and then its removal. Also the value."""
    observation = observe(instance, association, **options)
    scores, value = (each[0].detach().numpy() for each in network(observation))
    users, tuples = observation["users"].shape[1], observation["tuples"].shape[1]
    adds = scores[:tuples].reshape(users, -1)[: instance.n_users, : instance.n_slots]
    return np.column_stack([adds, scores[tuples : tuples + instance.n_users]]), value


ASSOCIATION = half_of(solve(INSTANCE, "gels").association)
SHAPES = [{}, {"linear": True}, {"sees_blocked": False, "layers": 3, "width": 8}]


@pytest.mark.parametrize("shape", SHAPES)
def test_shuffling_users_permutes_the_scores(shape):
    network, order = random_network(**shape), np.random.default_rng(0).permutation(INSTANCE.n_users)
    scores, value = scores_by_user(network, INSTANCE, ASSOCIATION)
    shuffled, shuffled_value = scores_by_user(network, INSTANCE.take_users(order), ASSOCIATION[order])
    assert np.abs(shuffled - scores).max() > 0.1
    np.testing.assert_allclose(shuffled, scores[order], atol=1e-4)
    assert shuffled_value == pytest.approx(value, abs=1e-4)


def test_renumbering_cells_changes_nothing():
    rng = np.random.default_rng(0)
    new_pico, new_macro = rng.permutation(INSTANCE.n_picos), np.array([2, 0, 1])
    renumber = np.append(new_pico, -1)
    renumbered = dataclasses.replace(
        INSTANCE,
        tuple_pico=renumber[INSTANCE.tuple_pico],
        parent=new_macro[INSTANCE.parent][new_pico.argsort()],
    )
    network = random_network()
    scores, _ = scores_by_user(network, INSTANCE, ASSOCIATION)
    np.testing.assert_allclose(
        scores_by_user(network, renumbered, renumber[ASSOCIATION])[0], scores, atol=1e-4
    )


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_the_units_of_rate_and_weight_change_nothing(objective):
    names = ("tuple_macro_rate", "tuple_pico_rate", "min_rate", "max_rate", "weight")
    in_bits = dataclasses.replace(INSTANCE, **{name: getattr(INSTANCE, name) * 2.0**20 for name in names})
    network = random_network()
    scores, _ = scores_by_user(network, INSTANCE, ASSOCIATION, objective=objective)
    other, _ = scores_by_user(network, in_bits, ASSOCIATION, objective=objective)
    np.testing.assert_allclose(other, scores, atol=1e-4)


def test_padding_and_other_rows_of_the_batch_change_nothing():
    network = random_network()
    larger = dc_gym.scenario("mixed", rings=1, users=30, candidates=6)
    scores, value = scores_by_user(network, INSTANCE, ASSOCIATION)
    padded, padded_value = scores_by_user(network, INSTANCE, ASSOCIATION, scenario=larger)
    np.testing.assert_allclose(padded, scores, atol=1e-4)
    assert padded_value == pytest.approx(value, abs=1e-4)

    rows = [observe(larger.sample(1), None, scenario=larger), observe(INSTANCE, ASSOCIATION, scenario=larger)]
    together = network({key: torch.cat([row[key] for row in rows]) for key in rows[0]})
    for index, row in enumerate(rows):
        for both, alone in zip(together, network(row), strict=True):
            torch.testing.assert_close(both[index], alone[0], atol=1e-4, rtol=1e-4)


def test_group_sums_and_their_gradients_match_a_dense_matrix():
    group = torch.tensor([2, 0, 2, 3, 0])
    groups, dense = Groups(group, 5), torch.eye(5, dtype=torch.float64)[group]
    rows = torch.rand(
        5, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True
    )
    torch.testing.assert_close(groups.sum(rows), dense.T @ rows)
    torch.testing.assert_close(groups.spread(rows), dense @ rows)
    assert torch.autograd.gradcheck(lambda x: groups.spread(groups.sum(x) ** 2), rows)


def small_model(**policy):
    env = make_vec_env("wsr", 2, seed=0, scenario={"name": "overload", "users": 12})
    return MaskablePPO(TuplePolicy, env, n_steps=8, batch_size=16, seed=0, policy_kwargs=policy)


def test_the_quick_paths_agree_with_sb3s_own_distribution():
    model = small_model()
    model.policy.network = random_network()
    observation, _ = model.policy.obs_to_tensor(model.env.reset())
    actions, values, log_probs = model.policy(observation)
    again, evaluated, entropy = model.policy.evaluate_actions(observation, actions)
    distribution = model.policy.get_distribution(observation)
    torch.testing.assert_close(log_probs, distribution.log_prob(actions))
    torch.testing.assert_close(evaluated, log_probs)
    torch.testing.assert_close(entropy, distribution.entropy())
    torch.testing.assert_close(again, values)
    torch.testing.assert_close(model.policy.predict_values(observation), values)


def test_a_bare_predict_is_legal_and_the_model_survives_sb3s_own_files(tmp_path):
    model = small_model(width=8, layers=1).learn(16)
    observation = model.env.reset()
    for _ in range(30):
        actions, _ = model.predict(observation)
        assert observation["action_mask"][[0, 1], actions].all()
        observation = model.env.step(actions)[0]
    model.save(tmp_path / "model.zip")
    tensors, _ = model.policy.obs_to_tensor(observation)
    loaded = MaskablePPO.load(tmp_path / "model.zip")
    torch.testing.assert_close(loaded.policy.logits(tensors), model.policy.logits(tensors))


@pytest.mark.parametrize("keys", [None, ["parent"], ["tuples"], ["macros"]])
def test_normalised_observations_are_refused(keys):
    def learn(**normalisation):
        envs = VecNormalize(make_vec_env("wsr", 4, seed=0), **normalisation)
        return MaskablePPO(TuplePolicy, envs, n_steps=4, batch_size=16, n_epochs=1, seed=0).learn(16)

    with pytest.raises(InputError, match="norm_obs=False"):
        learn(norm_obs_keys=keys)
    assert learn(norm_obs=False).num_timesteps == 16


def test_pair_actions_are_refused():
    with pytest.raises(InputError, match='actions="move"'):
        MaskablePPO(TuplePolicy, gym.make("dc_gym/WSR-v0", actions="pair"))
