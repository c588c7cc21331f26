"""The file of a world's suite: the hash of each test case, and its ceiling if the task has one."""

import contextlib
import functools
from pathlib import Path
from typing import NamedTuple

from dc_baselines.controllers.table import opponents_of
from dc_baselines.fingerprint import say_reused
from dc_baselines.jobs import Progress, run_jobs
from dc_gym.support import storage
from dc_gym.support.checks import check_number
from dc_gym.tasks.worlds import World, world

KIND, FORMAT_VERSION = "suite ceilings", 2


class Pin(NamedTuple):
    """A case's hash and ceiling, and the time that `milp` had for each frame. 0 is the relaxation."""

    digest: str
    ceiling: float | None
    seconds: float


def pins_path(folder: Path, name: str, objective: str) -> Path:
    return folder / f"{name}.{objective}.json"


def read_pins(path: Path) -> list[Pin]:
    """None of them, if there is no such file."""
    if not path.exists():
        return []
    content = storage.read_json(path, KIND, FORMAT_VERSION)
    with storage.reading(path, KIND):
        return [
            Pin(
                str(each["digest"]),
                None if each["ceiling"] is None else check_number(f"ceiling in {path}", each["ceiling"], 0),
                check_number(f"seconds in {path}", each["seconds"], 0),
            )
            for each in content["traces" if content["version"] == 1 else "cases"]
        ]


def build_pins(
    folder: Path,
    name: str,
    count: int,
    objective: str,
    seconds: float,
    earlier: Path | None,
    jobs: int,
    cluster: str | None,
    progress: Progress | None,
) -> None:
    """Save each case's pin as it comes. A ceiling that the folder, or else `earlier`, has is only lowered."""
    path = pins_path(folder, name, objective)
    known = read_pins(path)
    if earlier is not None:
        known += read_pins(pins_path(earlier, name, objective))[len(known) :]
    settled = {number for number, pin in enumerate(known) if pin.ceiling is None or pin.seconds >= seconds}
    waiting = [number for number in range(count) if number not in settled]
    say_reused(count - len(waiting), count, "cases", folder)
    _write(path, known)
    pin_of = functools.partial(_pin, world(name), objective, seconds)
    with contextlib.closing(run_jobs(pin_of, waiting, jobs, cluster, ordered=True)) as results:
        for index, found in results:
            number = waiting[index]
            if number < len(known) and known[number].digest == found.digest:
                found = found._replace(ceiling=min(found.ceiling or 0, known[number].ceiling or 0))
            known[number : number + 1] = [found]
            _write(path, known)
            if progress:
                progress(index + 1, len(waiting))


def _pin(source: World, objective: str, seconds: float, number: int) -> Pin:
    case, bound = source.sample(number, "test"), opponents_of(source.task).bound
    if bound is None:
        return Pin(case.digest(), None, 0)
    return Pin(case.digest(), bound(case, objective, seconds), seconds)


def _write(path: Path, known: list[Pin]) -> None:
    storage.write_json(
        path, KIND, FORMAT_VERSION, {"cases": [pin._asdict() for pin in known]}, overwrite=True
    )
