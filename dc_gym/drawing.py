"""Pictures of an association. They use no pyplot, so they need no display and leave its backend alone."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Wedge
from matplotlib.transforms import Bbox, ScaledTranslation
from numpy.typing import ArrayLike
from PIL import Image

from dc_gym.allocation import Allocation, allocate
from dc_gym.engine.association import as_association
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.support import storage
from dc_gym.support.checks import check_number

# 640 × 640 pixels: video encoders want multiples of 16.
SIZE_INCHES, DOTS_PER_INCH = 6.4, 100
MACRO_COLOR, PICO_COLOR, INK, FAINT = "#D55E00", "#0072B2", "#222222", "#999999"
NARROW_INCHES = 4.5
MOST_LABELLED_CELLS = 50
LAST_FRAME_SECONDS = 2.0


class _Tier(NamedTuple):
    """The legs of one tier, with an entry for each associated user."""

    name: str
    color: str
    cell: np.ndarray
    user: np.ndarray
    share: np.ndarray
    begin: np.ndarray  # The share of the cell's time that earlier users take.


def plot(instance: Instance, association: Any, objective: str = "wsr", ax: Axes | None = None) -> Axes:
    """Draw an answer, and return Matplotlib's axes.

    With positions it is a map: each cell is a pie of its time with a slice for each user, and each leg is a
    line as wide as its share. Without them it is a chart of the same slices, with a bar for each cell.

    Args:
        association: Each user's pico or -1, which is drawn at the allocator's shares under `objective`. Or a
            `Solution`, which is drawn at its own shares and under its own objective.
        ax: Axes to draw on. The picture fits a figure as narrow as a page's column, of 3.5 inches.

    Example:
        >>> import dc_gym
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
        >>> dc_gym.plot(instance, [0, 0]).figure.savefig("answer.png")
    """
    allocation: Allocation = association
    if hasattr(association, "association"):  # A `Solution`, which this package may not import.
        objective, association = association.objective, as_association(instance, association.association)
    else:
        allocation = allocate(instance, association, objective=objective)
        association = as_association(instance, association)
    title = _title(instance, int((association >= 0).sum()), allocation, objective)
    return _draw(instance, association, allocation, title, ax)


def _draw(
    instance: Instance,
    association: np.ndarray,
    allocation: Allocation,
    title: str,
    ax: Axes | None = None,
    transmitting: np.ndarray | None = None,
) -> Axes:
    is_given = ax is not None
    if ax is None:
        ax = Figure(figsize=(SIZE_INCHES, SIZE_INCHES), dpi=DOTS_PER_INCH).add_subplot()
        ax.set_position((0.11, 0.15, 0.85, 0.79))
    is_narrow = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi < NARROW_INCHES
    users = np.flatnonzero(association >= 0)
    real = users[association[users] < instance.n_picos - instance.n_placeholders]
    if transmitting is not None:  # A file may have only one leg of its tuple.
        users, real = np.flatnonzero(instance.tuple_macro_rate), np.flatnonzero(instance.tuple_pico_rate)
    macros = _tier("macro", MACRO_COLOR, instance.parent[association[users]], users, allocation.macro_share)
    picos = _tier("pico", PICO_COLOR, association[real], real, allocation.pico_share)
    positions = (instance.user_position, instance.macro_position, instance.pico_position)
    if all(position is not None for position in positions) and np.isfinite(_places(instance)).any():
        handles = _draw_map(ax, instance, macros, picos, 0.65 if is_narrow else 1, transmitting)
    else:
        handles = _draw_loads(ax, instance, macros, picos)
    ax.set_title(
        title.replace(", ", ",\n") if is_narrow else title, fontsize=8 if is_narrow else 11, color=INK
    )
    ax.tick_params(labelsize=7 if is_narrow else 8, color=FAINT)
    ax.spines[:].set_color(FAINT)
    _add_legend(ax, handles, is_narrow)
    if is_given and not ax.figure.figure.get_layout_engine():
        _make_room(ax)
    return ax


def _add_legend(ax: Axes, handles: list[Patch | Line2D], is_narrow: bool) -> None:
    """Under the axis's label, whatever the height of the axes."""
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes
        + ScaledTranslation(0, -0.36 if is_narrow else -0.48, ax.figure.dpi_scale_trans),
        ncols=2 if is_narrow else 3,
        frameon=False,
        fontsize=7 if is_narrow else 8.5,
        columnspacing=1 if is_narrow else 2,
    )


def _make_room(ax: Axes) -> None:
    """Shrink the axes until their title, labels and legend are inside a figure that has no layout engine."""
    page = ax.figure.bbox.padded(-2)
    for _ in range(3):  # A map keeps its aspect, so it moves as it shrinks.
        ax.apply_aspect()
        whole = ax.get_tightbbox() or page
        box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        over = np.maximum([page.p0 - whole.p0, whole.p1 - page.p1], 0)
        if (over.sum(axis=0) < np.multiply(box.size, 0.7)).all():
            ax.set_position(
                Bbox(box.get_points() + over * [[1], [-1]]).transformed(ax.figure.transSubfigure.inverted())
            )


def picture(
    instance: Instance,
    association: ArrayLike,
    objective: str = "wsr",
    *,
    caption: str = "",
    extent: np.ndarray | None = None,
    transmitting: np.ndarray | None = None,
) -> np.ndarray:
    """What `plot` draws, as a (640, 640, 3) array of bytes.

    `caption` opens the title. A map holds still from picture to picture if it is given an `extent`, the
    (2, 2) corners that users stay within. With the (cells,) that are `transmitting`, the macros first, the
    users are files, the other cells are grey, and `caption` is the whole title.
    """
    allocation = allocate(instance, association, objective=objective)
    picos = as_association(instance, association)
    if transmitting is None:
        caption += _title(instance, int((picos >= 0).sum()), allocation, objective)
    ax = _draw(instance, picos, allocation, caption, transmitting=transmitting)
    if extent is not None and ax.get_aspect() == 1:
        _limit_map(ax, np.vstack([extent, _places(instance)]))
    figure = ax.figure
    assert isinstance(figure, Figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def save_gif(
    frames: Iterable[np.ndarray], path: storage.PathLike, fps: float = 4, *, overwrite: bool = False
) -> None:
    """Save the frames that `env.render()` gave as a looping GIF, which rests on the last one."""
    fps = check_number("fps", fps, 0.1, 50)
    arrays = [np.asarray(each) for each in frames]
    if not arrays:
        raise InputError("frames is empty")
    for number, array in enumerate(arrays):
        if array.dtype != np.uint8 or array.shape[2:] != (3,) or array.shape != arrays[0].shape:
            raise InputError(
                f"frames[{number}] is not a (height, width, 3) array of bytes of the same size as the rest. "
                'Make the environment with render_mode="rgb_array"'
            )
    # With one palette the file holds only what changes, and still parts do not flicker.
    sample = Image.fromarray(np.vstack([arrays[0], arrays[-1]])).quantize(255, Image.Quantize.MAXCOVERAGE)
    palette = np.array(sample.getpalette()).reshape(-1, 3)
    first, *rest = (_in_palette(array, palette) for array in arrays)
    milliseconds = [1000 / fps] * len(rest) + [1000 * max(1 / fps, LAST_FRAME_SECONDS)]
    with storage.atomic_path(path, overwrite=overwrite) as temporary:
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)


def _in_palette(array: np.ndarray, palette: np.ndarray) -> Image.Image:
    """Each pixel as its nearest colour. Pillow's own search is approximate, and turns white to grey."""
    _, first, which = np.unique(array @ np.array([65536, 256, 1]), return_index=True, return_inverse=True)
    nearest = np.square(array.reshape(-1, 3)[first, None] - palette).sum(axis=2).argmin(axis=1)
    image = Image.fromarray(nearest.astype(np.uint8)[which].reshape(array.shape[:2]))
    image.putpalette(palette.astype(np.uint8).tobytes())
    return image


def _tier(name: str, color: str, cell: np.ndarray, user: np.ndarray, share: np.ndarray) -> _Tier:
    order = np.argsort(cell, kind="stable")
    cell, user, share = cell[order], user[order], share[user[order]]
    before = np.cumsum(share) - share
    return _Tier(name, color, cell, user, share, before - before[np.searchsorted(cell, cell)])


def _title(instance: Instance, associated: int, allocation: Allocation, objective: str) -> str:
    count = f"{associated} of {instance.n_users} users"
    if objective == "wsr":
        return f"{count}, weighted sum rate {allocation.value:,.1f} Mbit/s"
    if not associated:
        return count
    return f"{count}, geometric mean rate {math.exp(allocation.value / associated):,.2f} Mbit/s"


def _places(instance: Instance) -> np.ndarray:
    return np.vstack([instance.user_position, instance.macro_position, instance.pico_position])  # type: ignore[list-item]


def _draw_map(
    ax: Axes, instance: Instance, macros: _Tier, picos: _Tier, scale: float, transmitting: np.ndarray | None
) -> list[Patch | Line2D]:
    places = _places(instance)
    user_at, macro_at, pico_at = np.split(places, np.cumsum([instance.n_users, instance.n_macros]))
    pico_at = pico_at[: instance.n_picos - instance.n_placeholders]
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    span = float((high - low).max()) or 1.0
    # Marks shrink as the network grows, so that they stay apart.
    zoom = min(1.0, (20 / (len(macro_at) + len(pico_at))) ** 0.4)
    pico_radius, macro_radius = 0.018 * span * zoom, 0.028 * span * zoom
    zoom *= scale  # The radii are in metres, and so follow the figure's size unaided.
    if instance.macro_azimuth is not None:
        # The sectors of a site share a position: each is drawn a step along its beam.
        angle = np.radians(instance.macro_azimuth)
        macro_at = macro_at + 1.25 * macro_radius * np.nan_to_num(np.c_[np.sin(angle), np.cos(angle)])

    is_on = (None, None) if transmitting is None else np.split(transmitting, [instance.n_macros])
    tiers = zip((macros, picos), (macro_at, pico_at), (macro_radius, pico_radius), is_on, strict=True)
    for tier, cell_at, radius, on in tiers:
        _draw_legs(ax, tier, cell_at, user_at, span, zoom)
        _draw_cells(ax, tier, cell_at, radius, zoom, on)
    associated = np.isin(np.arange(instance.n_users), np.r_[macros.user, picos.user])
    east, north = user_at[associated].T
    ax.scatter(east, north, s=20 * zoom**1.5, color=INK, linewidths=0, zorder=4)
    east, north = user_at[~associated].T
    ax.scatter(east, north, s=16 * zoom**1.5, marker="x", color=FAINT, linewidths=zoom, zorder=2)

    _limit_map(ax, places)
    ax.set_xlabel("metres east", fontsize=8.5)
    ax.set_ylabel("metres north", fontsize=8.5)
    served, other = (
        ("associated user", "other user") if transmitting is None else ("file in hand", "newcomer")
    )
    silent = Line2D(
        [], [], color=FAINT, marker="o", markersize=7, fillstyle="none", linestyle="", label="silent cell"
    )
    return [
        Line2D([], [], color=MACRO_COLOR, marker="o", markersize=9, label="macro and its legs"),
        Line2D([], [], color=PICO_COLOR, marker="o", markersize=7, label="pico and its legs"),
        Line2D([], [], color=INK, marker="o", markersize=4, linestyle="", label=served),
        Line2D([], [], color=FAINT, marker="x", markersize=4, linestyle="", label=other),
        Patch(facecolor=FAINT, label="slice: a user's share of time") if transmitting is None else silent,
        Line2D([], [], color=FAINT, linestyle=":", label="leg with no share"),
    ]


def _limit_map(ax: Axes, places: np.ndarray) -> None:
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    corners = (low + high) / 2 + (float((high - low).max()) or 1.0) * np.array([[-0.57, -0.53], [0.57, 0.53]])
    ax.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal")


def _draw_legs(
    ax: Axes, tier: _Tier, cell_at: np.ndarray, user_at: np.ndarray, span: float, zoom: float
) -> None:
    ends = np.stack([cell_at[tier.cell], user_at[tier.user]], axis=1)
    used = tier.share > 1e-9
    widths = (0.7 + 3.3 * tier.share[used]) * zoom
    # Under wrap-around a short leg can cross the whole map, and would hide the rest.
    crosses = np.linalg.norm(ends[used, 0] - ends[used, 1], axis=1) > 0.5 * span
    colors = [(tier.color, 0.25 if long else 0.85) for long in crosses]
    ax.add_collection(LineCollection(list(ends[used]), colors=colors, linewidths=widths))
    ax.add_collection(
        LineCollection(list(ends[~used]), colors=tier.color, linewidths=0.8 * zoom, linestyles=":", alpha=0.5)
    )


def _draw_cells(
    ax: Axes, tier: _Tier, cell_at: np.ndarray, radius: float, zoom: float, is_on: np.ndarray | None
) -> None:
    discs = [Circle(tuple(place), radius) for place in cell_at]
    rims: Any = tier.color
    if is_on is not None:
        rims = [tier.color if on else FAINT for on in is_on]
        halos = [Circle(tuple(place), 2.4 * radius) for place in cell_at[is_on]]
        ax.add_collection(PatchCollection(halos, facecolors=tier.color, alpha=0.16, linewidths=0, zorder=1))
    slices = [
        Wedge(tuple(cell_at[cell]), 0.82 * radius, 90 - 360 * (begin + share), 90 - 360 * begin)
        for cell, begin, share in zip(tier.cell, tier.begin, tier.share, strict=True)
        if share > 1e-9
    ]
    for patches, face, edge, width in ((discs, "white", rims, 1.2), (slices, tier.color, "white", 0.7)):
        ax.add_collection(
            PatchCollection(patches, facecolors=face, edgecolors=edge, linewidths=width * zoom, zorder=3)
        )


def _draw_loads(ax: Axes, instance: Instance, macros: _Tier, picos: _Tier) -> list[Patch | Line2D]:
    real_picos = instance.n_picos - instance.n_placeholders
    # Each macro's bar is followed by those of its picos.
    order = np.argsort(np.r_[np.arange(instance.n_macros), instance.parent[:real_picos]], kind="stable")
    macro_row, pico_row = np.split(np.argsort(order), [instance.n_macros])
    handles: list[Patch | Line2D] = [Patch(facecolor=tier.color, label=tier.name) for tier in (macros, picos)]
    rows = ((macros, macro_row[macros.cell]), (picos, pico_row[picos.cell]))
    ax.set(ylim=(len(order) - 0.4, -0.6), yticks=[])
    if len(order) > MOST_LABELLED_CELLS:
        # The pieces would be too thin to see, and nearly every bar is full.
        for tier, row in rows:
            busy, users = np.unique(row[tier.share > 1e-9], return_counts=True)
            ax.hlines(busy, 0, users, colors=tier.color, linewidths=max(300 / len(order), 0.6))
        ax.set_xlim(left=0)
        ax.locator_params("x", integer=True)
        ax.set_xlabel("users with a share of the cell", fontsize=8.5)
        ax.set_ylabel("cells: each macro, then its picos", fontsize=8.5)
        return handles
    for tier, row in rows:
        left, right, top, bottom = tier.begin, tier.begin + tier.share, row - 0.4, row + 0.4
        boxes = np.array([[left, top], [right, top], [right, bottom], [left, bottom]]).transpose(2, 0, 1)
        ax.add_collection(PolyCollection(list(boxes), facecolors=tier.color, edgecolors="white"))
    names = [
        *(instance.macro_names or (f"macro {macro}" for macro in range(instance.n_macros))),
        *(instance.pico_names or (f"pico {pico}" for pico in range(real_picos))),
    ]
    short = [name if len(name) <= 9 else f"…{name[-8:]}" for name in (names[cell] for cell in order)]
    ax.set_yticks(range(len(order)), short, parse_math=False)
    ax.set_xlim(0, 1)
    ax.set_xlabel("share of the cell's time, with a piece for each user", fontsize=8.5)
    return handles
