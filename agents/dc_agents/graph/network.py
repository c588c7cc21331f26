"""The graph network in torch. Its weights are shared, so it fits a network of any size."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from dc_agents.architecture import Architecture, ColumnNames
from dc_agents.graph.forward import Pass
from dc_agents.graph.groups import Groups
from dc_agents.graph.layers import places_of
from dc_agents.training.networks import modules_of
from dc_gym.errors import InputError

# Moves start well above stopping, or a new policy's episodes would end before they taught much.
_INITIAL_SCORE = -1.5


class TupleNetwork(nn.Module):
    """Scores each move of `actions="move"` or each wish of `"all"`, and estimates the return to come.

    Stopping has a fixed score, and every other score depends only on the move's surroundings. So a
    score means the same in a network of any size.
    """

    def __init__(self, architecture: Architecture, columns: ColumnNames) -> None:
        super().__init__()
        if architecture.kind == "per-user" and not architecture.sees_blocked:
            raise InputError("the kind 'per-user' needs sees_blocked, since any tuple may be wished")
        self.architecture, self.columns, self.places = architecture, columns, places_of(columns)
        layers, cell = architecture.linear_layers(columns), architecture.cell_width
        self.embed = modules_of(layers, "embed.")
        self.layers = nn.ModuleList(modules_of(layers, f"layers.{at}.") for at in range(architecture.layers))
        self.score = nn.Linear(layers["score"][1], 2)
        nn.init.zeros_(self.score.weight)
        nn.init.constant_(self.score.bias, _INITIAL_SCORE)
        self.value = nn.Sequential(nn.Linear(2 * cell, cell), nn.ReLU(), nn.Linear(cell, 1))

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """From a batch of observations, the unmasked scores (batch, actions) and the values (batch,)."""
        graph = _TorchPass(self, observation)
        scores, picos, macros = graph.run()
        # Utility is a sum over cells, so the value is one too.
        pico_value = self.value(graph.join(picos, graph.spread("macros", macros)))
        return scores, graph.sum("network", graph.sum("macros", pico_value))[:, 0]


class _TorchPass(Pass):
    def __init__(self, network: TupleNetwork, observation: Mapping[str, Tensor]) -> None:
        super().__init__(torch, network, observation)
        self._layers = dict(network.named_modules())
        self._groups = {
            key: Groups(group, len(self.rows[key]), ordered=key in ("users", "network"))
            for key, group in self.group.items()
        }

    def columns(self, features: Tensor, rows: Tensor, places: list[int]) -> Tensor:
        return features.index_select(0, rows).T.contiguous().index_select(0, rows.new_tensor(places))

    def apply(self, layer: str, vectors: Tensor) -> Tensor:
        return self._layers[layer](vectors)

    def rectify(self, vectors: Tensor) -> Tensor:
        return vectors.relu_()

    def sum(self, key: str, vectors: Tensor) -> Tensor:
        return self._groups[key].sum(vectors)

    def spread(self, key: str, vectors: Tensor) -> Tensor:
        return self._groups[key].spread(vectors)
