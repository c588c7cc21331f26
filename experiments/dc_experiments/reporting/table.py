"""The table of a comparison: its columns and notes, as text in 80 columns and as LaTeX."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from dc_experiments.comparison.results import Results, Summary
from dc_experiments.comparison.statistics import Share
from dc_gym.objectives import OBJECTIVES

WIDTH = 80
MOST_NAME_WIDTH = 24
GAP = "  "
NOTHING = "-"

_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: "{" + letter + "}" for letter in "[]*`"}  # After \\, a [ or * would be read as its argument.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class Column(NamedTuple):
    """A heading in two lines, and a cell for each method."""

    top: str
    bottom: str
    cells: list[str]


def title(results: Results) -> str:
    """What was compared on what, in one sentence."""
    settings = results.settings
    objective = OBJECTIVES[results.objective].title
    count = settings["instances"]
    instances = f"{count} {settings['split']} instance{'s' * (count != 1)}"
    if "suite" in settings:
        return f"{objective} on {instances} of the fixed suite {settings['suite']}"
    return f"{objective} on {instances} of {_scenario_name(settings['scenario'])}, seed {settings['seed']}"


def column_groups(results: Results) -> list[list[Column]]:
    """The columns, in groups that belong side by side."""
    summaries = results.summary.values()

    def column(top: str, bottom: str, cell: Callable[[Summary], str]) -> Column:
        return Column(top, bottom, [cell(summary) for summary in summaries])

    def shares(whole: str, field: str) -> list[Column]:
        return [
            column("% of", whole, lambda each: percent(getattr(each, field))),
            column("95%", "interval", lambda each: _interval(getattr(each, field))),
        ]

    record = column("win/tie", "/loss", lambda each: "/".join(map(str, each.record or [NOTHING])))
    groups = [
        [
            column(
                "utility" if results.objective == "wsr" else "geo. mean",
                "Mbit/s",
                lambda e: _figure(e.utility, 4),
            )
        ],
        [*shares(results.reference[-MOST_NAME_WIDTH:], "of_reference"), record],
    ]
    if results.ceiling_is_known:
        groups.append(shares(results.ceiling, "of_bound"))
    if "suite" in results.settings and results.ceiling == "bound":
        groups.append(shares("best known", "of_best_known"))
    service = [
        column("users", "served", lambda each: f"{each.served:.1f}"),
        column("mean", "rate", lambda each: _figure(each.mean_rate, 3)),
        column("5th pct", "rate", lambda each: _figure(each.rate_5th_percentile, 3)),
        column("Jain's", "index", lambda each: f"{each.jain:.3f}"),
        column("mean", "time", lambda each: duration(each.seconds)),
    ]
    if any(each.missed_minimums for each in summaries):
        service.insert(1, column("missed", "minimum", lambda each: f"{each.missed_minimums:.1f}"))
    if any(each.failures for each in summaries):
        service.append(column("", "failed", lambda each: f"{each.failures}/{each.trials}"))
    return [*groups, service]


def notes(results: Results) -> Iterator[str]:
    """The warnings, and then how to read the table."""
    yield from results.warnings()
    settings, methods = results.settings, results.settings["methods"]
    given = {name: seeds[0]["options"] for name, seeds in methods.items() if seeds[0]["options"]}
    if given:
        listed = (f"{name} has {_pairs(options)}" for name, options in given.items())
        yield f"Options: {'; '.join(listed)}."
    if results.ceiling_is_known and results.ceiling == "bound":
        sources = {seeds[0]["source"] for seeds in methods.values()}
        untightened = not ("suite" in settings or settings["bound_seconds"] or "milp" in sources)
        yield (
            "The bound is proven, and may be loose: an answer reaches it on "
            f"{results.proven_optimal} of {len(results.cases)} instances."
            + (" milp, or --bound-seconds, may tighten it." if untightened else "")
        )
    if len(results.cases) == 1:
        yield "One instance gives no interval."
    else:
        seeds = [f"the {len(seeds)} seeds of {name}" for name, seeds in methods.items() if len(seeds) > 1]
        once = [name for name in results.trained if len(methods[name]) == 1]
        yield f"Intervals are paired, over instances{''.join(f' and {each}' for each in seeds)}." + (
            f" They leave out the luck of training for {', '.join(once)} (one seed)." if once else ""
        )
    users = sum(case.users for case in results.cases) / len(results.cases)
    yield f"Rates are in Mbit/s, of the users served. Jain's index is over all {users:.6g} users."


def as_text(results: Results) -> str:
    """The table in blocks that fit `WIDTH` columns. A long name takes a line of its own."""
    labels = [results.label(name) for name in results.rows]
    groups = column_groups(results)
    room = WIDTH - max(map(_block_width, groups))
    name_width = max((cell_len(label) for label in labels if cell_len(label) <= room), default=0)
    blocks: list[list[Column]] = [[]]
    for group in groups:
        if blocks[-1] and name_width + _block_width(blocks[-1] + group) > WIDTH:
            blocks.append([])
        blocks[-1] += group

    lines = _wrapped(title(results))
    for block in blocks:
        lines.append("")
        cells = zip(*([column.top, column.bottom, *column.cells] for column in block), strict=True)
        for label, texts in zip(["", "", *labels], cells, strict=True):
            if cell_len(label) > name_width:
                lines += _wrapped(label)
                label = ""
            padded = (" " * (_width(c) - cell_len(text)) + text for c, text in zip(block, texts, strict=True))
            lines.append(GAP.join([label + " " * (name_width - cell_len(label)), *padded]).rstrip())
    lines.append("")
    for note in notes(results):
        lines += _wrapped(note)
    return "\n".join(lines)


def as_latex(results: Results) -> str:
    """A `table*` of two tabulars, quality and service, with the notes under them. It needs booktabs."""
    *quality, service = column_groups(results)
    labels = [results.label(name) for name in results.rows]
    lines = [r"% Needs \usepackage{booktabs}", r"\begin{table*}", r"\centering\footnotesize"]
    lines.append(rf"\caption{{{title(results).translate(_LATEX)}.}}")
    for block in ([column for group in quality for column in group], service):
        cells = zip(["", "method", *labels], *([c.top, c.bottom, *c.cells] for c in block), strict=True)
        top, bottom, *body = (" & ".join(_latex_cell(text) for text in row) + r" \\" for row in cells)
        lines += [rf"\begin{{tabular}}{{l{'r' * len(block)}}}", r"\toprule", top, bottom, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}\par\medskip"]
    lines += [r"\raggedright", *(note.translate(_LATEX) for note in notes(results)), r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _latex_cell(text: str) -> str:
    is_figures = re.fullmatch(r"[\d.]*-[\d.]*", text)
    return text.replace("-", "--") if is_figures else text.translate(_LATEX)


def percent(share: Share | None) -> str:
    return NOTHING if share is None else f"{100 * share.value:.2f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    return f"{_figure(seconds, 2)} s" if seconds >= 0.9995 else f"{_figure(1000 * seconds, 2)} ms"


def _interval(share: Share | None) -> str:
    if share is None or share.low is None or share.high is None:
        return NOTHING
    return f"{100 * share.low:.2f}-{100 * share.high:.2f}"


def _figure(number: float | None, digits: int) -> str:
    """At least that many significant digits, with an exponent only at the extremes."""
    if number is None:
        return NOTHING
    if not 1e-3 <= number < 1e7:
        return f"{number:.{digits}g}"
    return f"{number:.{max(digits - 1 - math.floor(math.log10(number)), 0)}f}"


def _width(column: Column) -> int:
    return max(map(cell_len, [column.top, column.bottom, *column.cells]))


def _block_width(columns: list[Column]) -> int:
    return sum(len(GAP) + _width(column) for column in columns)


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
