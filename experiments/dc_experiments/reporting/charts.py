"""The charts of a comparison. Each is drawn if the rows have what it shows."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from dc_experiments.comparison.curves import over_seeds
from dc_experiments.comparison.results import Results
from dc_experiments.reporting import notes
from dc_experiments.reporting.drawing import Chart, bars, level, looks_of, panels, upright

_EFFORTS = {"steps": "steps of training", "seconds": "CPU seconds of training"}


def charts(results: Results) -> Iterator[Chart]:
    """Quality against time, the distribution of rates, the utility over time, and any learning curves."""
    return itertools.chain(_quality(results), _rates(results), _over_time(results), _learning(results))


def _quality(results: Results) -> Iterator[Chart]:
    has_bound, points = results.bounds is not None, {}
    for name, summary in results.summary.items():
        ends = summary.of_bound if has_bound else summary.estimate
        if (took := results.decision_seconds(summary)) and ends:
            points[name] = np.r_[took, np.array(ends, float) * (100 if has_bound else 1)]
    if not points:
        return
    # A weak baseline would squeeze the methods that matter into one line, so they get a panel of their own.
    top = max(point[1] for point in points.values())
    leaders = {name: point for name, point in points.items() if point[1] >= 0.97 * top}
    squeezed = len(leaders) > 1 and min(point[1] for point in points.values()) < 0.85 * top
    shown = {"All methods": points, "The leaders, enlarged": leaders} if squeezed else {"": points}
    figure, axes = _panels(results, points, len(shown), linestyle="")
    looks, timed = looks_of(results.rows, results.reference), results.task.timed
    for ax, (heading, some) in zip(axes, shown.items(), strict=True):
        for name, point in some.items():
            ax.plot(point[0], point[1], **looks[name])
            bars(ax, point[:1], point[1:, None], looks[name])
        if has_bound and top > 85:
            level(ax, 100)
        ax.set(
            xscale="log",
            xlabel=f"mean time for {timed.heading if timed else f'each {results.task.unit}'}",
            ylabel=upright(f"% of the {results.ceiling}" if has_bound else notes.utility_words(results)[0]),
            title=heading,
        )
        times = np.log10([point[0] for point in some.values()])
        ax.set_xlim(10 ** np.floor(times.min() - 0.1), 10 ** np.ceil(times.max() + 0.1))
        ax.xaxis.set_major_formatter(EngFormatter("s"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    keys = "seconds", "percent_of_bound" if has_bound else "utility", "low", "high"
    rows = [row for name, point in points.items() for row in _rows(results, name, keys, point[:, None])]
    caption = "Higher and further left is better. Bars are 95% intervals. Times leave out compilation."
    yield Chart("quality", "Quality against time", caption, rows, figure)


def _rates(results: Results) -> Iterator[Chart]:
    served = {name: rates for name in results.rows if (rates := results.rates(name)).size}
    if not served:
        return
    figure, (ax,) = _panels(results, served)
    low = min(np.percentile(rates, 0.5) for rates in served.values()) / 1.3
    high = max(rates.max() for rates in served.values()) * 1.1
    is_wide, user, rate = high > 30 * low, results.task.user, results.task.rate
    grid, rows = (np.geomspace if is_wide else np.linspace)(low, high, 400), []
    caption = f"The lower a curve, the more {user}s get above that."
    for name in served:
        rates = np.sort(results.rates(name, everyone=True))
        percent = 100 * np.searchsorted(rates, grid, side="right") / len(rates)
        _line(ax, results, name, grid, percent)
        rows += _rows(results, name, ("rate_mbps", "percent_at_or_below"), [grid, percent])
    if any(len(rates) < len(results.rates(name, everyone=True)) for name, rates in served.items()):
        caption += " Those who are not served, or get less than their minimum, count at 0."
    ax.set(xlim=(low, high), xlabel=f"{rate}, Mbit/s", ylabel=f"% of {user}s at or below")
    if is_wide:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 3000 * low else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    yield Chart("rates", f"Distribution of {rate}", caption, rows, figure)


def _over_time(results: Results) -> Iterator[Chart]:
    lines = {name: line for name in results.rows if (line := results.over_time(name)).size}
    if not lines:
        return
    figure, (ax,) = _panels(results, lines)
    rows, unit = [], results.task.unit
    for name, line in lines.items():
        _line(ax, results, name, *line)
        rows += _rows(results, name, ("seconds", "utility", "low", "high"), line)
    ax.set(xlabel=f"seconds into the {unit}", ylabel=upright(notes.utility_words(results)[0]))
    caption = f"The mean over the {unit}s that did not fail, in its 95% band. They begin with nobody served."
    yield Chart("over-time", "Utility over time", caption, rows, figure)


def _learning(results: Results) -> Iterator[Chart]:
    lines: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for (name, curves), effort in itertools.product(results.curves.items(), _EFFORTS):
        # A share of the expert says more than the utility that a point may also have.
        score = "share" if all("share" in point for curve in curves for point in curve) else "utility"
        if (line := over_seeds(curves, effort, score)).size:
            lines.setdefault((effort, score), {})[name] = line
    if not lines:
        return
    labels = {name: _curve_label(results, name) for shown in lines.values() for name in shown}
    looks, doubts, rows = looks_of(results.rows, results.reference), notes.doubts(results.settings), []
    figure, axes = panels({label: looks[name] for name, label in labels.items()}, len(lines), doubts)
    for ax, ((effort, score), shown) in zip(axes, lines.items(), strict=True):
        for name, line in shown.items():
            _line(ax, results, name, line[0], *line[1:] * (100 if score == "share" else 1))
            points = _rows(results, name, (effort, score, "least", "greatest"), line)
            rows += [point | {"label": labels[name]} for point in points]
        spans, spent = [line[0, -1] for line in shown.values()], _EFFORTS[effort]
        if max(spans) > 20 * min(spans) > 0:  # This scale is linear near 0, so it loses no first point.
            bend = 10 ** np.floor(np.log10(min(spans)))
            ax.set_xscale("symlog", linthresh=bend)
            spent += f", logarithmic past {EngFormatter(sep='')(bend)}"
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.set(xlabel=spent, ylabel="utility")
        if score == "share":
            level(ax, 100)
            ax.set_ylabel("% of the expert")
    caption = (
        "The mean over training seeds, in a band from the least to the greatest. Each is without search, and "
        "on its own run's cases, which it did not train on unless the legend says so."
    )
    yield Chart("learning", "Learning curves", caption, rows, figure)


def _curve_label(results: Results, name: str) -> str:
    points = [point for curve in results.curves[name] for point in curve]
    words = {"untuned": "against an untuned expert", "seen": "on cases that it trained on"}
    return results.label(name, [word for key, word in words.items() if any(each.get(key) for each in points)])


def _panels(
    results: Results, names: Iterable[str], count: int = 1, **changes: Any
) -> tuple[Figure, list[Axes]]:
    looks = looks_of(results.rows, results.reference)
    legend = {results.summary[name].label: looks[name] | changes for name in names}
    return panels(legend, count, notes.doubts(results.settings))


def _line(ax: Axes, results: Results, name: str, x: np.ndarray, y: np.ndarray, *band: np.ndarray) -> None:
    """A line with a few markers, staggered so that those of coinciding lines do not hide each other."""
    looks, every = looks_of(results.rows, results.reference), max(len(x) // 6, 1)
    ax.plot(x, y, **looks[name], markevery=(every * list(looks).index(name) // len(looks), every))
    if band:
        ax.fill_between(x, band[0], band[1], color=looks[name]["color"], alpha=0.15, linewidth=0)


def _rows(results: Results, name: str, keys: Iterable[str], columns: Any) -> list[dict[str, Any]]:
    about = {"method": name, "label": results.summary[name].label}
    return [about | dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
