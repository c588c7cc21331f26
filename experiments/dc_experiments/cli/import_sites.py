"""`dc-gym import sites`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.importing import PicoPattern, importer, option
from dc_experiments.cli.options import SeedOption


@importer
def command(
    sites: Annotated[Path, typer.Argument(metavar="SITES", help="A row for each cell.")],
    users: Annotated[
        Path | None, option("--users", "USERS", "A row for each user, in the same coordinates.")
    ] = None,
    pico_pattern: PicoPattern = None,
    seed: SeedOption = 0,
) -> partial[Any]:
    """Make a network from a list of sites, with the 3GPP radio model.

    SITES is a text table, a workbook, a Parquet or a MATLAB file. It needs latitude and longitude, a position
    that holds both, or x and y in metres. It may have id, name, tier, parent, band, operator, technology,
    power (into the antenna) or else eirp or erp, azimuth, height and tilt: these are the roles of --column.
    With --users the result is an instance; without, a scenario that draws fresh users at each reset.

    \b
    Example:
      dc-gym import sites sites.csv --users users.csv --pico-pattern 'micro|pico' --out city.npz
      dc-gym import sites register.xlsx --where Operator=Alfa --within 48.85,2.35,3 --out centre.npz
    """
    from dc_gym.readers.sites import read_sites

    return partial(read_sites, sites, users, pico_pattern=pico_pattern, seed=seed)
