"""What a reader tells its user: warnings first, and then what it assumed."""

import collections
import contextlib
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

Note = Callable[[str], object]

WARNING = "Warning: "


def print_note(text: str) -> None:
    """Tell the user, on stderr, what a reader assumed."""
    print(text, file=sys.stderr)


@contextlib.contextmanager
def warnings_first(note: Note) -> Iterator[Note]:
    """Hold the notes back until the reading ends, so that no warning is lost among them."""
    held: list[str] = []
    try:
        yield held.append
    finally:
        for text in sorted(held, key=lambda text: not text.startswith(WARNING)):
            note(text)


@contextlib.contextmanager
def once_for_all(paths: Sequence[object], note: Note) -> Iterator[Note]:
    """Say only once what is said of each of several files."""
    held: list[str] = []
    try:
        yield held.append
    finally:
        said = [
            (text, text.removeprefix(f"{path}: "))
            for text in held
            for path in paths
            if text.startswith(f"{path}: ")
        ]
        count, words_of = collections.Counter(words for _, words in said), dict(said)
        common = {
            text: f"Each file: {words}" for text, words in words_of.items() if count[words] == len(paths) > 1
        }
        for text in dict.fromkeys(common.get(text, text) for text in held):
            note(text)


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few of `names` for a message, with a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + rest


def quoted(text: str) -> str:
    """A user's text for a message: short, on one line, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def flag(name: str, key: str, value: str) -> str:
    """A flag such as `--where 'Band=LTE 800'`, ready to be pasted into a shell."""
    return f"--{name} " + shlex.quote("".join(filter(str.isprintable, f"{key[:80]}={value[:80]}")))
