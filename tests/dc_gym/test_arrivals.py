"""Arrivals: the worlds that draw them, users' own arrays, files, and bad input."""

import pickle

import numpy as np
import pytest
from scipy import stats

import dc_baselines
import dc_gym
from dc_gym import Arrivals, InputError
from dc_gym.scenarios.seen import are_apart, parts_of
from oracles.downloads import awkward_case

TWO_FILES = {
    "power_dbm": [[-70, -80, -60, np.nan], [np.nan, -75, -65, -70]],
    "tier": ["macro", "macro", "pico", "pico"],
    "parent": [-1, -1, 0, 1],
    "arrival_seconds": [0, 1],
}


class OwnWorld:
    def __init__(self, capacity):
        self.capacity = capacity

    def sample(self, seed, split="train"):
        return Arrivals.from_power(**TWO_FILES)


def utility(arrivals):
    return dc_baselines.play(arrivals, "greedy").utility


def test_files_come_in_a_poisson_stream_at_the_load():
    arrivals = dc_gym.world("downloads", load_mbps=60, file_mbit=2, files=6000).sample(0)
    gaps = np.diff(arrivals.arrival_seconds)
    assert stats.kstest(gaps, "expon", (0, 2 / (60 * 3))).pvalue > 0.01
    assert (arrivals.file_mbit == 2).all()
    assert len(np.unique(arrivals.power_dbm[:, 0])) == 6000
    sizes = dc_gym.world("downloads", file_spread=1, files=6000).sample(0).file_mbit
    assert stats.kstest(np.log(sizes), "norm", (np.log(4) - 0.5, 1)).pvalue > 0.01


@pytest.mark.parametrize("radio", [{}, {"band": "in", "channel": "38.901"}])
def test_users_are_drawn_as_the_scenario_draws_them(radio):
    arrivals = dc_gym.world("downloads", files=3000, **radio).sample(3)
    drop = dc_gym.scenario("small", users=3000, **radio).sample(3)
    np.testing.assert_array_equal(arrivals.cells.pico_position, drop.pico_position)
    rate = arrivals.receiver.rates(10 ** (arrivals.power_dbm.T.copy() / 10))
    assert stats.ks_2samp(rate[:3].max(axis=0), drop.tuple_macro_rate.max(axis=1)).pvalue > 0.01
    assert stats.ks_2samp(rate[3:].max(axis=0), drop.tuple_pico_rate.max(axis=1)).pvalue > 0.01


def test_worlds_that_differ_in_traffic_or_rules_have_the_same_users():
    world = dc_gym.world("downloads", files=300)
    first = world.sample(1)
    other = dc_gym.world(world, files=600, load_mbps=50, connectivity="single", energy_price=1).sample(1)
    np.testing.assert_array_equal(other.power_dbm[:300], first.power_dbm)
    np.testing.assert_allclose(other.arrival_seconds[:300], 2 * first.arrival_seconds)
    cases = [
        first,
        world.sample(2),
        world.sample(1, "test"),
        first.replace(drop_seconds=7),
        first.shortened(),
    ]
    assert len({case.digest() for case in cases}) == 5
    assert pickle.loads(pickle.dumps(world)).sample(1).digest() == first.digest()


def test_the_digest_sees_a_rate_function_that_differs_only_where_cells_are_silent():
    rates = [{"rate": "truncated", "truncated_max_efficiency": most} for most in (4, 5)]
    rates += [{"rate": lambda sinr, most=most: np.minimum(sinr, most)} for most in (4, 5)]
    cases = [Arrivals.from_power([[-60, -60]], ["macro"] * 2, [0], **rate) for rate in rates]
    assert len({case.digest() for case in cases}) == 4
    assert list(map(utility, cases)) == pytest.approx([40, 50, 40, 50])


def test_the_named_worlds_never_change():
    small, large = dc_gym.world("downloads"), dc_gym.world("downloads-57")
    assert (small.capacity[:3], large.capacity[:3]) == ((1000, 4, 15), (19_000, 4, 285))
    assert large.sample(0).arrival_seconds[-1] == pytest.approx(19_000 * 4 / (57 * 70), rel=0.03)
    assert small.sample(0, "test").shortened().digest()[:16] == "6f16d38600973517"


def test_a_scenarios_activity_and_demand_do_not_apply_but_its_connectivity_does():
    def sample(**settings):
        return dc_gym.world(dc_gym.scenario("small", **settings), task="downloads", files=50).sample(0)

    assert utility(sample(activity=0.2, weight=(1, 5), min_rate=3)) == utility(sample())
    assert sample(connectivity="single").digest() == sample().replace(connectivity="single").digest()


def test_a_file_with_no_leg_is_left_out_and_counted_apart():
    arrivals = dc_gym.world("downloads", files=400, rate="truncated", penetration_loss_db=70).sample(0)
    record = dc_baselines.play(arrivals, "robust")
    assert arrivals.n_files == len(record.throughput) == arrivals.covered.sum() == 400
    assert record.n_left_out == len(arrivals.covered) - 400 > 20
    with pytest.raises(InputError, match=r"only 0 of [\d,]+ files have a leg"):
        utility(
            dc_gym.world("downloads", rate="truncated", macro_power_dbm=-50, pico_power_dbm=-50).sample(0)
        )


def test_a_site_list_has_downloads(fixtures):
    world = dc_gym.world(fixtures / "sites-v2.npz", task="downloads", load_mbps=5, files=60)
    record = dc_baselines.play(dc_gym.world(world.describe()).sample(0), "robust")
    assert record.utility == dc_baselines.play(world.sample(0), "robust").utility > 0


def test_files_from_a_trace_take_moments_of_their_splits_own_stretch():
    power = np.stack([np.linspace(-90, -60, 200), np.full(200, -80)], axis=-1)[:, None]
    trace = dc_gym.Trace.from_power(power, ["macro", "pico"], pico_bandwidth_mhz=40)
    world = dc_gym.world(trace, task="downloads", files=300, load_mbps=10)
    splits = [world.sample(0, split).power_dbm[:, 0] for split in ("train", "validation", "test")]
    assert splits[0].max() < splits[1].min() and splits[1].max() < splits[2].min()
    assert np.isin(np.concatenate(splits).round(6), power[:, 0, 0].round(6)).all()
    assert len(set(splits[0])) > 80
    assert parts_of(world, "train") and are_apart(world, "train", "test")
    single = dc_gym.world(trace.replace(connectivity="single"), task="downloads", files=300, load_mbps=10)
    assert single.sample(0).digest() == world.sample(0).replace(connectivity="single").digest()
    alone = world.sample(0).replace(files=1).score([-1], [0]).throughput
    assert alone == pytest.approx(40 * np.log2(1 + 10**1.5 / 4))


def test_given_arrivals_and_a_users_own_object_are_worlds(tmp_path):
    arrivals = Arrivals.from_power(**awkward_case(0, candidates=2))
    arrivals.save(tmp_path / "one.npz")

    class Own:
        capacity = arrivals.capacity

        def sample(self, seed, split="train"):
            return arrivals

    changed = arrivals.replace(backhaul_seconds=0.05, candidates=4)
    for source in (arrivals, [arrivals], tmp_path / "one.npz", tmp_path, Own()):
        assert dc_gym.world(source).sample(5).digest() == arrivals.digest()
        world = dc_gym.world(source, backhaul_seconds=0.05, candidates=4)
        assert (world.task, world.capacity) == ("downloads", changed.capacity)
        assert world.sample(0).digest() == changed.digest()
    assert not are_apart(dc_gym.world(arrivals, energy_price=1), "train", "test")


def test_the_order_of_the_columns_and_the_start_of_the_clock_do_not_matter():
    order = [2, 0, 3, 1]
    mixed = {
        "power_dbm": np.array(TWO_FILES["power_dbm"])[:, order],
        "tier": ["pico", "macro", "pico", "macro"],
        "parent": [1, -1, 3, -1],
        "arrival_seconds": [1.7e9, 1.7e9 + 0.03125],
    }
    plain = TWO_FILES | {"arrival_seconds": [0, 0.03125]}
    one, other = (Arrivals.from_power(**case).score([0, 1], [0, 1]) for case in (plain, mixed))
    assert one.throughput.tolist() == other.throughput.tolist()


@pytest.mark.parametrize(
    "arrivals",
    [
        lambda: Arrivals.from_power(**awkward_case(1, rate=np.sqrt, drop_seconds=np.inf, pico_watts=(9, 1))),
        lambda: dc_gym.world("downloads", files=300, rate="truncated", penetration_loss_db=70).sample(0),
    ],
)
def test_a_file_holds_all_of_them(arrivals, tmp_path):
    arrivals = arrivals()
    arrivals.save(tmp_path / "a.npz")
    loaded = Arrivals.load(tmp_path / "a.npz")
    assert (loaded.digest(), loaded.rules, utility(loaded)) == (
        arrivals.digest(),
        arrivals.rules,
        utility(arrivals),
    )
    assert loaded.n_left_out == arrivals.n_left_out > 0
    with pytest.raises(InputError, match="already exists"):
        arrivals.save(tmp_path / "a.npz")


def test_version_1_opens(fixtures):
    arrivals = Arrivals.load(fixtures / "arrivals-v1.npz")
    assert (arrivals.n_files, arrivals.n_left_out, arrivals.rules.backhaul_seconds) == (8, 1, 0.02)
    assert arrivals.cells.macro_names == ("a", "b", "c")
    assert utility(arrivals) == pytest.approx(78.25584283, rel=1e-9)


@pytest.mark.parametrize("name", ["arrival_seconds", "file_mbit", "power_mw", "band", "cells.parent"])
def test_a_damaged_file_is_refused(name, fixtures, tmp_path):
    content = dict(np.load(fixtures / "arrivals-v1.npz"))
    for damaged in (content[name][1:], -1 - content[name]):
        np.savez(tmp_path / "a.npz", **content | {name: damaged})
        with pytest.raises(InputError, match=r"a\.npz is damaged"):
            Arrivals.load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_seconds": [2, 1]}, r"arrival_seconds\[1\] is 1, but the file before it arrives later"),
        ({"arrival_seconds": [0, np.nan]}, r"arrival_seconds\[1\] is nan"),
        ({"arrival_seconds": [0]}, r"arrival_seconds must have shape \(2,\)"),
        ({"arrival_seconds": np.array([0, 1], "datetime64[ms]")}, "arrival_seconds must be numbers"),
        ({"file_mbit": [4, 0]}, r"file_mbit\[1\] is 0, but a size"),
        ({"power_dbm": [[40, 0, 0, 0]] * 2}, r"power_dbm\[0, 0\] is 40"),
        ({"rate": "truncated", "noise_dbm_per_hz": -60}, "no file has a leg"),
        ({"rate": np.reciprocal}, "never falls"),
        ({"drop_second": 1}, "Did you mean 'drop_seconds'"),
        ({"drop_seconds": 0}, "drop_seconds"),
        ({"backhaul_mbps": 0}, "backhaul_mbps"),
        ({"macro_watts": (150, 448)}, "while transmitting comes first"),
        ({"pico_watts": 5}, "pico_watts must be two numbers"),
        ({"candidates": 1}, "candidates"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Arrivals.from_power(**TWO_FILES | change)


@pytest.mark.parametrize(
    ("macro", "pico", "message"),
    [
        ([0, -1], [0, -1], "file 1 is given macro -1 and pico -1, but every file needs a leg"),
        ([1, 1], [0, 1], "file 0 .* a pico and its own macro"),
        ([0, 0], [0, 0], "file 1 .* macro leg does not exist"),
        ([-1, 1], [1, 1], "file 0 .* pico leg does not exist"),
        ([0, 2], [0, 1], r"macro\[1\] is 2, but the macros are numbered from 0 to 1"),
        ([0], [0], r"macro must have shape \(2,\)"),
        ([0, 1], np.array([False, True]), "pico must be numbers of picos, or -1 for none, and not True"),
    ],
)
def test_bad_legs_are_refused_by_file(macro, pico, message):
    with pytest.raises(InputError, match=message):
        Arrivals.from_power(**TWO_FILES).score(macro, pico)


def test_score_takes_pruned_legs_but_no_placeholder_and_no_second_leg_under_single_connectivity():
    power, tier = [[-70, -70, -50, -60, -90]], ["macro", "macro", "pico", "pico", "pico"]
    arrivals = Arrivals.from_power(power, tier, [0], [-1, -1, 0, 0, 0], candidates=2)
    assert arrivals.score([-1], [2]).throughput == pytest.approx(10 * np.log2(1 + 10**0.5))
    with pytest.raises(InputError, match="pico leg does not exist"):
        arrivals.score([1], [3])
    with pytest.raises(InputError, match="allows only one leg"):
        arrivals.replace(connectivity="single").score([0], [0])


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (lambda: dc_gym.Instance.from_rates([[1]], [[2]], [0]), {}, "need received powers"),
        (lambda: dc_gym.Trace.from_rates([[[1]]], [[[2]]], [0]), {}, "need received powers"),
        (lambda: Arrivals.from_power(**TWO_FILES), {"load_mbps": 5}, "given arrivals 'load_mbps'"),
        (
            lambda: [two := Arrivals.from_power(**TWO_FILES), two.replace(files=1)],
            {"files": 2},
            "1 to 1, not 2",
        ),
        (lambda: [Arrivals.from_power(**TWO_FILES), dc_gym.world("streams").sample(0)], {}, "not <Trace"),
        (lambda: [dc_gym.world("downloads")] * 2, {}, "only cases of 'downloads', and not dc_gym.world"),
        (lambda: OwnWorld(capacity=2), {}, "capacity must be that of its largest case, not 2"),
        (lambda: "downloads", {"load": 5}, "Did you mean 'load_mbps'"),
        (lambda: "downloads", {"users": 5}, "Set load_mbps or files"),
        (lambda: "downloads", {"load_mbps": 0}, "load_mbps"),
        (lambda: "downloads", {"objective": "wsr"}, "objective"),
        (lambda: "downloads", {"files": 10**6 + 1}, "files pass the limit of 1,000,000"),
        (lambda: "downloads", {"rings": 12}, "cells pass the limit of 5,000"),
        (lambda: "downloads-57", {"candidates": "all"}, "candidates pass the limit of 64"),
    ],
)
def test_a_bad_world_is_refused_at_once(source, settings, message):
    with pytest.raises(InputError, match=message):
        dc_gym.world(source(), task="downloads", **settings)


def test_arrivals_too_large_to_hold_are_refused_before_they_are_drawn(tmp_path):
    with pytest.raises(InputError, match="limit of 50,000,000 powers"):
        dc_gym.world("downloads-57", files=200_000).sample(0).save(tmp_path / "a.npz")


@pytest.mark.parametrize("source", [lambda: Arrivals.from_power(**TWO_FILES), lambda: OwnWorld((2, 2, 4))])
def test_fewer_of_the_given_files_make_a_smaller_world(source):
    world = dc_gym.world(source(), files=1, candidates=2)
    assert world.capacity == world.sample(0).capacity == (1, 2, 4, 0)
