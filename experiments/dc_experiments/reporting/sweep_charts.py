"""The charts of a sweep: utility against its setting, the gain along a second one, and a trade-off."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dc_experiments.reporting import notes
from dc_experiments.reporting.drawing import DASHES, Chart, Look, bars, level, looks_of, panels, upright
from dc_experiments.reporting.sweep_report import Entry, Sweep

MOST_TICKS = 8
_UNITS = {"mbps": "Mbit/s", "mbit": "Mbit", "kmh": "km/h", "seconds": "s"}
_UNITS |= {"db": "dB", "dbm": "dBm", "mhz": "MHz"}
_LINES = ("-", *DASHES[:-1])


def charts(sweep: Sweep) -> Iterator[Chart]:
    setting, lines = sweep.setting, _Lines(sweep, sweep.entries)
    figure, (plain, paired) = lines.panels(2)
    lines.against_setting(plain, lambda entry: entry.summary.estimate)
    plain.set_ylabel(upright(notes.utility_words(sweep.reports[0])[0]))
    lines.gains(paired, "reference", sweep.reference)
    caption = "Bars are 95% intervals. Those of the lower panel are paired, so they tell methods apart."
    yield Chart("sweep", f"Utility against {setting}", caption, sweep.records(), figure)

    if entries := [entry for entry in sweep.entries if entry.last]:
        others, last = _Lines(sweep, entries, of_both=True), f"{sweep.second}={sweep.lines[-1]}"
        figure, (ax,) = others.panels()
        others.gains(ax, "last", last)
        caption = f"Each method against itself at {last}. Bars are paired 95% intervals."
        yield Chart("gain", f"The gain over {last}", caption, sweep.records(entries), figure)

    if sweep.trade_off:
        figure, (ax,) = lines.panels()
        lines.trade_off(ax)
        caption = f"A line joins a method's points as {setting} changes. The reference's bear its values."
        yield Chart("trade-off", f"The trade-off that {setting} sets", caption, sweep.records(), figure)


class _Lines:
    """A line of these entries for each method and value of the second setting, which then takes the dashes.

    A point is hollow if it has a mark that others of its method's points lack. A gain over the last line has
    the marks `of_both` sides, since an untuned or overloaded one would flatter it.
    """

    def __init__(self, sweep: Sweep, entries: list[Entry], of_both: bool = False) -> None:
        def marks(entry: Entry) -> set[str]:
            sides = [entry.report, entry.last] if of_both and entry.last else [entry.report]
            return {word for report in sides for word in report.words(entry.method)}

        self._sweep, self._lines, self._legend = sweep, [], {}
        self._is_numeric = all(type(value) in (int, float) for value in sweep.values)
        styles = list(zip(sweep.lines, itertools.cycle(_LINES), strict=False))
        entries = sorted(entries, key=lambda entry: entry.value) if self._is_numeric else entries
        looks = looks_of(dict.fromkeys(entry.method for entry in sweep.entries), sweep.reports[0].reference)
        for method, look in looks.items():
            own = [entry for entry in entries if entry.method == method]
            every = sorted(set().union(*map(marks, own)))
            always = set(every).intersection(*map(marks, own))
            words = [word if word in always else f"hollow: {word}" for word in every]
            for value, dashes in styles:
                if line := [entry for entry in own if entry.line == value]:
                    drawn = look | {"linestyle": dashes} if sweep.second else look
                    self._lines.append((line, np.array([marks(it) != always for it in line]), drawn))
                    label = line[0].report.label(method, words)
                    self._legend[label] = look | {"linestyle": ""} if sweep.second else look
        for value, dashes in styles:
            if sweep.second and any(entry.line == value for entry in entries):
                self._legend[f"{sweep.second}={value}"] = {"color": "#555555", "linestyle": dashes}

    def panels(self, count: int = 1) -> tuple[Figure, list[Axes]]:
        return panels(self._legend, count, notes.doubts(self._sweep.reports[0].settings))

    def against_setting(self, ax: Axes, ends_of: Callable[[Entry], Any]) -> None:
        values = self._sweep.values
        places = values if self._is_numeric else list(range(len(values)))
        for line, is_hollow, look in self._lines:
            x = np.array([places[values.index(entry.value)] for entry in line])
            ends = np.array([ends_of(entry) for entry in line], float).T
            _draw(ax, x, ends[0], is_hollow, look)
            bars(ax, x, ends, look)
        if self._is_numeric and min(values) > 0 and max(values) >= 16 * min(values):
            ax.set_xscale("log")
            ax.minorticks_off()
        if len(values) <= MOST_TICKS or not self._is_numeric:
            ax.set_xticks(places, map(str, values))
        words, _, last = (name := self._sweep.setting.replace("_", " ")).rpartition(" ")
        ax.set_xlabel(f"{words}, {_UNITS[last]}" if words and last in _UNITS else name)

    def gains(self, ax: Axes, other: str, label: str) -> None:
        """Paired ratios, as gains in percent, or else paired differences."""

        def gain(entry: Entry) -> Any:
            ends = np.array(self._sweep.compared(entry, other) or [None] * 3, float)
            return 100 * (ends - 1) if self._sweep.has_ratios else ends

        level(ax, 0)
        self.against_setting(ax, gain)
        ax.set_ylabel(upright(f"{'% ' * self._sweep.has_ratios}gain over {label}"))

    def trade_off(self, ax: Axes) -> None:
        across, up = self._sweep.trade_off
        for line, is_hollow, look in self._lines:
            x, y = np.array([[one.summary.figure(axis.key) for one in line] for axis in (across, up)], float)
            _draw(ax, x, y, is_hollow, look)
            if line[0].method == line[0].report.reference:
                for place, alike in itertools.groupby(zip(x, y, line, strict=True), lambda point: point[:2]):
                    text = ", ".join(str(entry.value) for _, _, entry in alike)
                    ax.annotate(text, place, (0, 5), textcoords="offset points", ha="center", fontsize=6.5)
        ax.margins(0.1)
        ax.set(xlabel=across.heading, ylabel=upright(up.heading))


def _draw(ax: Axes, x: np.ndarray, y: np.ndarray, is_hollow: np.ndarray, look: Look) -> None:
    hollow: Look = {"linestyle": "", "markerfacecolor": "white", "markersize": 5}
    ax.plot(x, y, **look)
    ax.plot(x[is_hollow], y[is_hollow], **look | hollow)
