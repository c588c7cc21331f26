"""The report's charts, as SVG."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from dc_experiments.comparison.results import Results
from dc_gym.objectives import OBJECTIVES

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes and dashes part the rest.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
MARKERS = "osD^vP*X"
DASHES = ("-", "--", ":", "-.")
MOST_LABEL_LENGTH = 30
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "dc-gym",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
}


class Chart(NamedTuple):
    title: str
    caption: str
    svg: bytes


def charts(results: Results) -> list[Chart]:
    """Quality against time, the distribution of rates and, if any policy has one, the learning curves."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # The browser draws the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return [*_quality_against_time(results), *_rates(results), *_learning_curves(results)]


def _quality_against_time(results: Results) -> Iterator[Chart]:
    points = {
        name: (summary.seconds, summary.of_bound)
        for name, summary in results.summary.items()
        if summary.seconds and summary.of_bound
    }
    if not points:
        return
    # A weak baseline would squeeze the methods that matter into one line, so they get a panel of their own.
    top = max(share.value for _, share in points.values())
    leaders = {name: point for name, point in points.items() if point[1].value >= 0.97 * top}
    squeezed = len(leaders) > 1 and min(share.value for _, share in points.values()) < 0.85 * top
    figure = _figure()
    panels = [("All methods", points), ("The leaders, enlarged", leaders)] if squeezed else [("", points)]
    styles = _styles(results)
    for ax, (heading, shown) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for name, (seconds, (value, low, high)) in shown.items():
            style = styles[name]
            if low is not None and high is not None:
                ax.plot([seconds] * 2, [100 * low, 100 * high], color=style["color"], marker="_")
            ax.plot(seconds, 100 * value, color=style["color"], marker=style["marker"], markersize=7)
        ax.axhline(100, color="#555555", linewidth=0.8, linestyle="--")
        ax.set(xscale="log", xlabel="mean time for an instance", ylabel=f"% of the {results.ceiling}")
        times = np.log10([seconds for seconds, _ in shown.values()])
        ax.set_xlim(10 ** np.floor(times.min() - 0.1), 10 ** np.ceil(times.max() + 0.1))
        ax.set_title(heading, fontsize=10)
        ax.xaxis.set_major_formatter(EngFormatter("s"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    _legend(figure, results, list(points), linestyle="")
    caption = "Higher and further left is better. Bars are 95% intervals. Times leave out compilation."
    yield Chart("Quality against time", caption, _svg(figure))


def _rates(results: Results) -> Iterator[Chart]:
    figure = _figure()
    ax = figure.add_subplot()
    styles, users = _styles(results), sum(case.users for case in results.cases)
    served = {name: rates for name in results.rows if (rates := results.rates(name)).size}
    if not served:
        return
    low = min(np.percentile(rates, 0.5) for rates in served.values()) / 1.3
    high = max(rates.max() for rates in served.values()) * 1.1
    grid = np.geomspace(low, high, 400)
    for name, rates in served.items():
        everyone = users * len(results.settings["methods"][name])
        at_most = everyone - len(rates) + np.searchsorted(np.sort(rates), grid, side="right")
        ax.plot(
            grid, 100 * at_most / everyone, color=styles[name]["color"], linestyle=styles[name]["linestyle"]
        )
    ax.set(xlim=(low, high), xlabel="rate, Mbit/s", ylabel="% of all users at or below this rate")
    if high > 30 * low:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
    _legend(figure, results, list(served), marker="")
    caption = (
        "The lower a curve, the more users get above that rate. Users who are not served count at a "
        "rate of 0, so a curve starts at their share."
    )
    yield Chart("Distribution of rates", caption, _svg(figure))


def _learning_curves(results: Results) -> Iterator[Chart]:
    trained = {name: curves for name, curves in results.curves.items() if any(curves)}
    if not trained:
        return
    figure, styles, expert = _figure(), _styles(results), OBJECTIVES[results.objective].expert.upper()
    axes: Any = figure.subplots(1, 2, sharey=True)
    for ax, key, label in zip(axes, ("steps", "seconds"), ("steps", "CPU seconds"), strict=True):
        for name, curves in trained.items():
            for curve in curves:
                points = [(at[key], 100 * at["share"]) for at in curve if key in at and "share" in at]
                ax.plot(*zip(*points, strict=True), **styles[name], markersize=3, linewidth=1.3)
        _finish_learning_axes(ax, label, expert)
    axes[0].set_ylabel(f"% of {expert} on validation instances")
    _legend(figure, results, list(trained))
    caption = "A line for each training seed, on its own validation instances and without search."
    yield Chart("Learning curves", caption, _svg(figure))


def _finish_learning_axes(ax: Axes, label: str, expert: str) -> None:
    ax.axhline(100, color="black", linewidth=0.9, linestyle="--")
    ax.annotate(expert, (0.99, 100), xycoords=("axes fraction", "data"), ha="right", va="bottom", fontsize=9)
    ax.set_xlabel(f"{label} of training")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    spans = [max(np.asarray(line.get_xdata())) for line in ax.lines[:-1]]
    if spans and max(spans) > 20 * min(spans) > 0:
        ax.set_xscale("log", nonpositive="mask")
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))


def _styles(results: Results) -> dict[str, dict[str, Any]]:
    """One look for each method in every chart. The reference is black."""
    looks = zip(itertools.cycle(itertools.product(DASHES, COLORS)), itertools.cycle(MARKERS[1:] + "<"))
    others = [name for name in results.rows if name != results.reference]
    return {results.reference: {"color": "black", "linestyle": "-", "marker": MARKERS[0]}} | {
        name: {"color": color, "linestyle": dashes, "marker": marker}
        for name, ((dashes, color), marker) in zip(others, looks, strict=False)
    }


def _figure() -> Figure:
    return Figure(figsize=(9.6, 4.2), layout="constrained")


def _legend(figure: Figure, results: Results, names: list[str], **changes: Any) -> None:
    styles = _styles(results)
    labels = [results.label(name) for name in names]
    labels = [text if len(text) <= MOST_LABEL_LENGTH else f"…{text[-MOST_LABEL_LENGTH:]}" for text in labels]
    handles = [Line2D([], [], **styles[name] | changes) for name in names]
    # Matplotlib would hide a label that starts with an underscore.
    labels = [f" {text}" for text in labels]
    figure.legend(handles, labels, loc="outside right upper", frameon=False, ncols=1 + len(names) // 19)


def _svg(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return picture.getvalue()
