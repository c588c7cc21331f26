"""TR 38.901's channel against published values, a link worked by hand, and its own distributions."""

import pickle

import gymnasium
import numpy as np
import pytest

import dc_gym
from dc_gym import InputError
from dc_gym.compiled.random import new_stream
from dc_gym.radio import tr38901
from dc_gym.radio.channel import Channel, typical_power_dbm
from dc_gym.radio.parameters import Radio
from dc_gym.radio.rates import Receiver
from dc_gym.seeds import SHADOWING, stream_of
from dc_gym.sites import Sites, instance_from_sites
from oracles import calibration

USERS = 20_000


def urban(**settings):
    return Radio(channel="38.901", **settings)


def walk(radio, tier, metres, moves, speed_kmh=0.0):
    """The dBm that users get from a cell `metres` away, at first and after each move around it."""
    sites = Sites.create([[0, 0], [0, 0]], ["macro", "pico"])
    channel = Channel(sites.network(radio), radio, USERS, 25, new_stream(0))
    position = np.tile([0.0, metres], (USERS, 1))
    powers = [channel.power_mw(position, np.zeros(USERS) + moved, speed_kmh) for moved in (np.inf, *moves)]
    return 10 * np.log10(powers)[:, int(tier == "pico")]


@pytest.mark.parametrize(
    ("name", "height", "clear", "blocked"),
    [
        ("UMa", 25, [72.9380, 86.2362, 109.7252, 137.6794], [82.5131, 106.1356, 144.7641, 172.0753]),
        ("UMi", 10, [69.8591, 88.4122, 119.3114, 147.2696], [76.7563, 107.9432, 143.1886, 167.8617]),
    ],
)
def test_path_losses_match_the_test_values_of_ns3(name, height, clear, blocked):
    loss = tr38901.path_loss_db(tr38901.ENVIRONMENTS[name], 5, np.array([10, 100, 1000, 5000]), height, 1.5)
    np.testing.assert_allclose(loss, [clear, blocked], atol=1e-3)


@pytest.mark.parametrize("name", ["UMa", "UMi"])
def test_the_calibration_drop_is_within_2_db_of_the_companies_mean(name):
    for measure, values in calibration.drop(name, USERS).items():
        expected = calibration.PUBLISHED[name][measure]
        assert np.percentile(values, calibration.PERCENTILES) == pytest.approx(expected, abs=2), measure


def test_a_link_budget_worked_by_hand():
    """A user 1 km north of a macro that points 30° east of north, at 5 GHz.

    ns-3 gives 109.725 dB with line of sight and 144.764 dB without. Its probability is 0.018, Φ(−2.097), so
    its soft share is ½ − atan(√(20 / 0.06) · 2.097) / π = 0.00831, and the loss 144.473 dB.
    The user is 1.346° below the horizon, and the element loses 12·(30² + 1.346²)/65² = 2.561 dB of its 8 dBi.
    Tilted 12°, neighbours differ by ψ = π·(sin 12° − sin 1.346°) = 0.57937, and ten of them gain
    sin²(5ψ) / (10·sin²(ψ/2)) = 0.07197, or −11.429 dB. 46 + 8 − 2.561 − 11.429 − 144.473 = −104.46 dBm.
    """
    radio = urban(carrier_ghz=5)
    network = Sites.create([[0, 0]], ["macro"], azimuth=30).network(radio)
    assert typical_power_dbm(network, radio, np.array([[0.0, 1000]])).item() == pytest.approx(
        -104.46, abs=0.02
    )


def test_a_link_budget_at_28_ghz_worked_by_hand():
    """A user stands 15 m from one pico, and 18 m from another. So near, there is always a line of sight.

    With the 8.5 m between the antennas, those are 17.241 and 19.906 m. UMi loses 32.4 + 21·log d + 20·log 28,
    which is 87.311 and 88.622 dB. From 0 dBm and 5 dBi, −82.311 and −83.622 dBm arrive.
    The noise in 200 MHz is −174 + 83.010 + 9 = −81.990 dBm, and with the second pico −79.719 dBm.
    A beam of 20 dB makes the SINR 17.408 dB, or 55.06, and the rate 200·log₂ 56.06 = 1,161.8 Mbit/s.
    """
    radio = urban(pico_carrier_ghz=28, pico_bandwidth_mhz=200, pico_beam_gain_db=20, pico_power_dbm=0)
    network = Sites.create([[900, 0], [15, 0], [0, 18]], ["macro", "pico", "pico"]).network(radio)
    dbm = typical_power_dbm(network, radio, np.zeros((1, 2)))
    assert dbm[1:, 0] == pytest.approx([-82.311, -83.622], abs=0.001)
    assert Receiver(radio, network.band, 1).rates(10 ** (dbm / 10))[1, 0] == pytest.approx(1161.8, abs=0.1)


@pytest.mark.parametrize("azimuth", [0, None])
def test_a_lone_element_is_tilted_bodily(azimuth):
    """A user 30° below the horizon is 30° off an upright element, which loses 12·(30/65)² = 2.556 dB."""

    def dbm(tilt):
        sites = Sites.create([[900, 0], [0, 0]], ["macro", "pico"], azimuth=azimuth, tilt_deg=tilt)
        return typical_power_dbm(sites.network(urban()), urban(), np.array([[0, 8.5 * np.sqrt(3)]]))[1, 0]

    assert dbm(30) - dbm(0) == pytest.approx(2.556, abs=0.001)
    assert dbm(60) == pytest.approx(dbm(0))


@pytest.mark.parametrize(("tier", "share"), [("macro", 0.128), ("pico", 0.094)])
def test_line_of_sight_has_its_probability(tier, share):
    """18/200 + (182/200)·exp(−200/63) for a macro, and exp(−200/36) for a pico."""
    radio = urban(indoors=0, carrier_ghz=100, macro_elements=1, vertical_side_lobe_db=0)
    environment = tr38901.ENVIRONMENTS[getattr(radio, f"{tier}_environment")]
    height, sent = (25, 54) if tier == "macro" else (10, 45)
    clear, blocked = tr38901.path_loss_db(environment, 100, 200, height, 1.5)
    mean_loss = sent - walk(radio, tier, 200, [])[0].mean()
    assert (blocked - mean_loss) / (blocked - clear) == pytest.approx(share, abs=0.012)


@pytest.mark.parametrize(
    ("tier", "metres", "deviation", "decorrelation_m"),
    [("macro", 15, 4, 37), ("macro", 5000, 6, 50), ("pico", 15, 4, 10), ("pico", 50_000, 7.82, 13)],
)
def test_shadowing_has_its_deviation_and_decorrelation(tier, metres, deviation, decorrelation_m):
    """Within 18 m there is always a line of sight, and far away hardly ever."""
    first, later = walk(urban(indoors=0, macro_least_distance_m=1), tier, metres, [decorrelation_m])
    usual = abs(np.array([first, later]) - np.median(first)).max(axis=0) < 4 * deviation
    assert [first[usual].std(), later[usual].std()] == pytest.approx([deviation] * 2, rel=0.03)
    assert np.corrcoef(first[usual], later[usual])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


def test_powers_change_gradually_and_only_a_new_user_is_drawn_afresh():
    is_new = np.arange(USERS) % 2 == 0
    first, still, crept, stepped, renewed = walk(
        urban(), "macro", 80, [0, 1e-6, 1, np.where(is_new, np.inf, 0)]
    )
    assert (still == first).all()
    assert 0 < abs(crept - still).max() < 0.2  # A sudden line of sight would be 18 dB.
    assert np.corrcoef(crept, stepped)[0, 1] > 0.9
    assert (renewed == stepped)[~is_new].all()
    assert abs(np.corrcoef(renewed[is_new], stepped[is_new])[0, 1]) < 0.03


def test_walls_and_cars_take_their_losses():
    """At 2 GHz: 5 − 10·log(0.3·10^−0.24 + 0.7·10^−1.3) dB, and 5 − 10·log(0.7·10^−2.36 + 0.3·10^−1.3)."""
    assert tr38901.wall_loss_db(2.0) == pytest.approx((11.83, 22.43), abs=0.01)
    outside, in_car, low, high = (
        walk(urban(**settings), "pico", 100, [])[0]
        for settings in (
            {"indoors": 0},
            {"indoors": 0, "in_cars": 1},
            {"indoors": 1, "high_loss_walls": 0},
            {"indoors": 1, "high_loss_walls": 1},
        )
    )
    assert ((outside - in_car).mean(), (outside - in_car).std()) == pytest.approx((9, 5), abs=0.1)
    assert ((low - high).mean(), (low - high).std()) == pytest.approx((22.43 - 11.83, 6.5 - 4.4), abs=0.1)


@pytest.mark.parametrize("pico_carrier_ghz", [None, 28])
def test_below_6_ghz_a_wall_takes_20_db_and_the_depth_is_drawn_for_each_site(pico_carrier_ghz):
    """Table 7.4.3-3: 20 dB and 0.5 dB for each of 0 to 25 m, so 26.25 dB with a deviation of 12.5/√12."""
    radio = urban(indoors=1, pico_carrier_ghz=pico_carrier_ghz)
    network = Sites.create([[0, 0], [0, 0], [500, 0], [90, 0]], ["macro"] * 3 + ["pico"]).network(radio)
    channel = tr38901.UrbanChannel(network, radio, USERS)
    channel.move(new_stream(0), np.full(USERS, np.inf), 0.0)
    sector, its_neighbour, other_site, pico = channel._shelter.loss_db
    assert np.percentile(sector, [0, 25, 50, 100]) == pytest.approx([20, 23.125, 26.25, 32.5], abs=0.15)
    assert (sector == its_neighbour).all()
    assert abs(np.corrcoef(sector, other_site)[0, 1]) < 0.03
    # At 28 GHz, half of the walls take 17.83 dB and half 37.95, and the lesser of two depths is 25/3 m.
    assert pico.mean() == pytest.approx(27.89 + 25 / 6 if pico_carrier_ghz else 26.25, abs=0.25)


def test_users_who_are_faster_than_a_walk_are_outdoors_unless_told_otherwise():
    speed = np.resize([0, 3, 30, 120], USERS)
    usual, told = (walk(radio, "pico", 100, [5], speed) for radio in (urban(), urban(indoors=0.8)))
    outside = walk(urban().outdoors(), "pico", 100, [5])
    assert (usual == np.where(speed > 3, outside, told)).all()
    assert [(told != outside)[0, speed == each].mean() for each in (3, 30)] == pytest.approx(
        [0.8] * 2, abs=0.02
    )
    assert urban(indoors=0.3).outdoors().indoors == 0.3


@pytest.mark.parametrize("channel", ["36.814", "38.901"])
def test_a_channels_first_call_is_the_drop(channel):
    sites = Sites.create([[0, 0], [400, 0], [150, 60], [300, -90]], ["macro", "macro", "pico", "pico"])
    source = dc_gym.scenario(sites, users=150, channel=channel)
    instance, drop = source.sample(3), source.built
    moving = Channel(drop.network, drop.radio, 150, 25, stream_of(3, 0, SHADOWING))
    power = moving.power_mw(instance.user_position.copy(), np.full(150, np.inf))
    rate = drop.receiver.rates(power)
    np.testing.assert_allclose(
        np.take_along_axis(rate[2:].T, instance.tuple_pico, 1), instance.tuple_pico_rate
    )
    given = instance_from_sites(sites, instance.user_position, drop.radio, seed=3)
    np.testing.assert_allclose(given.tuple_macro_rate, instance.tuple_macro_rate)


@pytest.mark.parametrize(
    "settings", [{}, {"channel": "38.901"}, {"pico_path_loss": np.sqrt, "rate": np.sqrt}]
)
def test_a_block_of_frames_is_the_same_as_each_in_turn(settings):
    drop, rng = dc_gym.scenario("small", **settings).built, np.random.default_rng(0)
    position, speed = rng.uniform(-200, 200, (4, 9, 2)), rng.choice([3.0, 60], (4, 9))
    moved = np.where(rng.random((4, 9)) < [[1], [0.3], [0], [0.3]], np.inf, 5.0)
    whole, stepped = (Channel(drop.network, drop.radio, 9, 25, new_stream(0)) for _ in range(2))
    power = whole.power_mw(position, moved, speed)
    assert (power == [stepped.power_mw(*frame) for frame in zip(position, moved, speed, strict=True)]).all()
    np.testing.assert_allclose(drop.receiver.rates(power), [drop.receiver.rates(frame) for frame in power])


def test_the_channel_moves_nobody_and_serves_environments():
    source = dc_gym.scenario("overload", channel=38.901)
    instance, usual = source.sample(1), dc_gym.scenario("overload").sample(1)
    assert (instance.user_position == usual.user_position).all()
    assert (instance.min_rate == usual.min_rate).all()
    assert instance != usual
    assert pickle.loads(pickle.dumps(source)).sample(1) == instance
    env = gymnasium.make("dc_gym/WSR-v0", scenario=source).unwrapped
    env.reset(seed=1)
    assert env.instance == instance


def test_a_world_starts_at_the_drop_and_changes_only_as_its_users_move():
    def powers(speed_kmh):
        world = dc_gym.world("overload", channel="38.901", speeds_kmh=[speed_kmh], stay_seconds=1e9, frames=3)
        env, seen = gymnasium.make("dc_gym/WSRFrames-v0", world=world).unwrapped, []
        env.reset(seed=2)
        best_rate = env.frame.instance.tuple_pico_rate.max(axis=1)
        outdoors = {"indoors": 0} if speed_kmh > 7 else {}  # As fast users are by default.
        drop = dc_gym.scenario("overload", channel="38.901", **outdoors).sample(2)
        np.testing.assert_allclose(best_rate, drop.tuple_pico_rate.max(axis=1))
        for _ in range(2):
            seen.append(env.frame.power_dbm)
            env.step([0] * 48)
        return np.median(abs(seen[1] - seen[0]))

    assert powers(0) < 1e-9 < powers(3) < 2 < powers(120)


def test_every_number_of_the_channel_changes_a_drop():
    base = {"channel": "38.901", "rate": "truncated", "users": 600, "candidates": None}
    unchanged = dc_gym.scenario("small", **base).sample(0)
    others = {"user_height_m": 3, "pico_carrier_ghz": 3.5, "pico_elements": 2, "vertical_side_lobe_db": 0}
    others |= {
        "indoors": 0.4,
        "high_loss_walls": 0.5,
        "macro_elements": 4,
        "macro_environment": "UMi",
        "pico_environment": "UMa",
    }
    halved = {name: value / 2 - 0.01 if value else 1 for name, value in urban().numbers().items()}
    for name, value in (halved | others).items():
        assert dc_gym.scenario("small", **base, **{name: value}).sample(0) != unchanged, name


def test_a_change_of_channel_changes_the_defaults_and_keeps_the_rest():
    assert Radio(downtilt_deg=6).replace(channel="38.901") == urban(downtilt_deg=6)
    assert (urban().macro_height_m, urban().replace(channel="36.814")) == (25, Radio())
    assert Radio().replace(channel="38.901", macro_height_m=32).macro_height_m == 32


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"carrier_ghz": 3.5}, 'carrier_ghz applies only with channel="38.901"'),
        ({"channel": "38.901", "macro_shadowing_db": 8}, 'applies only with channel="36.814"'),
        ({"channel": "38.901", "pico_path_loss": np.log10}, 'applies only with channel="36.814"'),
        ({"channel": "38.901", "carrier_ghz": 3500}, "from 0.5 to 100"),
        ({"channel": "38.901", "user_height_m": 1}, "from 1.5 to 22.5"),
        ({"channel": "38.901", "band": "in", "pico_carrier_ghz": 28}, "share one carrier"),
        ({"channel": "38.900"}, "unknown channel"),
        ({"macro_height_m": "tall"}, "macro_height_m must be a finite number"),
    ],
)
def test_a_setting_that_does_not_apply_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        dc_gym.scenario("small", **settings)


def test_a_decorrelation_distance_is_refused():
    with pytest.raises(InputError, match="decorrelation_m applies only"):
        Channel(Sites.create([[0, 0]], ["macro"]).network(urban()), urban(), 1, 40, new_stream(0))
