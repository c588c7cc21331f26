"""What the importers share: their options, and the saving and summing up of what they read."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.options import input_error, parse_pairs, parse_settings, print_json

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
        "--set",
        metavar="KEY=VALUE",
        help="A setting of the radio model, as in band=in, or of a trace, as in frame_seconds=1. Repeatable.",
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=HEADING",
        help="Which column is which. A+B joins two, and none ignores the role. Repeatable.",
    ),
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="HEADING=VALUE",
        help="Keep the rows with this value; != leaves them out, and * is any text. Repeatable.",
    ),
]
WithinOption = Annotated[
    str | None,
    typer.Option("--within", metavar="LAT,LON,KM", help="Keep the rows in this circle; X,Y,KM for metres."),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet, or a MATLAB variable.")
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="Of text that is not Unicode, as in gbk.")
]
SkipOption = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out the rows that cannot be read, with a warning.")
]
PicoPatternOption = Annotated[
    str | None,
    typer.Option(
        "--pico-pattern", metavar="REGEX", help="Without a tier column, the names of the picos, in any case."
    ),
]
RowSecondsOption = Annotated[
    float | None,
    typer.Option("--row-seconds", metavar="S", help="Without times, the time from one row to the next."),
]
MaxGapOption = Annotated[
    float | None,
    typer.Option(
        "--max-gap-seconds",
        metavar="S",
        help="In a longer gap the user is absent. Five usual steps by default, from 10 to 60.",
    ),
]


def choices(
    columns: Sequence[str] | None,
    where: Sequence[str] | None,
    within: str | None,
    sheet: str | None,
    encoding: str | None,
    skip_bad_rows: bool,
) -> dict[str, Any]:
    """The keywords with which every reader chooses its columns and rows."""
    return {
        "columns": parse_pairs(columns, "--column takes ROLE=HEADING", needs_value=False),
        "where": parse_pairs(where, "--where takes HEADING=VALUE", needs_value=False),
        "within": within,
        "sheet": sheet,
        "encoding": encoding,
        "skip_bad_rows": skip_bad_rows,
    }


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
    from dc_gym.support.storage import refuse_existing

    if out.suffix.lower() != ".npz":
        raise input_error(f"--out must name an .npz file, not {out}")
    refuse_existing(out, overwrite)


def _keywords(settings: list[str] | None, candidates: str | None, flags: Iterable[str]) -> dict[str, Any]:
    """A reader's keyword arguments, from `--set` and `--candidates`. The former may name none of `flags`."""
    from dc_gym.errors import unknown_name
    from dc_gym.radio.parameters import Radio
    from dc_gym.tasks.frames.settings import FrameSettings

    parsed = parse_settings(settings)
    known = [*Radio.names(), "subcarrier_khz", "decorrelation_m", *FrameSettings.names()]
    for key in parsed:
        if key in (*flags, "candidates"):
            flag = "column" if key == "columns" else key.replace("_", "-")
            raise input_error(f"{key} has a flag of its own here: --{flag}")
        if key not in known:
            raise unknown_name("setting of the radio model", key, known)
    if candidates is not None:
        count = parse_settings([f"candidates={candidates}"], "--candidates")["candidates"]
        parsed["candidates"] = None if count == "all" else count
    return parsed


def _save(network: Any, out: Path, overwrite: bool, notes: list[str], as_json: bool) -> None:
    """Write an `Instance`, a `Trace` or `Sites`, and print what was assumed and what it holds."""
    from dc_gym.instance import Instance
    from dc_gym.readers.notes import WARNING
    from dc_gym.tasks.frames.trace import Trace

    network.save(out, overwrite=overwrite)
    if isinstance(network, Instance):
        counts: dict[str, Any] = {
            "users": network.n_users,
            "out_of_coverage": int((~network.covered).sum()),
            "macros": network.n_macros,
            "picos": network.n_picos - network.n_placeholders,
            "slots": network.n_slots,
        }
        holds = "{users:,} users ({out_of_coverage:,} out of coverage) with up to {slots:,} tuples each"
    elif isinstance(network, Trace):
        counts = {
            "frames": network.n_frames,
            "frame_seconds": network.rules.frame_seconds,
            "users": int(network.user_id.max()) + 1,
            "rows": network.n_users,
            "macros": network.cells.n_macros,
            "picos": network.cells.n_picos - network.cells.n_placeholders,
        }
        holds = "a trace of {frames:,} frames of {frame_seconds:g} s, with {users:,} users in {rows:,} rows"
    else:
        counts = {"macros": int(network.is_macro.sum()), "picos": int((~network.is_macro).sum())}
        holds = "as a scenario it draws fresh users at each reset"
    if as_json:
        warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
        print_json({"out": str(out), **counts, "warnings": warnings, "assumed": notes[len(warnings) :]})
        return
    for note in notes:
        print(note)
    print(
        f"Wrote {out}: {counts['macros']:,} macros and {counts['picos']:,} picos; {holds.format(**counts)}."
    )
