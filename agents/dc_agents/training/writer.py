"""What a run writes at each checkpoint: the weights, and the learning curve as CSV and for TensorBoard."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from dc_agents import run_folder
from dc_agents.training.networks import Checkpoint
from dc_gym.objectives import OBJECTIVES
from dc_gym.support import storage

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def claimed(out: Path, folders: list[Path], overwrite: bool) -> Iterator[None]:
    """Keep other commands out of the runs' folders, which must be free unless `overwrite`."""
    with contextlib.ExitStack() as stack:
        for folder in folders:
            if not folder.exists():
                stack.callback(_remove_if_empty, folder)
            stack.enter_context(storage.locked(folder))
            storage.refuse_existing(folder, overwrite)
        others = {path.parent for path in out.glob(f"seed-*/{run_folder.BEST}")} - set(folders)
        if others:
            names = ", ".join(sorted(each.name for each in others))
            logger.warning("%s keeps %s from before, which compare takes for seeds of this run", out, names)
        yield


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


class RunWriter:
    """Writes the checkpoints of one command's runs into their folders.

    Runs that it replaces stay whole until the first trained weights arrive. Then they all go, so that
    resuming cannot take an old seed for a new one.

    Args:
        settings: by folder, what to record of each run.
        replaces: whether the runs start anew, in place of any that the folders hold.
    """

    def __init__(self, settings: Mapping[Path, Mapping[str, Any]], replaces: bool) -> None:
        self._settings = settings
        self._writers: dict[Path, SummaryWriter] = {}
        self._held_back: list[tuple[Path, bytes]] = []
        self._keeps_old = replaces and any((folder / run_folder.BEST).exists() for folder in settings)
        if not self._keeps_old:
            self._begin(replaces)

    def _begin(self, replaces: bool) -> None:
        for folder, settings in self._settings.items():
            if replaces:
                run_folder.remove_run(folder)
            run_folder.write_settings(folder, settings)

    def record(self, folder: Path, checkpoint: Checkpoint) -> None:
        if self._keeps_old and checkpoint.curve[-1]["steps"] == 0:
            self._held_back.append((folder, checkpoint.to_bytes()))
            return
        if self._keeps_old:
            # On a full disk this fails while the old run is still there.
            with storage.atomic_path(folder / run_folder.BEST, overwrite=True) as temporary:
                temporary.write_bytes(checkpoint.to_bytes())
                self._begin(replaces=True)
            self._keeps_old = False
            for each, content in self._held_back:
                self._write(each, Checkpoint.from_bytes(content))
        self._write(folder, checkpoint)

    def _write(self, folder: Path, checkpoint: Checkpoint) -> None:
        """The last checkpoint is written last, so a kill before that only repeats some work."""
        *earlier, row = checkpoint.curve
        if all(_merit(row) >= _merit(each) for each in earlier):
            dataclasses.replace(checkpoint, optimizer={}).save(folder / run_folder.BEST, overwrite=True)
        run_folder.write_curve(folder, checkpoint.curve)
        scalars = {_tag(name): value for name, value in row.items() if name not in ("steps", "expert")}
        self._plot(folder / run_folder.TENSORBOARD / "policy", int(row["steps"]), scalars)
        # TensorBoard draws two folders' values of one tag in one chart, which makes the expert a line in it.
        line = {_tag("share"): 1.0, _tag("utility"): row["expert"]}
        network = checkpoint.network
        expert = OBJECTIVES[checkpoint.objective].expert_for(
            network.architecture.is_over_frames(network.columns)
        )
        self._plot(folder / run_folder.TENSORBOARD / expert, int(row["steps"]), line)
        checkpoint.save(folder / run_folder.LAST, overwrite=True)

    def _plot(self, folder: Path, steps: int, scalars: dict[str, float]) -> None:
        if folder not in self._writers:
            self._writers[folder] = SummaryWriter(str(folder), purge_step=steps)
        for tag, value in scalars.items():
            self._writers[folder].add_scalar(tag, value, steps)
        self._writers[folder].flush()

    def __enter__(self) -> "RunWriter":
        return self

    def __exit__(self, *_: object) -> None:
        for writer in self._writers.values():
            writer.close()


def _merit(row: Mapping[str, float]) -> tuple[float, float]:
    """The share is always 1 where the expert earns nothing, as it may under costly stalls."""
    return row["share"], row["utility"]


def _tag(column: str) -> str:
    return f"{'validation' if column in ('share', 'utility') else 'train'}/{column}"
