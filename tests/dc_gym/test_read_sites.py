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
        ("x,y,power (dB)\n1,2,20\n", None, {}, "is in dB,"),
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


def test_a_register_gives_tiers_powers_heights_tilts_and_bands(tmp_path):
    sites = read_sample(tmp_path, "register")
    assert (sites.names, sites.is_macro.tolist()) == (("7/1", "7/2", "8", "9"), [True, True, False, True])
    assert sites.band == ("Alfa 1800", "Alfa 1800", "Alfa 3500", "Bravo 1800")
    np.testing.assert_allclose(sites.power_dbm, [46, 46, 27, 43])
    np.testing.assert_allclose(sites.height_m, [30.48, 30.48, 6.096, np.nan])
    np.testing.assert_allclose(sites.tilt_deg, [4, 6, np.nan, np.nan])
    np.testing.assert_allclose(sites.azimuth, [120, 240, np.nan, 0])


CARRIERS = """EMETTEUR ID;SYSTEME;AZIMUT;HAUTEUR;OPERATEUR;LATITUDE DD;LONGITUDE DD
1;LTE 800;90;25,5;ALFA;46.5;2.5
2;LTE 1800;90;25,5;ALFA;46.5;2.5
3;GSM 900;90;25,5;ALFA;46.5;2.5
4;LTE 1800;90;25,5;BRAVO;46.5;2.5
"""


def test_other_bands_and_operators_do_not_interfere(tmp_path):
    user = "lat,lon\n46.5,2.502\n"
    alone = read(tmp_path, "azimuth,height,lat,lon\n90,25.5,46.5,2.5\n", user, macro_shadowing_db=0)
    together = read(tmp_path, CARRIERS, user, macro_shadowing_db=0, accept="operators")
    np.testing.assert_allclose(together.tuple_macro_rate, np.full((1, 4), alone.tuple_macro_rate[0, 0]))


def test_generations_in_a_list_without_bands_do_not_interfere(tmp_path):
    content = "radio,x,y,tier\nGSM,0,0,macro\nLTE,0,0,macro\nLTE-A,500,0,macro\nLTE,90,0,pico\n"
    assert read(tmp_path, content).band == ("2G macro", "4G macro", "4G macro", "4G pico")
    assert read(tmp_path, content.replace("GSM,0", "GSM/LTE,900")).band is None


def test_a_list_that_counts_tilts_upwards_still_points_its_antennas_down(tmp_path):
    assert read(tmp_path, "x,y,tilt\n0,0,-4\n500,0,-6\n0,500,1\n").tilt_deg.tolist() == [4, 6, -1]


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ({"operateur": "alfa", "SYSTEME": "LTE 1800"}, ("2",)),
        ({"SYSTEME": ["LTE 800", "GSM 900"]}, ("1", "3")),
        ({"SYSTEME": "LTE*", "OPERATEUR!": "BRAVO"}, ("1", "2")),
    ],
)
def test_rows_are_kept_by_value_before_their_faults_count(tmp_path, where, names):
    assert read(tmp_path, CARRIERS + "5;UMTS;?;?;ALFA;;\n", where=where).names == names


def test_one_band_for_each_tier_is_one_network(tmp_path):
    sites = read(tmp_path, "x,y,layer,band\n0,0,Macro Layer,B3\n90,0,Small Cell Layer,B7\n")
    assert (sites.band, sites.accepted) == (("B3", "B7"), ())


def test_columns_take_the_roles_and_units_that_the_user_gives(tmp_path):
    content = (
        "X,Y,A,B,Sort,TX,Tilt M,Tilt E,height\n11.5,48.1,7,1,Big,20,1,4,540\n11.5,48.101,7,2,Lamp,500,,,530\n"
    )
    roles = {"lon": "X", "lat": "Y", "id": "A+B", "tier": "sort", "power_w": "TX", "height": "none"}
    sites = read(tmp_path, content, columns=roles, pico_pattern="lamp")
    assert (sites.names, sites.is_macro.tolist()) == (("7 1", "7 2"), [True, False])
    np.testing.assert_allclose(sites.power_dbm, [43.0103, 56.9897], atol=1e-4)
    np.testing.assert_allclose([sites.tilt_deg, sites.height_m], [[5, np.nan], [np.nan, np.nan]])
    assert np.ptp(sites.position[:, 1]) == pytest.approx(111.2, abs=0.1)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("lat;lon", "33°51'36\"S;70°39'W", None),
        ("lat;lon", "S 33 51,6;70W39'00\"", None),
        ("lat;lon", "-33º51'36'';-70.65°", None),
        ("lat;lon", "33-51-36.0 S;70.65 W", None),
        ("coordinates;z", "-33.86, -70.65;", None),
        ("coordonnees;z", "-33.86 , -70.65;", None),
        ("WKT;z", "POINT (-70.65 -33.86);", None),
        ("D;M;S;NS;lon", "33;51;36;S;-70.65", {"latitude": "D+M+S+NS"}),
    ],
)
def test_a_position_in_any_usual_form(tmp_path, header, row, columns):
    expected = read(tmp_path, "lat,lon\n-33.86,-70.65\n").centre
    np.testing.assert_allclose(
        read(tmp_path, f"{header}\n{row}\n", columns=columns).centre, expected, atol=0.01
    )


@pytest.mark.parametrize(
    "field", ["33°51'36\"E", "33 61 00", "-33°51'S", "33.5 30", "1 2 3 4", "33 30-", "3.7O"]
)
def test_an_angle_in_doubt_is_refused(tmp_path, field):
    with pytest.raises(InputError, match="line 2, column 'lat'"):
        read(tmp_path, f"lat;lon\n{field};5\n")


def test_far_rows_are_all_named_and_an_area_leaves_them_out(tmp_path):
    """0.01° of latitude is 1.11 km."""
    content = "id,lat,lon\na,30.1,110.1\nb,30.11,110.1\nc,41.5,118.2\nd,30.12,110.1\ne,22.9,104.3\n"
    with pytest.raises(InputError, match=r"--within 30.1\d*,110.1.* 2 of 5 rows: lines 4 and 6"):
        read(tmp_path, content)
    assert read(tmp_path, content + "f,,\n", within=(30.1, 110.1, 2.3)).names == ("a", "b", "d")
    instance = read(
        tmp_path, content, "user,lat,lon\nnear,30.1,110.1\nfar,31,110\n", within=(30.1, 110.1, 2.2)
    )
    assert (instance.macro_names, instance.user_names) == (("a", "b"), ("near",))


def test_a_national_list_fits_once_an_area_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("dc_gym.readers.sites.MAX_CELLS", 100)
    content = "x,y\n" + "".join(f"{100 * row},0\n" for row in range(500))
    with pytest.raises(InputError, match="--within"):
        read(tmp_path, content)
    assert len(read(tmp_path, content, within=(5000, 0, 0.25)).position) == 5


def test_a_city_of_our_own_imports_and_tests_on_users_that_training_never_sees(tmp_path):
    """Sites on a grid of 0.002° at 45° north, which is 157.7 m by 222.3 m."""
    chance = np.random.default_rng(0)
    sites = "SITE_ID,LATITUDE,LONGITUDE,NAME,POSTCODE\r\n" + "".join(
        f"{9000 + n},{45 + 0.002 * (n // 8)},{7 + 0.002 * (n % 8)},{'Roof' if n % 5 else 'ucell'},3000.0\r\n"
        for n in range(40)
    )
    places = chance.uniform([45, 7], [45.008, 7.014], (240, 2))
    users = "Latitude,Longitude\r\n" + "".join(f"{north},{east}\r\n" for north, east in places)
    instance = read(tmp_path, sites, users, pico_pattern="minicell|ucell")
    assert (instance.n_users, instance.n_macros, instance.n_picos - instance.n_placeholders) == (240, 32, 8)
    np.testing.assert_allclose(np.ptp(instance.macro_position, axis=0), [7 * 157.7, 4 * 222.3], rtol=1e-3)
    city = dc_gym.scenario(instance, users=50, demand="overload")
    trained = {name for seed in range(20) for name in city.sample(seed, "train").user_names}
    assert trained.isdisjoint(city.sample(0, "test").user_names)


def test_a_field_may_state_its_own_unit_and_an_unlikely_power_is_pointed_out(tmp_path):
    sites = read(tmp_path, "x,y,power\n0,0,20 W\n90,0,13dBW\n0,90,43 dBm\n")
    np.testing.assert_allclose(sites.power_dbm, 43, atol=0.02)
    read(tmp_path, "x,y,power\n0,0,16\n", note=(notes := []).append)
    assert any("--column power_dbw=power" in note for note in notes)


@pytest.mark.parametrize("title", ["", "Extract of 2024\n1;2;3;4;5;6\nName;North;East;dBm\n"])
def test_columns_without_a_header_are_given_by_number(tmp_path, title):
    roles, users = {"id": "#1", "lat": "#2", "lon": "#3", "power": "#4"}, "lat,lon\n48.1,11.5\n"
    expected = read(tmp_path, "id,lat,lon,power\na,48.1,11.5,\nb,48.11,11.51,40.5\n", users)
    assert read(tmp_path, f"{title}a;48,1;11,5;\nb;48,11;11,51;40,5\n", users, columns=roles) == expected
