"""A lookahead's network in torch. `search` plays it."""

from torch import Tensor, nn

from dc_agents.architecture import Architecture, ColumnNames
from dc_agents.training.networks import Perceptron, modules_of

# A new network seldom makes a move that gains nothing at once.
_INITIAL_OUTPUT = -1.0


class LookaheadNetwork(Perceptron):
    """Scores a move, and has a value for each row, which only training uses."""

    def __init__(self, architecture: Architecture, columns: ColumnNames) -> None:
        super().__init__(architecture, columns)
        nn.init.constant_(self.direct.bias, _INITIAL_OUTPUT)
        self.value = modules_of(architecture.linear_layers(columns), "value.")
        nn.init.zeros_(self.value["out"].get_parameter("weight"))

    def values(self, users: Tensor) -> Tensor:
        """(..., 2, users, inputs) -> (..., 2, users): before each frame's search, and after it.

        A row also sees the mean of all rows. Its next user may come anywhere, and will need room there.
        """
        own = self.value["embed"](users).relu_()
        both = self.value["own"](own) + self.value["all"](own.mean(dim=-2, keepdim=True))
        return self.value["out"](both.relu_())[..., 0]
