"""The charts of reports and sweeps, at the width of a page's column: as SVG, as PDF, and as numbers."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from dc_experiments.comparison.curves import EFFORTS, SCORES
from dc_experiments.comparison.results import Results
from dc_experiments.reporting import table
from dc_experiments.reporting.report import CHARTS, FIGURES
from dc_experiments.reporting.spreadsheet import write_csv
from dc_gym.support import storage

WIDTH_INCHES, PANEL_INCHES, LEGEND_ROW_INCHES = 3.5, 2.2, 0.16
LEGEND_CHARACTERS = 66

# Okabe and Ito's colours, which colour-blind readers can tell apart. In grey, shapes and dashes part them.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
MARKERS = "s^DvPX*<>"
DASHES = ("--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), "-")
MOST_LABEL_LENGTH = 30
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "dc-gym",
    "pdf.fonttype": 42,  # Publishers refuse Matplotlib's default, Type 3.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
}
_NARROW = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "savefig.bbox": "standard",
}


class Chart(NamedTuple):
    """A finished chart. `name` is that of its files, and `rows` are the numbers that it shows."""

    name: str
    title: str
    caption: str
    rows: list[dict[str, Any]]
    svg: bytes
    pdf: bytes


def charts(results: Results) -> list[Chart]:
    """Quality against time, the distribution of rates, the utility over a trace, and any learning curves."""
    with _styled():
        return [chart for draw in (_quality, _rates, _over_time, _learning) for chart in draw(results)]


def save(drawn: Iterable[Chart], folder: Path) -> None:
    """Write each chart's PDF and CSV, in place of all earlier ones."""
    for name, suffix in itertools.product(CHARTS, (".pdf", ".csv")):
        (folder / FIGURES / f"{name}{suffix}").unlink(missing_ok=True)
    for chart in drawn:
        storage.write_bytes(folder / FIGURES / f"{chart.name}.pdf", chart.pdf)
        write_csv(folder / FIGURES / f"{chart.name}.csv", chart.rows)


def against_setting(setting: str, records: list[dict[str, Any]], first: Results, caption: str) -> Chart:
    """A sweep's utilities: a line for each method, with its intervals."""
    values = list({str(record[setting]): record[setting] for record in records}.values())
    are_numbers = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    place = {str(value): value if are_numbers else number for number, value in enumerate(values)}
    with _styled():
        figure, (ax,) = _figure(first, list(first.rows))
        for name, style in _styles(first).items():
            own = [(place[str(each[setting])], each) for each in records if each["method"] == name]
            points = [(at, each["utility"], each["low"], each["high"]) for at, each in own]
            at, mean, low, high = np.array(sorted(points), float).reshape(-1, 4).T
            ax.plot(at, mean, **style)
            ax.errorbar(at, mean, _errors(mean, low, high), fmt="none", color=style["color"], **_BARS)
        if are_numbers and min(values) > 0 and max(values) >= 16 * min(values):
            ax.set_xscale("log")
            ax.minorticks_off()
        if len(values) <= 8 or not are_numbers:
            ax.set_xticks(list(place.values()), list(place))
        ax.set(xlabel=setting.replace("_", " "), ylabel=table.utility_name(first))
        return _chart("sweep", f"Utility against {setting}", caption, records, figure)


_BARS: Any = {"elinewidth": 0.8, "capsize": 2}


def _quality(results: Results) -> Iterator[Chart]:
    measure = f"% of the {results.ceiling}" if results.ceiling_is_known else table.utility_name(results)
    points = {}
    for name, summary in results.summary.items():
        ends: Any = (summary.utility, *(summary.utility_interval or (None, None)))
        if results.ceiling_is_known:
            ends = summary.of_bound and [None if end is None else 100 * end for end in summary.of_bound]
        if (took := results.decision_seconds(summary)) and ends:
            points[name] = [took, *ends]
    if not points:
        return
    # A weak baseline would squeeze the methods that matter into one line, so they get a panel of their own.
    top = max(point[1] for point in points.values())
    leaders = {name: point for name, point in points.items() if point[1] >= 0.97 * top}
    squeezed = len(leaders) > 1 and min(point[1] for point in points.values()) < 0.85 * top
    panels = [("All methods", points), ("The leaders, enlarged", leaders)] if squeezed else [("", points)]
    figure, axes = _figure(results, list(points), len(panels), linestyle="")
    styles = _styles(results)
    for ax, (heading, shown) in zip(axes, panels, strict=True):
        for name, point in shown.items():
            seconds, value, low, high = np.array(point, float)[:, None]
            ax.errorbar(seconds, value, _errors(value, low, high), **styles[name], **_BARS)
        if results.ceiling_is_known and top > 85:
            ax.axhline(100, color="#555555", linewidth=0.8, linestyle="--")
        ax.set(
            xscale="log",
            xlabel=f"mean time for {'a frame' if results.is_of_traces else 'an instance'}",
            ylabel=measure,
            title=heading,
        )
        times = np.log10([point[0] for point in shown.values()])
        ax.set_xlim(10 ** np.floor(times.min() - 0.1), 10 ** np.ceil(times.max() + 0.1))
        ax.xaxis.set_major_formatter(EngFormatter("s"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    keys = "seconds", "percent_of_bound" if results.ceiling_is_known else "utility", "low", "high"
    rows = [{"method": name} | dict(zip(keys, point, strict=True)) for name, point in points.items()]
    caption = "Higher and further left is better. Bars are 95% intervals. Times leave out compilation."
    yield _chart("quality", "Quality against time", caption, rows, figure)


def _rates(results: Results) -> Iterator[Chart]:
    served = {name: rates for name in results.rows if (rates := results.rates(name)).size}
    if not served:
        return
    figure, (ax,) = _figure(results, list(served))
    low = min(np.percentile(rates, 0.5) for rates in served.values()) / 1.3
    high = max(rates.max() for rates in served.values()) * 1.1
    is_wide = high > 30 * low
    grid, rows = (np.geomspace if is_wide else np.linspace)(low, high, 400), []
    for name in served:
        rates = np.sort(results.rates(name, everyone=True))
        percent = 100 * np.searchsorted(rates, grid, side="right") / len(rates)
        _line(ax, results, name, grid, percent)
        rows += _rows({"method": name}, rate_mbps=grid, percent_at_or_below=percent)
    rate = "mean rate over a user's stay" if results.is_of_traces else "rate"
    ax.set(xlim=(low, high), xlabel=f"{rate}, Mbit/s", ylabel="% of users at or below")
    if is_wide:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 3000 * low else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    caption = (
        "The lower a curve, the more users get above that rate. Users who are not served, or get less than "
        "their minimum, count at a rate of 0, so a curve starts at their share."
    )
    yield _chart("rates", "Distribution of rates", caption, rows, figure)


def _over_time(results: Results) -> Iterator[Chart]:
    lines = {name: line for name in results.rows if (line := results.over_time(name)).size}
    if not lines:
        return
    figure, (ax,) = _figure(results, list(lines))
    rows = []
    for name, (seconds, utility) in lines.items():
        _line(ax, results, name, seconds, utility)
        rows += _rows({"method": name}, seconds=seconds, utility=utility)
    ax.set(xlabel="seconds into the trace", ylabel=table.utility_name(results))
    caption = "A frame's utility, as a mean over the traces that did not fail. They begin with nobody served."
    yield _chart("over-time", "Utility over time", caption, rows, figure)


def _learning(results: Results) -> Iterator[Chart]:
    trained = {name: curves for name, curves in results.curves.items() if any(curves)}
    rows = [
        {"method": name, "run": run} | {key: point.get(key) for key in (*EFFORTS, *SCORES)}
        for name, curves in trained.items()
        for run, curve in enumerate(curves)
        for point in curve
    ]
    # A policy's curve has a share of the expert, which says more than the utility that it may also have.
    for row in rows:
        row["utility"] = row["utility"] if row["share"] is None else None
    panels = {
        (effort, score): shown
        for score, effort in itertools.product(SCORES, EFFORTS)
        if (shown := [row for row in rows if None not in (row[effort], row[score])])
    }
    if not panels:
        return
    figure, axes = _figure(results, list(trained), len(panels))
    for ax, ((effort, score), shown) in zip(axes, panels.items(), strict=True):
        spans = []
        for (name, _), curve in itertools.groupby(shown, lambda row: (row["method"], row["run"])):
            spent, reached = np.array([(row[effort], row[score]) for row in curve], float).T
            _line(ax, results, name, spent, reached * (100 if score == "share" else 1))
            spans.append(spent.max())
        if max(spans) > 20 * min(spans) > 0:
            ax.set_xscale("log", nonpositive="mask")
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.set(xlabel=f"{'steps' if effort == 'steps' else 'CPU seconds'} of training", ylabel="utility")
        if score == "share":
            ax.axhline(100, color="black", linewidth=0.8, linestyle="--")
            ax.set_ylabel("% of the expert in validation")
    caption = "A line for each training seed, on its own validation instances and without search."
    yield _chart("learning", "Learning curves", caption, rows, figure)


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE | _NARROW), warnings.catch_warnings():
        # In the page the browser draws the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _styles(results: Results) -> dict[str, dict[str, Any]]:
    """One look for each method in every chart. The reference is black."""
    others = [name for name in results.rows if name != results.reference]
    looks = zip(others, *map(itertools.cycle, (COLORS, DASHES, MARKERS)), strict=False)
    return {results.reference: {"color": "black", "linestyle": "-", "marker": "o"}} | {
        name: {"color": color, "linestyle": dashes, "marker": marker} for name, color, dashes, marker in looks
    }


def _figure(results: Results, names: list[str], panels: int = 1, **changes: Any) -> tuple[Figure, list[Axes]]:
    """Panels one above another, over a legend of these methods."""
    labels = [results.label(name) for name in names]
    labels = [text if len(text) <= MOST_LABEL_LENGTH else f"…{text[-MOST_LABEL_LENGTH:]}" for text in labels]
    columns = min(max(LEGEND_CHARACTERS // (max(map(len, labels)) + 10), 1), len(names))
    height = panels * PANEL_INCHES + LEGEND_ROW_INCHES * -(-len(names) // columns)
    figure, styles = Figure(figsize=(WIDTH_INCHES, height), layout="constrained"), _styles(results)
    handles = [Line2D([], [], **styles[name] | changes) for name in names]
    # Matplotlib would hide a label that starts with an underscore.
    labels = [f" {text}" for text in labels]
    spacing: Any = {"handlelength": 2.8, "handletextpad": 0.1, "columnspacing": 1.0, "borderpad": 0}
    figure.legend(handles, labels, loc="outside lower center", frameon=False, ncols=columns, **spacing)
    return figure, list(figure.subplots(panels, squeeze=False)[:, 0])


def _line(ax: Axes, results: Results, name: str, x: np.ndarray, y: np.ndarray) -> None:
    """A line with a few markers, staggered so that those of coinciding lines do not hide each other."""
    styles, every = _styles(results), max(len(x) // 6, 1)
    ax.plot(x, y, **styles[name], markevery=(every * list(styles).index(name) // len(styles), every))


def _errors(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.nan_to_num([value - low, high - value]).clip(min=0)


def _rows(common: dict[str, Any], **columns: np.ndarray) -> list[dict[str, Any]]:
    return [common | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _chart(name: str, title: str, caption: str, rows: list[dict[str, Any]], figure: Figure) -> Chart:
    svg, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")  # Laying out is the slow part, and is done.
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return Chart(name, title, caption, rows, svg.getvalue(), pdf.getvalue())
