"""A run's folder: weights as safetensors and everything else as JSON or CSV, so loading runs no code."""

import csv
import dataclasses
import io
import json
import platform
import zlib
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from dc_agents.model.network import Architecture, TupleNetwork
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.checks import check_choice
from dc_gym.support.storage import PathLike

VERSION = 1
RUN, CURVE, BEST, LAST = "run.json", "curve.csv", "best.safetensors", "last.safetensors"
TENSORBOARD = "tensorboard"
SHIPPED = Path(__file__).parents[1] / "weights"

_PACKAGES = ("dc-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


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
    def load(cls, path: PathLike) -> "Checkpoint":
        with storage.reading(path, "checkpoint"):
            content = Path(path).read_bytes()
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
            objective = check_choice("objective", header["objective"], ("wsr", "pf"))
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


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{BEST}"))


def find_checkpoint(source: PathLike) -> Path:
    """The file that a shipped policy's name, a run's folder or a checkpoint's own path stands for."""
    shipped = shipped_names()
    if isinstance(source, str) and source in shipped:
        return SHIPPED / source / BEST
    path = Path(source)
    if not path.exists():
        raise InputError(f"{source} is neither a shipped policy ({', '.join(shipped)}) nor a run's folder")
    if path.is_dir() and not (path / BEST).exists():
        seeds = sorted(path.glob(f"*/{BEST}"))
        hint = f". Name one of the runs in it, such as {seeds[0].parent}" if seeds else ""
        raise InputError(f"{source} is not a run's folder: it has no {BEST}{hint}")
    return path / BEST if path.is_dir() else path


def load_network(source: PathLike) -> TupleNetwork:
    """The network of a shipped policy, a run's folder or a checkpoint."""
    return Checkpoint.load(find_checkpoint(source)).network


def write_settings(folder: PathLike, settings: Mapping[str, Any]) -> None:
    """Record what a run was asked to do, and with which versions."""
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    storage.write_json(Path(folder) / RUN, "run", VERSION, {**settings, "versions": versions}, overwrite=True)


def read_settings(folder: PathLike) -> dict[str, Any]:
    return storage.read_json(Path(folder) / RUN, "run", VERSION)


def write_curve(folder: PathLike, curve: Sequence[Mapping[str, float]]) -> None:
    """Write the learning curve, whose cells are all numbers."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(name for row in curve for name in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(curve)
    storage.write_text(Path(folder) / CURVE, text.getvalue(), overwrite=True)


def read_curve(folder: PathLike) -> list[dict[str, float]]:
    path = Path(folder) / CURVE
    with storage.reading(path, "curve"), path.open(encoding="utf-8-sig", newline="") as file:
        return [{name: float(cell) for name, cell in row.items() if cell} for row in csv.DictReader(file)]


def remove_run(folder: Path) -> None:
    """Clear a folder of a run's files, and of nothing else."""
    for path in [
        *(folder / name for name in (LAST, BEST, CURVE, RUN)),
        *folder.glob(f"{TENSORBOARD}/*/events.out.*"),
    ]:
        path.unlink(missing_ok=True)
