"""A checkpoint's file: safetensors with a header of JSON, so that loading runs no code."""

import dataclasses
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import safetensors.numpy

from dc_agents.architecture import Architecture, ColumnNames
from dc_agents.run_folder import find_checkpoint
from dc_gym.errors import prefixed
from dc_gym.support import storage
from dc_gym.support.storage import PathLike
from dc_gym.tasks.table import task_named
from dc_gym.utility import Utility

VERSION = 3

Tensors = Mapping[str, np.ndarray]
Seen = Mapping[str, Sequence[Sequence[Any]]]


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
    def from_tensors(cls, architecture: Architecture, columns: ColumnNames, tensors: Tensors) -> Self:
        shapes = architecture.shapes(columns)
        if {name: tensor.shape for name, tensor in tensors.items()} != shapes:
            raise ValueError("its weights do not fit its architecture")
        flat = np.concatenate([tensors[name].ravel() for name in shapes], dtype=np.float32)
        return cls(architecture, columns, flat)

    def tensors(self) -> dict[str, np.ndarray]:
        """Views of `flat`, under torch's names."""
        shapes = self.architecture.shapes(self.columns)
        parts = np.split(self.flat, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


@dataclasses.dataclass(frozen=True, eq=False)
class Checkpoint:
    """A network, the problem that it is for, and what its training needs in order to go on.

    Attributes:
        env: the environment's arguments, such as `moves` and `gains`, without the source.
        curve: the learning curve up to this point.
        optimizer: the optimiser's tensors by name.
        seen: the parts of given cases that it met, for "train" and "validation". Older files do not say.
    """

    weights: Weights
    task: str
    objective: str
    env: Mapping[str, Any]
    curve: Sequence[Mapping[str, float]] = ()
    optimizer: Tensors = dataclasses.field(default_factory=dict)
    seen: Seen | None = None

    @property
    def steps(self) -> int:
        return int(self.curve[-1]["steps"]) if self.curve else 0

    def as_start(self) -> Self:
        """The weights, for another run to begin with."""
        return dataclasses.replace(self, curve=(), optimizer={})

    def under(self, utility: Utility | None) -> Self:
        """The same in an environment with a user's utility, which no file can hold."""
        return self if utility is None else dataclasses.replace(self, env={**self.env, "utility": utility})

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        storage.write_bytes(path, self.to_bytes(), overwrite=overwrite)

    def to_bytes(self) -> bytes:
        parts = {"network": self.weights.tensors(), "optimizer": self.optimizer}
        tensors = {f"{part}.{name}": each for part, named in parts.items() for name, each in named.items()}
        header = storage.stamp("checkpoint", VERSION) | {
            "task": self.task,
            "objective": self.objective,
            "env": dict(self.env),
            "architecture": dataclasses.asdict(self.weights.architecture),
            "columns": self.weights.columns,
            "curve": list(self.curve),
            "seen": self.seen,
        }
        header["checksum"] = _checksum(header, tensors)
        return safetensors.numpy.save(tensors, {"dc-gym": json.dumps(header, allow_nan=False)})

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """From a file, a run's folder or a shipped policy's name."""
        path = find_checkpoint(source)
        with storage.reading(path, "checkpoint"):
            content = path.read_bytes()
            tensors = safetensors.numpy.load(content)
            header = storage.check_stamp(path, _header(content), "checkpoint", VERSION)
            if header.pop("checksum") != _checksum(header, tensors):
                raise ValueError("its checksum does not match")
            with prefixed(f"cannot use {path}"):
                architecture = Architecture(**header["architecture"])
                weights = Weights.from_tensors(architecture, header["columns"], _part(tensors, "network"))
                task = task_named(header.get("task") or _task_of_version_2(weights))
            if not np.isfinite(weights.flat).all():
                raise ValueError("some weights are not finite")
            problem = task.name, task.objective(header["objective"]), dict(header["env"])
            return cls(weights, *problem, header["curve"], _part(tensors, "optimizer"), header.get("seen"))


def _task_of_version_2(weights: Weights) -> str:
    has_frames = weights.architecture.kind == "lookahead" or "previous" in weights.columns.get("tuples", ())
    return "frames" if has_frames else "snapshot"


def _header(content: bytes) -> Any:
    """Our part of a safetensors header, which the library gives only for files."""
    length = int.from_bytes(content[:8], "little")
    return json.loads(json.loads(content[8 : 8 + length]).get("__metadata__", {}).get("dc-gym", "null"))


def _part(tensors: Tensors, part: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(f"{part}."): each for name, each in tensors.items() if name.startswith(part)}


def _checksum(header: Mapping[str, Any], tensors: Tensors) -> int:
    checksum = zlib.crc32(json.dumps(header).encode())
    for name in sorted(tensors):
        checksum = zlib.crc32(tensors[name].tobytes(), checksum)
    return checksum
