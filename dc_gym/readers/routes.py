"""Routes over a site list, as a trace: positions for each frame, and then the radio model's powers."""

import dataclasses
import functools
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.radio.channel import Channel
from dc_gym.radio.parameters import Radio
from dc_gym.radio.power import RECEIVER_SETTINGS
from dc_gym.readers.choices import Choices
from dc_gym.readers.columns import count_found
from dc_gym.readers.journeys import ROLES, read_journeys
from dc_gym.readers.sites import describe_radio, read_plain_sites
from dc_gym.readers.table import Source, Table
from dc_gym.readers.timeline import Timeline, lay_out
from dc_gym.readers.users import TERMS
from dc_gym.seeds import SHADOWING, check_seed, stream_of
from dc_gym.sites import DEFAULT_CANDIDATES, Sites
from dc_gym.support.checks import take
from dc_gym.tasks.frames.settings import FrameSettings, Mobility
from dc_gym.tasks.frames.trace import Trace


def read_routes(
    routes: Source | Sequence[Source],
    sites: Sites | Source,
    *,
    speed_kmh: float | None = None,
    row_seconds: float | None = None,
    max_gap_seconds: float | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    seed: int = 0,
    **keywords: Any,
) -> Trace:
    """Move users along routes over a site list. `dc_gym.world(trace, users=N)` makes many of a few.

    Args:
        routes: One or more DataFrames or files: GPX, SUMO's floating-car output, or a table with the sites'
            kind of coordinates and optionally time, user, weight, min_rate and max_rate. Times are as for
            `read_signals`. Files whose times overlap keep their common clock, and the others all start in
            the first frame.
        sites: What `read_sites` gives without users, its file, or a table of sites.
        speed_kmh: Travel each route at this speed, with no pauses, whatever its times.
        row_seconds: Take this long from each of a user's rows to its next, whatever its times.
        max_gap_seconds: In a longer silence the user is absent. By default five usual steps, from 10 to 60 s,
            unless the silence ends where it began.
        candidates: How many tuples a controller is offered for each user; None offers all.
        seed: Draws the shadowing.
        keywords: Those that `read_sites` lists for all readers; settings of the radio model, under which
            routes are outdoors by default; `decorrelation_m`; and `frame_seconds` and the like of a trace.
    """
    sources = [routes] if isinstance(routes, str | os.PathLike | pd.DataFrame) else list(routes)
    if not sources:
        raise InputError("routes must name at least one file")
    if speed_kmh is not None and row_seconds is not None:
        raise InputError("give only one of speed_kmh and row_seconds")
    choices, rules = Choices(keywords, ROLES), take(keywords, FrameSettings.names())
    mobility = Mobility(**take(keywords, ["decorrelation_m"]))
    radio, frame_seconds = Radio().replace(**keywords).outdoors(), FrameSettings(**rules).frame_seconds
    stream = stream_of(*check_seed(seed, "train"), SHADOWING)
    if (speed_kmh, row_seconds) != (None, None):
        if choices.within is not None:
            raise InputError("within needs the routes' own times, to know for how long a user is outside")
        max_gap_seconds = np.inf if max_gap_seconds is None else max_gap_seconds

    cells = _as_sites(sites, choices)
    tables = (Table(source, "routes", functools.partial(count_found, ROLES), choices) for source in sources)
    points = _together(
        [read_journeys(table, cells, speed_kmh, row_seconds, max_gap_seconds) for table in tables], choices
    )
    network = cells.network(radio)
    user, seconds, is_gap = (points[name].to_numpy() for name in ("user", "seconds", "is_gap"))
    line = lay_out(user, seconds, is_gap, frame_seconds, len(network.cells), choices.note)
    position, moved_m, speed = _follow(points[["x", "y"]].to_numpy(), seconds, line)
    channel = Channel(network, radio, line.user_id.shape[1], mobility.decorrelation_m, stream)
    with np.errstate(divide="ignore"):
        power_dbm = 10 * np.log10(channel.power_mw(position, moved_m).transpose(0, 2, 1))
    choices.note(describe_radio(radio, keywords, seed))

    # The network has its macros first.
    order, macros = np.argsort(~cells.is_macro, kind="stable"), int(cells.is_macro.sum())
    trace = Trace.from_power(
        power_dbm,
        ["macro"] * macros + ["pico"] * (len(order) - macros),
        parent=np.append(np.full(macros, -1), network.parent[: len(order) - macros]),
        band=network.band,
        cell_names=cells.names and [cells.names[row] for row in order],
        cell_position=cells.position[order],
        user_id=line.user_id,
        user_position=position,
        speed_kmh=speed,
        candidates=candidates,
        seed=seed,
        accepted=[*cells.accepted, *choices.accepted],
        **{name: points[name].to_numpy()[line.before] for name in TERMS},
        **{name: getattr(radio, name) for name in RECEIVER_SETTINGS},
        **rules,
    )
    return dataclasses.replace(trace, cells=trace.cells.replace(macro_azimuth=cells.azimuth[cells.is_macro]))


def _as_sites(sites: Sites | Source, choices: Choices) -> Sites:
    if isinstance(sites, Sites):
        return sites
    if not isinstance(sites, str | os.PathLike) or Path(sites).suffix.lower() != ".npz":
        return read_plain_sites(sites, note=choices.note, accept=choices.accept)
    try:
        return Sites.load(sites)
    except InputError as error:
        advice = ". Routes need a site list that was imported without --users" * zipfile.is_zipfile(sites)
        raise InputError(f"{error}{advice}") from error


def _together(files: list[pd.DataFrame], choices: Choices) -> pd.DataFrame:
    """Files whose times overlap share a clock, and each such set starts at 0."""
    spans = pd.DataFrame([points["seconds"].agg(["min", "max"]).to_dict() for points in files])
    spans = spans.sort_values("min")
    is_apart = ~(spans["min"] <= spans["max"].cummax().shift())
    if is_apart.sum() > 1:
        choices.note("Files whose times do not overlap all start in the first frame")
    zero = spans["min"].where(is_apart).ffill()
    users = np.cumsum([0, *(points["user"].max() + 1 for points in files)])
    return pd.concat(
        points.assign(user=points["user"] + users[number], seconds=points["seconds"] - zero[number])
        for number, points in enumerate(files)
    )


def _follow(position: np.ndarray, times: np.ndarray, line: Timeline) -> tuple[np.ndarray, ...]:
    """For each frame and row: the position, the metres along the route since the last frame, and the km/h."""
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(position, axis=0), axis=1)))
    before, after = position[line.before], position[line.after]
    leg = way[line.after] - way[line.before]
    travelled = way[line.before] + line.share * leg
    moved_m = np.diff(travelled, axis=0, prepend=0).clip(0)
    moved_m[(np.diff(line.user_id, axis=0, prepend=-1) != 0) | (line.user_id < 0)] = np.inf
    seconds = times[line.after] - times[line.before]
    speed = np.divide(3.6 * leg, seconds, out=np.full(leg.shape, np.nan), where=seconds > 0)
    # A route's last point starts no leg, so the user keeps the speed at which it came.
    is_last = np.isnan(speed[1:]) & np.isfinite(moved_m[1:])
    speed[1:][is_last] = speed[:-1][is_last]
    return before + line.share[:, :, None] * (after - before), moved_m, speed
