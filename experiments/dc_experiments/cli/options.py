"""What the commands share: options, `--set` parsing, JSON output and progress."""

import contextlib
import json
import os
import re
import sys
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import typer

SCENARIO_HELP = "A scenario's name, a TOML file, an instance file, a folder of them, or pkg.module:name."
WORLD_HELP = "A world's or a scenario's name, a TOML file, a site list, files of cases, or pkg.module:name."
LOG_INTERVAL_SECONDS = 10


def input_error(message: str) -> ValueError:
    """An `InputError`. Importing it loads `dc_gym`, for which `--help` must not wait."""
    from dc_gym.errors import InputError

    return InputError(message)


def load_if_code(context: typer.Context, text: str | None) -> Any:
    """An option's callback, which gives the command the user's own object in place of `pkg.module:name`."""
    if text is None:
        return None
    from dc_experiments.user_code import load_code, names_code

    with stdout_to_stderr():
        return load_code(text, context.params.get("cluster") is not None) if names_code(text) else text


OptionalScenarioOption = Annotated[
    str | None, typer.Option("--scenario", metavar="S", help=SCENARIO_HELP, callback=load_if_code)
]
WorldOption = Annotated[
    str | None, typer.Option("--world", metavar="W", help=WORLD_HELP, callback=load_if_code)
]
UtilityOption = Annotated[
    str | None,
    typer.Option(
        "--utility",
        metavar="pkg.module:name",
        help="Your own utility: a function of an instance and its allocation, or of a case and its record.",
        callback=load_if_code,
    ),
]
ObjectiveOption = Annotated[
    str | None,
    typer.Option("--objective", metavar="wsr|pf", help="Weighted sum rate or proportional fairness."),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The random seed.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change the scenario or world, as in users=200. Repeatable."
    ),
]
SecondsOption = Annotated[
    float | None,
    typer.Option(metavar="T", help="Time for each answer of a search or milp. Adds search to a policy."),
]
EvaluationsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Moves to evaluate for each answer of a search.")
]
JobsOption = Annotated[int, typer.Option("--jobs", min=1, metavar="N", help="Processes on this machine.")]
ClusterOption = Annotated[
    str | None,
    # Eager, so that `load_if_code` knows of it.
    typer.Option(
        "--cluster", metavar="ADDRESS", is_eager=True, help="A Dask scheduler, as in tcp://host:8786."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]


def source(scenario: Any, world: Any, settings: Sequence[str] | None, default: str | None = None) -> Any:
    """What --scenario or --world stands for, with the changes of --set. Without either it is `default`."""
    from dc_gym.tasks import worlds

    if scenario is not None and world is not None:
        raise input_error("give --scenario or --world, not both")
    if world is not None:
        return worlds.world(world, **parse_settings(settings))
    if scenario is None and default is None:
        raise input_error("name a scenario or a world, as in --scenario overload or --world downloads")
    return worlds.source_of(default if scenario is None else scenario, **parse_settings(settings))


def parse_pairs(texts: Sequence[str] | None, usage: str, needs_value: bool = True) -> dict[str, list[str]]:
    """Each key's values in `KEY=VALUE` texts. `usage` begins the error for any other text."""
    pairs: dict[str, list[str]] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and (value if needs_value else equals)):
            raise input_error(f"{usage}, not {text!r}")
        pairs.setdefault(key, []).append(value)
    return pairs


def parse_settings(texts: Sequence[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Turn `KEY=VALUE` texts into a dict. A value is TOML (3, 0.5, true, [1, 2], inf), `none`, or text."""
    pairs = parse_pairs(texts, f"{flag} takes KEY=VALUE")
    for key in (key for key, values in pairs.items() if len(values) > 1):
        raise input_error(f"{flag} gives {key} twice")
    return {key: _parse_value(value) for key, (value,) in pairs.items()}


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """Turn `KEY=VALUE,VALUE,...` into a setting and its values. A comma within brackets parts none."""
    key, _, values = (part.strip() for part in text.partition("="))
    texts = [each.strip() for each in re.split(r",(?![^\[]*\])", values)]
    if not (key and all(texts)):
        raise input_error(f"--sweep takes KEY=VALUE,VALUE,... as in users=24,48,96, not {text!r}")
    return key, [_parse_value(each) for each in texts]


def _parse_value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def print_json(content: Any) -> None:
    """Print results on stdout as strict JSON."""
    print(json.dumps(content, indent=2, allow_nan=False))


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a `progress(done, total)` that draws on stderr: a bar on a terminal, a few lines in a log.

    Whatever the work prints goes to stderr too.
    """
    with stdout_to_stderr(), (_bar if sys.stderr.isatty() else _lines)(description) as update:
        yield update


@contextlib.contextmanager
def _bar(description: str) -> Iterator[Callable[[int, int], None]]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
        # A drawing thread would run inside the solvers' timings.
        auto_refresh=False,
    ) as bar:
        task = bar.add_task(description, total=None)
        drawn = 0.0

        def update(done: int, total: int) -> None:
            nonlocal drawn
            bar.update(task, completed=done, total=total)
            if time.monotonic() - drawn > 0.1:
                bar.refresh()
                drawn = time.monotonic()

        yield update


@contextlib.contextmanager
def _lines(description: str) -> Iterator[Callable[[int, int], None]]:
    written = -float("inf")

    def update(done: int, total: int) -> None:
        nonlocal written
        if done == total or time.monotonic() - written > LOG_INTERVAL_SECONDS:
            print(f"{description}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            written = time.monotonic()

    yield update


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what users' solvers print, from C and from workers too, out of the results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
