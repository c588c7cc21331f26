import math

import numpy as np
import pytest
from scipy import sparse

from dc_gym import InputError, Instance

NAN = np.nan
NOISE_MW = 10 ** (-95 / 10)  # -174 dBm/Hz, 10 MHz and a noise figure of 9 dB.
TIER = ["pico", "macro", "pico", "macro"]
POWER = np.array([[-60, -70, -80, -90], [NAN, -85, -65, -75], [NAN, NAN, NAN, NAN]])


def plain_rates(power_dbm, band, activity=1.0):
    """Shannon's formula, a link at a time."""
    rates = np.zeros(power_dbm.shape)
    for user, row in enumerate(power_dbm):
        heard = {cell: 10 ** (dbm / 10) for cell, dbm in enumerate(row) if not math.isnan(dbm)}
        for cell, signal in heard.items():
            others = sum(mw for other, mw in heard.items() if other != cell and band[other] == band[cell])
            rates[user, cell] = 10 * math.log2(1 + signal / (NOISE_MW + activity * others))
    return rates


@pytest.mark.parametrize("band", ["out", "in", [7, "x", 7, 7, "x", "x", "y"]])
@pytest.mark.parametrize("activity", [1.0, 0.3])
def test_rates_match_a_plain_calculation(band, activity):
    generator = np.random.default_rng(0)
    power = np.where(generator.random((30, 7)) < 0.6, generator.uniform(-110, -50, (30, 7)), NAN)
    tier = ["pico", "macro", "pico", "macro", "pico", "macro", "pico"]
    instance = Instance.from_power(power, tier, band=band, activity=activity, parent=[3, -1, 1, -1, 1, -1, 3])
    labels = tier if band == "out" else [0] * 7 if band == "in" else band
    rates = plain_rates(power, labels, activity)
    expected = Instance.from_rates(rates[:, 1::2], rates[:, ::2], [1, 0, 0, 1])
    np.testing.assert_array_equal(instance.tuple_pico, expected.tuple_pico)
    np.testing.assert_allclose(instance.tuple_macro_rate, expected.tuple_macro_rate, rtol=1e-7)
    np.testing.assert_allclose(instance.tuple_pico_rate, expected.tuple_pico_rate, rtol=1e-7)


def test_a_signal_at_the_noise_gives_one_bit_for_each_hertz():
    """20 MHz with no noise figure is -174 + 73.0103 dBm."""
    power = [[-174 + 10 * math.log10(20e6)]]
    keywords = {"bandwidth_mhz": 20, "noise_figure_db": 0}
    assert Instance.from_power(power, ["macro"], **keywords).tuple_macro_rate[0, 0] == pytest.approx(20)
    own = Instance.from_power(power, ["macro"], rate=lambda sinr: 3 * sinr, **keywords)
    assert own.tuple_macro_rate[0, 0] == pytest.approx(60)


def test_each_tier_has_its_own_bandwidth_and_beam():
    """Both signals are at the noise of 10 MHz. The pico's band has ten times that, and its beam 30 times."""
    settings = {"pico_bandwidth_mhz": 100, "pico_beam_gain_db": 10 * math.log10(30)}
    instance = Instance.from_power([[-95, -95]], ["pico", "macro"], **settings)
    assert [instance.tuple_macro_rate.item(), instance.tuple_pico_rate.item()] == pytest.approx([10, 200])
    with pytest.raises(InputError, match="must share its width"):
        Instance.from_power([[-95, -95]], ["pico", "macro"], band="in", **settings)


def test_every_way_to_say_unheard_gives_one_instance():
    expected, unheard = Instance.from_power(POWER, TIER), np.isnan(POWER)
    assert expected.covered.tolist() == [True, True, False]
    for same in (
        np.where(unheard, -np.inf, POWER),
        np.ma.array(np.where(unheard, -1, POWER), mask=unheard),
        sparse.csc_array(np.where(unheard, 0, POWER)),
    ):
        assert Instance.from_power(same, np.array(TIER)) == expected


def test_the_users_nearest_a_pico_choose_its_parent():
    """Three far users hear the pico and prefer macro 0. The one beside it prefers macro 1."""
    power = [[-60, -90, -100]] * 3 + [[-90, -80, -50]]
    assert Instance.from_power(power, ["macro", "macro", "pico"]).parent[0] == 1
    assert Instance.from_power(power, ["macro", "macro", "pico"], parent=[-1, -1, 0]).parent[0] == 0


def test_names_positions_and_terms_follow_their_cells():
    position = np.arange(8).reshape(4, 2)
    instance = Instance.from_power(
        POWER, TIER, cell_names=["a", "b", "c", "d"], cell_position=position, min_rate=2, weight=[1, 2, 3]
    )
    assert (instance.macro_names, instance.pico_names) == (("b", "d"), ("a", "c"))
    assert instance.parent.tolist() == [0, 1]
    assert instance.macro_position.tolist() == [[2, 3], [6, 7]]
    assert (instance.min_rate.tolist(), instance.weight.tolist()) == ([2, 2, 2], [1, 2, 3])


@pytest.mark.parametrize(
    ("power", "tier", "keywords", "message"),
    [
        ([[-60, 100]], TIER[:2], {}, r"power_dbm\[0, 1\] is 100"),
        ([[-60, np.inf]], TIER[:2], {}, r"power_dbm\[0, 1\] is inf"),
        ([[1e-9, 0]], TIER[:2], {}, "watts"),
        (np.full((2, 3, 3), -80), TIER[:2], {}, r"shape \(users, cells\), not \(2, 3, 3\)"),
        (POWER.T, TIER, {}, "each of the 3 columns"),
        (sparse.coo_array(([-60, -70], ([0, 0], [1, 1]))), TIER[:2], {}, "stored twice"),
        (POWER, ["pico"] * 4, {}, "no macro"),
        (POWER, [*TIER[:3], "femto"], {}, r"tier\[3\] 'femto'"),
        (POWER, TIER, {"parent": [2, -1, 1, -1]}, r"parent\[0\] is 2"),
        (POWER, TIER, {"band": [1, 2]}, "each of the 4 cells"),
        (POWER, TIER, {"cell_names": ["a"]}, "4 names"),
        (POWER, TIER, {"bandwidth": 20}, "Did you mean 'bandwidth_mhz'"),
        (POWER, TIER, {"macro_power_dbm": 43}, "unknown setting for given powers"),
    ],
)
def test_bad_input_is_named(power, tier, keywords, message):
    with pytest.raises(InputError, match=message):
        Instance.from_power(power, tier, **keywords)
