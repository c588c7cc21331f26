"""A scorer in torch. `controller` plays it."""

import torch
from torch import Tensor, nn

from dc_agents.architecture import Architecture, ColumnNames
from dc_agents.training.networks import Perceptron

# A return adds up tens of rewards, and small steps would take long to reach that size.
_VALUE_SCALE = 10.0


class ScorerNetwork(Perceptron):
    """Scores each row by itself: a weighted sum of its columns, plus a correction from the hidden layers.

    The value, which only training uses, reads the mean row and the row that the policy expects to take.
    """

    def __init__(self, architecture: Architecture, columns: ColumnNames) -> None:
        super().__init__(architecture, columns)
        sizes = [size for name, size in architecture.linear_layers(columns).items() if "value." in name]
        first, second, last = (nn.Linear(inputs, outputs) for outputs, inputs, _ in sizes)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.value = nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        """(batch, actions, features) -> the scores (batch, actions) and the values (batch,)."""
        scores = super().forward(rows)
        chances = scores.detach().softmax(dim=1)
        pooled = torch.stack([chances, torch.full_like(chances, 1 / rows.shape[1])], dim=1) @ rows
        return scores, _VALUE_SCALE * self.value(pooled.flatten(1))[:, 0]
