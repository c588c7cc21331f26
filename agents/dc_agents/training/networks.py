"""A checkpoint with its network in torch, for training. `inference.stored` has the file's format."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dc_agents.architecture import LOOKAHEAD
from dc_agents.checkpoint import Stored, Weights
from dc_agents.graph.network import TupleNetwork
from dc_agents.learned_search.network import MoveNetwork
from dc_agents.lookahead.network import LookaheadNetwork
from dc_gym.support import storage
from dc_gym.support.storage import PathLike

Network = TupleNetwork | MoveNetwork


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A network, the environment that it acts in, and what its training needs in order to go on.

    Attributes:
        env: the environment's arguments, such as `moves` and `gains`, without the scenario.
        curve: the learning curve up to this point.
        optimizer: the optimiser's tensors by name.
    """

    network: Network
    objective: str
    env: Mapping[str, Any]
    curve: Sequence[Mapping[str, float]] = ()
    optimizer: Mapping[str, Tensor] = dataclasses.field(default_factory=dict)

    def to_bytes(self) -> bytes:
        weights, optimizer = weights_of(self.network), _arrays(self.optimizer)
        return Stored(weights, self.objective, self.env, self.curve, optimizer).to_bytes()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        storage.write_bytes(path, self.to_bytes(), overwrite=overwrite)

    @classmethod
    def load(cls, source: PathLike) -> "Checkpoint":
        """From a file, a run's folder or a shipped policy's name."""
        return cls._of(Stored.load(source))

    @classmethod
    def from_bytes(cls, content: bytes, source: PathLike = "the checkpoint") -> "Checkpoint":
        return cls._of(Stored.from_bytes(content, source))

    @classmethod
    def _of(cls, stored: Stored) -> "Checkpoint":
        network, optimizer = network_of(stored.weights), _tensors(stored.optimizer)
        return cls(network, stored.objective, stored.env, stored.curve, optimizer)


def weights_of(network: Network) -> Weights:
    """A copy that the compiled passes can run."""
    return Weights.from_tensors(network.architecture, network.columns, _arrays(network.state_dict()))


def network_of(weights: Weights) -> Network:
    """A copy that torch can train."""
    shape = weights.architecture
    # Building a network draws initial weights, which must not move the caller's random state.
    with torch.random.fork_rng(devices=[]):
        of_moves = LookaheadNetwork if shape.kind == LOOKAHEAD else MoveNetwork
        network = TupleNetwork(shape, weights.columns) if shape.is_graph else of_moves(shape)
    network.load_state_dict(_tensors(weights.tensors()))
    return network


def _arrays(tensors: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.detach().cpu().contiguous().numpy() for name, tensor in tensors.items()}


def _tensors(arrays: Mapping[str, np.ndarray]) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}
