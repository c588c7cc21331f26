"""Routes over a site list, and the windows that make many users of a few."""

import pickle

import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Trace
from dc_gym.radio.parameters import Radio
from dc_gym.sites import Sites, instance_from_sites
from oracles.tables import GPX, SAMPLES, SUMO, read_sample, write_samples

SITES = Sites.create(
    [[150, 40], [0, 0], [400, 0], [0, 0]],
    ["pico", "macro", "macro", "macro"],
    azimuth=[None, 90, None, 90],
    names=["P", "A", "B", "C"],
    band=["1800", "1800", "1800", "800"],
)
CALM = {"macro_shadowing_db": 0, "pico_shadowing_db": 0}


def follow(folder, *contents, sites=SITES, note=lambda text: None, **keywords):
    paths = [folder / f"route{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content)
    return dc_gym.read_routes(paths, sites, note=note, **keywords)


@pytest.mark.parametrize(
    "settings", [{}, {"bandwidth_mhz": 20, "rate": "truncated"}, {"pico_beam_gain_db": 9}]
)
def test_each_frame_is_the_site_lists_instance_at_the_interpolated_position(tmp_path, settings):
    trace = follow(tmp_path, "t,x,y\n10,100,0\n11,110,0\n13,110,40\n", min_rate=3, **CALM, **settings)
    places = [[100, 0], [105, 0], [110, 0], [110, 10], [110, 20], [110, 30], [110, 40]]
    expected = instance_from_sites(SITES, places, Radio(**CALM, **settings))
    for user, frame in enumerate(trace.instances()):
        assert frame.tuple_pico[0].tolist() == expected.tuple_pico[user].tolist()
        np.testing.assert_allclose(frame.tuple_macro_rate[0], expected.tuple_macro_rate[user], rtol=1e-6)
        np.testing.assert_allclose(frame.tuple_pico_rate[0], expected.tuple_pico_rate[user], rtol=1e-6)
    assert (trace.n_frames, trace.cells.macro_names, frame.min_rate[0]) == (7, ("A", "B", "C"), 3)
    np.testing.assert_allclose(trace.stored().speed_kmh[:, 0], [36, 36, 72, 72, 72, 72, 72])


def test_shadowing_stands_still_in_a_pause_and_loses_its_correlation_with_the_metres(tmp_path):
    rows = "".join(f"{user},{t},{x},300\n" for user in range(1500) for t, x in ((0, 200), (1, 200), (2, 225)))
    trace = follow(tmp_path, "user,t,x,y\n" + rows, frame_seconds=1)
    first, paused, moved = np.log(trace.stored().links[:, 1])
    np.testing.assert_allclose(paused, first)
    assert np.corrcoef(first, moved)[0, 1] == pytest.approx(np.exp(-1), abs=0.07)


def test_routes_without_times_take_a_speed_or_a_time_for_each_row(tmp_path):
    content = "x,y\n0,0\n0,0\n300,0\n300,10\n"
    at_speed = follow(tmp_path, content, speed_kmh=3.6, frame_seconds=5).stored()
    assert len(at_speed.position) == 63
    np.testing.assert_allclose(at_speed.position[[1, 60, 61], 0], [[5, 0], [300, 0], [300, 5]], atol=1e-6)
    np.testing.assert_allclose(at_speed.speed_kmh, 3.6)
    by_row = follow(tmp_path, content, row_seconds=100, frame_seconds=50).stored().position[:, 0, 0]
    assert by_row.tolist() == [0, 0, 0, 150, 300, 300, 300]


def test_nobody_moves_across_a_gap_and_each_logger_has_its_own_pace(tmp_path):
    quick = "t,x,y\n" + "".join(f"{t},{t},0\n" for t in [*range(9), *range(28, 41)])
    truth = follow(tmp_path, quick, "t,x,y\n0,0,5\n9,,\n20,20,5\n40,40,5\n", frame_seconds=1).stored()
    assert truth.user_id.T.tolist() == [[0] * 9 + [-1] * 19 + [1] * 13, [2] * 41]
    assert np.isnan(truth.position[9:28, 0]).all()
    assert not truth.links[9:28, :, 0].any()


def test_standing_still_and_a_second_of_jitter_are_no_gaps(tmp_path):
    stops = "t,x,y\n0,0,0\n1,7,0\n2,14,0\n32,15.4,0\n33,22,0\n34,29,0\n"
    truth = follow(tmp_path, stops, frame_seconds=1).stored()
    assert (truth.user_id == 0).all() and truth.position[17, 0, 0] == pytest.approx(14.7)
    assert follow(tmp_path, stops, max_gap_seconds=20).user_id.max() == 1
    minutes = "t,x,y\n" + "".join(f"{t},{t},0\n" for t in (0, 60, 120, 181, 241))
    assert (follow(tmp_path, minutes).user_id == 0).all()


def test_one_who_leaves_the_area_and_comes_back_the_same_way_has_not_stood_still(tmp_path):
    content = "t,x,y\n" + "".join(f"{t},{200 - 5 * abs(t - 40)},0\n" for t in range(81))
    assert follow(tmp_path, content, within=(0, 0, 0.1)).user_id.max() == 1


def test_routes_are_outdoors_by_default(tmp_path):
    content = "user,t,x,y\n" + "".join(f"{user},{t},{100 + t},0\n" for user in range(9) for t in (0, 1))
    default, out, inside = (
        follow(tmp_path, content, channel="38.901", **more).stored().links
        for more in ({}, {"indoors": 0}, {"indoors": 1})
    )
    np.testing.assert_array_equal(default, out)
    assert np.log10(inside).mean() < np.log10(out).mean() - 1


@pytest.mark.parametrize(
    "content",
    [
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
        "0.00;0;120;100;;;\n0.00;;;;0;300;320\n0.50;;;;;;\n1.00;0;132;100;;;\n1.00;;;;0;301;320\n",
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_type\n"
        "0.00;0;120;100;CAR\n0.00;0;300;320;PED\n1.00;0;132;100;CAR@0\n1.00;0;301;320;PED\n",
        '<fcd-export><timestep time="1:01:00:00"><vehicle id="0" x="120" y="100"/><person id="0" x="300" '
        'y="320"/></timestep><timestep time="1:01:00:01"><vehicle id="0" x="132" y="100"/><person id="0" '
        'x="301" y="320"/></timestep></fcd-export>',
    ],
    ids=["converted", "native", "the second day"],
)
def test_sumo_keeps_a_car_and_a_pedestrian_apart(tmp_path, content):
    east = follow(tmp_path, content).stored().position[:, :, 0]
    assert east.tolist() == [[120, 300], [126, 300.5], [132, 301]]


def test_x_and_y_that_lie_among_the_sites_as_degrees_are_degrees(tmp_path):
    table = SAMPLES["routes"].replace("lat,lon", "vehicle_y,vehicle_x")
    for content in (table, SUMO.replace("fcd-output.geo", "other")):
        assert read_sample(tmp_path, "routes", content).digest() == read_sample(tmp_path, "routes").digest()
    with pytest.raises(InputError, match=r"is in metres.*--fcd-output.geo"):
        read_sample(tmp_path, "routes", "t,x,y\n0,10,20\n1,12,20\n")


def test_files_share_a_clock_only_if_their_times_overlap(tmp_path):
    files = (f"t,x,y\n{start},0,0\n{start + 2},9,0\n" for start in (100, 101, 90_000))
    assert (follow(tmp_path, *files, frame_seconds=1).user_id >= 0).T.tolist() == [
        [1, 1, 1, 0],
        [1, 1, 1, 0],
        [0, 1, 1, 1],
    ]


@pytest.mark.parametrize(
    "content", [GPX, SUMO, GPX.replace("UTF-8", "UTF-16").encode("utf-16")], ids=["GPX", "SUMO", "UTF-16"]
)
def test_gpx_and_sumo_give_what_the_table_does(tmp_path, content):
    assert read_sample(tmp_path, "routes", content).digest() == read_sample(tmp_path, "routes").digest()


def test_nothing_joins_two_segments_of_a_track(tmp_path):
    content = (
        GPX.replace("</trkseg></trk><trk>", "</trkseg>")
        .replace("09:00:01Z", "09:00:05Z")
        .replace("02.500", "06")
    )
    assert read_sample(tmp_path, "routes", content).user_id[:, 0].tolist() == [0] * 9 + [-1] + [1] * 3


def test_a_saved_site_list_puts_degrees_where_its_table_does(tmp_path, fixtures):
    write_samples(tmp_path)
    dc_gym.read_sites(tmp_path / "sites.csv").save(tmp_path / "sites.npz")
    users = read_sample(tmp_path, "users").user_position
    for sites in (tmp_path / "sites.npz", fixtures / "sites-centre.npz"):
        trace = dc_gym.read_routes(tmp_path / "routes.csv", sites)
        np.testing.assert_allclose(trace.stored().position[[0, 2], [0, 1]], users[:2], atol=1e-6)
    assert dc_gym.scenario(tmp_path / "sites.npz", users=3).sample(0).n_macros == 2


def test_routes_far_from_the_sites_are_pointed_out(tmp_path):
    follow(tmp_path, "t,x,y\n0,0,90000\n1,5,90000\n", note=(notes := []).append)
    assert any("Are both files of one place" in note for note in notes)


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("x,y\n0,0\n9,9\n", {}, "--speed-kmh"),
        ("x,y\n0,0\n9,9\n", {"speed_kmh": 0}, "speed_kmh must be"),
        ("x,y\n0,0\n9,9\n", {"speed_kmh": 3, "row_seconds": 1}, "only one of"),
        ("x,y\n0,0\n9,9\n", {"speed_kmh": 3, "within": (0, 0, 1)}, "needs the routes' own times"),
        ("x,y\n0,0\n400000,0\n", {"speed_kmh": 0.01}, "limit of"),
        ("t,x,y\n0,0,0\n1,9e8,0\n", {}, "line 3: this position is too far"),
        (SAMPLES["routes"], {}, "the sites do not say where on the Earth"),
    ],
)
def test_bad_input_is_named(tmp_path, content, keywords, message):
    with pytest.raises(InputError, match=message):
        follow(tmp_path, content, **keywords)


def numbered(user_id):
    """A trace whose macro rate tells the frame and the row, as 1000 × row + frame + 1."""
    frames, rows = np.shape(user_id)
    rate = (1 + np.arange(frames)[:, None] + 1000 * np.arange(rows))[:, :, None]
    return Trace.from_rates(rate, rate, [0], user_id=user_id, speed_kmh=rate[:, :, 0])


def test_no_two_splits_share_a_moment_of_a_drive():
    world = dc_gym.world(numbered(np.zeros((400, 1))), users=30, frames=20)
    assert world.held_out
    for split, moments in {"train": (1, 200), "validation": (201, 300), "test": (301, 400)}.items():
        traces = [world.sample(seed, split) for seed in range(20)]
        played = np.array([trace.stored().links[:, 0] for trace in traces])
        assert (played.min(), played.max()) == moments
        assert (np.diff(played, axis=1) == 1).all()
        assert traces[0].user_id.tolist() == [list(range(30))] * 20
    again = pickle.loads(pickle.dumps(world))
    assert again.sample(3).digest() == world.sample(3).digest() != world.sample(4).digest()


def test_a_window_never_runs_past_a_gap_or_into_another_user():
    user_id = np.column_stack([np.repeat([0, -1, 1, 2], 10), np.repeat([3, 4], 20)])
    world = dc_gym.world(numbered(user_id), users=8, frames=50, split_shares=[1, 0, 0], min_rate=[1, 5])
    truth = world.sample(0).stored()
    row, frame = np.divmod(truth.links[:, 0].astype(int) - 1, 1000)
    stays = np.diff(truth.user_id, axis=0) == 0
    assert (user_id[frame, row] >= 0).all()
    assert (np.diff(user_id[frame, row], axis=0)[stays] == 0).all()
    assert (np.diff(frame, axis=0)[stays] == 1).all()
    assert (
        len(np.unique(truth.user_id)) == len(np.unique(truth.demand["min_rate"])) == 8 + (~stays).sum() > 16
    )
    np.testing.assert_array_equal(truth.speed_kmh, truth.links[:, 0])
    with pytest.raises(InputError, match="test split has no frame"):
        world.sample(0, "test")


def test_windows_keep_given_splits_and_need_one_network(tmp_path):
    for split, rate in {"train": 1, "validation": 2, "test": 3}.items():
        Trace.from_rates(np.full((9, 1, 1), rate), np.ones((9, 1, 1)), [0]).save(tmp_path / split / "a.npz")
    assert (dc_gym.world(tmp_path, users=4, frames=5).sample(0, "test").stored().links[:, 0] == 3).all()
    with pytest.raises(InputError, match="same cells"):
        dc_gym.world([numbered([[0]]), Trace.from_rates([[[1, 1]]], [[[1]]], [0])], users=2)
