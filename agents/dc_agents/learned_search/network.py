"""The network of the kind "ascent", in torch. `inference.ascent` plays it."""

from torch import Tensor, nn

from dc_agents.architecture import Architecture


class MoveNetwork(nn.Module):
    """Corrects the logarithm of each move's exact gain. A new one corrects nothing."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture, self.columns = architecture, architecture.default_columns()
        layers = architecture.linear_layers(self.columns)
        sizes = [size for name, size in layers.items() if not name.startswith("value.")]
        direct, *others = (nn.Linear(inputs, outputs) for outputs, inputs, _ in sizes)
        self.direct, self.hidden = direct, nn.ModuleList(others[:-1])
        self.score = others[-1] if others else None
        for layer in (direct, *others[-1:]):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        """(moves, inputs) -> (moves,). `columns["offers"]` names the inputs."""
        corrections = self.direct(inputs)
        for layer in self.hidden:
            inputs = layer(inputs).relu()
        return (corrections if self.score is None else corrections + self.score(inputs))[:, 0]
