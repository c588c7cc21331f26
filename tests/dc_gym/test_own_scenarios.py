"""Scenarios of one's own: given instances, populations, mixes, site lists, TOML and single connectivity."""

import dataclasses
import itertools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from dc_gym import Capacity, InfeasibleError, InputError, Instance, allocate, scenario
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import mean_power_dbm
from dc_gym.scenarios.resolve import describe
from dc_gym.seeds import SPLITS
from dc_gym.sites import Sites, instance_from_sites

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def city():
    return scenario("mixed", users=80).sample(0).replace(user_names=[f"u{row}" for row in range(80)])


@pytest.fixture
def sites():
    """Two sectors back to back, a far omnidirectional macro without a pico, and two picos."""
    return Sites.create(
        [[0, 150], [0, 0], [0, 0], [2000, 0], [0, 200]],
        ["pico", "macro", "macro", "macro", "pico"],
        power_dbm=[30, None, None, 43, None],
        azimuth=[None, 180, 0, None, None],
        parent=[-1, -1, -1, -1, 1],
        names=["café", "south", "north", "far", "=1+1"],
    )


def test_a_list_a_file_and_a_folder_have_a_length_and_take_seeds_in_turn(tmp_path):
    instances = [scenario("small", users=5 + n, picos_per_macro=3 - n).sample(n) for n in range(3)]
    for n, instance in enumerate(instances):
        instance.save(tmp_path / f"{n}.npz")
    (tmp_path / "._0.npz").write_text("a resource fork")
    for source in (instances, tmp_path, [tmp_path / f"{n}.npz" for n in range(3)]):
        given = scenario(source)
        assert (len(given), list(given), given[-1], given.held_out) == (3, instances, instances[2], False)
        assert given.sample(4, "test") == instances[1]
        assert given.capacity == Capacity(users=7, slots=4, picos=9, macros=3)
    assert list(scenario(describe(tmp_path))) == instances
    assert list(scenario(tmp_path / "1.npz", min_rate=2)) == [instances[1].replace(min_rate=2)]
    assert len(scenario(tmp_path, connectivity="single")) == 3
    redrawn = scenario(tmp_path, demand="mixed", connectivity="single")
    assert not hasattr(redrawn, "__len__")
    assert not redrawn.held_out


def test_a_folder_may_hold_its_own_splits(tmp_path):
    drops = {split: scenario("small").sample(0, split) for split in SPLITS}
    drops["train"].save(tmp_path / "train" / "a.npz")
    with pytest.raises(InputError, match="validation holds no instance files"):
        scenario(tmp_path)
    for split in SPLITS[1:]:
        drops[split].save(tmp_path / split / "a.npz")
    folder = scenario(tmp_path)
    assert {split: folder.sample(9, split) for split in SPLITS} == drops
    assert (folder.held_out, list(folder)) == (True, [drops["test"]])


def test_a_recorded_file_that_has_changed_is_refused(tmp_path, city):
    city.save(tmp_path / "city.npz")
    recorded = json.loads(json.dumps(describe(scenario(tmp_path / "city.npz", users=10, demand="overload"))))
    assert scenario(recorded).sample(1) == scenario(city, users=10, demand="overload").sample(1)
    city.replace(weight=2).save(tmp_path / "city.npz", overwrite=True)
    with pytest.raises(InputError, match="has changed"):
        scenario(recorded)


def test_a_populations_splits_part_its_rows_and_draw_them_evenly(city):
    population = pickle.loads(pickle.dumps(scenario(city, users=10)))
    drawn = {}
    for split in SPLITS:
        samples = [population.sample(seed, split) for seed in range(400)]
        rows = np.array([[int(name[1:]) for name in sample.user_names] for sample in samples])
        assert all(len(set(row)) == 10 for row in rows)
        assert samples[0] == city.take_users(rows[0])
        drawn[split], counts = np.unique(rows, return_counts=True)
        np.testing.assert_allclose(counts, counts.mean(), rtol=0.3)
    assert [len(rows) for rows in drawn.values()] == [40, 20, 20]
    assert sorted(np.concatenate(list(drawn.values()))) == list(range(80))
    assert drawn["test"].tolist()[:3] == [4, 8, 9]  # Published results rest on which rows are held out.
    assert population.held_out


def test_a_population_draws_only_the_terms_that_are_asked_for(city):
    plain = scenario(city, users=10).sample(1)
    weighted = scenario(city, users=10, weight=(3, 4)).sample(1)
    assert weighted.replace(weight=plain.weight) == plain
    assert ((weighted.weight > 3) & (weighted.weight < 4)).all()
    overload = scenario(city, users=10, demand="overload").sample(1)
    assert (overload.min_rate == scenario("overload", users=10).sample(1).min_rate).all()


def test_a_population_too_large_for_a_split_is_refused(city):
    with pytest.raises(InputError, match="more than the 20 of the instance's 80 users"):
        scenario(city, users=21)
    only_test = scenario(city, users=80, split_shares=[0, 0, 1])
    assert only_test.sample(0, "test") == city
    with pytest.raises(InputError, match="train split"):
        only_test.sample(0)
    with pytest.raises(InputError, match="band does not apply to stored instances"):
        scenario(city, band="in")


def test_a_mix_takes_its_members_in_turn_and_has_the_largest_capacity():
    pair = [scenario("small").sample(n) for n in range(2)]
    mix = scenario([{"name": "mixed", "rings": 1, "users": 5}, pair])
    assert mix.capacity == Capacity(users=24, slots=4, picos=84, macros=21)
    assert [mix.sample(seed) for seed in (1, 3)] == pair
    assert mix.sample(2, "test") == scenario("mixed", rings=1, users=5).sample(2, "test")
    assert not mix.held_out
    named = scenario("small, overload", users=7)
    assert scenario(describe(named)).sample(1) == named.sample(1) == scenario("overload", users=7).sample(1)


def test_a_mix_reaches_every_member_of_a_list_or_a_mix_within_it(tmp_path):
    for split, users in itertools.product(SPLITS, (2, 3)):
        scenario("small", users=users).sample(0, split).save(tmp_path / split / f"{users}.npz")
    pair = [{"name": "small", "users": users} for users in (2, 3)]
    for inner in ({"file": tmp_path, "weight": [1, 2]}, pair):
        mix = scenario([inner, "small"])
        assert [mix.sample(seed).n_users for seed in range(4)] == [2, 24, 3, 24]


def test_sites_keep_their_names_and_a_pico_takes_the_macro_that_points_at_it(sites):
    assert sites.parents(Radio()).tolist() == [2, -1, -1, -1, 1]
    instance = instance_from_sites(sites, [[0, 0], [0, 150], [1990, 0]], user_names=["a", "b", "c"])
    assert (instance.macro_names, instance.pico_names) == (("south", "north", "far"), ("café", "=1+1", ""))
    assert (instance.parent.tolist(), instance.n_placeholders) == ([1, 0, 2], 1)
    assert instance.pico_position.tolist() == [[0, 150], [0, 200], [2000, 0]]
    assert instance.tuple_pico[2, 0] == 2
    assert Instance.from_arrays(*instance.to_arrays()) == instance


def test_a_lone_macro_has_its_own_power_in_every_direction_and_no_user_nearer_than_the_least_distance():
    def snr(power_dbm, users):
        lone = Sites.create([[0, 0]], ["macro"], power_dbm=power_dbm)
        rate = instance_from_sites(lone, users, Radio(macro_shadowing_db=0)).tuple_macro_rate[:, 0]
        return 2 ** (rate / 10) - 1

    around = snr(None, [[300, 0], [0, -300], [35, 0], [0, 0]])
    assert around[[0, 2]] == pytest.approx(around[[1, 3]])
    assert snr(36, [[300, 0]]) == pytest.approx(around[0] / 10)


def test_a_site_list_gets_fresh_users_uniform_over_the_ground_within_reach():
    """Discs of 100 m at 0 and 100 m cover 50,548 m², of which they share 12,284; a lone one covers 31,416."""
    sites = Sites.create([[0, 0], [100, 0], [5000, 0]], ["macro"] * 3)
    source = scenario(sites, users=20_000, reach_m=100, macro_least_distance_m=0.1, demand="overload")
    instance = source.sample(0)
    discs = (np.linalg.norm(instance.user_position[:, None] - sites.position, axis=2) <= 100).sum(axis=1)
    assert discs.min() == 1
    assert (discs == 2).mean() == pytest.approx(12_284 / 81_964, abs=0.01)
    assert (instance.user_position[:, 0] > 4000).mean() == pytest.approx(31_416 / 81_964, abs=0.01)
    assert instance.min_rate.min() >= 10
    assert not np.isin(source.sample(0, "test").user_position, instance.user_position).any()


def test_a_site_list_opens_from_a_saved_file_and_from_a_table(sites, tmp_path):
    sites.save(tmp_path / "sites.npz")
    assert scenario(tmp_path / "sites.npz", users=9).sample(1) == scenario(sites, users=9).sample(1)
    (tmp_path / "sites.csv").write_text("name,x,y\nroof,0,0\nlamp post,120,0\n")
    table = scenario(tmp_path / "sites.csv", pico_pattern="lamp", users=9)
    assert table.sample(0).pico_names == ("lamp post",)
    assert scenario(describe(table)).sample(0) == table.sample(0)


def test_cells_interfere_only_within_their_band():
    def rates(rows, band):
        position, tier = np.array([[0, 0], [300, 0], [100, 50]]), np.array(["macro", "macro", "pico"])
        cells = Sites.create(position[rows], tier[rows], band=band)
        radio = Radio(band="in", macro_shadowing_db=0, pico_shadowing_db=0) if band is None else quiet
        instance = instance_from_sites(cells, [[120, 0]], radio)
        return {*instance.tuple_macro_rate[0].round(6), *instance.tuple_pico_rate[0].round(6)} - {0}

    quiet = Radio(macro_shadowing_db=0, pico_shadowing_db=0)
    assert rates([0, 1, 2], [1800, "700", 1800.0]) == rates([0, 2], None) | rates([1], None)
    assert rates([0, 1, 2], ["a"] * 3) == rates([0, 1, 2], None)
    assert rates([0, 1, 2], ["a", None, np.nan]) == rates([0, 1, 2], ["a", "b", "c"])
    with pytest.raises(InputError, match="contradicts the site list"):
        scenario(Sites.create([[0, 0], [90, 0]], ["macro", "pico"], band=["a", "a"]), band="out")


def test_each_sector_of_a_site_has_its_own_height_and_tilt():
    def power(radio, count=1, **antennas):
        cells = Sites.create([[0, 0]] * count, ["macro"] * count, azimuth=0, **antennas)
        return mean_power_dbm(cells.network(radio), radio, np.array([[50.0, 200.0], [0.0, 900.0]]))

    together = power(Radio(), 3, height_m=[None, 60, 60], tilt_deg=[None, None, 4])
    apart = [Radio(), Radio(macro_height_m=60), Radio(macro_height_m=60, downtilt_deg=4)]
    np.testing.assert_array_equal(together, np.vstack([power(radio) for radio in apart]))
    assert len(np.unique(together[:, 0])) == 3


def test_bands_heights_and_tilts_are_saved(sites, tmp_path):
    later = Sites.create(
        [[0, 0], [90, 0]], ["macro", "pico"], band=["B3", None], height_m=[40, 6], tilt_deg=[4, None]
    )
    for each in (sites, later):
        each.save(path := tmp_path / "sites.npz", overwrite=True)
        assert Sites.load(path).digest() == each.digest()
    stored = Sites.load(FIXTURES / "sites-v2.npz")
    assert (stored.band, stored.height_m.tolist(), stored.tilt_deg[0]) == (("B3", ""), [40, 6], 4)
    assert stored.digest() == later.digest() != dataclasses.replace(later, band=("B1", "")).digest()


def test_the_saved_formats_of_the_first_release_open(sites):
    assert Sites.load(FIXTURES / "sites-v1.npz").digest() == sites.digest()
    expected = scenario(sites, users=12, band="in", weight=(1, 2), demand="overload", candidates=None)
    assert scenario(FIXTURES / "scenario-v1.toml").sample(0) == expected.sample(0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"position": [[0, 0], [np.nan, 0]]}, r"position\[1, 0\] is nan"),
        ({"tier": ["macro", "femto"]}, r"unknown tier\[1\]"),
        ({"tier": ["pico", "pico"]}, "names no macro"),
        ({"parent": [-1, 1]}, r"parent\[1\] is 1"),
        ({"power_dbm": [20_000, 30]}, r"power_dbm\[0\] is 20000"),
        ({"names": ["one"]}, "list of 2 names"),
        ({"band": "in"}, "list of 2 labels"),
        ({"height_m": [30, -1]}, r"height_m\[1\] is -1"),
        ({"tilt_deg": [np.inf, 0]}, r"tilt_deg\[0\] is inf"),
    ],
)
def test_a_bad_site_list_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Sites.create(**{"position": [[0, 0], [90, 0]], "tier": ["macro", "pico"]} | changes)


def test_damaged_site_files_open_or_are_refused(sites, tmp_path):
    with np.load(FIXTURES / "sites-v1.npz") as file:
        arrays = dict(file)
    wrong = [None, np.zeros(0), np.array(3), np.full(5, 9), np.array(["a"] * 5), np.full((5, 2), np.inf)]
    for name, value in itertools.product(arrays, wrong):
        damaged = {key: array for key, array in (arrays | {name: value}).items() if array is not None}
        np.savez(tmp_path / "sites.npz", **damaged)
        try:
            instance = scenario(tmp_path / "sites.npz", users=3).sample(0)
        except InputError as error:
            assert "sites.npz" in str(error)
        else:
            assert Instance.from_arrays(*instance.to_arrays()) == instance


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_sets_any_parameter_and_overrides_win(tmp_path, encoding):
    text = '# Été\r\nname = "mixed"\r\nusers = 9\r\npico_power_dbm = 30\r\nmax_rate = inf\r\n'
    (tmp_path / "own.toml").write_bytes(text.encode(encoding))
    expected = scenario("mixed", users=5, pico_power_dbm=30, max_rate=math.inf)
    assert scenario(tmp_path / "own.toml", users=5).sample(0) == expected.sample(0)


def test_toml_can_hold_a_mix(tmp_path, city):
    city.save(tmp_path / "city.npz")
    (tmp_path / "mix.toml").write_text('demand = "overload"\nmix = ["small", {file = "city.npz", users = 5}]')
    mix = scenario(tmp_path / "mix.toml")
    assert mix.sample(0) == scenario("small", demand="overload").sample(0)
    assert mix.sample(1) == scenario(city, users=5, demand="overload").sample(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pico_power = 30", "Did you mean 'pico_power_dbm'"),
        ('nmae = "small"', "Did you mean 'name'"),
        ('name = "smal"', "Did you mean 'small'"),
        ("[radio]\nband = 'in'", "write every setting at the top level"),
        ("users = 3\nusers = 4\n", "not valid TOML.*line 2"),
        ('users = "many"', "users must be a whole number"),
        ("", "there are no settings"),
        ("version = 2", "Upgrade dc-gym"),
        ('name = "small"\nfile = "a.npz"', "only one of"),
        ('file = "own.toml"', "must not be another TOML file"),
        ('mix = ["own.toml"]', "unknown scenario 'own.toml'"),
        ('file = "gone.npz"', "no such file"),
        ('rate = "os:getcwd"', "unknown rate"),
        ("mix = " + "[" * 5000, "damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_in_toml_names_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=rf"own\.toml.*{message}"):
        scenario(tmp_path / "own.toml")


def test_single_connectivity_by_hand():
    """Macro 1 has only a placeholder. User 0 reaches macro 0 through two tuples; user 2 hears nothing."""
    dual = Instance.from_rates(
        [[5, 7], [0, 0], [0, 0]], [[9, 2], [0, 3], [0, 0]], [0, 0], pico_names=["a", "b"]
    )
    (single,) = scenario(dual, connectivity="single")
    assert (single.parent.tolist(), single.pico_names) == ([0, 0, 0, 1], ("a", "b", "", ""))
    assert single.tuple_pico[:, :4].tolist() == [[0, 3, 2, 1], [1, -1, -1, -1], [-1] * 4]
    assert single.tuple_macro_rate[0].tolist() == [0, 7, 5, 0, 0]
    assert single.tuple_pico_rate[0].tolist() == [9, 0, 0, 2, 0]


@pytest.mark.parametrize("seed", range(3))
def test_single_connectivity_has_the_optimum_of_one_cell_for_each_user(seed):
    """PF shares a cell equally, so the optimum is the best sum of ln(rate / users at the cell)."""
    dual = scenario("mixed", users=3, picos_per_macro=1, candidates=None)
    instance, single = dual.sample(seed), scenario(dual, connectivity="single").sample(seed)
    assert (single.min_rate == instance.min_rate).all()
    order = np.argsort(instance.tuple_pico, axis=1)
    rates = np.hstack(
        [np.take_along_axis(t, order, 1) for t in (instance.tuple_pico_rate, instance.tuple_macro_rate)]
    )
    for cells in itertools.product(range(6), repeat=3):
        expected = sum(math.log(rates[user, cell] / cells.count(cell)) for user, cell in enumerate(cells))
        assert allocate(single, cells, "pf").value == pytest.approx(expected)


def test_under_single_connectivity_two_cells_cannot_meet_a_minimum_together():
    dual = Instance.from_rates([[6]], [[6]], [0], min_rate=10)
    assert allocate(dual, [0]).value == 12
    for pico in (0, 1):
        with pytest.raises(InfeasibleError):
            allocate(scenario(dual, connectivity="single")[0], [pico])
