"""`dc-gym export`."""

from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import options


def command(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="A dataset's id.")],
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="The file to write.")],
    whole_frames: Annotated[
        bool, typer.Option("--whole-frames", help="Over frames, a row for each frame, and not for each user.")
    ] = False,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a dataset as plain arrays with a row for each step.

    \b
    Example:
      dc-gym export dc/overload-gels-v0 --out steps.npz
    """
    from dc_baselines.datasets.export import export_dataset

    with options.progress_bar("Episodes") as progress:
        steps = export_dataset(
            dataset, out, whole_frames=whole_frames, overwrite=overwrite, progress=progress
        )
    if as_json:
        options.print_json({"dataset": dataset, "steps": steps, "file": str(out)})
    else:
        print(f"Wrote {steps:,} steps to {out}")
