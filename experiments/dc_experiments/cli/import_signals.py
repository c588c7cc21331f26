"""`dc-gym import signals`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import importing
from dc_experiments.cli.options import JsonOption, OverwriteOption


def command(
    signals: Annotated[Path, typer.Argument(metavar="SIGNALS", help="What each user hears.")],
    out: importing.OutOption,
    cells: Annotated[
        Path | None,
        typer.Option(
            "--cells",
            metavar="CELLS",
            help="The columns cell and tier; optionally parent, band. Without it, all are macros.",
        ),
    ] = None,
    unit: Annotated[
        str,
        typer.Option(
            "--unit", metavar="rsrp|dbm|mbps", help="dBm in one subcarrier, dBm over the band, or peak rates."
        ),
    ] = "rsrp",
    time_column: Annotated[
        str | None, typer.Option("--time-column", metavar="HEADING", help="The times, which make a trace.")
    ] = None,
    row_seconds: importing.RowSecondsOption = None,
    max_gap_seconds: importing.MaxGapOption = None,
    pico_pattern: importing.PicoPatternOption = None,
    column: importing.ColumnOption = None,
    where: importing.WhereOption = None,
    within: importing.WithinOption = None,
    sheet: importing.SheetOption = None,
    encoding: importing.EncodingOption = None,
    skip_bad_rows: importing.SkipOption = False,
    missing: importing.MissingOption = None,
    user_column: Annotated[
        str | None,
        typer.Option(
            "--user-column",
            metavar="HEADING",
            help="The users' names; none makes each row a user.",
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
    """Make an instance or a trace from a drive test, a scan log or a simulator's output.

    SIGNALS is a text table, a workbook, a Parquet file or a MATLAB matrix. It is long (user, cell, value), a
    log with numbered neighbours (N1_PCI, N1_RSRP), or wide (a row for each user, a column for each cell). The
    roles of --column are user, time, cell, value, band, cell2, value2 and so on, weight, min_rate and
    max_rate. The command prints its warnings, and then what it assumed and ignored.

    \b
    Example:
      dc-gym import signals drive.csv --cells cells.csv --missing -999 --out drive.npz
      dc-gym import signals log.txt --column cell=Node+CellID --time-column Timestamp --out trace.npz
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
        time_column=time_column,
        row_seconds=row_seconds,
        max_gap_seconds=max_gap_seconds,
        pico_pattern=pico_pattern,
        **importing.choices(column, where, within, sheet, encoding, skip_bad_rows),
    )
    importing.run(read, settings, candidates, out, overwrite, as_json)
