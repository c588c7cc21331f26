"""How every chart looks: the width of a page's column, one look for each method, and a legend below."""

import contextlib
import io
import itertools
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dc_experiments.reporting.spreadsheet import write_csv
from dc_gym.support import storage

WIDTH_INCHES, PANEL_INCHES, LEGEND_ROW_INCHES = 3.5, 2.2, 0.16
LEGEND_CHARACTERS, MOST_LABEL_LENGTH, AXIS_CHARACTERS = 66, 52, 28
_SAMPLE_CHARACTERS = 10

# Okabe and Ito's colours, which colour-blind readers can tell apart. In grey, shapes and dashes part them.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
MARKERS = "s^DvPX*<>"
DASHES = ("--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), "-")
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

Look = dict[str, Any]


class Chart(NamedTuple):
    """`name` is that of its files, and `rows` are the numbers that it shows."""

    name: str
    title: str
    caption: str
    rows: list[dict[str, Any]]
    figure: Figure

    def saved(self, folder: Path) -> bytes:
        """Write its PDF and its CSV, and return it as SVG."""
        with storage.atomic_path(folder / f"{self.name}.pdf") as path:
            self.figure.savefig(path, metadata={"CreationDate": None})
        write_csv(folder / f"{self.name}.csv", self.rows)
        self.figure.set_layout_engine("none")  # Laying out is the slow part, and is done.
        svg = io.BytesIO()
        self.figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
        return svg.getvalue()


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE | _NARROW), warnings.catch_warnings():
        # In the page the browser draws the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def looks_of(methods: Iterable[str], reference: str) -> dict[str, Look]:
    """One look for each method in every chart. The reference is black."""
    others = [name for name in methods if name != reference]
    looks = zip(others, *map(itertools.cycle, (COLORS, DASHES, MARKERS)), strict=False)
    return {reference: {"color": "black", "linestyle": "-", "marker": "o"}} | {
        name: {"color": color, "linestyle": dashes, "marker": marker} for name, color, dashes, marker in looks
    }


def panels(
    legend: Mapping[str, Look], count: int = 1, above: Iterable[str] = ()
) -> tuple[Figure, list[Axes]]:
    """Panels one above another, over a legend, and under any words that must not be parted from them."""
    labels = [text if len(text) <= MOST_LABEL_LENGTH else f"…{text[-MOST_LABEL_LENGTH:]}" for text in legend]
    columns = max(count for count in range(1, len(labels) + 1) if count == 1 or _fits(labels, count))
    words = textwrap.wrap(" ".join(above), LEGEND_CHARACTERS)
    height = count * PANEL_INCHES + LEGEND_ROW_INCHES * (len(words) - (-len(labels) // columns))
    figure = Figure(figsize=(WIDTH_INCHES, height), layout="constrained")
    if words:
        figure.suptitle("\n".join(words), fontsize=6.5)
    handles = [Line2D([], [], **look) for look in legend.values()]
    # Matplotlib would hide a label that starts with an underscore.
    labels = [f" {text}" for text in labels]
    spacing: Any = {"handlelength": 2.8, "handletextpad": 0.1, "columnspacing": 1.0, "borderpad": 0}
    figure.legend(handles, labels, loc="outside lower center", frameon=False, ncols=columns, **spacing)
    return figure, list(figure.subplots(count, squeeze=False)[:, 0])


def _fits(labels: list[str], columns: int) -> bool:
    """Whether a legend in so many columns does. Each has its longest label, and a line's sample."""
    lengths = np.array_split(list(map(len, labels)), columns)
    return sum(each.max() + _SAMPLE_CHARACTERS for each in lengths) <= LEGEND_CHARACTERS


def upright(words: str) -> str:
    """A label for the vertical axis, which is short."""
    return textwrap.fill(words, AXIS_CHARACTERS)


def bars(ax: Axes, x: Any, ends: Any, look: Look) -> None:
    """The intervals of (3, points) values, lows and highs. NaN draws none."""
    value, low, high = np.asarray(ends, float)
    errors = np.nan_to_num([value - low, high - value]).clip(min=0)
    ax.errorbar(x, value, errors, fmt="none", color=look["color"], elinewidth=0.8, capsize=2)


def level(ax: Axes, height: float) -> None:
    """A line at the level that the figures are measured against."""
    ax.axhline(height, color="#555555", linewidth=0.8, linestyle="--", zorder=1)
