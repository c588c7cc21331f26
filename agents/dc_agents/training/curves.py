"""What a run writes at each checkpoint: the weights, and the learning curve as CSV and for TensorBoard."""

from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from dc_agents.model import checkpoint as files
from dc_agents.model.checkpoint import Checkpoint
from dc_baselines.solver import EXPERTS


class Recorder:
    """Writes a run's checkpoints into its folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, SummaryWriter] = {}

    def record(self, checkpoint: Checkpoint) -> None:
        """The last checkpoint is written last, so a kill before that only repeats some work."""
        *earlier, row = checkpoint.curve
        if all(row["share"] >= each["share"] for each in earlier):
            best = Checkpoint(checkpoint.network, checkpoint.objective, checkpoint.env, checkpoint.curve)
            best.save(self._folder / files.BEST, overwrite=True)
        files.write_curve(self._folder, checkpoint.curve)
        scalars = {_tag(name): value for name, value in row.items() if name not in ("steps", "expert")}
        self._plot("policy", int(row["steps"]), scalars)
        # TensorBoard draws two folders' values of one tag in one chart, which makes the expert a line in it.
        line = {_tag("share"): 1.0, _tag("utility"): row["expert"]}
        self._plot(EXPERTS[checkpoint.objective], int(row["steps"]), line)
        checkpoint.save(self._folder / files.LAST, overwrite=True)

    def _plot(self, name: str, steps: int, scalars: dict[str, float]) -> None:
        if name not in self._writers:
            self._writers[name] = SummaryWriter(
                str(self._folder / files.TENSORBOARD / name), purge_step=steps
            )
        for tag, value in scalars.items():
            self._writers[name].add_scalar(tag, value, steps)
        self._writers[name].flush()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        for writer in self._writers.values():
            writer.close()


def _tag(column: str) -> str:
    return f"{'validation' if column in ('share', 'utility') else 'train'}/{column}"
