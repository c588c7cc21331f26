"""`dc-gym import routes`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import importing
from dc_experiments.cli.options import JsonOption, OverwriteOption, SeedOption


def command(
    routes: Annotated[list[Path], typer.Argument(metavar="ROUTES...", help="Tables, GPX or SUMO's output.")],
    sites: Annotated[
        Path,
        typer.Option("--sites", metavar="SITES", help="A site list, imported without users or as a table."),
    ],
    out: importing.OutOption,
    speed_kmh: Annotated[
        float | None,
        typer.Option(
            "--speed-kmh", "--speed", metavar="KMH", help="Travel at this speed, whatever the times."
        ),
    ] = None,
    time_column: Annotated[
        str | None, typer.Option("--time-column", metavar="HEADING", help="As --column time=HEADING.")
    ] = None,
    row_seconds: importing.RowSecondsOption = None,
    max_gap_seconds: importing.MaxGapOption = None,
    column: importing.ColumnOption = None,
    where: importing.WhereOption = None,
    within: importing.WithinOption = None,
    sheet: importing.SheetOption = None,
    encoding: importing.EncodingOption = None,
    skip_bad_rows: importing.SkipOption = False,
    missing: importing.MissingOption = None,
    weight: importing.WeightOption = None,
    min_rate: importing.MinRateOption = None,
    max_rate: importing.MaxRateOption = None,
    candidates: importing.CandidatesOption = None,
    seed: SeedOption = 0,
    settings: importing.RadioOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Make a trace of users who follow routes over a site list, with the 3GPP radio model.

    A route is a GPX file, SUMO's floating-car output, or a table with latitude and longitude, or x and y in
    metres. A table may have time, user, weight, min_rate and max_rate: these are the roles of --column.
    Routes without times need --speed-kmh or --row-seconds. The command prints its warnings, and then what it
    assumed.

    \b
    Example:
      dc-gym import routes monday.gpx tuesday.gpx --sites city.npz --out drives.npz
    """
    from dc_gym.readers.routes import read_routes

    column = [*(column or ()), *([f"time={time_column}"] if time_column else ())]
    read = partial(
        read_routes,
        routes,
        sites,
        speed_kmh=speed_kmh,
        row_seconds=row_seconds,
        max_gap_seconds=max_gap_seconds,
        missing=missing,
        weight=weight,
        min_rate=min_rate,
        max_rate=max_rate,
        seed=seed,
        **importing.choices(column, where, within, sheet, encoding, skip_bad_rows),
    )
    importing.run(read, settings, candidates, out, overwrite, as_json)
