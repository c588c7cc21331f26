"""The compiled forward passes against torch's, for every architecture."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("torch")

import torch

import dc_agents
from dc_agents.dense import dense, perceptron
from dc_agents.graph.controller import GraphScorer
from dc_agents.training.networks import weights_of
from oracles.networks import new_network, random_network

FLAGS = (False, True)


@pytest.fixture(scope="module", params=["WSR", "PF"])
def observation(request):
    """A padded batch, with groups both under and over the sizes at which their sums are scaled down."""
    crowded = {"name": "small", "users": 70, "picos_per_macro": 1}
    scenario = ["mixed", crowded, {"name": "small", "picos_per_macro": 12, "candidates": 11}]
    envs = gym.make_vec(f"dc_gym/{request.param}-v0", 12, scenario=scenario, start="random")
    observation = envs.reset(seed=0)[0]
    assert len({each.n_users for each in envs.instances}) == 3
    return observation


def assert_same_scores(network, observation):
    expected = network({key: torch.from_numpy(array) for key, array in observation.items()})[0].detach()
    assert expected.std() > 0.1
    np.testing.assert_allclose(
        GraphScorer(weights_of(network))(observation), expected, atol=1e-5 * expected.abs().max()
    )


@pytest.mark.parametrize(("linear", "sees_blocked", "layers"), list(itertools.product(FLAGS, FLAGS, (1, 3))))
def test_a_graph_network_scores_alike(observation, linear, sees_blocked, layers):
    shape = {"linear": linear, "sees_blocked": sees_blocked, "layers": layers}
    assert_same_scores(random_network(width=7, cell_width=10, **shape), observation)


@pytest.mark.parametrize("name", ["wsr-v0", "pf-v0"])
def test_the_first_shipped_networks_score_alike(observation, name):
    assert_same_scores(dc_agents.load(name).network, observation)


@pytest.mark.parametrize(("linear", "layers"), list(itertools.product(FLAGS, (1, 3))))
def test_a_learned_search_corrects_alike(linear, layers):
    network = new_network(kind="learned-search", width=5, layers=layers, linear=linear)
    shape, generator = network.architecture, torch.Generator()
    inputs = torch.randn(len(network.columns["offers"]), 300, generator=generator)
    assert not network(inputs.T).any()
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, generator=generator)
    found = perceptron(inputs.numpy(), weights_of(network).flat, shape.width, shape.hidden_layers)
    np.testing.assert_allclose(found, network(inputs.T).detach(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("inputs", "rows"), [(0, 3), (1, 0), (3, 1), (4, 256), (9, 600)])
def test_a_dense_layer_is_a_matrix_product(inputs, rows):
    rng = np.random.default_rng(0)
    values, weight, bias = (
        rng.standard_normal(shape, np.float32) for shape in ((inputs, rows), (5, inputs), 5)
    )
    expected = weight @ values + bias[:, None]
    np.testing.assert_allclose(dense(values, weight, bias, False), expected, atol=1e-5)
    np.testing.assert_allclose(dense(values, weight, bias, True), expected.clip(0), atol=1e-5)


@pytest.mark.parametrize("rectified", FLAGS)
def test_a_wide_layer_gives_a_row_the_same_bits_among_few_rows_as_among_many(rectified):
    rng = np.random.default_rng(0)
    values, weight, bias = (rng.standard_normal(shape, np.float32) for shape in ((67, 100), (64, 67), 64))
    among_many = dense(values, weight, bias, rectified)
    for rows in (0, 1, 7):
        among_few = dense(values[:, :rows].copy(), weight, bias, rectified)
        np.testing.assert_array_equal(among_few, among_many[:, :rows])
