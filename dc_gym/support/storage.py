"""Files that we write: atomic, versioned, and unable to run code when loaded."""

import contextlib
import json
import math
import os
import tempfile
import tomllib
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dc_gym.errors import InputError

PathLike = str | os.PathLike[str]

MAX_UNPACKED_BYTES = 2**30
MAX_TOML_BYTES = 2**20
LOCK = ".dc-gym.lock"

_ARRAY_HEADER_BYTES = 256


def refuse_existing(path: PathLike, overwrite: bool = False) -> None:
    """Raise if `path` holds something and replacing it was not asked for. An empty folder is free."""
    path = Path(path)
    if not overwrite and path.exists() and not is_empty_folder(path):
        raise InputError(
            f"{path} already exists. Choose another name, or pass --overwrite (overwrite=True in Python)"
        )


def is_empty_folder(path: Path) -> bool:
    """A lock, held or left by a kill, does not count."""
    return path.is_dir() and all(entry.name == LOCK for entry in path.iterdir())


@contextlib.contextmanager
def locked(folder: PathLike) -> Iterator[None]:
    """Make a folder, and keep other commands from writing it. A kill frees the lock."""
    import filelock

    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    make_folder(folder)
    lock = filelock.FileLock(Path(folder) / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another dc-gym command is writing {folder}. Wait for it to end, or choose another name"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def make_folder(path: PathLike) -> None:
    """Make a folder for results and try it, so that a read-only one shows before long work and not after."""
    Path(path).mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


@contextlib.contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` only if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".partial-{zlib.crc32(os.fsencode(path.name)):08x}"
    for left_by_a_kill in path.parent.glob(f"{prefix}*"):
        left_by_a_kill.unlink(missing_ok=True)
    temporary = path.with_name(f"{prefix}{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        # The user knows the file by its own name, not by the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes, *, overwrite: bool = False) -> None:
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    write_bytes(path, text.encode(), overwrite=overwrite)


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The two fields that open every format of ours."""
    return {"format": f"dc-gym {kind}", "version": version}


def check_stamp(source: object, header: object, kind: str, version: int) -> dict[str, Any]:
    """Return `header` if it is stamped as `kind`, in `version` or an earlier one."""
    if not isinstance(header, dict) or header.get("format") != stamp(kind, version)["format"]:
        raise InputError(f"{source} is not a dc-gym {kind} file")
    found = header.get("version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise InputError(
            f"{source} has {kind} format version {found!r}, and this dc-gym reads up to {version}. "
            "Upgrade dc-gym"
        )
    return header


def write_json(
    path: PathLike, kind: str, version: int, content: Mapping[str, Any], *, overwrite: bool = False
) -> None:
    """Write a stamped JSON object."""
    text = json.dumps({**stamp(kind, version), **content}, indent=2, allow_nan=False)
    write_text(path, text + "\n", overwrite=overwrite)


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    with reading(path, kind):
        content = json.loads(Path(path).read_bytes())
    return check_stamp(path, content, kind, version)


def read_toml(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The settings in a TOML file that a user wrote, in which `version` is optional."""
    with reading(path, kind), Path(path).open("rb") as file:
        content = file.read(MAX_TOML_BYTES + 1)
        if len(content) > MAX_TOML_BYTES:
            raise InputError(f"{path} passes the limit of {MAX_TOML_BYTES:,} bytes for a {kind} file")
        try:
            # Windows editors add a byte order mark, and PowerShell writes UTF-16.
            settings = tomllib.loads(content.decode(json.detect_encoding(content)))
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8") from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from error
    check_stamp(path, stamp(kind, settings.pop("version", version)), kind, version)
    return settings


def write_arrays(
    path: PathLike,
    kind: str,
    version: int,
    arrays: Mapping[str, Any],
    header: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a compressed `.npz` of plain arrays, with a stamped JSON text in the array `header`."""
    text = json.dumps({**stamp(kind, version), **(header or {})}, allow_nan=False)
    content: dict[str, Any] = {"header": text.encode(), **arrays}
    size = sum(np.asarray(array).nbytes + _ARRAY_HEADER_BYTES for array in content.values())
    if size > MAX_UNPACKED_BYTES:  # It could not be loaded.
        raise InputError(
            f"{path} would unpack to {size:,} bytes, past the limit of {MAX_UNPACKED_BYTES:,}. "
            f"Save a smaller {kind}, or several"
        )
    with atomic_path(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **content)


def kind_of(path: PathLike) -> str | None:
    """Which of our formats a zip file says that it has, without reading its arrays."""
    with reading(path, ".npz"), zipfile.ZipFile(path) as archive:
        if "header.npy" not in archive.namelist():
            return None
        header = json.loads(_read_array(archive, archive.getinfo("header.npy")).item())
        return str(header["format"]).removeprefix("dc-gym ")


def read_arrays(path: PathLike, kind: str, version: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Read what `write_arrays` wrote, as (arrays, header)."""
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")
        arrays = {
            member.filename.removesuffix(".npy"): _read_array(archive, member)
            for member in archive.infolist()
        }
        header = json.loads(arrays.pop("header").item()) if "header" in arrays else None
    return arrays, check_stamp(path, header, kind, version)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.file_size > MAX_UNPACKED_BYTES:
        raise ValueError(f"{member.filename} is too large")
    with archive.open(member) as file:
        # NumPy would allocate whatever a damaged header claims before it noticed the data missing.
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(max(length, 1) for length in shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} is shorter than its header says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn any failure to read or decode `path` into an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # Decoders raise a dozen unrelated types on damaged bytes.
        raise InputError(f"{path} is damaged, or is not a dc-gym {kind} file ({str(error)[:200]})") from error
