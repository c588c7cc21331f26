"""`dc-gym import signals`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.importing import MaxGap, PicoPattern, RowSeconds, Text, importer, option


@importer
def command(
    signals: Annotated[Path, typer.Argument(metavar="SIGNALS", help="What each user hears.")],
    cells: Annotated[
        Path | None, option("--cells", "CELLS", "Has cell and tier, and perhaps parent and band.")
    ] = None,
    unit: Annotated[
        str, option("--unit", "rsrp|dbm|mbps", "dBm in a subcarrier or in the band, or rates.")
    ] = "rsrp",
    user_column: Annotated[
        Text, option("--user-column", "HEADING", "Users' names; none for one a row.")
    ] = None,
    average_repeats: Annotated[
        bool, typer.Option("--average-repeats", help="Average a user's readings of one cell.")
    ] = False,
    time_column: Annotated[Text, option("--time-column", "HEADING", "The times, which make a trace.")] = None,
    row_seconds: RowSeconds = None,
    max_gap_seconds: MaxGap = None,
    pico_pattern: PicoPattern = None,
) -> partial[Any]:
    """Make an instance or a trace from a drive test, a scan log or a simulator's output.

    SIGNALS is a text table, a workbook, a Parquet file or a MATLAB matrix. It is long (user, cell, value), a
    log with numbered neighbours (N1_PCI, N1_RSRP), or wide (a row for each user, a column for each cell). The
    roles of --column are user, time, cell, value, band, operator, technology, cell2, value2 and so on,
    weight, min_rate and max_rate. Roles such as time_ms, time_days and time_dmy say how times are written.

    \b
    Example:
      dc-gym import signals drive.csv --cells cells.csv --missing -999 --out drive.npz
      dc-gym import signals log.txt --column cell=Node+CellID --time-column Timestamp --out trace.npz
    """
    from dc_gym.readers.signals import read_signals

    users: dict[str, Any] = {"user_column": user_column, "average_repeats": average_repeats}
    timing: dict[str, Any] = {
        "time_column": time_column,
        "row_seconds": row_seconds,
        "max_gap_seconds": max_gap_seconds,
    }
    return partial(read_signals, signals, cells, unit=unit, pico_pattern=pico_pattern, **users, **timing)
