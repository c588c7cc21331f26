"""The files in a report's folder, and how a new report takes the place of an old one."""

import contextlib
import json
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from dc_experiments.comparison import journal
from dc_gym.errors import InputError
from dc_gym.support import storage

CSV, JSON, SWEEP_JSON = "results.csv", "report.json", "sweep.json"
LATEX, HTML, FIGURES = "table.tex", "report.html", "figures"
CHARTS = ("quality", "rates", "over-time", "learning", "sweep", "gain", "trade-off")
CHART_FILES = tuple(f"{FIGURES}/{name}.{kind}" for name in CHARTS for kind in ("pdf", "csv"))
FILES = (journal.NAME, CSV, JSON, SWEEP_JSON, LATEX, HTML, *CHART_FILES)

# Where an overwriting comparison works until it is whole, and what it was asked.
UNFINISHED, _REQUEST = "unfinished", ".request.json"


def label_of(folder: Path) -> str:
    """A LaTeX label from the folder's name, so that two reports' tables can stand in one paper."""
    folder = folder.resolve()
    name = folder.parent.name if (folder / _REQUEST).exists() else folder.name
    return "tab:" + (re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-") or "dc-gym")


def refuse_existing(folder: Path, overwrite: bool = False) -> None:
    for name in FILES:
        storage.refuse_existing(folder / name, overwrite)


@contextlib.contextmanager
def working_folder(
    out: storage.PathLike | None, overwrite: bool, request: str, swept: Collection[str] = ()
) -> Iterator[Path | None]:
    """Lock `out`, and yield where to work.

    To overwrite, that is a folder inside it, which takes the old report's place once the block succeeds. The
    same `request` goes on there after an interruption, even without `overwrite`.

    Args:
        swept: The settings whose points' folders are part of the old report.
    """
    if out is None:
        yield None
        return
    folder = Path(out)
    unfinished, note = folder / UNFINISHED, folder / UNFINISHED / _REQUEST
    with storage.locked(folder):
        if overwrite and note.exists():
            shutil.rmtree(unfinished)
        if overwrite and _reports_in(folder, swept):
            if unfinished.exists() and not storage.is_empty_folder(unfinished):
                raise InputError(f"--overwrite works in {unfinished}, which holds other files. Move them")
            storage.write_text(note, request)
        if not (note.exists() and note.read_text("utf-8") == request):
            yield folder
            return
        yield unfinished
        for old in _reports_in(folder, swept):
            _clear(old)
        shutil.copytree(unfinished, folder, ignore=shutil.ignore_patterns(_REQUEST), dirs_exist_ok=True)
        note.unlink()
        shutil.rmtree(unfinished)


def _reports_in(folder: Path, swept: Collection[str]) -> list[Path]:
    """The folders that hold our files: those of a sweep's points, and this one."""
    settings = list(swept)
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        settings.append(json.loads((folder / SWEEP_JSON).read_bytes())["setting"])
    points = [path for path in folder.iterdir() if path.name.startswith(tuple(f"{key}=" for key in settings))]
    return [each for each in (*points, folder) if any((each / name).exists() for name in FILES)]


def _clear(folder: Path) -> None:
    """The user's own files stay."""
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    for emptied in (folder / FIGURES, folder):
        with contextlib.suppress(OSError):
            emptied.rmdir()
