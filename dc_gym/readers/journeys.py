"""One file of routes: who is where at each time, if that can be believed."""

import numpy as np
import pandas as pd

from dc_gym.errors import InputError
from dc_gym.readers.columns import each, locate, name_key
from dc_gym.readers.notes import flag
from dc_gym.readers.numbers import is_empty
from dc_gym.readers.positions import COORDINATES, MAX_REACH_M, Plane, kinds
from dc_gym.readers.sites import note_distances
from dc_gym.readers.table import Table
from dc_gym.readers.timeline import along_each, by_user_and_time, evenly_timed, find_gaps
from dc_gym.readers.times import DATE, SUMO_TIME, TIME, find_time, read_times
from dc_gym.readers.users import TERMS, TRAVELLER, find_travellers, read_terms, term_columns, travellers
from dc_gym.sites import Sites
from dc_gym.support.checks import check_number
from dc_gym.tasks.frames.settings import MAX_SPEED_KMH

ROLES = (*COORDINATES, TIME, DATE, TRAVELLER, *TERMS.values())
IMPOSSIBLE_KMH = 500

_UNTIMED = "--speed-kmh 5, or another speed, follows the routes whatever their times"


def read_journeys(
    table: Table, sites: Sites, speed_kmh: float | None, row_seconds: float | None, max_gap: float | None
) -> pd.DataFrame:
    """The instants by user and then by time, with their x, y and terms, and whether a gap comes before."""
    table.check_roles()
    _join_sumos_columns(table)
    plane, user, time = _plane(table, sites), find_travellers(table), None
    if speed_kmh is None and row_seconds is None:
        time = find_time(table, None)
        if time is None or all(all(each(of(time), is_empty)) for of in (table.head, table.fields)):
            raise table.lacks("it has no times. Pass --speed-kmh or --row-seconds, or --column time=HEADING")
    outside = plane.keep_area(table)
    table.read([user], plane.columns(table) | term_columns(table))
    is_lost = table.frame[list(plane.columns(table))].isna().all(axis=1).to_numpy()
    if is_lost.any() and not is_lost.all():  # The receiver had no fix.
        table.note(f"left out {is_lost.sum():,} rows that have no position")
        table.keep(~is_lost)
    plane.check(table)
    is_asked = table.is_given(TRAVELLER) or (user is not None and table.headings[user] == "user")
    user = travellers(table, user, is_asked)
    if time is not None:
        read_times(table, time, user, f". {_UNTIMED}")
    table.report()

    who, position = table.labels(user).of_row.clip(0), plane.metres(table)
    note_distances(table, sites, position)
    points = pd.DataFrame({"user": who, "x": position[:, 0], "y": position[:, 1], "row": table.frame.index})
    points = points.assign(
        **{name: term[who] for name, term in read_terms(table, who, who.max() + 1).items()}
    )
    if speed_kmh is None:
        points["seconds"] = evenly_timed(who, row_seconds) if time is None else table.numbers(time)
        points = _check_motion(table, points.sort_values(["user", "seconds"], kind="stable"), time)
    else:
        metres_a_second = check_number("speed_kmh", speed_kmh, 1e-3, MAX_SPEED_KMH) / 3.6
        points = points.assign(seconds=along_each(who, _metres(points) / metres_a_second), is_jump=False)
    first, _ = by_user_and_time(points["user"].to_numpy(), points["seconds"].to_numpy())
    if len(first) < len(points):
        cause = "repeat the time of another" if speed_kmh is None else "are pauses"
        table.note(f"left out the {len(points) - len(first):,} of {len(points):,} points that {cause}")
    points = points.iloc[first]
    # One who has been outside the area has not stood still, wherever it comes back.
    was_away = np.diff(np.searchsorted(outside, points["row"]), prepend=0) != 0
    moved_m = np.where(was_away, np.inf, _metres(points))
    is_gap = find_gaps(points["user"].to_numpy(), points["seconds"].to_numpy(), max_gap, moved_m.take)
    return points.assign(is_gap=is_gap | points["is_jump"])


def _join_sumos_columns(table: Table) -> None:
    """SUMO's tables give persons columns of their own, or else ids that vehicles have too."""
    if not any(map(SUMO_TIME.fits, table.headings)):
        return

    def columns(part: str) -> list[int]:
        return [
            *locate(table.sheet.headings, f"vehicle_{part}"),
            *locate(table.sheet.headings, f"person_{part}"),
        ]

    if (ids := columns("id")) and not table.is_given(TRAVELLER):
        # The second part is a person's id or else a type, and a vehicle's own type ends in @ and its id.
        table.roles["user"] = table.make(
            (ids + columns("type"))[:2], lambda one, other="": f"{name_key(one)}|{other.partition('@')[0]}"
        )
    for axis in "xy":
        if pair := columns(axis):
            roles = [role for role, column in table.roles.items() if column in pair] or [axis]
            either = table.make(pair, lambda a, b: b if is_empty(a) else a) if pair[1:] else pair[0]
            table.roles |= dict.fromkeys(roles, either)


def _plane(table: Table, sites: Sites) -> Plane:
    in_degrees = sites.centre is not None
    plane = Plane(in_degrees, sites.centre if in_degrees else np.median(sites.position, axis=0))
    if in_degrees in kinds(table):
        return plane
    if not in_degrees:
        raise InputError(
            f"{table.name} is in degrees, but the sites do not say where on the Earth they are. Import them "
            "again, from latitudes and longitudes"
        )
    # SUMO and GIS programs call degrees x and y too, and no metres lie among the sites by chance.
    x, y = Plane(False).columns(table)
    points = plane.points(table.head(x), table.head(y))
    if not (np.linalg.norm(points - sites.centre, axis=1) < MAX_REACH_M).any():
        advice = "Give both the same coordinates: SUMO writes degrees with --fcd-output.geo"
        raise InputError(f"{table.name} is in metres, and the sites were in degrees. {advice}")
    table.note(f"{table.title(x)} and {table.title(y)} are degrees, since as such they lie among the sites")
    table.roles |= {"longitude": x, "latitude": y}
    return plane


def _metres(points: pd.DataFrame) -> np.ndarray:
    """From each point's predecessor in its user's rows, and NaN for a user's first."""
    return np.hypot(*points.groupby("user")[["x", "y"]].diff().to_numpy().T)


def _is_jump(points: pd.DataFrame) -> np.ndarray:
    seconds = points.groupby("user")["seconds"].diff().clip(1)  # Two fixes may share a whole second.
    return np.array(3.6 * _metres(points) > IMPOSSIBLE_KMH * seconds)


def _check_motion(table: Table, points: pd.DataFrame, time: int | None) -> pd.DataFrame:
    """The points to keep, and in `is_jump` the steps that nobody is to travel."""
    times = points.groupby("user")["seconds"].agg(["size", "nunique"])
    if times["nunique"].max() < 2:
        raise InputError(f"{table.name}: no user has two different times. {_UNTIMED}")
    is_jump, seconds = _is_jump(points), points.groupby("user")["seconds"].diff()
    usual_kmh = (3.6 * _metres(points) / seconds.where(seconds > 0)).median()
    words = f"steps are faster than {IMPOSSIBLE_KMH} km/h"
    # Converters stamp a whole track with one false time.
    if stuck := times["size"][(times["nunique"] < 3) & (times["size"] > 2 * times["nunique"])].sum():
        table.doubt("times", f"{stuck:,} points have only one or two times for each user. {_UNTIMED}")
    elif usual_kmh > IMPOSSIBLE_KMH or 5 * is_jump.sum() > max(seconds.count(), 10):
        mend = "If its rows are further apart, pass a larger --row-seconds"
        if time is not None:
            mend = (
                f"If its times have another unit, pass {flag('column', 'time_minutes', table.headings[time])}"
            )
        users = "If it has several users, pass --column user=HEADING"
        table.doubt("speeds", f"many {words}. {users}. {mend} or the like. {_UNTIMED}")
    elif is_jump.any() and table.choices.skip_bad_rows:
        is_false = is_jump & np.append(is_jump[1:], False)
        table.note(f"left out {is_false.sum():,} false fixes. After any other jump, a user comes anew")
        return points[~is_false].assign(is_jump=_is_jump)
    elif is_jump.any():
        first = f"{table.sheet.row_word} {table.sheet.lines[points['row'][is_jump].min()]}"
        table.doubt(
            "speeds", f"{is_jump.sum():,} {words}, the first to {first}. --skip-bad-rows leaves them out"
        )
    return points.assign(is_jump=False)
