"""What the two importers share: their options, and the saving and summing up of what they read."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.options import parse_settings, print_json

OutOption = Annotated[Path, typer.Option("--out", metavar="FILE.npz", help="The file to write.")]
MissingOption = Annotated[
    list[str] | None,
    typer.Option(
        "--missing", metavar="CODE", help="A code that stands for no value, as in -999. Repeatable."
    ),
]
WeightOption = Annotated[
    float | None,
    typer.Option("--weight", metavar="W", help="For users without one in the table; 1 by default."),
]
MinRateOption = Annotated[
    float | None, typer.Option("--min-rate", metavar="MBPS", help="For users without one; 0 by default.")
]
MaxRateOption = Annotated[
    float | None, typer.Option("--max-rate", metavar="MBPS", help="For users without one; none by default.")
]
CandidatesOption = Annotated[
    str | None,
    typer.Option("--candidates", metavar="N|all", help="How many tuples each user keeps; 8 by default."),
]
RadioOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A setting of the radio model, as in band=in. Repeatable."
    ),
]


def run(
    read: partial[Any],
    settings: list[str] | None,
    candidates: str | None,
    out: Path,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Check the options, read, and save. `read` is a reader with its files and its flags."""
    _check_out(out, overwrite)
    notes: list[str] = []
    network = read(note=notes.append, **_keywords(settings, candidates, read.keywords))
    _save(network, out, overwrite, notes, as_json)


def _check_out(out: Path, overwrite: bool) -> None:
    """Refuse, before any reading, a file that could not be written or opened again."""
    from dc_gym.errors import InputError
    from dc_gym.support.storage import refuse_existing

    if out.suffix.lower() != ".npz":
        raise InputError(f"--out must name an .npz file, not {out}")
    refuse_existing(out, overwrite)


def _keywords(settings: list[str] | None, candidates: str | None, flags: Iterable[str]) -> dict[str, Any]:
    """A reader's keyword arguments, from `--set` and `--candidates`. The former may name none of `flags`."""
    from dc_gym.errors import InputError, unknown_name
    from dc_gym.radio.parameters import Radio

    parsed, known = parse_settings(settings), [*Radio.names(), "subcarrier_khz"]
    for key in parsed:
        if key in (*flags, "candidates"):
            raise InputError(f"{key} has a flag of its own here: --{key.replace('_', '-')}")
        if key not in known:
            raise unknown_name("setting of the radio model", key, known)
    if candidates is not None:
        count = parse_settings([f"candidates={candidates}"], "--candidates")["candidates"]
        parsed["candidates"] = None if count == "all" else count
    return parsed


def _save(network: Any, out: Path, overwrite: bool, notes: list[str], as_json: bool) -> None:
    """Write an `Instance` or `Sites`, and print what was assumed and what it holds."""
    from dc_gym.instance import Instance

    network.save(out, overwrite=overwrite)
    if isinstance(network, Instance):
        counts = {
            "users": network.n_users,
            "out_of_coverage": int((~network.covered).sum()),
            "macros": network.n_macros,
            "picos": network.n_picos - network.n_placeholders,
            "slots": network.n_slots,
        }
        holds = "{users:,} users ({out_of_coverage:,} out of coverage) with up to {slots:,} tuples each"
    else:
        counts = {"macros": int(network.is_macro.sum()), "picos": int((~network.is_macro).sum())}
        holds = "as a scenario it draws fresh users at each reset"
    if as_json:
        print_json({"out": str(out), **counts, "assumed": notes})
        return
    for note in notes:
        print(note)
    print(
        f"Wrote {out}: {counts['macros']:,} macros and {counts['picos']:,} picos; {holds.format(**counts)}."
    )
