"""The radio model against hand-worked links, a plain NumPy transcription, and its own distributions."""

import math

import numpy as np
import pytest
from scipy import stats

import dc_gym
from dc_gym.compiled.elementary import exp, fill_normal_pairs, log
from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import new_stream
from dc_gym.radio.layout import Grid
from dc_gym.radio.parameters import Radio
from dc_gym.radio.propagation import mean_power_dbm
from dc_gym.radio.rates import Receiver, peak_rates
from dc_gym.radio.shadowing import count_terms, renew_terms, shadow
from dc_gym.sites import Sites, instance_from_sites

NO_SHADOWING = {"macro_shadowing_db": 0, "pico_shadowing_db": 0}


def sinr_db(rate):
    return 10 * np.log10(np.expm1(rate / 10 * math.log(2)))


def as_complex(position):
    return position[:, 0] + 1j * position[:, 1]


def offsets(to, origin, rings):
    """(to, origin) complex offsets from the nearest of the seven copies, by trying each."""
    shift = 500 * np.exp(1j * np.pi / 6) * (rings + 1 + rings * np.exp(1j * np.pi / 3))
    copies = np.append(0, shift * np.exp(1j * np.pi / 3 * np.arange(6)))
    every = as_complex(to)[:, None, None] - as_complex(origin)[None, :, None] - copies
    return np.take_along_axis(every, np.abs(every).argmin(axis=2)[..., None], axis=2)[..., 0]


def dense_rates(instance):
    """The (users, macros) and (users, picos) rates of an instance that keeps every tuple."""
    users, slots = np.nonzero(instance.tuple_pico >= 0)
    picos = instance.tuple_pico[users, slots]
    macro, pico = (
        np.zeros((instance.n_users, instance.n_macros)),
        np.zeros((instance.n_users, instance.n_picos)),
    )
    macro[users, instance.parent[picos]] = instance.tuple_macro_rate[users, slots]
    pico[users, picos] = instance.tuple_pico_rate[users, slots]
    return macro, pico


@pytest.mark.parametrize(("band", "macro_db", "pico_db"), [("out", 25.187, 26.821), ("in", -1.643, 1.621)])
def test_a_link_budget_worked_by_hand(band, macro_db, pico_db):
    """A user 200 m north of a macro that points 35° east of north, and 50 m from a pico.

    Noise: −174 + 70 + 9 = −95 dBm.
    Macro: √(200² + 30.5²) = 202.312 m loses 128.1 + 37.6·log10(0.202312) = 102.006 dB. The user is 8.671°
    below the horizon, which costs 12·(6.329/10)² = 4.807 dB, and 35° off boresight: 12·(35/70)² = 3 dB.
    46 + 14 − 102.006 − 7.807 − 20 = −69.813 dBm, an SNR of 25.187 dB.
    Pico: √(50² + 8.5²) = 50.717 m loses 140.7 + 36.7·log10(0.050717) = 93.179 dB.
    40 + 5 − 93.179 − 20 = −68.179 dBm, an SNR of 26.821 dB.
    In band the macro has 25.187 − 10·log10(1 + 10^2.6821) = −1.643 dB, and the pico 1.621 dB likewise.
    """
    sites = Sites.create([[0, 0], [30, 240]], ["macro", "pico"], azimuth=[35, np.nan])
    instance = instance_from_sites(sites, [[0, 200]], Radio(band=band, **NO_SHADOWING))
    assert sinr_db(instance.tuple_macro_rate.item()) == pytest.approx(macro_db, abs=0.01)
    assert sinr_db(instance.tuple_pico_rate.item()) == pytest.approx(pico_db, abs=0.01)


@pytest.mark.parametrize(("rings", "band", "activity"), [(0, "out", 1), (1, "in", 1), (2, "out", 0.3)])
def test_a_drop_equals_the_model_written_out_in_numpy(rings, band, activity):
    instance = dc_gym.scenario(
        "overload", rings=rings, users=150, band=band, activity=activity, candidates=None, **NO_SHADOWING
    ).sample(3)
    to_macro = offsets(instance.user_position, instance.macro_position, rings)
    to_pico = offsets(instance.user_position, instance.pico_position, rings)
    boresight = np.radians(np.resize([30, 150, 270], instance.n_macros))
    horizontal = np.minimum(12 * (np.angle(to_macro / np.exp(1j * boresight), deg=True) / 70) ** 2, 25)
    vertical = np.minimum(12 * ((np.degrees(np.arctan2(30.5, abs(to_macro))) - 15) / 10) ** 2, 20)
    macro_loss = 128.1 + 37.6 * np.log10(np.hypot(abs(to_macro), 30.5) / 1000)
    pico_loss = 140.7 + 36.7 * np.log10(np.hypot(abs(to_pico), 8.5) / 1000)
    macro = 10 ** ((46 + 14 - 20 - macro_loss - np.minimum(horizontal + vertical, 25)) / 10)
    pico = 10 ** ((40 + 5 - 20 - pico_loss) / 10)
    for rate, own, other in zip(dense_rates(instance), (macro, pico), (pico, macro), strict=True):
        heard = own.sum(axis=1, keepdims=True) + (band == "in") * other.sum(axis=1, keepdims=True)
        expected = 10 * np.log2(1 + own / (10**-9.5 + activity * (heard - own)))
        np.testing.assert_allclose(rate, expected, rtol=1e-8, atol=1e-13)


def test_macros_alone_give_the_percentiles_of_an_independent_simulation():
    """19 wrapped sites. The expected figures come from a separate program, and are not published ones."""
    settings = {"picos_per_macro": 0, "users": 20_000, "candidates": 2}
    sinr = sinr_db(dc_gym.scenario("paper", **settings).sample(0).tuple_macro_rate[:, 0])
    snr = sinr_db(dc_gym.scenario("paper", activity=0, **settings).sample(0).tuple_macro_rate[:, 0])
    coupling_loss = 46 + 95 - snr
    assert np.percentile(coupling_loss, [5, 50, 95]) == pytest.approx([93.7, 112.4, 127.9], abs=1.5)
    assert np.percentile(sinr, [5, 50, 95]) == pytest.approx([-2.0, 6.3, 19.4], abs=1.5)


def test_shadowing_has_its_deviations_and_correlations():
    radio = Radio(pico_correlation=0.2)
    network = Grid(rings=1, picos_per_macro=1).network(radio)
    power = np.zeros((len(network.cells), 20_000))
    terms = np.zeros((count_terms(network.cells), power.shape[1]))
    renew_terms(new_stream(1), terms, np.zeros(power.shape[1]))
    shadow(network.area, network.cells, radio.record, terms, power)
    decibels = 10 * np.log10(power)
    site = np.concatenate([np.arange(21) // 3, 7 + np.arange(21)])
    is_macro = np.arange(42) < 21
    expected = np.where(is_macro, 0.5, 0.2) * (is_macro == is_macro[:, None])
    expected[site == site[:, None]] = 1
    np.testing.assert_allclose(np.corrcoef(decibels), expected, atol=0.03)
    np.testing.assert_allclose(decibels.std(axis=1), np.where(is_macro, 8, 10), rtol=0.02)
    assert abs(np.corrcoef(decibels[0, 1:], decibels[0, :-1])[0, 1]) < 0.03


@pytest.mark.parametrize("rings", [0, 1, 2, 3])
def test_under_wrap_around_every_site_has_the_same_surroundings(rings):
    radio = Radio()
    network = Grid(rings=rings, picos_per_macro=0).network(radio)
    sites = network.labels["macro_position"][::3]
    assert len(np.unique(sites.round(), axis=0)) == 1 + 3 * rings * (rings + 1)
    heard = np.sort(mean_power_dbm(network, radio, sites + np.array([123.0, 45.0])), axis=0)
    np.testing.assert_allclose(heard, heard[:, :1] * np.ones(len(sites)))


def test_without_wrap_around_the_edge_hears_less():
    radio, edge = Radio(), np.array([[1200.0, 0.0]])
    wrapped, bare = (
        mean_power_dbm(Grid(wrap_around=wrap).network(radio), radio, edge)[:57] for wrap in (True, False)
    )
    assert np.median(wrapped) > np.median(bare) + 3


@pytest.mark.parametrize("rings", [0, 2])
def test_least_distances_hold_and_each_pico_is_in_its_sector(rings):
    instance = dc_gym.scenario("paper", rings=rings, users=500).sample(1)
    users, picos, macros = instance.user_position, instance.pico_position, instance.macro_position
    assert 35 <= abs(offsets(users, macros, rings)).min() < 60
    assert 10 <= abs(offsets(users, picos, rings)).min() < 11
    assert abs(offsets(picos, macros, rings)).min() >= 75
    assert np.sort(abs(offsets(picos, picos, rings)))[:, 1].min() >= 40
    centres = as_complex(macros) + 500 / 3 * 1j * np.exp(-1j * np.radians(instance.macro_azimuth))
    nearest_centre = abs(offsets(picos, np.column_stack([centres.real, centres.imag]), rings)).argmin(axis=1)
    assert (nearest_centre == instance.parent).all()


def test_users_are_uniform_but_for_the_share_near_picos():
    uniform = dc_gym.scenario("small", users=20_000, picos_per_macro=0).sample(0)
    metres = abs(offsets(uniform.user_position, uniform.macro_position[:1], 0))
    free_area = math.sqrt(3) / 2 * 500**2 - math.pi * 35**2
    for radius in (100, 175, 250):
        assert (metres < radius).mean() == pytest.approx(math.pi * (radius**2 - 35**2) / free_area, abs=0.01)

    def share_near(near_picos):
        instance = dc_gym.scenario("small", users=20_000, near_picos=near_picos).sample(0)
        return (abs(offsets(instance.user_position, instance.pico_position, 0)).min(axis=1) <= 40).mean()

    assert share_near(1) == 1
    assert share_near(2 / 3) == pytest.approx(2 / 3 + share_near(0) / 3, abs=0.01)


def test_peak_rates():
    sinr = np.array([0, 0.099, 0.101, 3, 1e4])

    def rates(**settings):
        return peak_rates(Radio(noise_dbm_per_hz=-250, **settings), True, 2 * sinr, 2.0)

    np.testing.assert_allclose(rates(bandwidth_mhz=20), 20 * np.log2(1 + sinr))
    np.testing.assert_allclose(rates(rate="truncated"), [0, 0, 6 * math.log2(1.101), 12, 44])
    np.testing.assert_allclose(rates(rate=np.sqrt), 10 * np.sqrt(sinr))


@pytest.mark.parametrize("rate", ["shannon", lambda sinr: np.log2(1 + sinr)])
def test_each_tier_has_its_width_and_a_beam_raises_only_the_wanted_signal(rate):
    # The noise is 10^-9.5 mW in 10 MHz, and ten times that in 100 MHz.
    radio = Radio(pico_bandwidth_mhz=100, pico_beam_gain_db=10, rate=rate)
    power = 10**-9.5 * np.array([[6.0], [1], [6], [10]])
    sinr = [6 / (1 + 1), 1 / (1 + 6), 60 / (10 + 10), 100 / (10 + 6)]
    rates = Receiver(radio, np.array([0, 0, 1, 1]), macros=2).rates(power)
    np.testing.assert_allclose(rates[:, 0], [10, 10, 100, 100] * np.log2(1 + np.array(sinr)))


def test_a_tiers_band_leaves_the_other_tier_alone():
    usual = dc_gym.scenario("small", candidates="all").sample(0)
    wide = dc_gym.scenario("small", candidates="all", pico_bandwidth_mhz=200, pico_beam_gain_db=20).sample(0)
    usual_order, wide_order = usual.tuple_pico.argsort(), wide.tuple_pico.argsort()
    rows = np.arange(usual.n_users)[:, None]
    assert (wide.tuple_macro_rate[rows, wide_order] == usual.tuple_macro_rate[rows, usual_order]).all()
    assert (wide.tuple_pico_rate[rows, wide_order] > 20 * usual.tuple_pico_rate[rows, usual_order]).all()


def test_tiers_that_share_a_band_share_its_width():
    labelled = Sites.create([[0, 0], [100, 0]], ["macro", "pico"], band=["B3", "B3"])
    for source, settings in (("small", {"band": "in"}), (labelled, {})):
        with pytest.raises(dc_gym.InputError, match="share its width, but they have 10 and 20 MHz"):
            dc_gym.scenario(source, pico_bandwidth_mhz=20, **settings)
    both = dc_gym.scenario("small", band="in", macro_bandwidth_mhz=20, pico_bandwidth_mhz=20)
    assert both.sample(0) == dc_gym.scenario("small", band="in", bandwidth_mhz=20).sample(0)


def test_every_number_of_the_radio_model_changes_a_drop():
    base = {"rate": "truncated", "users": 600, "candidates": None}
    unchanged = dc_gym.scenario("small", **base).sample(0)
    for name, value in Radio().numbers().items():
        assert (
            dc_gym.scenario("small", **base, **{name: value / 2 - 0.01 if value else 1}).sample(0)
            != unchanged
        ), name


def test_own_functions_that_restate_the_model_give_the_same_drop():
    own = dc_gym.scenario(
        "mixed",
        users=150,
        macro_path_loss=lambda metres: 128.1 + 37.6 * np.log10(metres / 1000),
        pico_path_loss=lambda metres: 140.7 + 36.7 * np.log10(metres / 1000),
        rate=lambda sinr: np.log2(1 + sinr),
    ).sample(5, "test")
    for name, expected in dc_gym.scenario("mixed", users=150).sample(5, "test").to_arrays()[0].items():
        np.testing.assert_allclose(getattr(own, name), expected, rtol=1e-8, err_msg=name)


def test_an_own_path_loss_takes_effect_on_its_tier_alone():
    built_in = dc_gym.scenario("small", candidates=None)
    macro, pico = dense_rates(
        dc_gym.scenario(built_in, pico_path_loss=lambda metres: metres * np.inf).sample(0)
    )
    np.testing.assert_allclose(macro, dense_rates(built_in.sample(0))[0])
    assert not pico.any()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ({"rate": lambda sinr: -sinr}, r"rate\(sinr\)\[0, 0\] is -"),
        ({"rate": lambda sinr: 1.0}, r"rate\(sinr\) must have shape"),
        ({"macro_path_loss": lambda metres: metres * np.nan}, r"macro_path_loss\(distance\)\[0, 0\] is nan"),
        ({"pico_path_loss": lambda metres: -metres}, "at least 0 dB"),
        ({"pico_path_loss": "free-space"}, "must be a Python function"),
    ],
)
def test_a_faulty_own_function_is_named(function, message):
    with pytest.raises(dc_gym.InputError, match=message):
        dc_gym.scenario("small", **function).sample(0)


@kernel
def logs_and_exps(positive, exponents):
    return [log(x) for x in positive], [exp(x) for x in exponents]


def test_log_exp_and_normals_match_the_libraries():
    positive = np.concatenate(
        [np.geomspace(1e-300, 1e300, 5001), 1 + np.linspace(-0.5, 1, 3001), [1 + 1e-15]]
    )
    exponents = np.linspace(-100, 100, 5001)
    logs, exps = logs_and_exps(positive, exponents)
    np.testing.assert_allclose(logs, np.log(positive), rtol=1e-13)
    np.testing.assert_allclose(exps, np.exp(exponents), rtol=1e-13)
    normal = np.empty((2, 20_000))
    fill_normal_pairs(new_stream(0), *normal)
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(normal)[0, 1]) < 0.03
