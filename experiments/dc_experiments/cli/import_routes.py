"""`dc-gym import routes`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.importing import MaxGap, Number, RowSeconds, Text, importer, option
from dc_experiments.cli.options import SeedOption


@importer
def command(
    routes: Annotated[list[Path], typer.Argument(metavar="ROUTES...", help="Tables, GPX or SUMO's output.")],
    sites: Annotated[Path, option("--sites", "SITES", "A site list, imported without users or as a table.")],
    speed_kmh: Annotated[
        Number, option("--speed-kmh", "KMH", "Travel at this speed, whatever the times.", "--speed")
    ] = None,
    time_column: Annotated[Text, option("--time-column", "HEADING", "As --column time=HEADING.")] = None,
    row_seconds: RowSeconds = None,
    max_gap_seconds: MaxGap = None,
    seed: SeedOption = 0,
) -> partial[Any]:
    """Make a trace of users who follow routes over a site list, with the 3GPP radio model.

    A route is a GPX file, SUMO's floating-car output as XML or as a table, or a table with latitude and
    longitude, or x and y in metres. A table may have time, user, weight, min_rate and max_rate: these are the
    roles of --column. Routes without times need --speed-kmh, which drops their pauses, or --row-seconds.

    \b
    Example:
      dc-gym import routes monday.gpx tuesday.gpx --sites city.npz --out drives.npz
    """
    from dc_gym.readers.routes import read_routes

    timing: dict[str, Any] = {
        "speed_kmh": speed_kmh,
        "row_seconds": row_seconds,
        "max_gap_seconds": max_gap_seconds,
    }
    columns = {"time": time_column} if time_column else {}
    return partial(read_routes, routes, sites, seed=seed, columns=columns, **timing)
