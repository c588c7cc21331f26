"""Users' names and paths, as a report may hold them."""

import re
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from dc_gym.errors import InputError

MOST_NAME_LENGTH = 200

_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:[A-Za-z]:\\+|/)(?:[^/\\'"\s][^/\\'"]*[/\\]+)+""")


def check_name(what: str, name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= MOST_NAME_LENGTH):
        raise InputError(f"{what} must be 1 to {MOST_NAME_LENGTH} printable characters, not {name!r}")
    return name


def name_is_taken(metric: str) -> str:
    return f"the report has a column {metric!r} of its own. Give the metric another name"


def without_folders(content: Any) -> Any:
    """JSON in whose texts each absolute path is cut to its last name, since reports get published."""
    if isinstance(content, dict):
        return {key: without_folders(each) for key, each in content.items()}
    if isinstance(content, list):
        return [without_folders(each) for each in content]
    if not isinstance(content, str):
        return content
    return PurePath(content).name if PurePath(content).is_absolute() else _FOLDERS.sub("", content)


def short_name(name: Any, names: Iterable[Any]) -> Any:
    """A method's name or, if that is an absolute path, as little of its end as none of `names` shares."""
    if not (isinstance(name, str) and PurePath(name).is_absolute()):
        return name
    parts = PurePath(name).parts
    others = [PurePath(other).parts for other in names if isinstance(other, str) and other != name]
    is_own = (count for count in range(1, len(parts)) if all(o[-count:] != parts[-count:] for o in others))
    return "/".join(parts[-next(is_own, len(parts)) :])
