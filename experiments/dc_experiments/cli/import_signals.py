"""`dc-gym import signals`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import importing
from dc_experiments.cli.options import JsonOption, OverwriteOption


def command(
    signals: Annotated[Path, typer.Argument(metavar="SIGNALS.csv", help="What each user hears.")],
    cells: Annotated[
        Path,
        typer.Option(
            "--cells", metavar="CELLS.csv", help="The columns cell and tier; optionally parent, band."
        ),
    ],
    out: importing.OutOption,
    unit: Annotated[
        str,
        typer.Option(
            "--unit", metavar="rsrp|dbm|mbps", help="dBm in one subcarrier, dBm over the band, or peak rates."
        ),
    ] = "rsrp",
    missing: importing.MissingOption = None,
    user_column: Annotated[
        str | None,
        typer.Option(
            "--user-column",
            metavar="NAME",
            help="The users' names; none makes each row of a wide table a user.",
        ),
    ] = None,
    average_repeats: Annotated[
        bool, typer.Option("--average-repeats", help="Average a user's readings of one cell.")
    ] = False,
    weight: importing.WeightOption = None,
    min_rate: importing.MinRateOption = None,
    max_rate: importing.MaxRateOption = None,
    candidates: importing.CandidatesOption = None,
    settings: importing.RadioOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Make an instance from a drive test, a scan log or a simulator's output.

    SIGNALS.csv is long (user, cell, value) or wide (a row for each user, a column for each cell). It may have
    the columns weight, min_rate and max_rate. The command prints what it assumed and what it ignored.

    \b
    Example:
      dc-gym import signals drive.csv --cells cells.csv --missing -999 --out drive.npz
    """
    from dc_gym.readers.signals import read_signals

    read = partial(
        read_signals,
        signals,
        cells,
        unit=unit,
        missing=missing,
        user_column=user_column,
        average_repeats=average_repeats,
        weight=weight,
        min_rate=min_rate,
        max_rate=max_rate,
    )
    importing.run(read, settings, candidates, out, overwrite, as_json)
