"""What the commands share: options, `--set` parsing, JSON output and progress."""

import contextlib
import json
import math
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
_UTILITY_HELP = "Your own utility: a function of an instance and its allocation, or of a case and its record."
BAR_INTERVAL_SECONDS, LOG_INTERVAL_SECONDS = 0.1, 10

Texts = list[str] | None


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


def takes(metavar: str, words: str, *flags: str, **more: Any) -> Any:
    """An option with a value. Its flag is its parameter's name, unless one is given."""
    return typer.Option(*flags, metavar=metavar, help=words, **more)


OptionalScenarioOption = Annotated[str | None, takes("S", SCENARIO_HELP, "--scenario", callback=load_if_code)]
WorldOption = Annotated[str | None, takes("W", WORLD_HELP, "--world", callback=load_if_code)]
UtilityOption = Annotated[str | None, takes("pkg.module:name", _UTILITY_HELP, callback=load_if_code)]
ObjectiveOption = Annotated[str | None, takes("wsr|pf", "Weighted sum rate or proportional fairness.")]
SeedOption = Annotated[int, takes("N", "The random seed.", min=0)]
SetOption = Annotated[
    Texts, takes("KEY=VALUE", "Change the scenario or world, as in users=200. Repeatable.", "--set")
]
SecondsOption = Annotated[
    float | None, takes("T", "Time for each answer of a search or milp. Adds search to a policy.")
]
EvaluationsOption = Annotated[int | None, takes("N", "Moves to evaluate for each answer of a search.")]
JobsOption = Annotated[int, takes("N", "Processes on this machine.", min=1)]
# Eager, so that `load_if_code` knows of it.
ClusterOption = Annotated[
    str | None, takes("ADDRESS", "A Dask scheduler, as in tcp://host:8786.", is_eager=True)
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
    from rich import console, progress

    is_log, shown = not sys.stderr.isatty(), -math.inf
    bar = progress.Progress(
        progress.TextColumn(description, markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        redirect_stdout=False,
        auto_refresh=False,  # A drawing thread would run inside the solvers' timings.
    )
    task = bar.add_task(description, total=None)

    def update(done: int, total: int) -> None:
        nonlocal shown
        if done == total or time.monotonic() - shown > (
            LOG_INTERVAL_SECONDS if is_log else BAR_INTERVAL_SECONDS
        ):
            shown = time.monotonic()
            if is_log:
                print(f"{description}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            else:
                bar.update(task, completed=done, total=total, refresh=True)

    with stdout_to_stderr(), contextlib.nullcontext() if is_log else bar:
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
