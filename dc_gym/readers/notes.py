"""The words in which a reader tells its user what it assumed, and what is wrong."""

import shlex
import sys
from collections.abc import Callable, Iterable

import numpy as np

Note = Callable[[str], object]

WARNING = "Warning: "

_MOST_RUNS = 20


def print_note(text: str) -> None:
    print(text, file=sys.stderr)


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few of `names` for a message, with a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + rest


def quoted(value: object) -> str:
    """A user's text for a message: short, on one line, and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def flag(name: str, key: str, value: str) -> str:
    """A flag such as `--where 'Band=LTE 800'`, ready to be pasted into a shell."""
    return f"--{name} " + shlex.quote("".join(filter(str.isprintable, f"{key[:80]}={value[:80]}")))


def runs(lines: np.ndarray) -> str:
    """Rising numbers as "4, 6 to 9 and 12"."""
    parts = np.split(lines, np.flatnonzero(np.diff(lines) > 1)[:_MOST_RUNS] + 1)
    words: list[str] = []
    for run in parts[:_MOST_RUNS]:
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    words += [f"{len(run):,} more" for run in parts[_MOST_RUNS:]]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
