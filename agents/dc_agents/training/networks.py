"""Networks in torch, which only training needs, to and from the plain `Weights` that policies run on."""

from typing import Any

import torch
from torch import Tensor, nn

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_agents.checkpoint import Weights
from dc_agents.kinds import KINDS


def modules_of(layers: Layers, prefix: str) -> nn.ModuleDict:
    """New torch layers for those whose names begin with `prefix`, under the rest of their names."""
    own = {name.removeprefix(prefix): size for name, size in layers.items() if name.startswith(prefix)}
    return nn.ModuleDict({name: nn.Linear(ins, outs, bias) for name, (outs, ins, bias) in own.items()})


class Perceptron(nn.Module):
    """`dense.perceptron` in torch. A new one gives 0. Layers whose names begin with "value." are left out."""

    def __init__(self, architecture: Architecture, columns: ColumnNames) -> None:
        super().__init__()
        self.architecture, self.columns = architecture, columns
        layers = architecture.linear_layers(columns)
        sizes = [size for name, size in layers.items() if not name.startswith("value.")]
        direct, *others = (nn.Linear(inputs, outputs) for outputs, inputs, _ in sizes)
        self.direct, self.hidden = direct, nn.ModuleList(others[:-1])
        self.score = others[-1] if others else None
        for layer in (direct, *others[-1:]):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        """(..., inputs) -> (...)"""
        direct = self.direct(inputs)
        for layer in self.hidden:
            inputs = layer(inputs).relu()
        return (direct if self.score is None else direct + self.score(inputs))[..., 0]


def weights_of(network: Any) -> Weights:
    """A copy that the compiled passes can run."""
    tensors = {name: tensor.cpu().numpy() for name, tensor in network.state_dict().items()}
    return Weights.from_tensors(network.architecture, network.columns, tensors)


def network_of(weights: Weights) -> Any:
    """A copy that torch can train."""
    # Building a network draws initial weights, which must not move the caller's random state.
    with torch.random.fork_rng(devices=[]):
        network = KINDS[weights.architecture.kind].network(weights.architecture, weights.columns)
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.tensors().items()})
    return network
