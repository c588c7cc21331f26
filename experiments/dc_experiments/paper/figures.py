"""The paper's four figures, drawn from the rows of `run_experiments`."""

from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from dc_experiments.paper.experiments import BASELINE, MACRO_USERS, SINGLE, Point
from dc_experiments.reporting.drawing import COLORS, STYLE
from dc_gym.support.storage import atomic_path

_GREY = COLORS[-1]


def save_figure(name: str, rows: list[Point], drops: int, path: Path, *, overwrite: bool = False) -> None:
    """Draw one figure as a PNG."""
    title, draw = _FIGURES[name]
    with matplotlib.rc_context(STYLE), atomic_path(path, overwrite=overwrite) as temporary:
        figure = Figure(figsize=(7.2, 3.8), layout="constrained")
        figure.suptitle(
            f"{title}\n" + (f"Means of {drops} drops, with 95% intervals" if drops > 1 else "One drop")
        )
        draw(figure, rows)
        figure.savefig(temporary, dpi=100)


def _budget(figure: Figure, rows: list[Point]) -> None:
    ax = figure.subplots()
    for color, minimum in zip(COLORS, _distinct(rows, "minimum_over_macro_rate"), strict=False):
        curve = [row for row in rows if row["minimum_over_macro_rate"] == minimum]
        budget, value, low, high = _columns(curve, "macro_budget", "value", "low", "high")
        ax.plot(budget, value, color=color, label=f"{minimum:g}", marker="o", markevery=[0], markersize=4)
        ax.fill_between(budget, low, high, color=color, alpha=0.12, linewidth=0)
    ax.set(
        xlabel="Macro budget Γ (a curve starts where every drop is feasible)",
        ylabel="Optimal sum rate (Mbit/s)",
    )
    figure.legend(title="Minimum rate /\nmacro peak rate", loc="outside right center", frameon=False)


def _clusters(figure: Figure, rows: list[Point]) -> None:
    ax = figure.subplots()
    known = {BASELINE: ("Max-SINR,\nround robin", _GREY), SINGLE: ("Best single\nconnectivity", COLORS[1])}
    labels = []
    for place, row in enumerate(rows):
        cluster = f"GELS, clusters\nof {row['method'].removeprefix('gels-')} cells", COLORS[0]
        label, color = known.get(row["method"], cluster)
        _bars(ax, np.array([place]), _columns([row], "value", "low", "high"), 0.6, color, "{:.1f}")
        labels.append(label)
    ax.set_xticks(range(len(rows)), labels)
    ax.set_ylabel("bit/s/Hz of a macro with its picos")


def _gains(figure: Figure, rows: list[Point]) -> None:
    loads = _distinct(rows, "users")
    methods = ((SINGLE, "Single connectivity, PF-optimal", COLORS[1], -0.2), ("ospa", "OSPA", COLORS[0], 0.2))
    for ax, measure in zip(figure.subplots(1, 2), _distinct(rows, "measure"), strict=True):
        handles: list[Artist] = []
        for method, _, color, offset in methods:
            shown = [row for row in rows if (row["measure"], row["method"]) == (measure, method)]
            gains = _columns(shown, "gain_percent", "gain_low", "gain_high")
            handles.append(_bars(ax, np.arange(len(loads)) + offset, gains, 0.4, color, "{:.0f}")[0])
        ax.set_xticks(range(len(loads)), map(str, loads))
        ax.set(xlabel="Users", ylabel=f"Gain in the {measure} (%)")
    figure.legend(
        handles, [label for _, label, _, _ in methods], loc="outside lower center", ncols=2, frameon=False
    )


def _bars(
    ax: Axes, places: np.ndarray, ends: np.ndarray, width: float, color: str, form: str
) -> BarContainer:
    value, low, high = ends
    error = np.nan_to_num([value - low, high - value]).clip(min=0)
    bars = ax.bar(places, value, width, yerr=error, color=color, capsize=3)
    ax.bar_label(bars, fmt=form, padding=2)
    ax.grid(visible=False, axis="x")
    ax.margins(y=0.12)
    return bars


def _distinct(rows: list[Point], column: str) -> list:
    return list(dict.fromkeys(row[column] for row in rows))


def _columns(rows: list[Point], *names: str) -> np.ndarray:
    """(names, rows), with NaN where a row has no number."""
    return np.array([[row[name] for row in rows] for name in names], dtype=float)


_FIGURES: dict[str, tuple[str, Callable[[Figure, list[Point]], None]]] = {
    "budget": (f"One macro, its picos and {MACRO_USERS} users", _budget),
    "clusters": ("Spectral efficiency under the sum rate, out of band", _clusters),
    "in-band": ("Users' spectral efficiency against max-SINR, in band", _gains),
    "out-of-band": ("Users' spectral efficiency against max-SINR, out of band", _gains),
}
