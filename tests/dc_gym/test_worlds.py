"""Worlds and traces: motion, shadowing, arrivals, files and bad input."""

import dataclasses
import itertools
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance, Trace
from dc_gym.scenarios.seen import are_apart, overlap, parts_of
from dc_gym.sites import Sites
from dc_gym.tasks.table import task_named

TIER = ["pico", "macro", "pico", "macro"]
POWER = np.random.default_rng(0).uniform(-100, -60, (3, 5, 4))


def truth_of(source, seed=0, **settings):
    return dc_gym.world(source, **settings).sample(seed).stored()


def test_a_trace_depends_on_its_seed_and_split_alone():
    world = dc_gym.world("streams", frames=5)
    again = pickle.loads(pickle.dumps(world)), dc_gym.world(world.describe())
    assert {each.sample(1).digest() for each in (world, *again)} == {world.sample(1).digest()}
    assert len({world.sample(*key).digest() for key in [(1, "train"), (2, "train"), (1, "test")]}) == 3
    longer = truth_of("streams", frames=9, report_delay=2, report_error_db=1, stall_seconds=0)
    np.testing.assert_array_equal(longer.links[:5], world.sample(0).stored().links)


@pytest.mark.parametrize(("tier", "cell", "deviation"), [("macro", 0, 8), ("pico", 3, 10)])
def test_shadowing_has_its_deviation_and_its_correlation_over_distance(tier, cell, deviation):
    """Each frame is 10 m. The same trace without shadowing gives the mean powers."""
    settings = {"users": 1500, "frames": 12, "speeds_kmh": 72, "stay_seconds": "inf", "decorrelation_m": 40}
    shadowed, mean = (
        truth_of("streams", **settings),
        truth_of("streams", **settings, **{f"{tier}_shadowing_db": 0}),
    )
    shadowing = 10 * np.log10(shadowed.links[:, cell : cell + 2] / mean.links[:, cell : cell + 2])
    assert shadowing[[0, -1], 0].std(axis=1) == pytest.approx([deviation] * 2, rel=0.05)
    for frames in (1, 4, 8):
        found = np.corrcoef(shadowing[frames:, 0].ravel(), shadowing[:-frames, 0].ravel())[0, 1]
        assert found == pytest.approx(np.exp(-10 * frames / 40), abs=0.04)
    between = np.corrcoef(shadowing[:, 0].ravel(), shadowing[:, 1].ravel())[0, 1]
    assert between == pytest.approx(1 if tier == "macro" else 0.5, abs=0.04)  # A site's sectors share it.


def test_a_new_user_has_fresh_shadowing_and_demand():
    settings = {"users": 2000, "frames": 2, "speeds_kmh": 0, "stay_seconds": 0.5}
    shadowed, mean = truth_of("streams", **settings), truth_of("streams", **settings, pico_shadowing_db=0)
    shadowing, is_new = np.log(shadowed.links[:, 3] / mean.links[:, 3]), shadowed.user_id[1] >= 2000
    assert is_new.mean() == pytest.approx(1 - np.exp(-1), abs=0.03)
    assert abs(np.corrcoef(shadowing[:, is_new])[0, 1]) < 0.08
    np.testing.assert_array_equal(shadowed.links[0][:, ~is_new], shadowed.links[1][:, ~is_new])
    assert ((np.not_equal(*shadowed.demand["min_rate"])) == is_new).all()


def test_rows_stand_empty_for_the_idle_time():
    truth = truth_of("streams", users=200, frames=200, stay_seconds=4, idle_seconds=2)
    stay = 0.5 / (1 - np.exp(-0.5 / 4))
    assert (truth.user_id[50:] < 0).mean() == pytest.approx(2 / (2 + stay), abs=0.02)
    assert not truth.links.transpose(0, 2, 1)[truth.user_id < 0].any()
    assert set(np.unique(truth.speed_kmh[truth.user_id >= 0])) == {3, 30}


def test_a_light_load_is_light_from_the_first_frame():
    truth = truth_of("streams", users=6000, frames=30, stay_seconds=2, idle_seconds=60)
    stay = 0.5 / (1 - np.exp(-0.5 / 2))
    assert (truth.user_id[[0, 3, 29]] >= 0).mean(axis=1) == pytest.approx([stay / (60 + stay)] * 3, abs=0.007)


def test_minimums_for_admission_suit_the_users_who_are_there_from_the_first_frame():
    truth = truth_of("small", users=2000, frames=12, stay_seconds=1, idle_seconds=9)
    first, last = (np.median(truth.demand["min_rate"][frame, truth.user_id[frame] >= 0]) for frame in (0, 11))
    assert first == pytest.approx(last, rel=0.35)


def test_only_walkers_are_indoors_under_38901():
    settings = {"channel": "38.901", "frames": 3, "stay_seconds": 1, "speeds_kmh": [3, 60]}
    default, outdoors = truth_of("streams", **settings), truth_of("streams", **settings, indoors=0)
    is_same = (default.links == outdoors.links).all(axis=1)
    assert is_same[default.speed_kmh == 60].all() and is_same[default.speed_kmh == 3].mean() < 0.4


@pytest.mark.parametrize("picos", [0, 4])
def test_single_connectivity_has_the_same_users_and_powers(picos):
    settings = {"frames": 4, "stay_seconds": 1, "picos_per_macro": picos}
    dual = dc_gym.world("streams", **settings).sample(1)
    worlds = [
        dc_gym.world("streams", connectivity="single", **settings),
        dc_gym.world(dc_gym.scenario("overload", connectivity="single"), **settings),
        dc_gym.world(dual, connectivity="single"),
    ]
    for world in worlds:
        single = world.sample(1)
        assert single.digest() == worlds[0].sample(1).digest() != dual.digest()
        assert single.replace(connectivity="dual").digest() == dual.digest()
        assert np.less_equal(single.capacity, world.capacity).all()
        assert not any((each.tuple_macro_rate * each.tuple_pico_rate).any() for each in single.instances())
    assert worlds[0].capacity == single.capacity


def test_identical_windows_are_one_trace():
    drive = dc_gym.world("streams", users=1, frames=200, stay_seconds="inf").sample(0)
    windows = dc_gym.world(drive, users=10, frames=50)  # The test split is one window long.
    assert [
        len({windows.sample(seed, split).digest() for seed in range(6)}) for split in ("test", "train")
    ] == [1, 6]


def test_windows_say_which_part_of_each_trace_a_split_has():
    drives = [
        dc_gym.world("streams", users=1, frames=30).sample(0).replace(frames=length) for length in (30, 10)
    ]
    windows, (first, second) = (
        dc_gym.world(drives, users=2, frames=5),
        (each.digest()[:16] for each in drives),
    )
    assert [parts_of(windows, split) for split in ("train", "validation", "test")] == [
        [(first, 0, 2 / 3)],
        [(first, 2 / 3, 1)],
        [(second, 0, 1)],
    ]
    assert are_apart(windows, "train", "test")
    assert overlap(parts_of(dc_gym.world(drives[1]), "train"), parts_of(windows, "test"))


@pytest.mark.parametrize("wrap_around", [True, False])
def test_users_keep_their_speed_and_stay_on_the_grid(wrap_around):
    truth = truth_of("streams", speeds_kmh=[36, 144], stay_seconds="inf", frames=300, wrap_around=wrap_around)
    steps = np.linalg.norm(np.diff(truth.position, axis=0), axis=2)
    assert (np.isclose(steps, truth.speed_kmh[1:] / 7.2) | (wrap_around & (steps > 400))).all()
    assert np.linalg.norm(truth.position, axis=2).max() < 2 * 500 / 3 + 20


def test_users_are_reflected_at_the_edge_of_a_site_lists_area():
    position = np.array([[0.0, 0], [300, 0], [100, 100]])
    sites = Sites.create(position, ["macro", "macro", "pico"])
    truth = truth_of(sites, users=40, speeds_kmh=72, stay_seconds="inf", frames=400, reach_m=200)
    distance = np.linalg.norm(truth.position[:, :, None] - position, axis=3).min(axis=2)
    assert 195 < distance.max() < 211
    assert np.linalg.norm(np.diff(truth.position, axis=0), axis=2) == pytest.approx(10)
    assert np.median(np.ptp(truth.position, axis=0).max(axis=1)) > 300


def test_memory_does_not_grow_with_the_frames():
    peaks = []
    for frames in (5, 50, 500):
        env = gymnasium.make("dc_gym/WSRFrames-v0", world={"name": "streams", "frames": 10**7})
        tracemalloc.start()
        env.reset(seed=0)
        for _ in range(frames):
            env.step([0] * 48)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000


def test_one_frame_of_powers_is_the_instance_of_those_powers():
    settings = {"band": "in", "min_rate": 2, "bandwidth_mhz": 20, "cell_names": list("abcd")}
    (found,) = Trace.from_power(POWER[:1], TIER, **settings).instances()
    expected = Instance.from_power(POWER[0], TIER, **settings)
    assert (found.pico_names, found.parent.tolist()) == (expected.pico_names, expected.parent.tolist())
    np.testing.assert_array_equal(found.tuple_pico, expected.tuple_pico)
    np.testing.assert_allclose(found.tuple_pico_rate, expected.tuple_pico_rate, rtol=1e-9)
    np.testing.assert_allclose(found.tuple_macro_rate, expected.tuple_macro_rate, rtol=1e-9)


def traces():
    user_id = [[0, 1, 2, 3, -1], [0, 1, 7, 3, -1], [0, -1, 7, 3, 8]]
    return [
        dc_gym.world("moving", frames=3, stay_seconds=1, idle_seconds=1).sample(4, "test"),
        Trace.from_power(
            POWER, TIER, user_id=user_id, min_rate=3, report_error_db=2, seed=5, rate="truncated"
        ),
        Trace.from_rates(
            POWER[:, :, :2] + 100, POWER[:, :, 2:] + 100, [0, 0], user_id, macro_names=["=a", "b"]
        ),
        Trace.from_power(
            POWER, TIER, objective="pf", connectivity="single", pico_bandwidth_mhz=200, pico_beam_gain_db=20
        ),
        dc_gym.world(
            "streams",
            frames=3,
            channel="38.901",
            rate="truncated",
            connectivity="single",
            pico_bandwidth_mhz=80,
        ).sample(0),
    ]


@pytest.mark.parametrize("number", range(5))
def test_a_saved_trace_plays_the_same(number, tmp_path):
    trace = traces()[number]
    trace.save(tmp_path / "a.npz")
    loaded = Trace.load(tmp_path / "a.npz")
    assert (loaded.digest(), loaded.cells.macro_names) == (trace.digest(), trace.cells.macro_names)
    assert loaded.objective == dc_gym.world(tmp_path).objective == ["pf", "wsr", "wsr", "pf", "wsr"][number]
    steps = []
    for world in (trace, tmp_path / "a.npz", tmp_path):
        env = gymnasium.make("dc_gym/WSRFrames-v0", world=world)
        env.reset(seed=0)
        steps.append([env.step([0] * trace.n_users)[0]["tuples"].tolist() for _ in range(2)])
    assert steps[0] == steps[1] == steps[2]
    with pytest.raises(InputError, match="already exists"):
        trace.save(tmp_path / "a.npz")


def test_the_first_version_of_a_trace_opens(fixtures):
    trace = Trace.load(fixtures / "trace-v1.npz")
    assert trace.digest() == traces()[1].digest()


def test_the_second_version_of_a_trace_opens(fixtures):
    trace = Trace.load(fixtures / "trace-v2.npz")
    assert (trace.digest(), trace.objective, trace.cells.n_placeholders) == (traces()[3].digest(), "pf", 2)


def test_a_trace_that_could_not_be_loaded_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("dc_gym.support.storage.MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(InputError, match="past the limit"):
        dc_gym.world("streams", frames=10).sample(0).save(tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_the_first_version_of_a_worlds_file_opens(fixtures):
    same = dc_gym.world("streams", users=6, frames=3, speeds_kmh=[3, 60], stay_seconds=np.inf, report_delay=1)
    assert dc_gym.world(fixtures / "world-v1.toml").sample(0).digest() == same.sample(0).digest()


def test_a_damaged_trace_is_named(tmp_path):
    traces()[1].save(tmp_path / "a.npz")
    content = dict(np.load(tmp_path / "a.npz"))
    for name, damage in itertools.product(
        content.keys() - {"header"}, (lambda a: a[:-1], lambda a: a * -3 - 2)
    ):
        np.savez(tmp_path / "b.npz", **content | {name: damage(content[name])})
        if name != "speed_kmh" or not np.isnan(damage(content[name])).all() or len(damage(content[name])) < 3:
            with pytest.raises(InputError, match=r"b\.npz is damaged"):
                Trace.load(tmp_path / "b.npz")


def test_given_traces_take_other_settings_and_a_demand_for_each_user(tmp_path):
    for split, trace in zip(("train", "validation", "test"), traces()[:3], strict=True):
        trace.save(tmp_path / split / "a.npz")
    (tmp_path / "w.toml").write_text('file = "."\nmin_rate = [5, 9]\nstall_seconds = 1\nframes = 2\n')
    world = dc_gym.world(tmp_path / "w.toml")
    trace = dc_gym.world(world.describe()).sample(0, "test")
    assert (world.held_out, trace.n_frames, trace.rules.stall_seconds) == (True, 2, 1)
    min_rate = trace.stored().demand["min_rate"]
    assert (min_rate[0] == min_rate[1]).tolist() == [True, True, False, True, True]
    assert min_rate.min() >= 5 and min_rate.max() <= 9
    assert not dc_gym.world(traces()).held_out


RATES = np.ones((2, 3, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trace.from_rates([[[1]], [[1], [2]]], RATES, [0]), r"macro_rate\[1\] has shape \(2, 1\)"),
        (lambda: Trace.from_rates(RATES, RATES[:1], [0]), "pico_rate has"),
        (lambda: Trace.from_rates(RATES[0], RATES[0], [0]), r"\(frames, users, cells\)"),
        (lambda: Trace.from_rates(RATES, RATES * np.nan, [0]), r"pico_rate\[0, 0, 0\] is nan"),
        (lambda: Trace.from_rates(RATES, RATES, [0], min_rate=[1, 2]), "min_rate must be one number"),
        (lambda: Trace.from_rates(RATES, RATES, [0], user_id=0.5), "whole number"),
        (lambda: Trace.from_rates(RATES, RATES, [0], frame_seconds=0.08), "a gap must be shorter"),
        (lambda: Trace.from_rates(RATES, RATES, [0], change_cost=-1), "change_cost"),
        (lambda: Trace.from_rates(RATES, RATES, [0], report_error_db=1), "needs powers"),
        (lambda: Trace.from_rates(RATES, RATES, [0], stall=1), "stall_seconds"),
        (lambda: Trace.from_rates(RATES, RATES, [0]).score([[0, 0, 0]]), r"shape \(2, 3\)"),
        (lambda: Trace.from_rates(RATES, RATES, [0]).score(np.zeros((2, 3), bool)), "not True or False"),
        (lambda: Trace.from_rates(RATES, RATES, [0]).score([[0, -1, False]] * 2), "not True or False"),
        (lambda: Trace.from_rates(RATES, RATES, [0], user_id=[4, -1, 4]), "4 holds two rows in frame 0"),
        (lambda: Trace.from_power(POWER, TIER, user_id=0), "holds two rows"),
        (lambda: Trace.from_power(POWER, TIER, band="in", pico_bandwidth_mhz=200), "share its width"),
        (lambda: Trace.from_power(POWER, TIER, objective="sum"), "objective"),
        (lambda: dc_gym.world([one := traces()[1], one.replace(frames=1)], frames=2), "1 to 1, not 2"),
        (lambda: Trace(RATES, RATES, [0]), "Trace.from_rates"),
        (lambda: dataclasses.replace(traces()[1], n_users=9), "rows are fixed"),
        (lambda: traces()[1].replace(candidates=np.array([2, 3])), "candidates must be a whole number"),
        (
            lambda: task_named("frames").start(dc_gym.world("streams", frames=2_000_000).sample(0), None),
            "to record",
        ),
        (lambda: dc_gym.world("streams", speeds_kmh=np.ones((2, 2))), "speeds_kmh must be"),
        (lambda: dc_gym.world("streams", connectivity="one"), "connectivity"),
        (lambda: Trace.from_power(-POWER, TIER), r"power_dbm\[0, 0, 0\]"),
        (lambda: Trace.from_power(np.broadcast_to(-70.0, (10**6, 10**3, 4)), TIER), "passes the limit"),
        (lambda: dc_gym.world("stream"), "Did you mean 'streams'"),
        (lambda: dc_gym.world("streams", speed=3), "speeds_kmh"),
        (lambda: dc_gym.world("streams", speeds_kmh=[]), "at least one"),
        (lambda: dc_gym.world("streams", frame_seconds=3600), "limit"),
        (lambda: dc_gym.world("streams-57", report_delay=500), "limit"),
        (lambda: dc_gym.world(dc_gym.scenario("small").sample(0)), "Trace.from_rates"),
        (lambda: dc_gym.world(traces(), speeds_kmh=3), "given traces"),
        (lambda: dc_gym.scenario("streams"), "is a world"),
        (lambda: gymnasium.make("dc_gym/WSR-v0", scenario=dc_gym.world("moving")), "is a world"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
