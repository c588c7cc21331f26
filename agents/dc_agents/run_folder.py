"""A run's folder: where its checkpoints are, and its settings and learning curve as JSON and CSV."""

import csv
import io
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from dc_agents.kinds import FORMER_NAMES
from dc_gym.errors import InputError
from dc_gym.support import storage
from dc_gym.support.storage import PathLike

VERSION = 2
RUN, CURVE, BEST, LAST = "run.json", "curve.csv", "best.safetensors", "last.safetensors"
TENSORBOARD = "tensorboard"
SHIPPED = Path(__file__).parent / "weights"

_PACKAGES = ("dc-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


def shipped_names() -> dict[str, str]:
    """Each name of a shipped policy, and the version that it stands for. A bare name is the newest."""
    folders = (path.parent.name for path in SHIPPED.glob(f"*/{BEST}"))
    versions = sorted(folders, key=lambda name: (len(name), name))
    newest = {name.rpartition("-v")[0]: name for name in versions}
    return dict(sorted((newest | {name: name for name in versions}).items()))


def find_checkpoint(source: PathLike) -> Path:
    """The file that a shipped policy's name, a run's folder or a checkpoint's own path stands for."""
    shipped = shipped_names()
    if isinstance(source, str) and source in shipped:
        return SHIPPED / shipped[source] / BEST
    path = Path(source)
    if not path.exists():
        raise InputError(f"{source} is neither a shipped policy ({', '.join(shipped)}) nor a run's folder")
    if path.is_dir() and not (path / BEST).exists():
        seeds = sorted(path.glob(f"*/{BEST}"))
        hint = f". Name one of the runs in it, such as {seeds[0].parent}" if seeds else ""
        raise InputError(f"{source} is not a run's folder: it has no {BEST}{hint}")
    return path / BEST if path.is_dir() else path


def write_settings(folder: PathLike, settings: Mapping[str, Any]) -> None:
    """Record what a run was asked to do, and with which versions."""
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    storage.write_json(Path(folder) / RUN, "run", VERSION, {**settings, "versions": versions}, overwrite=True)


def read_settings(folder: PathLike) -> dict[str, Any]:
    settings = storage.read_json(Path(folder) / RUN, "run", VERSION)
    if settings["version"] == 1 and "recipe" in settings:
        with storage.reading(Path(folder) / RUN, "run"):
            _upgrade(settings, settings["recipe"])
    return settings


def _upgrade(settings: dict[str, Any], recipe: dict[str, Any]) -> None:
    """Version 1 named no task and no trainer, and had other fingerprints."""
    recipe["task"] = "snapshot" if recipe.get("world") is None else "frames"
    if "imitate" in settings:
        settings["weights"] = settings.pop("imitate")
    else:
        recipe["trainer"] = "cloning"
    if recipe.get("scenario") == "family":
        recipe["scenario"] = {"name": "family"}
    kind = recipe["network"].get("kind", "graph")
    recipe["network"]["kind"] = FORMER_NAMES.get(kind, kind)
    for described in (recipe.get("utility"), settings.get("expert")):
        (described or {}).pop("fingerprint", None)


def shareable_name(source: PathLike) -> str:
    """A shipped policy with its version, or a path with no folder above the working one."""
    if isinstance(source, str) and source in shipped_names():
        return shipped_names()[source]
    path, here = Path(source).resolve(), Path.cwd().resolve()
    return path.relative_to(here).as_posix() if path.is_relative_to(here) else path.name


def write_curve(folder: PathLike, curve: Sequence[Mapping[str, float]]) -> None:
    """Write the learning curve, whose cells are all numbers."""
    text, columns = io.StringIO(), dict.fromkeys(name for row in curve for name in row)
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(curve)
    storage.write_text(Path(folder) / CURVE, text.getvalue(), overwrite=True)


def read_curve(folder: PathLike) -> list[dict[str, float]]:
    path = Path(folder) / CURVE
    with storage.reading(path, "curve"), path.open(encoding="utf-8-sig", newline="") as file:
        return [{name: float(cell) for name, cell in row.items() if cell} for row in csv.DictReader(file)]


def remove_run(folder: Path) -> None:
    """Clear a folder of a run's files, and of nothing else."""
    events = folder.glob(f"{TENSORBOARD}/*/events.out.*")
    for path in [*(folder / name for name in (LAST, BEST, CURVE, RUN)), *events]:
        path.unlink(missing_ok=True)
