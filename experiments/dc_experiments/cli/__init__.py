"""The `dc-gym` command. Its modules import nothing heavy at the top, so `--help` is instant."""

import contextlib
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from dc_experiments.interrupts import unmasked_interrupts

COMMANDS = (
    "demo",
    "train",
    "compare",
    "solve",
    "tune",
    "dataset",
    "export",
    "imitate",
    "paper",
    "suite",
    "bench",
)
IMPORTS = ("sites", "signals", "routes")

USER_ERROR = 2
INTERRUPTED = 130

app = typer.Typer(
    name="dc-gym",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Plain help starts sooner, and keeps the square brackets of `pip install ".[agents]"`.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
importers = typer.Typer(
    no_args_is_help=True,
    help="Turn your own network into an instance or a trace.\n\n"
    "\b\nExample:\n  dc-gym import sites sites.csv --out city.npz",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dc-gym {version('dc-gym')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Train and compare user association methods under dual connectivity.

    \b
    Example:
      dc-gym compare --scenario overload --methods gels,anneal,random
    """


for _name in COMMANDS:
    app.command(_name)(importlib.import_module(f"{__name__}.{_name}").command)
for _name in IMPORTS:
    importers.command(_name)(importlib.import_module(f"{__name__}.import_{_name}").command)
app.add_typer(importers, name="import")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `dc-gym` and return its exit status. Only a fault of ours ends in a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Users' names may hold letters that a Windows pipe cannot encode.
        sys.stdout.reconfigure(errors="backslashreplace")
    message = None
    try:
        with unmasked_interrupts():
            status = _run(arguments)
    except KeyboardInterrupt:
        status = INTERRUPTED
    except BrokenPipeError:
        status = 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        status, message = USER_ERROR, f"Error: {place}{error.strerror or error}"
    except (ValueError, ImportError) as error:
        from dc_gym.errors import InputError, MissingExtraError

        if not isinstance(error, InputError | MissingExtraError):
            raise
        status, message = USER_ERROR, f"Error: {error}"
    if message or status == INTERRUPTED:
        with contextlib.suppress(OSError):
            print(message or "Interrupted.", file=sys.stderr)
    _drop_unwritable_output()
    return status


def _run(arguments: Sequence[str] | None) -> int:
    status = 0
    try:
        typer.main.get_command(app).main(arguments, prog_name="dc-gym")
    except SystemExit as ending:
        if not isinstance(ending.code, int | None):
            raise
        status = ending.code or 0
    # Results that a full disk refuses must fail here, not in silence while Python shuts down.
    sys.stdout.flush()
    return status


def _drop_unwritable_output() -> None:
    """Python flushes both streams again at exit, and would report a closed pipe or full disk twice."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
