"""What a run writes at each checkpoint: the weights, and the learning curve as CSV and for TensorBoard."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_gym.support import storage
from dc_gym.tasks.table import task_named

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

    It touches nothing before the first checkpoint, and runs that it replaces stay whole until the first
    trained weights arrive. Then they all go, so that resuming cannot take an old seed for a new one.

    Args:
        settings: by folder, what to record of each run.
        replaces: whether the runs start anew, in place of any that the folders hold.
    """

    def __init__(self, settings: Mapping[Path, Mapping[str, Any]], replaces: bool) -> None:
        self._settings = settings
        self._writers: dict[Path, SummaryWriter] = {}
        self._held_back: list[tuple[Path, Checkpoint]] = []
        self._replaces, self._has_begun = replaces, False
        self._keeps_old = replaces and any((folder / run_folder.BEST).exists() for folder in settings)

    def record(self, folder: Path, checkpoint: Checkpoint) -> None:
        self._held_back.append((folder, checkpoint))
        if self._keeps_old and not self._has_begun:
            if checkpoint.steps == 0:
                return
            # On a full disk this fails while the old run is still there.
            with storage.atomic_path(folder / run_folder.BEST, overwrite=True) as temporary:
                temporary.write_bytes(checkpoint.to_bytes())
                self._begin()
        elif not self._has_begun:
            self._begin()
        while self._held_back:
            self._write(*self._held_back.pop(0))

    def _begin(self) -> None:
        self._has_begun = True
        for folder, settings in self._settings.items():
            if self._replaces:
                run_folder.remove_run(folder)
            run_folder.write_settings(folder, settings)

    def _write(self, folder: Path, checkpoint: Checkpoint) -> None:
        """The last checkpoint is written last, so a kill before that only repeats some work."""
        *earlier, row = checkpoint.curve
        if all(row["utility"] >= each["utility"] for each in earlier):
            dataclasses.replace(checkpoint, optimizer={}).save(folder / run_folder.BEST, overwrite=True)
        run_folder.write_curve(folder, checkpoint.curve)
        cases = "seen_cases" if row.get("seen") else "validation"
        tags = {name: f"{cases if name in ('share', 'utility') else 'train'}/{name}" for name in row}
        scalars = {tags[name]: row[name] for name in row.keys() - {"steps", "expert", "untuned", "seen"}}
        self._plot(folder / run_folder.TENSORBOARD / "policy", checkpoint.steps, scalars)
        # TensorBoard draws two folders' values of one tag in one chart, so the reference is a line in it.
        line = {tags["utility"]: row["expert"]} | ({tags["share"]: 1.0} if "share" in row else {})
        name = task_named(checkpoint.task).goal(checkpoint.objective).reference
        name += "-untuned" if row.get("untuned") else ""
        self._plot(folder / run_folder.TENSORBOARD / name, checkpoint.steps, line)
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
