"""Files and folders that stand for a scenario."""

import contextlib
import os
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.given import Instances, Member
from dc_gym.seeds import SPLITS
from dc_gym.sites import Sites
from dc_gym.support import storage

TOML_VERSION = 1

_WORKBOOKS = (".xlsx", ".xlsm")


def is_toml(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml")


def read_settings(path: Path, kind: str) -> dict[str, Any]:
    """A TOML file's settings. The files that it names are relative to it."""
    settings = storage.read_toml(path, kind, TOML_VERSION)
    with storage.reading(path, kind):
        return _anchored(settings, path)


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """If `source` is a TOML file, begin with its name each error that does not hold it yet."""
    try:
        yield
    except InputError as error:
        if not is_toml(source) or str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from error


def _anchored(settings: dict[str, Any], path: Path) -> dict[str, Any]:
    if isinstance(settings.get("file"), str):
        if settings["file"].lower().endswith(".toml"):
            raise InputError(f"{path}: file must not be another TOML file")
        settings["file"] = str(path.parent / settings["file"])
    if isinstance(settings.get("mix"), list):
        members = (member if isinstance(member, dict) else {"name": member} for member in settings["mix"])
        settings["mix"] = [_anchored(member, path) for member in members]
    return settings


def read_source(path: Path, pico_pattern: str | None) -> Sites | Instances:
    """The instances of a folder or a file, or the sites of a saved list or a table."""
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file or folder")
    is_ours = path.suffix.lower() == ".npz" or (
        zipfile.is_zipfile(path) and path.suffix.lower() not in _WORKBOOKS
    )
    if not path.is_dir() and not is_ours:
        from dc_gym.readers.sites import read_plain_sites  # Most runs never need the table readers.

        return read_plain_sites(path, pico_pattern=pico_pattern)
    if pico_pattern is not None:
        raise InputError(f"pico_pattern applies to a table of sites, and {path} is not one")
    if path.is_dir():
        return Instances(read_folder(path, Instance.load, "instance"))
    return Sites.load(path) if storage.kind_of(path) == "sites" else Instances([Instance.load(path)])


def read_folder(
    folder: Path, load: Callable[[Path], Member], kind: str
) -> list[Member] | dict[str, list[Member]]:
    """A folder's `.npz` files, or those of each split if it has folders for them."""
    if any((folder / split).is_dir() for split in SPLITS):
        return {split: _read_files(folder / split, load, kind) for split in SPLITS}
    return _read_files(folder, load, kind)


def _read_files(folder: Path, load: Callable[[Path], Member], kind: str) -> list[Member]:
    # Hidden files are unfinished writes, or macOS's resource forks.
    paths = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == ".npz")
    if not paths:
        raise InputError(f"{folder} holds no {kind} files (*.npz)")
    return [load(path) for path in paths]
