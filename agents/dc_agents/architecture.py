"""What a network is, apart from the code that runs it. Torch and the compiled passes both follow this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dc_agents.kinds import FORMER_NAMES, KINDS
from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice, check_flag
from dc_gym.support.settings import Settings, integer, setting

ColumnNames = Mapping[str, Sequence[str]]
Layers = dict[str, tuple[int, int, bool]]


def check_kind(name: str, value: Any) -> str:
    return check_choice(name, FORMER_NAMES.get(str(value), value), KINDS)


@dataclass(frozen=True)
class Architecture(Settings):
    """The shape of a network, which is a recipe's table `[network]`.

    Attributes:
        kind: One of
            - "graph", which scores the environment's moves from its observation;
            - "per-user", the same network over frames, for `actions="all"`;
            - "learned-search", which corrects the exact gains of a local search on one instance;
            - "lookahead", which adds to each move's exact gain what it is worth in later frames;
            - "scorer", one small network for every row of an observation with a row for each action.
        width: Numbers kept for each tuple, or in each hidden layer. Most of the cost grows with its square.
        cell_width: Numbers kept for each pico and macro, or in the hidden layers of a critic.
        layers: Rounds of messages between tuples, users and cells, or hidden layers.
        linear: Score by a weighted sum of the inputs. The value, which only training uses, stays a network.
        sees_blocked: Whether a graph network reads the tuples that are neither legal nor held. A policy that
            only adds can never take one later, and runs about twice as fast without them.
    """

    width: int = integer(32, 1, 1024)
    cell_width: int = integer(32, 1, 1024)
    layers: int = integer(2, 1, 32)
    linear: bool = setting(False, check_flag)
    sees_blocked: bool = setting(True, check_flag)
    kind: str = setting("graph", check_kind)

    @property
    def hidden_layers(self) -> int:
        return 0 if self.linear else self.layers

    def linear_layers(self, columns: ColumnNames) -> Layers:
        """Each layer by its name in torch: its outputs, its inputs, and whether it has a bias."""
        return KINDS[self.kind].layers(self, columns)

    def perceptron_layers(self, stored: Sequence[str], inputs: Sequence[str]) -> Layers:
        """Those of `dense.perceptron`, for a network that was made for the `stored` names of its inputs."""
        if list(stored) != list(inputs):
            raise InputError(f"this version of dc-gym gives the {self.kind} other inputs than it trained on")
        layers = {"direct": (1, len(inputs), True)}
        for index in range(self.hidden_layers):
            layers[f"hidden.{index}"] = self.width, self.width if index else len(inputs), True
        return layers if self.linear else layers | {"score": (1, self.width, True)}

    def shapes(self, columns: ColumnNames) -> dict[str, tuple[int, ...]]:
        """Each tensor's, in the order of the layers."""
        shapes: dict[str, tuple[int, ...]] = {}
        for name, (outputs, inputs, has_bias) in self.linear_layers(columns).items():
            shapes[f"{name}.weight"] = outputs, inputs
            if has_bias:
                shapes[f"{name}.bias"] = (outputs,)
        return shapes
