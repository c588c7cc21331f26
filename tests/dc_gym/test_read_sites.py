import numpy as np
import pytest

import dc_gym
from dc_gym import InputError
from dc_gym.radio.parameters import Radio
from dc_gym.sites import Sites, instance_from_sites
from oracles.tables import SAMPLES, read_sample, write_samples


def read(folder, sites, users=None, **keywords):
    write_samples(folder, sites=sites, users=users or "")
    return dc_gym.read_sites(folder / "sites.csv", users and folder / "users.csv", **keywords)


def test_every_column_reaches_the_radio_model(tmp_path):
    sites = "id,x,y,tier,power,azimuth,parent\nP,450,20,pico,24,,A\nA,0,0,macro,43,90,\nB,500,0,macro,,,\n"
    users = "name,Easting (m),Northing (m),min_rate\nann,100,30,4\nbo,440,-10,\n"
    instance = read(tmp_path, sites, users, seed=3, weight=2, band="in")
    cells = Sites.create(
        [[450, 20], [0, 0], [500, 0]],
        ["pico", "macro", "macro"],
        power_dbm=[24, 43, None],
        azimuth=[None, 90, None],
        parent=[1, -1, -1],
        names=["P", "A", "B"],
    )
    expected = instance_from_sites(
        cells, [[100, 30], [440, -10]], Radio(band="in"), seed=3, user_names=["ann", "bo"]
    )
    assert instance == expected.replace(weight=2, min_rate=[4, 0])


@pytest.mark.parametrize("longitude", [10.0, 179.995, -70.0])
def test_degrees_become_metres(tmp_path, longitude):
    """At 45° a degree of latitude is 111,132 m and one of longitude 78,847 m, also across the date line."""
    further = (longitude + 0.01 + 180) % 360 - 180
    sites = read(tmp_path, f"lat,lon\n45,{longitude}\n45.01,{longitude}\n45,{further}\n")
    north, east = sites.position[1:] - sites.position[0]
    np.testing.assert_allclose([north, east], [[0, 1111.32], [788.47, 0]], atol=0.2)


def test_a_pico_without_a_parent_takes_the_strongest_macro_and_not_the_nearest(tmp_path):
    notes = []
    sites = "id,x,y,tier,power\nweak,0,0,macro,10\nstrong,500,0,macro,46\np,200,0,pico,\n"
    assert read(tmp_path, sites, "x,y\n1,1\n", note=notes.append).parent[0] == 1
    for words in ("'p' -> 'strong'", "no power for 1 of", "no azimuth for 2 of", "3GPP"):
        assert any(words in note for note in notes), words


def test_a_pattern_picks_picos_in_any_case_unless_there_is_a_tier_column(tmp_path):
    sites = "id,name,type,x,y\n1,Hall,roof,0,0\n2,A MiniCell,pole,90,0\n3,,pole,0,90\n"
    assert read(tmp_path, sites, pico_pattern="minicell|ucell").is_macro.tolist() == [True, False, True]
    assert read(tmp_path, SAMPLES["sites"], pico_pattern="Hall").is_macro.tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_sectors_that_share_a_site_id_are_told_apart(tmp_path):
    sites = "site_id,name,x,y,tier,azimuth,parent\n7,N,0,0,macro,0,\n7,S,0,0,macro,180,\n8,p,0,90,pico,,S\n"
    cells = read(tmp_path, sites)
    assert (cells.names, cells.parent.tolist()) == (("7/1", "7/2", "8"), [-1, -1, 1])
    with pytest.raises(InputError, match="line 4: the parent '7' names several macros"):
        read(tmp_path, sites.replace(",,S", ",,7"))


def test_a_coded_power_or_azimuth_is_missing_when_named(tmp_path):
    content = SAMPLES["sites"].replace(",,", ",-999,")
    assert read_sample(tmp_path, "sites", content, missing=-999) == read_sample(tmp_path, "sites")
    with pytest.raises(InputError, match=r"line 4, column 'azimuth': '-999' is no angle.*--missing"):
        read_sample(tmp_path, "sites", content)


def test_sites_alone_are_a_scenario_with_fresh_users(tmp_path):
    city = dc_gym.scenario(read(tmp_path, SAMPLES["sites"]), users=12)
    first, second = city.sample(0), city.sample(1)
    assert first.macro_names == second.macro_names == ("101", "102")
    assert first.n_users == 12
    assert not np.isin(first.user_position, second.user_position).any()


@pytest.mark.parametrize(
    ("sites", "users", "keywords", "message"),
    [
        ("lat,lon\n4864900,-7500\n", None, {}, "line 2, .* If these are metres"),
        ("lat,lon\n0,0\n80,20\n35,60\n", None, {}, "km from the middle.* If these are metres"),
        ("lat,lon\n144.9,-37.8\n", None, {}, "swapped"),
        ("lat,lon\n48.1,11.5\n48.2,11.6\n0,0\n", None, {}, "line 4: .* a code for no value"),
        ("lat,lon\n48.1,11.5\n", "lat,lon\n11.5,48.1\n", {}, r"users.csv, line 2: .* swapped"),
        ("lat,lon\n48.1,11.5\n", "x,y\n10,20\n", {}, "one of .* is in degrees and the other in metres"),
        ("lat,lon\n48.1,11.5\n,11.6\n", None, {}, "line 3: column 'lat' has no value"),
        ("x,y\n144.96,-37.81\n144.97,-37.82\n", None, {}, "If x and y are degrees"),
        ("x (km),y (km)\n1,2\n", None, {}, "is in kilometres"),
        ("x,y,power_w\n1,2,20\n", None, {}, "is in watts"),
        ("id,x\n1,2\n", None, {}, "needs the columns latitude and longitude"),
        ("id,x,y\na,1,2\nb,9,9\na,1,2\n", None, {}, "line 4: 'a' is repeated from line 2"),
        ("x,y\n1,2\n", "user,x,y\na,1,2\na,3,4\n", {}, "line 3: 'a' is repeated from line 2"),
        ("name,x,y\nHall,1,2\n", None, {"pico_pattern": "("}, "not a regular expression"),
        ("name,x,y\nHall,1,2\n", None, {"pico_pattern": "pico"}, "no cell's name or id matches"),
        ("name,x,y\nHall,1,2\n", None, {"pico_pattern": "hall"}, "only picos"),
        ("x,y\n1,2\n", None, {"pico_pattern": "pico"}, "needs a column called name"),
        ("x,y\n1,2\n", None, {"min_rate": 3}, "min_rate would be lost"),
        ("x,y\n1,2\n", None, {"band": "in"}, "band would be lost"),
        ("x,y\n1,2\n", "x,y\n5,5\n", {"bandwith_mhz": 5}, "Did you mean 'bandwidth_mhz'"),
    ],
)
def test_bad_input_is_named(tmp_path, sites, users, keywords, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, sites, users, **keywords)


def test_melbourne_imports_and_tests_on_users_that_training_never_sees(shared):
    folder = shared / "data" / "melbourne"
    instance = dc_gym.read_sites(
        folder / "site-optus-melbCBD.csv",
        folder / "users-melbcbd-generated.csv",
        pico_pattern="minicell|microcell|ucell",
    )
    assert (instance.n_users, instance.n_macros, instance.n_picos - instance.n_placeholders) == (816, 104, 21)
    cells = np.vstack([instance.macro_position, instance.pico_position])
    np.testing.assert_allclose(np.ptp(cells, axis=0), [2000, 1300], rtol=0.05)
    city = dc_gym.scenario(instance, users=200, demand="overload")
    trained = {name for seed in range(20) for name in city.sample(seed, "train").user_names}
    assert trained.isdisjoint(city.sample(0, "test").user_names)
