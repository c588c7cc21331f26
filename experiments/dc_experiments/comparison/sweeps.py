"""One comparison for each value of a setting."""

import contextlib
import functools
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_baselines.jobs import Progress
from dc_experiments.comparison.run import compare
from dc_experiments.comparison.sources import gives_traces
from dc_experiments.reporting import sweep_report
from dc_experiments.reporting.report import Report
from dc_experiments.reporting.sweep_report import Sweep
from dc_experiments.suites.fixed_suite import Suite
from dc_experiments.suites.trace_suite import TraceSuite
from dc_gym.errors import InputError
from dc_gym.scenarios import resolve
from dc_gym.scenarios.sources import as_plain
from dc_gym.support import storage
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.worlds import world

MOST_POINTS = 100


def sweep(
    scenario: Any,
    methods: Mapping[str, Any] | Sequence[str],
    settings: Mapping[str, Iterable[Any]],
    objective: str | None = None,
    instances: int | None = None,
    out: storage.PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    **keywords: Any,
) -> Sweep:
    """Compare the methods at each value of one setting of a scenario or a world.

    Args:
        scenario, methods, objective, instances: As for `compare`, but not a suite, which cannot change.
        settings: One setting and its values, such as `{"users": [24, 48, 96]}`.
        out: A folder for the figure and the table, with each value's own report inside it. The same call
            resumes, and one with more values or more methods runs only those.
        overwrite: Start again, whatever sweep `out` holds.
        progress: Called with (done, total).
        keywords: Any others of `compare`, such as `jobs`, `seconds` or `utility`.

    Example:
        >>> from dc_experiments import sweep
        >>> result = sweep("small", ["gels"], {"users": [4, 8]}, instances=2)
        >>> [(record["users"], record["served"]) for record in result.records()]
        [(4, 4.0), (8, 8.0)]
        >>> result.shares_drops
        True
    """
    setting, values = _checked(settings)
    if isinstance(scenario, Suite | TraceSuite):
        raise InputError(
            "a suite's instances are fixed, so no setting of theirs can be swept. Use a scenario"
        )
    changed = world if gives_traces(scenario) else resolve.scenario
    points = [changed(scenario, **{setting: value}) for value in values]
    values, folder, reports = as_plain(values), None if out is None else Path(out), []
    names = [_folder_name(setting, value) for value in values]
    if len(set(map(str.lower, names))) < len(names):
        raise InputError(f"the values of {setting} must differ from each other")

    def advance(point: int, done: int, total: int) -> None:
        if progress:
            progress(point * total + done, len(points) * total)

    with contextlib.nullcontext() if folder is None else storage.locked(folder):
        if folder is not None and not overwrite:
            sweep_report.refuse_another(folder, setting)
        for number, (point, name) in enumerate(zip(points, names, strict=True)):
            own: dict[str, Any] = {"overwrite": overwrite, "progress": functools.partial(advance, number)}
            reports.append(
                compare(point, methods, objective, instances, folder and folder / name, **own | keywords)
            )
        result = Sweep(setting, values, reports, _share_drops(points, reports))
        if folder is not None:
            result.write(folder)
    return result


def _checked(settings: Any) -> tuple[str, list[Any]]:
    if not isinstance(settings, Mapping) or len(settings) != 1:
        raise InputError('a sweep takes one setting and its values, such as {"users": [24, 48, 96]}')
    ((setting, given),) = settings.items()
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
    if not (isinstance(setting, str) and 1 <= len(values) <= MOST_POINTS):
        raise InputError(f"a sweep of {setting} takes a list of 1 to {MOST_POINTS} values")
    return setting, values


def _folder_name(setting: str, value: Any) -> str:
    return re.sub(r"[^\w.=+-]+", "_", f"{setting}=" + json.dumps(value).strip('"[]'))[:100]


def _share_drops(points: list[Any], reports: list[Report]) -> bool:
    """Whether each instance has its users in the same places at every point, as far as all have them."""
    split = reports[0].settings["split"]
    for case in reports[0].cases:
        places = [_places(point.sample(case.seed, split)) for point in points]
        common = min(map(len, places))
        if not all(np.array_equal(places[0][:common], each[:common], equal_nan=True) for each in places):
            return False
    return True


def _places(instance: Any) -> np.ndarray:
    """Without positions, a user is known by its best rate."""
    instance = next(instance.instances()) if isinstance(instance, Trace) else instance
    if instance.user_position is not None:
        return instance.user_position
    return instance.tuple_macro_rate.max(axis=1)
