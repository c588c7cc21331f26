"""The charts of a sweep: utility against its setting, the gain along a second one, and a trade-off."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dc_experiments.comparison.grid import Entry, Grid
from dc_experiments.reporting import notes
from dc_experiments.reporting.drawing import (
    DASHES,
    Chart,
    Look,
    bars,
    finished,
    level,
    looks_of,
    panels,
    styled,
    upright,
)

MOST_TICKS = 8
_UNITS = {
    "mbps": "Mbit/s",
    "mbit": "Mbit",
    "kmh": "km/h",
    "seconds": "s",
    "db": "dB",
    "dbm": "dBm",
    "mhz": "MHz",
}
_LINES = ("-", *DASHES[:-1])


def sweep_charts(grid: Grid) -> list[Chart]:
    with styled():
        return [chart for draw in (_utility, _gain, _trade_off) for chart in draw(grid)]


def _utility(grid: Grid) -> Iterator[Chart]:
    figure, (plain, paired) = _panels(grid, grid.entries, 2)
    _against_setting(plain, grid, grid.entries, lambda entry: entry.summary.estimate)
    plain.set_ylabel(upright(notes.utility_words(grid.reports[0])[0]))
    _compared(
        paired, grid, grid.entries, grid.reference, lambda entry: entry.against_reference(grid.has_ratios)
    )
    caption = "Bars are 95% intervals. Those of the lower panel are paired, so they tell methods apart."
    yield finished("sweep", f"Utility against {grid.setting}", caption, grid.records(), figure)


def _gain(grid: Grid) -> Iterator[Chart]:
    if entries := [entry for entry in grid.entries if entry.last]:
        figure, (ax,) = _panels(grid, entries)
        _compared(ax, grid, entries, grid.last_line, lambda entry: entry.against_last(grid.has_ratios))
        caption = f"Each method against itself at {grid.last_line}. Bars are paired 95% intervals."
        yield finished("gain", f"The gain over {grid.last_line}", caption, grid.records(entries), figure)


def _trade_off(grid: Grid) -> Iterator[Chart]:
    if not grid.trade_off:
        return
    (figure, (ax,)), (across, up) = _panels(grid, grid.entries), grid.trade_off
    for look, line in _lines(grid, grid.entries):
        x, y = np.array([[each.summary.figure(key) for each in line] for key in (across.key, up.key)], float)
        _draw(ax, grid, line, x, y, look)
        if line[0].method == line[0].report.reference:
            points = zip(x, y, line, strict=True)
            for place, alike in itertools.groupby(points, lambda point: point[:2]):
                values = ", ".join(str(entry.value) for _, _, entry in alike)
                ax.annotate(
                    values, place, xytext=(0, 5), textcoords="offset points", ha="center", fontsize=6.5
                )
    ax.margins(0.1)
    ax.set(xlabel=across.heading, ylabel=upright(up.heading))
    caption = f"A line joins a method's points as {grid.setting} changes. The reference's bear its values."
    yield finished("trade-off", f"The trade-off that {grid.setting} sets", caption, grid.records(), figure)


def _compared(
    ax: Axes, grid: Grid, entries: list[Entry], other: str, ends_of: Callable[[Entry], Any]
) -> None:
    """Paired ratios, as gains in percent, or else paired differences."""

    def gain(entry: Entry) -> Any:
        ends = np.array(ends_of(entry) or [None] * 3, float)
        return 100 * (ends - 1) if grid.has_ratios else ends

    level(ax, 0)
    _against_setting(ax, grid, entries, gain)
    ax.set_ylabel(upright(f"{'% ' * grid.has_ratios}gain over {other}"))


def _against_setting(ax: Axes, grid: Grid, entries: list[Entry], ends_of: Callable[[Entry], Any]) -> None:
    values, names = grid.values, list(map(str, grid.values))
    places = values if grid.is_numeric else list(range(len(values)))
    for look, line in _lines(grid, entries):
        x = np.array([places[values.index(entry.value)] for entry in line])
        ends = np.array([ends_of(entry) for entry in line], float).T
        _draw(ax, grid, line, x, ends[0], look)
        bars(ax, x, ends, look)
    if grid.is_numeric and min(values) > 0 and max(values) >= 16 * min(values):
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(values) <= MOST_TICKS or not grid.is_numeric:
        ax.set_xticks(places, names)
    *words, last = grid.setting.split("_")
    ax.set_xlabel(
        f"{' '.join(words)}, {_UNITS[last]}" if words and last in _UNITS else " ".join([*words, last])
    )


def _draw(ax: Axes, grid: Grid, line: list[Entry], x: np.ndarray, y: np.ndarray, look: Look) -> None:
    """A point is hollow if it has a mark that the rest of its method's points lack."""
    ax.plot(x, y, **look)
    is_hollow = np.array([bool(entry.marks - _always(grid, entry.method)) for entry in line])
    hollow: Look = {"linestyle": "", "markerfacecolor": "white", "markersize": 5}
    ax.plot(x[is_hollow], y[is_hollow], **look | hollow)


def _lines(grid: Grid, entries: list[Entry]) -> Iterator[tuple[Look, list[Entry]]]:
    """A line for each method and value of the second setting. Those values then take the dashes."""
    looks = looks_of(dict.fromkeys(entry.method for entry in grid.entries), grid.reports[0].reference)
    for method, (value, dashes) in itertools.product(looks, _dashes(grid)):
        line = [entry for entry in entries if (entry.method, entry.line) == (method, value)]
        if line:
            look = looks[method] | ({"linestyle": dashes} if grid.second else {})
            yield look, sorted(line, key=lambda entry: entry.value) if grid.is_numeric else line


def _panels(grid: Grid, entries: list[Entry], count: int = 1) -> tuple[Figure, list[Axes]]:
    legend: dict[str, Look] = {}
    for look, (first, *_) in _lines(grid, entries):
        always = _always(grid, first.method)
        marks = sorted({word for entry in entries if entry.method == first.method for word in entry.marks})
        label = first.report.label(
            first.method, [word if word in always else f"hollow: {word}" for word in marks]
        )
        legend[label] = look | ({"linestyle": ""} if grid.second else {})
    for value, dashes in _dashes(grid):
        if grid.second and any(entry.line == value for entry in entries):
            legend[f"{grid.second}={value}"] = {"color": "#555555", "linestyle": dashes}
    return panels(legend, count, notes.doubts(grid.reports[0].settings))


def _dashes(grid: Grid) -> list[tuple[Any, Any]]:
    return list(zip(grid.lines, itertools.cycle(_LINES), strict=False))


def _always(grid: Grid, method: str) -> set[str]:
    return set.intersection(*(entry.marks for entry in grid.entries if entry.method == method))
