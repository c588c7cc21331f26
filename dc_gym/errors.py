"""The errors that a user's mistake raises."""

import contextlib
import difflib
import importlib
from collections.abc import Iterable, Iterator
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file, row or argument, and the cause."""


class InfeasibleError(InputError):
    """An association whose minimum rates some macro cannot meet."""


class UnknownArgumentError(InputError, TypeError):
    """An environment's argument that does not exist. TorchRL retries without it if this is a `TypeError`."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


@contextlib.contextmanager
def prefixed(place: str, *others: type[Exception]) -> Iterator[None]:
    """Begin an `InputError` with `place`. Errors of the `others` kinds become one."""
    kinds: tuple[type[Exception], ...] = InputError, *others
    try:
        yield
    except kinds as error:
        raise InputError(f"{place}: {error}") from error


def require_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs the '{extra}' extra ({error.name} is not installed). "
            f'In a clone of dc-gym, run: pip install ".[{extra}]"'
        ) from error


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest as a suggestion."""
    names = list(known)
    longer = [each for each in names if each.startswith(f"{name}_")]
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if longer and not (nearest and nearest[0].startswith(str(name))):
        nearest = longer
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(names)}")
