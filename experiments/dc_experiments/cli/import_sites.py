"""`dc-gym import sites`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import importing
from dc_experiments.cli.options import JsonOption, OverwriteOption, SeedOption


def command(
    sites: Annotated[Path, typer.Argument(metavar="SITES", help="A row for each cell.")],
    out: importing.OutOption,
    users: Annotated[
        Path | None,
        typer.Option("--users", metavar="USERS", help="A row for each user, in the same coordinates."),
    ] = None,
    pico_pattern: importing.PicoPatternOption = None,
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
    """Make a network from a list of sites, with the 3GPP radio model.

    SITES is a text table, a workbook or a Parquet file. It needs latitude and longitude, or x and y in
    metres. It may have id, name, tier, parent, band, operator, power, azimuth, height and tilt: these are the
    roles of --column. With --users the result is an instance; without, a scenario that draws fresh users at
    each reset. The command prints its warnings, and then what it assumed.

    \b
    Example:
      dc-gym import sites sites.csv --users users.csv --pico-pattern 'micro|pico' --out city.npz
      dc-gym import sites register.xlsx --where Operator=Alfa --within 48.85,2.35,3 --out centre.npz
    """
    from dc_gym.readers.sites import read_sites

    read = partial(
        read_sites,
        sites,
        users,
        pico_pattern=pico_pattern,
        missing=missing,
        weight=weight,
        min_rate=min_rate,
        max_rate=max_rate,
        seed=seed,
        **importing.choices(column, where, within, sheet, encoding, skip_bad_rows),
    )
    importing.run(read, settings, candidates, out, overwrite, as_json)
