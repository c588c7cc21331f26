"""A checkpoint: weights as safetensors, with a header of JSON, so that loading runs no code."""

import dataclasses
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from dc_agents.model.network import Architecture, TupleNetwork
from dc_agents.run_folder import find_checkpoint
from dc_gym.errors import InputError
from dc_gym.objectives import objective_named
from dc_gym.support import storage
from dc_gym.support.storage import PathLike

VERSION = 1


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A network, the environment that it acts in, and what its training needs in order to go on.

    Attributes:
        env: the environment's arguments, such as `moves` and `gains`, without the scenario.
        curve: the learning curve up to this point.
        optimizer: the optimiser's tensors by name.
    """

    network: TupleNetwork
    objective: str
    env: Mapping[str, Any]
    curve: Sequence[Mapping[str, float]] = ()
    optimizer: Mapping[str, Tensor] = dataclasses.field(default_factory=dict)

    def to_bytes(self) -> bytes:
        tensors = {
            f"{part}.{name}": tensor.detach().cpu().contiguous()
            for part, named in (("network", self.network.state_dict()), ("optimizer", self.optimizer))
            for name, tensor in named.items()
        }
        header = storage.stamp("checkpoint", VERSION) | {
            "objective": self.objective,
            "env": dict(self.env),
            "architecture": dataclasses.asdict(self.network.architecture),
            "columns": self.network.columns,
            "curve": list(self.curve),
        }
        header["checksum"] = _checksum(header, tensors)
        return safetensors.torch.save(tensors, {"dc-gym": json.dumps(header, allow_nan=False)})

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        with storage.atomic_path(path, overwrite=overwrite) as temporary:
            temporary.write_bytes(self.to_bytes())

    @classmethod
    def load(cls, source: PathLike) -> "Checkpoint":
        """From a file, a run's folder or a shipped policy's name."""
        path = find_checkpoint(source)
        with storage.reading(path, "checkpoint"):
            content = path.read_bytes()
        return cls.from_bytes(content, path)

    @classmethod
    def from_bytes(cls, content: bytes, source: PathLike = "the checkpoint") -> "Checkpoint":
        with storage.reading(source, "checkpoint"):
            tensors = safetensors.torch.load(content)
            header = storage.check_stamp(source, _header(content), "checkpoint", VERSION)
            if header.pop("checksum") != _checksum(header, tensors):
                raise ValueError("its checksum does not match")
            try:
                # Building a network draws initial weights, which must not move the caller's random state.
                with torch.random.fork_rng(devices=[]):
                    network = TupleNetwork(Architecture(**header["architecture"]), header["columns"])
            except InputError as error:
                raise InputError(f"cannot use {source}: {error}") from error
            network.load_state_dict(_part(tensors, "network"))
            if not all(weights.isfinite().all() for weights in network.parameters()):
                raise ValueError("some weights are not finite")
            objective = objective_named(header["objective"]).name
            return cls(network, objective, dict(header["env"]), header["curve"], _part(tensors, "optimizer"))


def _header(content: bytes) -> Any:
    """Our part of a safetensors header, which the library gives only for files."""
    length = int.from_bytes(content[:8], "little")
    return json.loads(json.loads(content[8 : 8 + length]).get("__metadata__", {}).get("dc-gym", "null"))


def _part(tensors: Mapping[str, Tensor], part: str) -> dict[str, Tensor]:
    return {name.removeprefix(f"{part}."): each for name, each in tensors.items() if name.startswith(part)}


def _checksum(header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> int:
    checksum = zlib.crc32(json.dumps(header).encode())
    for name in sorted(tensors):
        checksum = zlib.crc32(tensors[name].numpy().tobytes(), checksum)
    return checksum
