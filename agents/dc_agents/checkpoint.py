"""A checkpoint's file: safetensors with a header of JSON, so that loading runs no code."""

import dataclasses
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import safetensors.numpy

from dc_agents.architecture import GRAPH, Architecture, ColumnNames
from dc_agents.run_folder import find_checkpoint
from dc_gym.errors import prefixed
from dc_gym.objectives import objective_named
from dc_gym.support import storage
from dc_gym.support.storage import PathLike

VERSION = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Weights:
    """A network as plain data.

    Attributes:
        columns: the names of what it reads.
        flat: its tensors as one float32 vector, in the order of `Architecture.shapes`.
    """

    architecture: Architecture
    columns: ColumnNames
    flat: np.ndarray

    @classmethod
    def from_tensors(
        cls, architecture: Architecture, columns: ColumnNames, tensors: Mapping[str, np.ndarray]
    ) -> Self:
        shapes = architecture.shapes(columns)
        if {name: tensor.shape for name, tensor in tensors.items()} != shapes:
            raise ValueError("its weights do not fit its architecture")
        flat = np.concatenate([tensors[name].ravel() for name in shapes], dtype=np.float32)
        return cls(architecture, columns, flat)

    @property
    def over_frames(self) -> bool:
        return self.architecture.is_over_frames(self.columns)

    def tensors(self) -> dict[str, np.ndarray]:
        """Views of `flat`, under torch's names."""
        shapes = self.architecture.shapes(self.columns)
        parts = np.split(self.flat, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


@dataclasses.dataclass(frozen=True, eq=False)
class Stored:
    """What a checkpoint's file holds. `model.checkpoint.Checkpoint` is the same in torch, and says more."""

    weights: Weights
    objective: str
    env: Mapping[str, Any]
    curve: Sequence[Mapping[str, float]]
    optimizer: Mapping[str, np.ndarray]

    def to_bytes(self) -> bytes:
        parts = {"network": self.weights.tensors(), "optimizer": self.optimizer}
        tensors = {f"{part}.{name}": each for part, named in parts.items() for name, each in named.items()}
        architecture, version = dataclasses.asdict(self.weights.architecture), VERSION
        if architecture["kind"] == GRAPH:  # Then the first release can read it too.
            del architecture["kind"]
            version = VERSION if self.weights.over_frames else 1
        header = storage.stamp("checkpoint", version) | {
            "objective": self.objective,
            "env": dict(self.env),
            "architecture": architecture,
            "columns": self.weights.columns,
            "curve": list(self.curve),
        }
        header["checksum"] = _checksum(header, tensors)
        return safetensors.numpy.save(tensors, {"dc-gym": json.dumps(header, allow_nan=False)})

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """From a file, a run's folder or a shipped policy's name."""
        path = find_checkpoint(source)
        with storage.reading(path, "checkpoint"):
            content = path.read_bytes()
        return cls.from_bytes(content, path)

    @classmethod
    def from_bytes(cls, content: bytes, source: PathLike) -> Self:
        with storage.reading(source, "checkpoint"):
            tensors = safetensors.numpy.load(content)
            header = storage.check_stamp(source, _header(content), "checkpoint", VERSION)
            if header.pop("checksum") != _checksum(header, tensors):
                raise ValueError("its checksum does not match")
            with prefixed(f"cannot use {source}"):
                architecture = Architecture(**header["architecture"])
                weights = Weights.from_tensors(architecture, header["columns"], _part(tensors, "network"))
            if not np.isfinite(weights.flat).all():
                raise ValueError("some weights are not finite")
            objective = objective_named(header["objective"]).name
            return cls(weights, objective, dict(header["env"]), header["curve"], _part(tensors, "optimizer"))


def _header(content: bytes) -> Any:
    """Our part of a safetensors header, which the library gives only for files."""
    length = int.from_bytes(content[:8], "little")
    return json.loads(json.loads(content[8 : 8 + length]).get("__metadata__", {}).get("dc-gym", "null"))


def _part(tensors: Mapping[str, np.ndarray], part: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(f"{part}."): each for name, each in tensors.items() if name.startswith(part)}


def _checksum(header: Mapping[str, Any], tensors: Mapping[str, np.ndarray]) -> int:
    checksum = zlib.crc32(json.dumps(header).encode())
    for name in sorted(tensors):
        checksum = zlib.crc32(tensors[name].tobytes(), checksum)
    return checksum
