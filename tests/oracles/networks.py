"""Untrained networks whose scores differ from move to move."""

import torch

from dc_agents.graph.network import Architecture, TupleNetwork


def random_network(seed=0, **shape):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = TupleNetwork(Architecture(**shape))
        torch.nn.init.normal_(network.score.weight, std=0.3)
    return network
