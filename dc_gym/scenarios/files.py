"""Files and folders that stand for a scenario."""

import json
import tomllib
import zipfile
from pathlib import Path
from typing import Any, cast

from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.stored import Instances
from dc_gym.seeds import SPLITS
from dc_gym.sites import Sites
from dc_gym.support import storage

TOML_VERSION = 1
MAX_TOML_BYTES = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's settings. The files that it names are relative to it."""
    with storage.reading(path, "scenario"), path.open("rb") as file:
        content = file.read(MAX_TOML_BYTES + 1)
        if len(content) > MAX_TOML_BYTES:
            raise InputError(f"{path} passes the limit of {MAX_TOML_BYTES:,} bytes for a scenario file")
        try:
            # Windows editors add a BOM, and PowerShell writes UTF-16.
            settings = tomllib.loads(content.decode(json.detect_encoding(content)).replace("\r\n", "\n"))
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8") from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from error
        header = storage.stamp("scenario", settings.pop("version", TOML_VERSION))
        storage.check_stamp(path, header, "scenario", TOML_VERSION)
        return _anchored(settings, path)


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
    if not path.is_dir() and path.suffix.lower() != ".npz" and not zipfile.is_zipfile(path):
        from dc_gym.readers.sites import read_sites  # Most runs never need the table readers.

        return cast(Sites, read_sites(path, pico_pattern=pico_pattern))
    if pico_pattern is not None:
        raise InputError(f"pico_pattern applies to a table of sites, and {path} is not one")
    if path.is_dir():
        if any((path / split).is_dir() for split in SPLITS):
            return Instances({split: _read_folder(path / split) for split in SPLITS})
        return Instances(_read_folder(path))
    return Sites.load(path) if _holds_sites(path) else Instances([Instance.load(path)])


def _holds_sites(path: Path) -> bool:
    with storage.reading(path, "instance"), zipfile.ZipFile(path) as archive:
        return "is_macro.npy" in archive.namelist()


def _read_folder(folder: Path) -> list[Instance]:
    # Hidden files are unfinished writes, or macOS's resource forks.
    paths = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == ".npz")
    if not paths:
        raise InputError(f"{folder} holds no instance files (*.npz)")
    return [Instance.load(path) for path in paths]
