"""`dc-gym import sites`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dc_experiments.cli import importing
from dc_experiments.cli.options import JsonOption, OverwriteOption, SeedOption


def command(
    sites: Annotated[Path, typer.Argument(metavar="SITES.csv", help="A row for each cell.")],
    out: importing.OutOption,
    users: Annotated[
        Path | None,
        typer.Option("--users", metavar="USERS.csv", help="A row for each user, in the same coordinates."),
    ] = None,
    pico_pattern: Annotated[
        str | None,
        typer.Option(
            "--pico-pattern",
            metavar="REGEX",
            help="Without a tier column, the names of the picos, in any case.",
        ),
    ] = None,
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

    SITES.csv needs latitude and longitude, or x and y in metres. It may have id, name, tier, power (dBm),
    azimuth and parent. With --users the result is an instance; without, a scenario that draws fresh users
    at each reset. The command prints what it assumed.

    \b
    Example:
      dc-gym import sites sites.csv --users users.csv --pico-pattern 'micro|pico' --out city.npz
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
    )
    importing.run(read, settings, candidates, out, overwrite, as_json)
