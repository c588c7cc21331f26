"""The table of a comparison: its columns and notes, and their text in 80 columns."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from dc_experiments.comparison.results import Results, Summary
from dc_experiments.comparison.statistics import Share
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice

WIDTH = 80
MOST_NAME_WIDTH = 24
GAP = "  "
NOTHING = "-"

COLUMNS = (
    *("utility", "utility-interval", "reference", "reference-interval", "record", "bound", "bound-interval"),
    *("best-known", "best-known-interval", "served", "missed", "mean-rate", "5th-rate", "jain", "time"),
    *("failed", "delivered", "stalls", "speeds", "changes", "ping-pongs"),
)
"""The names by which a user chooses columns, beside those of the user's own metrics."""


class Column(NamedTuple):
    """A name in `COLUMNS`, a heading in two lines, and a cell for each method."""

    key: str
    top: str
    bottom: str
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.top, self.bottom, *self.cells]))


def title(results: Results, against: str | None = None) -> str:
    """What was compared on what, in one sentence. A sweep is `against` a setting."""
    settings = results.settings
    objective = OBJECTIVES[results.objective].title
    if "utility" in settings:
        objective = f"The utility {settings['utility']['name']}, at the shares of {objective.lower()},"
    count = settings["instances"]
    instances = f"{count} {settings['split']} {results.unit}{'s' * (count != 1)}"
    if "suite" in settings:
        return f"{objective} on {instances} of the fixed suite {settings['suite']}"
    source = settings["world" if results.is_of_traces else "scenario"]
    name = _scenario_name({key: value for key, value in source.items() if key != against})
    objective += f" against {against}," if against else ""
    return f"{objective} on {instances} of {name}, seed {settings['seed']}"


def utility_name(results: Results) -> str:
    """What the utility is, for an axis."""
    if "utility" in results.settings:
        return "utility" if results.objective == "wsr" else "exp(utility / users)"
    if results.objective == "pf":
        return "geometric mean rate, Mbit/s"
    return "net utility, Mbit/s" if results.is_of_traces else "weighted sum rate, Mbit/s"


def utility_columns(results: Results, ends: Sequence[Any]) -> list[Column]:
    """The mean and its interval, from each row's (mean, low, high) or None."""
    top, bottom = "utility" if results.objective == "wsr" else "geo. mean", "Mbit/s"
    if "utility" in results.settings:
        top, bottom = ("", "utility") if results.objective == "wsr" else ("exp(utility", "/ users)")
    return _estimates("utility", top, bottom, ends)


def column_groups(results: Results) -> list[list[Column]]:
    """The columns, in groups that belong side by side."""
    return [*_quality(results), *_service(results)]


def blocks(results: Results) -> list[list[Column]]:
    """The columns as two tables, of quality and of service."""
    return [
        [column for group in groups for column in group] for groups in (_quality(results), _service(results))
    ]


def chosen(results: Results, keys: Sequence[str]) -> list[Column]:
    """The columns of these names, in this order. One that this comparison lacks is left out."""
    check_columns(keys, results.settings.get("metrics", ()))
    every = [column for group in column_groups(results) for column in group]
    return [column for key in keys for column in every if column.key == key]


def check_columns(keys: Any, metrics: Iterable[str]) -> None:
    if not isinstance(keys, list | tuple) or not keys:
        raise InputError(f'columns must be a list such as ["utility", "reference", "time"], not {keys!r}')
    for key in keys:
        check_choice("column", key, [*COLUMNS, *metrics])


def _quality(results: Results) -> list[list[Column]]:
    summaries, reference = results.summary.values(), results.reference[-MOST_NAME_WIDTH:]

    def shares(key: str, whole: str, field: str) -> list[Column]:
        ends = [getattr(each, field) for each in summaries]
        return _estimates(
            key, "% of", whole, [each and [end and 100 * end for end in each] for each in ends], 2
        )

    utilities = [(each.utility, *(each.utility_interval or (None, None))) for each in summaries]
    against = shares("reference", reference, "of_reference")
    if not results.summary[results.reference].utility > 0:
        against = _estimates("reference", "gain over", reference, [each.over_reference for each in summaries])
    records = ["/".join(map(str, each.record or [NOTHING])) for each in summaries]
    groups = [utility_columns(results, utilities), [*against, Column("record", "win/tie", "/loss", records)]]
    if results.ceiling_is_known:
        groups.append(shares("bound", results.ceiling, "of_bound"))
    if results.ceiling == "bound" and any(each.of_best_known for each in summaries):
        groups.append(shares("best-known", "best known", "of_best_known"))
    return groups


def _service(results: Results) -> list[list[Column]]:
    summaries, metrics = results.summary.values(), results.settings.get("metrics", {})

    def column(key: str, top: str, bottom: str, cell: Callable[[Summary], str]) -> Column:
        return Column(key, top, bottom, [cell(summary) for summary in summaries])

    def measure(key: str, top: str, bottom: str, name: str, factor: float = 1, digits: int = 3) -> Column:
        figures = [each.measures.get(name) for each in summaries]
        return Column(key, top, bottom, [_figure(each and factor * each, digits) for each in figures])

    if results.is_of_traces:
        speeds = [name for name in results.measures if name.startswith("served at") and name not in metrics]
        service = [
            measure("delivered", "delivered", "Mbit/s", "delivered_mbps", digits=4),
            measure("stalls", "stalls per", "admission", "stalls_per_admission", digits=2),
            *(measure("speeds", "% served", name.removeprefix("served "), name, 100) for name in speeds),
        ]
        groups = [[each] for each in service if each.key != "stalls" or results.objective == "wsr"]
        last = [
            measure("changes", "changes", "a minute", "changes_per_minute"),
            measure("ping-pongs", "% ping-", "pongs", "ping_pongs", 100, 2),
            column("time", "time for", "a frame", lambda each: duration(results.decision_seconds(each))),
        ]
    else:
        groups = []
        last = [
            column("served", "users", "served", lambda each: f"{each.served:.1f}"),
            column("mean-rate", "mean", "rate", lambda each: _figure(each.mean_rate, 3)),
            column("5th-rate", "5th pct", "rate", lambda each: _figure(each.rate_5th_percentile, 3)),
            column("jain", "Jain's", "index", lambda each: f"{each.jain:.3f}"),
            column("time", "mean", "time", lambda each: duration(each.seconds)),
        ]
    if any(each.missed_minimums for each in summaries):
        last.insert(1, column("missed", "missed", "minimum", lambda each: f"{each.missed_minimums:.1f}"))
    if any(each.failures for each in summaries):
        last.append(column("failed", "", "failed", lambda each: f"{each.failures}/{each.trials}"))
    own = [[measure(name, name.rpartition(" ")[0], name.rpartition(" ")[2], name)] for name in metrics]
    return [*groups, last, *own]


def notes(results: Results) -> Iterator[str]:
    """The warnings, and then how to read the table."""
    yield from results.warnings()
    yield from explanations(results, COLUMNS)
    yield from hints(results)


def explanations(results: Results, keys: Collection[str]) -> Iterator[str]:
    """How to read a table of these columns."""
    methods, unit = results.settings["methods"], results.unit
    given = {name: seeds[0]["options"] for name, seeds in methods.items() if seeds[0]["options"]}
    if given:
        listed = (f"{name} has {_pairs(options)}" for name, options in given.items())
        yield f"Options: {'; '.join(listed)}."
    for name, (first, *_) in methods.items():
        if first["source"] != name and re.fullmatch(r"(wsr|pf)(-frames)?-v\d+", first["source"]):
            yield f"{name} is {first['source']}."
    if "utility" in results.settings:
        yield "The utility scores the allocator's shares, and does not change them. No bound is known for it."
    if results.is_of_traces:
        yield "The utility is net of the costs of changes and stalls."
    if results.ceiling_is_known and "bound" in keys and results.ceiling == "ceiling":
        limit = max(results.settings["bound_seconds"] or 0, results.settings.get("suite_bound_seconds", 0))
        how = f"by up to {limit:g} s of milp" if limit else "by its relaxation"
        yield f"The ceiling bounds each frame alone, {how}, with true rates, all tuples and no gaps or costs."
    if results.ceiling_is_known and "bound" in keys and results.ceiling == "bound":
        yield (
            "The bound is proven, and may be loose: an answer reaches it on "
            f"{results.proven_optimal} of {len(results.cases)} instances."
        )
    if len(results.cases) == 1:
        yield f"One {unit} gives no interval."
    elif any(key.endswith("-interval") for key in keys):
        seeds = [f"the {len(seeds)} seeds of {name}" for name, seeds in methods.items() if len(seeds) > 1]
        once = [name for name in results.trained if len(methods[name]) == 1]
        yield (
            f"Intervals are over {unit}s{''.join(f' and {each}' for each in seeds)}, and paired where they "
            "compare two figures."
        ) + (f" They leave out the luck of training for {', '.join(once)} (one seed)." if once else "")
    if not results.is_of_traces and {"mean-rate", "5th-rate", "jain"} & set(keys):
        users = sum(case.users for case in results.cases) / len(results.cases)
        yield f"Rates are in Mbit/s, of the users served. Jain's index is over all {users:.6g} users."


def hints(results: Results) -> Iterator[str]:
    """What the user might try next."""
    settings = results.settings
    sources = {seeds[0]["source"] for seeds in settings["methods"].values()}
    untightened = not ("suite" in settings or settings["bound_seconds"] or "milp" in sources)
    if results.ceiling_is_known and results.ceiling == "bound" and untightened:
        yield "milp, or --bound-seconds, may tighten the bound."


def as_text(results: Results) -> str:
    labels = [results.label(name) for name in results.rows]
    return text_of(title(results), labels, column_groups(results), notes(results))


def text_of(heading: str, labels: list[str], groups: list[list[Column]], under: Iterable[str]) -> str:
    """A table in blocks that fit `WIDTH` columns. A long name takes a line of its own."""
    room = WIDTH - max(map(_block_width, groups))
    name_width = max((cell_len(label) for label in labels if cell_len(label) <= room), default=0)
    parts: list[list[Column]] = [[]]
    for group in groups:
        if parts[-1] and name_width + _block_width(parts[-1] + group) > WIDTH:
            parts.append([])
        parts[-1] += group

    lines = _wrapped(heading)
    for block in parts:
        lines.append("")
        cells = zip(*([column.top, column.bottom, *column.cells] for column in block), strict=True)
        for label, texts in zip(["", "", *labels], cells, strict=True):
            if cell_len(label) > name_width:
                lines += _wrapped(label)
                label = ""
            padded = (" " * (c.width - cell_len(text)) + text for c, text in zip(block, texts, strict=True))
            lines.append(GAP.join([label + " " * (name_width - cell_len(label)), *padded]).rstrip())
    lines.append("")
    for note in under:
        lines += _wrapped(note)
    return "\n".join(lines)


def percent(share: Share | None) -> str:
    return NOTHING if share is None else f"{100 * share.value:.2f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    return f"{_figure(seconds, 2)} s" if seconds >= 0.9995 else f"{_figure(1000 * seconds, 2)} ms"


def _estimates(
    key: str, top: str, bottom: str, ends: Sequence[Any], decimals: int | None = None
) -> list[Column]:
    """A column of figures and one of their intervals, from each row's (figure, low, high) or None."""

    def shown(number: float | None) -> str:
        return _figure(number, 4) if decimals is None or number is None else f"{number:.{decimals}f}"

    def interval(low: float | None, high: float | None) -> str:
        if low is None or high is None:
            return NOTHING
        return f"{shown(low)}{' to ' if low < 0 else '-'}{shown(high)}"

    rows = [each or (None, None, None) for each in ends]
    return [
        Column(key, top, bottom, [shown(figure) for figure, _, _ in rows]),
        Column(f"{key}-interval", "95%", "interval", [interval(low, high) for _, low, high in rows]),
    ]


def _figure(number: float | None, digits: int) -> str:
    """At least that many significant digits, with an exponent only at the extremes."""
    if number is None:
        return NOTHING
    if not 1e-3 <= abs(number) < 1e7:
        return f"{number:.{digits}g}"
    return f"{number:.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"


def _block_width(columns: list[Column]) -> int:
    return sum(len(GAP) + column.width for column in columns)


def _wrapped(text: str) -> list[str]:
    """Wrapped by width on the screen, where some letters take two columns."""
    first, *rest = (line.plain.rstrip() for line in Text(text).wrap(Console(), WIDTH - len(GAP)))
    return [first, *(GAP + line for line in rest)]


def _pairs(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def _scenario_name(description: dict[str, Any]) -> str:
    rest = {key: value for key, value in description.items() if key not in ("digest", "instances", "sites")}
    if "mix" in rest:
        name = " and ".join(map(_scenario_name, rest.pop("mix")))
    else:
        origins = [rest.pop(key) for key in ("name", "file", "object") if key in rest]
        name = PurePath(origins[0]).name if origins else "the given network"
    return f"{name} ({_pairs(rest)})" if rest else name
