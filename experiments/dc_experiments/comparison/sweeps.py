"""One comparison for each value of a setting, or for each pair of values of two."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dc_baselines.jobs import Progress
from dc_experiments.comparison.comparison import Comparison
from dc_experiments.comparison.names import name_is_taken, without_folders
from dc_experiments.reporting import files
from dc_experiments.reporting.report import Report
from dc_experiments.reporting.sweep_report import KIND, VERSION, Sweep
from dc_experiments.suites.fixed_suite import Suite
from dc_gym.errors import InputError
from dc_gym.scenarios.sources import as_plain
from dc_gym.support import storage
from dc_gym.tasks.worlds import source_of

MOST_POINTS, DROPS_CHECKED = 100, 5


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
    """Compare the methods at each value of one or two settings of a scenario or a world.

    Args:
        scenario, methods, objective, instances: As for `compare`, but not a suite, which cannot change.
        settings: One setting and its values, such as `{"users": [24, 48, 96]}`, for at most 100 points. A
            second setting gives the lines, and each method is also measured against itself on the last one:
            `{"load_mbps": [50, 75, 100], "connectivity": ["dual", "single"]}`.
        out: A folder for the charts and the table, with each point's own report inside it. The same call
            resumes, and one with more values or more methods runs only those.
        overwrite: Start again. The sweep in `out` stays until the new one is whole, and then goes.
        progress: Called with (done, total).
        keywords: Any others of `compare`, such as `jobs`, `seconds` or `utility`.

    Example:
        >>> from dc_experiments import sweep
        >>> result = sweep("small", ["gels"], {"users": [4, 8]}, instances=2)
        >>> [(each["users"], each["served"]) for each in result.records() if each["method"] == "gels"]
        [(4, 4.0), (8, 8.0)]
        >>> result.shares_drops
        True
    """
    settings = _checked(settings)
    if isinstance(scenario, Suite):
        raise InputError("a suite's cases are fixed, so no setting of theirs can be swept. Use its source")
    points = [dict(zip(settings, values, strict=True)) for values in itertools.product(*settings.values())]
    names = [_folder_name(point) for point in points]
    if len(set(map(str.lower, names))) < len(names):
        raise InputError(f"the values of {' and '.join(settings)} must differ from each other")
    source = source_of(scenario)
    comparisons = [
        Comparison(source_of(source, **point), methods, objective, instances, **keywords) for point in points
    ]
    for metric in settings.keys() & comparisons[0].judge.metrics:
        raise InputError(name_is_taken(metric))
    for comparison, name in zip(comparisons, names, strict=True):
        comparison.check_names(None if out is None or overwrite else Path(out, name))
    reports: dict[int, Report] = {}

    def advance(done: int, total: int) -> None:
        if progress:
            progress(len(reports) * total + done, len(points) * total)

    request = json.dumps([names, [comparison.request for comparison in comparisons]])
    with files.working_folder(out, overwrite, request, list(settings)) as folder:
        if folder is not None:
            _refuse_another(folder, list(settings))
        # A stored point may be refused, which must not wait for the new ones.
        for number in sorted(range(len(points)), key=lambda n: not (folder and (folder / names[n]).exists())):
            if folder is not None:
                storage.make_folder(folder / names[number])
            reports[number] = comparisons[number].run(folder and folder / names[number], advance)
        (setting, values), *others = _plain(settings).items()
        second, lines = others[0] if others else (None, [None])
        ordered = [reports[number] for number in range(len(points))]
        result = Sweep(setting, values, ordered, _share_drops(comparisons), second, lines)
        if folder is not None:
            from dc_experiments.reporting import page, sweep_charts  # Matplotlib is slow to import.

            storage.write_json(folder / files.SWEEP_JSON, KIND, VERSION, result.as_dict(), overwrite=True)
            page.publish(folder, table := result.table(), table, sweep_charts.charts(result))
    return result


def _refuse_another(folder: Path, settings: list[str]) -> None:
    """A sweep replaces its own summary, and nothing else."""
    if not (folder / files.SWEEP_JSON).exists():
        return files.refuse_existing(folder)
    stored = storage.read_json(folder / files.SWEEP_JSON, KIND, VERSION)
    if (swept := [str(stored[key]) for key in ("setting", "second") if stored.get(key)]) != settings:
        raise InputError(
            f"{folder} holds a sweep of {' and '.join(swept)}, not of {' and '.join(settings)}. "
            "Choose another folder, or start again with --overwrite (overwrite=True in Python)"
        )


def _checked(settings: Any) -> dict[str, list[Any]]:
    if not (isinstance(settings, Mapping) and len(settings) in (1, 2)):
        raise InputError('a sweep takes one or two settings and their values, as in {"users": [24, 48]}')
    checked = {}
    for setting, given in settings.items():
        if setting in ("objective", "task"):
            raise InputError(f"each {setting} has its own utility, so they share no axis. Compare each apart")
        is_list = isinstance(setting, str) and np.iterable(given) and not isinstance(given, str | Mapping)
        checked[setting] = list(itertools.islice(given, MOST_POINTS + 1)) if is_list else []
        if not 1 <= math.prod(map(len, checked.values())) <= MOST_POINTS:
            raise InputError(f"a sweep of {setting} takes a list of values, for 1 to {MOST_POINTS} points")
    return checked


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    return without_folders(as_plain(settings))


def _folder_name(point: dict[str, Any]) -> str:
    pairs = (f"{setting}=" + json.dumps(value).strip('"[]') for setting, value in _plain(point).items())
    return ",".join(re.sub(r"[^\w.=+-]+", "_", pair)[:100] for pair in pairs)


def _share_drops(comparisons: list[Comparison]) -> bool | None:
    """Whether the first few cases have the users that they share in the same places at every point."""
    sources = [comparison.source for comparison in comparisons]
    if (places_of := sources[0].task.places) is None:
        return None
    for number in range(min(DROPS_CHECKED, *(source.count for source in sources))):
        places = [places_of(source.draw(number)) for source in sources]
        common = min(map(len, places))
        if not all(np.array_equal(places[0][:common], each[:common], equal_nan=True) for each in places):
            return False
    return True
