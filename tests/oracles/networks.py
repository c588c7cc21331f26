"""Untrained networks whose scores differ from move to move."""

import torch

from dc_agents.architecture import Architecture
from dc_agents.kinds import KINDS


def new_network(task="snapshot", **shape):
    architecture = Architecture(**shape)
    kind = KINDS[architecture.kind]
    return kind.network(architecture, kind.columns(task, "wsr"))


def random_network(seed=0, **shape):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = new_network(**shape)
        torch.nn.init.normal_(network.score.weight, std=0.3)
    return network
