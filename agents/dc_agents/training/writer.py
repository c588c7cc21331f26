"""What a run writes at each checkpoint: the weights, and the learning curve as CSV and for TensorBoard."""

import contextlib
import dataclasses
import itertools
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


def write_runs(
    settings: Mapping[Path, Mapping[str, Any]], checkpoints: Iterator[tuple[Path, Checkpoint]], replaces: bool
) -> None:
    """Write the checkpoints of one command's runs into their folders, with what to record of each run.

    It touches nothing before the first checkpoint, and runs that it `replaces` stay whole until the first
    trained weights arrive. Then they all go, so that resuming cannot take an old seed for a new one.
    """
    keeps_old, first = replaces and any((each / run_folder.BEST).exists() for each in settings), []
    for folder, checkpoint in checkpoints:
        first.append((folder, checkpoint))
        if checkpoint.steps or not keeps_old:
            break
    else:
        return
    with contextlib.ExitStack() as stack:
        if keeps_old:  # On a full disk this fails while the old run is still there.
            temporary = stack.enter_context(storage.atomic_path(folder / run_folder.BEST, overwrite=True))
            temporary.write_bytes(checkpoint.to_bytes())
        for folder, recorded in settings.items():
            if replaces:
                run_folder.remove_run(folder)
            run_folder.write_settings(folder, recorded)
    with contextlib.ExitStack() as stack:
        boards: dict[Path, SummaryWriter] = {}
        for folder, checkpoint in itertools.chain(first, checkpoints):
            *earlier, row = checkpoint.curve
            if all(row["utility"] >= each["utility"] for each in earlier):
                dataclasses.replace(checkpoint, optimizer={}).save(folder / run_folder.BEST, overwrite=True)
            run_folder.write_curve(folder, checkpoint.curve)
            for name, scalars in _lines(checkpoint).items():
                if (path := folder / run_folder.TENSORBOARD / name) not in boards:
                    boards[path] = stack.enter_context(SummaryWriter(str(path), purge_step=checkpoint.steps))
                for tag, value in scalars.items():
                    boards[path].add_scalar(tag, value, checkpoint.steps)
                boards[path].flush()
            # This is written last, so a kill before it only repeats some work.
            checkpoint.save(folder / run_folder.LAST, overwrite=True)


def _lines(checkpoint: Checkpoint) -> dict[str, dict[str, float]]:
    """The policy's and the reference's values by tag. TensorBoard draws those of one tag in one chart."""
    row, reference = checkpoint.curve[-1], task_named(checkpoint.task).goal(checkpoint.objective).reference
    cases = "seen_cases" if row.get("seen") else "validation"
    tags = {name: f"{cases if name in ('share', 'utility') else 'train'}/{name}" for name in row}
    own = {tags[name]: row[name] for name in row.keys() - {"steps", "expert", "untuned", "seen"}}
    other = {tags["utility"]: row["expert"]} | ({tags["share"]: 1.0} if "share" in row else {})
    return {"policy": own, f"{reference}-untuned" if row.get("untuned") else reference: other}
