"""The columns of a comparison's table: those of its quality, and those that its task lists."""

import dataclasses
import fnmatch
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from dc_experiments.comparison.names import check_name, name_is_taken
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.results import Results, Summary
from dc_experiments.reporting import notes
from dc_experiments.reporting.table import NOTHING, Column, Group, Table, duration, estimates, figure, heading
from dc_gym.errors import InputError
from dc_gym.support.checks import check_names
from dc_gym.tasks.task import Measure, Task

MOST_HEADING_LENGTH = 24

_ESTIMATES = ("utility", "reference", "gain", "bound", "best-known")
# Reports put these endings on the names of their own columns.
_ENDINGS = (
    "low",
    "high",
    "*_low",
    "*_high",
    "*reference",
    "accepted",
    "marks",
    "last",
    "of_last",
    "over_last",
)


def column_names(task: Task) -> list[str]:
    """Those by which a user chooses columns, beside the names of the user's own metrics."""
    with_intervals = [name for key in _ESTIMATES for name in (key, f"{key}-interval")]
    return [*with_intervals, "record", *(each.column or each.key for each in task.measures), "time", "failed"]


def check_metrics(metrics: Any, task: Task) -> Mapping[str, Any]:
    """The user's own, none of which may replace another column."""
    if not (isinstance(metrics, Mapping) and all(map(callable, metrics.values()))):
        raise InputError('metrics must be a dict of functions, such as {"picos on": count}')
    fields = [field.name for kind in (Row, Case, Summary) for field in dataclasses.fields(kind)]
    taken = [*fields, *_ENDINGS, *column_names(task), *(measure.key for measure in task.measures)]
    for name in metrics:
        if any(fnmatch.fnmatchcase(check_name("a metric's name", name), pattern) for pattern in taken):
            raise InputError(name_is_taken(name))
    return metrics


def check_columns(keys: Any, task: Task, metrics: Iterable[str]) -> None:
    if not isinstance(keys, list | tuple) or not keys:
        raise InputError(f'columns must be a list such as ["utility", "reference", "time"], not {keys!r}')
    check_names("column", keys, [*column_names(task), *metrics])


def table_of(results: Results, keys: Sequence[str] | None = None) -> Table:
    """All columns, or those of these names in this order. One that this comparison lacks is left out."""
    blocks = [list(_quality(results)), list(_service(results))]
    every = [column for block in blocks for group in block for column in group]
    if keys is not None:
        check_columns(keys, results.task, results.settings.get("metrics", ()))
        blocks = [[[column] for key in keys for column in every if column.key == key] or blocks[0][:1]]
    return Table(
        notes.title(results),
        [Column("method", "", "method", [summary.label for summary in results.summary.values()])],
        blocks,
        breaks=[len(results.rows) - len(results.upper)],
        warnings=list(notes.warnings(results)),
        caveats=list(notes.caveats(results)),
        notes=list(notes.explanations(results, keys or [column.key for column in every])),
    )


def against(key: str, other: str, ends: Iterable[Any], is_ratio: bool) -> Group:
    """Ratios to another method's utility, or differences from it, with their intervals."""
    name, bracket, marks = other.partition(" (")
    top, bottom = "% of" if is_ratio else "gain over", name[-MOST_HEADING_LENGTH:]
    if marks:
        top, bottom = f"{top} {bottom}", (bracket + marks).strip()
    return estimates(key, top, bottom, ends, ".2%" if is_ratio else ".4g")


def measured(measure: Measure, summaries: Iterable[Summary]) -> Column:
    cells = [figure(summary.figure(measure.key), measure.form) for summary in summaries]
    return Column(measure.column or measure.key, *heading(measure.heading), cells)


def _quality(results: Results) -> Iterator[Group]:
    summaries = results.summary.values()
    reference, (_, top, bottom) = results.summary[results.reference].label, notes.utility_words(results)
    yield estimates("utility", top, bottom, [each.estimate for each in summaries])
    gains, shares = [each.over_reference for each in summaries], [each.of_reference for each in summaries]
    if results.has_ratios and results.goal.is_net:
        yield against("gain", reference, gains, is_ratio=False)
    leading = against("reference", reference, shares if results.has_ratios else gains, results.has_ratios)
    records = ["/".join(map(str, each.record or [NOTHING])) for each in summaries]
    yield [*leading, Column("record", "win/tie", "/loss", records)]
    if results.bounds is not None:
        yield against("bound", results.ceiling, [each.of_bound for each in summaries], is_ratio=True)
    if results.ceiling == "bound" and any(each.of_best_known for each in summaries):
        yield against("best-known", "best known", [each.of_best_known for each in summaries], is_ratio=True)


def _service(results: Results) -> Iterator[Group]:
    summaries, timed = results.summary.values(), results.task.timed
    keys = [*results.measures, *(field.name for field in dataclasses.fields(Summary))]
    for measure in results.task.measures_among(dict.fromkeys(keys)):
        if not measure.if_any or any(summary.figure(measure.key) for summary in summaries):
            yield [measured(measure, summaries)]
    words = ("time for", timed.heading) if timed else ("mean", "time")
    yield [Column("time", *words, [duration(results.decision_seconds(each)) for each in summaries])]
    if any(each.failures for each in summaries):
        yield [Column("failed", "", "failed", [f"{each.failures}/{each.trials}" for each in summaries])]
    yield from ([measured(Measure(name, name), summaries)] for name in results.settings.get("metrics", ()))
