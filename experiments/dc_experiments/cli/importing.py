"""What the importers share: their options, and the saving and summing up of what they read."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli.options import (
    JsonOption,
    OverwriteOption,
    input_error,
    parse_pairs,
    parse_settings,
    print_json,
)


def option(flag: str, metavar: str, words: str, *aliases: str) -> Any:
    return typer.Option(flag, *aliases, metavar=metavar, help=words)


Text = str | None
Texts = list[str] | None
Number = float | None
PicoPattern = Annotated[
    Text, option("--pico-pattern", "REGEX", "Without a tier column, the picos' names, in any case.")
]
RowSeconds = Annotated[
    Number, option("--row-seconds", "S", "Without times, the time from one row to the next.")
]
MaxGap = Annotated[
    Number,
    option(
        "--max-gap-seconds",
        "S",
        "In a longer silence the user is absent. Five usual steps by default, from 10 to 60, "
        "unless it stood still.",
    ),
]


def importer(own: Callable[..., functools.partial[Any]]) -> Callable[..., None]:
    """A command with the options of `own`, which gives its reader, and then those that all importers take."""
    first, shared = inspect.signature(own).parameters, list(inspect.signature(_run).parameters.values())[1:]

    def command(**given: Any) -> None:
        _run(own(**{name: given.pop(name) for name in first}), **given)

    signature = inspect.Signature([*first.values(), *shared])
    command.__doc__, command.__signature__ = own.__doc__, signature  # type: ignore[attr-defined]
    command.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return command


def _run(
    read: functools.partial[Any],
    *,
    out: Annotated[Path, option("--out", "FILE.npz", "The file to write.")],
    column: Annotated[
        Texts,
        option(
            "--column",
            "ROLE=HEADING",
            "Which column is which. A role may state a unit, as in power_w. A+B joins two columns, "
            "none ignores the role, and #2 is the second column of a file without a header. Repeatable.",
        ),
    ] = None,
    where: Annotated[
        Texts,
        option(
            "--where",
            "HEADING=VALUE",
            "Keep the main file's rows with this value; != leaves them out, and * is any text. Repeatable.",
        ),
    ] = None,
    within: Annotated[
        Text, option("--within", "LAT,LON,KM", "Keep the rows in this circle; X,Y,KM for metres.")
    ] = None,
    sheet: Annotated[Text, option("--sheet", "NAME", "A workbook's sheet, or a MATLAB variable.")] = None,
    encoding: Annotated[Text, option("--encoding", "NAME", "Of text that is not Unicode, as in gbk.")] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out, and list, the rows that cannot be read.")
    ] = False,
    missing: Annotated[
        Texts, option("--missing", "CODE", "A code for no value, as in -999. Repeatable.")
    ] = None,
    accept: Annotated[
        Texts,
        option(
            "--accept",
            "NAME",
            "Go on despite the doubt that a refusal called NAME. Reports will show it. Repeatable.",
        ),
    ] = None,
    weight: Annotated[Number, option("--weight", "W", "For users without one; 1 by default.")] = None,
    min_rate: Annotated[Number, option("--min-rate", "MBPS", "For users without one; 0 by default.")] = None,
    max_rate: Annotated[
        Number, option("--max-rate", "MBPS", "For users without one; none by default.")
    ] = None,
    candidates: Annotated[
        Text, option("--candidates", "N|all", "Tuples that a user keeps; 8 by default.")
    ] = None,
    settings: Annotated[
        Texts,
        option(
            "--set",
            "KEY=VALUE",
            "A setting of the radio model or a trace, as in band=in or frame_seconds=1. Repeatable.",
        ),
    ] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    from dc_gym.support.storage import refuse_existing

    if out.suffix.lower() != ".npz":
        raise input_error(f"--out must name an .npz file, not {out}")
    refuse_existing(out, overwrite)
    columns = parse_pairs(column, "--column takes ROLE=HEADING", needs_value=False)
    flags = {
        "columns": columns | read.keywords.get("columns", {}),
        "where": parse_pairs(where, "--where takes HEADING=VALUE", needs_value=False),
        "within": within,
        "sheet": sheet,
        "encoding": encoding,
        "skip_bad_rows": skip_bad_rows,
        "missing": missing,
        "accept": accept,
        "weight": weight,
        "min_rate": min_rate,
        "max_rate": max_rate,
    }
    notes: list[str] = []
    network = read(note=notes.append, **flags, **_keywords(settings, candidates, [*flags, *read.keywords]))
    network.save(out, overwrite=overwrite)
    _sum_up(network, out, notes, as_json)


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


def _sum_up(network: Any, out: Path, notes: list[str], as_json: bool) -> None:
    """Print what was accepted and assumed, and what an `Instance`, a `Trace` or `Sites` holds."""
    from dc_gym.instance import Instance
    from dc_gym.readers.notes import WARNING
    from dc_gym.sites import Sites

    if isinstance(network, Instance):
        counts: dict[str, Any] = {
            "users": network.n_users,
            "out_of_coverage": int((~network.covered).sum()),
            "macros": network.n_macros,
            "picos": network.n_picos - network.n_placeholders,
            "slots": network.n_slots,
        }
        holds = "{users:,} users ({out_of_coverage:,} out of coverage) with up to {slots:,} tuples each"
    elif isinstance(network, Sites):
        counts = {"macros": int(network.is_macro.sum()), "picos": int((~network.is_macro).sum())}
        holds = "as a scenario it draws fresh users at each reset"
    else:
        counts = {
            "frames": network.n_frames,
            "frame_seconds": network.rules.frame_seconds,
            "users": int(network.user_id.max()) + 1,
            "rows": network.n_users,
            "macros": network.cells.n_macros,
            "picos": network.cells.n_picos - network.cells.n_placeholders,
        }
        holds = "a trace of {frames:,} frames of {frame_seconds:g} s, with {users:,} users in {rows:,} rows"
    warnings = [note for note in notes if note.startswith(WARNING)]
    assumed = [note for note in notes if not note.startswith(WARNING)]
    if as_json:
        said = {"warnings": [note.removeprefix(WARNING) for note in warnings], "assumed": assumed}
        print_json({"out": str(out), **counts, "accepted": network.accepted, **said})
    else:
        cells = f"{counts['macros']:,} macros and {counts['picos']:,} picos"
        print(*warnings, *assumed, f"Wrote {out}: {cells}; {holds.format(**counts)}.", sep="\n")
