"""Routes over a site list, as a trace: positions for each frame, and then the radio model's powers."""

import dataclasses
import functools
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from dc_gym.errors import InputError
from dc_gym.radio.channel import Channel
from dc_gym.radio.parameters import Radio
from dc_gym.radio.power import RECEIVER_SETTINGS
from dc_gym.readers.choices import Choices, Pairs
from dc_gym.readers.columns import count_found
from dc_gym.readers.notes import Note, once_for_all, print_note, warnings_first
from dc_gym.readers.numbers import Codes, as_codes, is_empty
from dc_gym.readers.positions import COORDINATES, Plane, kinds
from dc_gym.readers.sites import describe_radio, note_distances, read_sites
from dc_gym.readers.table import Table
from dc_gym.readers.timeline import Timeline, along_each, by_user_and_time, evenly_timed, lay_out
from dc_gym.readers.times import DATE, TIME, find_time, read_times
from dc_gym.readers.users import TERMS, TRAVELLER, Terms, find_travellers, travellers
from dc_gym.seeds import SHADOWING, check_seed, stream_of
from dc_gym.sites import DEFAULT_CANDIDATES, Sites
from dc_gym.support.checks import check_number, take
from dc_gym.support.storage import PathLike
from dc_gym.tasks.frames.settings import MAX_SPEED_KMH, FrameSettings, Mobility
from dc_gym.tasks.frames.trace import Trace

SUSPECT_SPEED_KMH = 400

_ROLES = (*COORDINATES, TIME, DATE, TRAVELLER, *TERMS.values())


class _Points(NamedTuple):
    """One file's instants, by user and then by time."""

    user: np.ndarray
    seconds: np.ndarray
    position: np.ndarray
    terms: np.ndarray  # (instants, 3)


def read_routes(
    routes: PathLike | Sequence[PathLike],
    sites: Sites | PathLike,
    *,
    speed_kmh: float | None = None,
    row_seconds: float | None = None,
    max_gap_seconds: float | None = None,
    missing: Codes = None,
    weight: float | None = None,
    min_rate: float | None = None,
    max_rate: float | None = None,
    candidates: int | None = DEFAULT_CANDIDATES,
    seed: int = 0,
    columns: Pairs = None,
    where: Pairs = None,
    within: Sequence[float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    note: Note = print_note,
    **settings: Any,
) -> Trace:
    """Move users along routes over a site list. `dc_gym.world(trace, users=N)` makes many of a few.

    Args:
        routes: One or more files: GPX, SUMO's floating-car output, or a table with latitude and longitude (or
            x and y in metres) and optionally time, user, weight, min_rate and max_rate. Files whose times
            overlap keep their common clock, and the others all start in the first frame.
        sites: What `read_sites` gives without users, its file, or a table of sites.
        speed_kmh: Travel each route at this speed, with no pauses, whatever its times.
        row_seconds: Take this long from each of a user's rows to its next, whatever its times.
        max_gap_seconds: In a longer gap the user is absent. By default five usual steps, from 10 to 60 s.
        missing: The files' own codes for no value, such as -999.
        weight, min_rate, max_rate: For each user that has none in its table.
        candidates: How many tuples a controller is offered for each user; None offers all.
        seed: Draws the shadowing.
        columns: The heading for each role, as in `{"time_ms": "t", "user": "Taxi"}`.
        where: The value, or values, that a row must have, as in `{"mode": "bus"}`.
        within: Keep the points in a circle: (latitude, longitude, km), or (x, y, km).
        sheet: Of a workbook.
        encoding: Of text that is not Unicode, such as "gbk".
        skip_bad_rows: Leave out the rows that cannot be read, with a warning, and do not refuse the file.
        note: Takes each warning and then each assumption, as text.
        settings: Of the radio model, `decorrelation_m`, and `frame_seconds` and the like of a trace.
    """
    paths = [routes] if isinstance(routes, str | os.PathLike) else list(routes)
    if not paths:
        raise InputError("routes must name at least one file")
    if speed_kmh is not None and row_seconds is not None:
        raise InputError("give only one of speed_kmh and row_seconds")
    choices = Choices.of(_ROLES, columns, where, within, sheet, encoding, skip_bad_rows)
    rules = take(settings, FrameSettings.names())
    mobility = Mobility(**take(settings, ["decorrelation_m"]))
    radio, frame_seconds = Radio().replace(**settings), FrameSettings(**rules).frame_seconds
    stream = stream_of(*check_seed(seed, "train"), SHADOWING)
    terms = {"weight": weight, "min_rate": min_rate, "max_rate": max_rate}
    if (speed_kmh, row_seconds) != (None, None):
        if within is not None:
            raise InputError("within needs the routes' own times, to know for how long a user is outside")
        max_gap_seconds = np.inf if max_gap_seconds is None else max_gap_seconds

    with warnings_first(note) as note:
        cells, files = _as_sites(sites, note), []
        with once_for_all(paths, note) as of_file:
            for path in paths:
                table = Table(path, functools.partial(count_found, _ROLES), of_file, choices)
                table.check_roles()
                plane = _plane(table, cells, as_codes(missing))
                files.append(_read_points(table, plane, terms, speed_kmh, row_seconds))
                note_distances(table, cells, files[-1].position)
        points = _together(files, note)
        network = cells.network(radio)
        line = lay_out(points.user, points.seconds, frame_seconds, max_gap_seconds, len(network.cells), note)
        position, moved_m, speed = _follow(points, line)
        channel = Channel(network, radio, line.user_id.shape[1], mobility.decorrelation_m, stream)
        with np.errstate(divide="ignore"):
            power_dbm = 10 * np.log10(
                [channel.power_mw(*frame).T for frame in zip(position, moved_m, strict=True)]
            )
        note(describe_radio(radio, settings, seed))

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
        **dict(zip(TERMS, np.moveaxis(points.terms[line.before], 2, 0), strict=True)),
        **{name: getattr(radio, name) for name in RECEIVER_SETTINGS},
        **rules,
    )
    return dataclasses.replace(trace, cells=trace.cells.replace(macro_azimuth=cells.azimuth[cells.is_macro]))


def _as_sites(sites: Sites | PathLike, note: Note) -> Sites:
    if isinstance(sites, Sites):
        return sites
    if not isinstance(sites, str | os.PathLike):
        raise InputError(f"sites must be a site list that was read without users, not {sites!r}")
    if Path(sites).suffix.lower() != ".npz":
        return cast(Sites, read_sites(sites, note=note))
    try:
        return Sites.load(sites)
    except InputError as error:
        advice = ". Routes need a site list that was imported without --users" * zipfile.is_zipfile(sites)
        raise InputError(f"{error}{advice}") from error


def _plane(table: Table, sites: Sites, codes: tuple[str, ...]) -> Plane:
    centre = sites.centre
    if centre is not None and True in kinds(table):
        return Plane(True, codes, centre)
    if centre is None and False in kinds(table):
        return Plane(False, codes, np.median(sites.position, axis=0))
    if centre is None:
        raise InputError(
            f"{table.path} is in degrees, but the sites do not say where on the Earth they are. Import them "
            "again, from latitudes and longitudes"
        )
    raise InputError(
        f"{table.path} is in metres, and the sites were in degrees. Give both the same coordinates: SUMO "
        "writes degrees with --fcd-output.geo. If x and y are degrees, pass --column longitude=x --column "
        "latitude=y"
    )


def _read_points(
    table: Table,
    plane: Plane,
    for_all: Mapping[str, float | None],
    speed_kmh: float | None,
    row_seconds: float | None,
) -> _Points:
    user, time, terms = find_travellers(table), None, Terms(table, for_all)
    if speed_kmh is None and row_seconds is None:
        time = find_time(table, None)
        if time is None or ((fields := table.sample()[time]) and all(map(is_empty, fields))):
            raise table.lacks("it has no times. Pass --speed-kmh or --row-seconds, or --column time=HEADING")
    plane.keep_area(table)
    table.read([user, time], plane.columns(table) | terms.columns)
    if time is not None:  # The receiver had no fix, and the times show for how long.
        is_lost = np.all([table.is_empty(column) for column in plane.columns(table)], axis=0)
        if is_lost.any() and not is_lost.all():
            table.note(f"left out {is_lost.sum():,} rows that have no position")
            table.keep(~is_lost)
    plane.check(table)
    user = travellers(
        table, user, table.is_given(TRAVELLER) or (user is not None and table.headings[user] == "user")
    )
    if time is not None:
        read_times(table, time, user)
    table.report()

    who = np.zeros(len(table.lines), int) if user is None else table.labels[user].of_row
    position = plane.metres(table)
    if time is not None:
        seconds = table.numbers[time]
    elif speed_kmh is None:
        seconds = evenly_timed(who, row_seconds)
    else:
        order, metres = np.argsort(who, kind="stable"), np.zeros(len(who))
        metres[order[1:]] = np.linalg.norm(np.diff(position[order], axis=0), axis=1)
        seconds = along_each(who, metres * 3.6 / check_number("speed_kmh", speed_kmh, 1e-3, MAX_SPEED_KMH))
    demand = np.column_stack(list(terms.of_users(who, who.max() + 1).values()))
    first, instant = by_user_and_time(who, seconds)
    _warn_of_jumps(table, who, seconds, position, np.argsort(instant, kind="stable"))
    if len(first) < len(who):
        cause = "repeat the time of another" if speed_kmh is None else "are pauses"
        table.note(f"left out the {len(who) - len(first):,} of {len(who):,} points that {cause}")
    return _Points(who[first], seconds[first], position[first], demand[who[first]])


def _warn_of_jumps(
    table: Table, user: np.ndarray, seconds: np.ndarray, position: np.ndarray, order: np.ndarray
) -> None:
    metres = np.linalg.norm(np.diff(position[order], axis=0), axis=1)
    # A clock of whole seconds may give two fixes the same time.
    is_jump = (np.diff(user[order]) == 0) & (
        3.6 * metres > SUSPECT_SPEED_KMH * np.diff(seconds[order]).clip(1)
    )
    if is_jump.any():
        table.warn(
            f"{is_jump.sum():,} steps are faster than {SUSPECT_SPEED_KMH} km/h, the first to line "
            f"{table.lines[order[1:][is_jump]].min()}. Look for false fixes, or the times' unit. If the "
            "file has several users, pass --column user=HEADING"
        )


def _together(files: list[_Points], note: Note) -> _Points:
    """Files whose times overlap share a clock, and each such set starts at 0."""
    zero, start, end = [0.0] * len(files), 0.0, -np.inf
    for number in np.argsort([each.seconds.min() for each in files]).tolist():
        if files[number].seconds.min() > end:
            start = files[number].seconds.min()
        zero[number], end = start, max(end, files[number].seconds.max())
    if len(set(zero)) > 1:
        note("Files whose times do not overlap all start in the first frame")
    users = np.cumsum([0, *(each.user.max() + 1 for each in files)])
    shifted = (
        each._replace(user=each.user + users[number], seconds=each.seconds - zero[number])
        for number, each in enumerate(files)
    )
    return _Points(*map(np.concatenate, zip(*shifted, strict=True)))


def _follow(points: _Points, line: Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each frame and row: the position, the metres along the route since the last frame, and the km/h."""
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(points.position, axis=0), axis=1)))
    before, after = points.position[line.before], points.position[line.after]
    leg = way[line.after] - way[line.before]
    travelled = way[line.before] + line.share * leg
    moved_m = np.diff(travelled, axis=0, prepend=0).clip(0)
    moved_m[(np.diff(line.user_id, axis=0, prepend=-1) != 0) | (line.user_id < 0)] = np.inf
    seconds = points.seconds[line.after] - points.seconds[line.before]
    speed = np.divide(3.6 * leg, seconds, out=np.full(leg.shape, np.nan), where=seconds > 0)
    # A route's last point starts no leg, so the user keeps the speed at which it came.
    is_last = np.isnan(speed[1:]) & np.isfinite(moved_m[1:])
    speed[1:][is_last] = speed[:-1][is_last]
    return before + line.share[:, :, None] * (after - before), moved_m, speed
