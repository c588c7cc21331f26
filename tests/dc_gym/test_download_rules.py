"""The rules of downloads, against a slow account, sums worked by hand and queueing theory."""

import gymnasium
import numpy as np
import pytest

import dc_baselines
import dc_gym
from dc_gym import DOWNLOAD_FEATURES, Arrivals
from oracles.downloads import SlowDownloads, awkward_case

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

NOISE_DBM = -95
OPTIONS = {
    "defaults": {},
    "in band": {"band": "in"},
    "own bands": {"band": ["a", "a", "b", "a", "b", "c", "c"]},
    "truncated": {"rate": "truncated", "band": "in"},
    "own rate": {"rate": lambda sinr: np.minimum(np.sqrt(sinr), 6)},
    "two bandwidths": {"macro_bandwidth_mhz": 5, "pico_bandwidth_mhz": 40, "pico_beam_gain_db": 12},
    "single": {"connectivity": "single", "macro_beam_gain_db": 6},
    "delay": {"backhaul_seconds": 0.07},
    "backhaul limit": {"backhaul_mbps": 9},
    "drops": {"drop_seconds": 0.3},
    "no drops": {"drop_seconds": np.inf},
    "energy": {"energy_price": 0.01, "macro_watts": (300, 20), "pico_watts": (50, 45)},
    "activity": {"activity": 0.1, "rate": "truncated"},
    "all at once": {
        "band": "in",
        "backhaul_seconds": 0.02,
        "backhaul_mbps": 30,
        "drop_seconds": 0.5,
        "energy_price": 0.02,
    },
}


def env_of(arrivals, **arguments):
    env = gymnasium.make("dc_gym/Downloads-v0", world=arrivals, **arguments)
    return env, env.reset(seed=0)[0]


def column(observation, name):
    return observation[:, DOWNLOAD_FEATURES.index(name)]


def choices_of(present):
    return list(zip(present.action_macro.tolist(), present.action_pico.tolist(), strict=True))


def best_alone(slow, choices):
    files = [slow.newcomer(*legs) for legs in choices]
    legs = [slow.open_legs(file, all_open=True) for file in files]
    return max(sum(slow.peak(slow.decided, cell, cells) for cell in cells) for cells in legs)


def assert_same_episode(record, slow):
    np.testing.assert_allclose(record.throughput, slow.throughput, rtol=1e-4)
    np.testing.assert_allclose(record.busy_seconds, slow.busy, atol=1e-4, rtol=1e-4)
    np.testing.assert_allclose(record.busy_share, slow.busy_share, atol=1e-4)
    assert record.joules == pytest.approx(slow.joules, rel=1e-4)
    assert record.utility == pytest.approx(np.exp(slow.projected_value() / len(slow.times)), rel=1e-4)
    assert record.dropped.tolist() == [slow.ended[n][0] < 0.99999 * mbit for n, mbit in enumerate(slow.mbit)]
    assert record.n_left_out == slow.left_out > 0


@pytest.mark.parametrize(("seed", "option"), list(enumerate(OPTIONS)))
def test_the_slow_account_agrees_with_the_environments_score_and_play(seed, option):
    case = awkward_case(seed, **OPTIONS[option])
    arrivals, slow, rng = Arrivals.from_power(**case), SlowDownloads(**case), np.random.default_rng(seed)
    (env, _), envs = env_of(arrivals), gymnasium.make_vec("dc_gym/Downloads-v0", 2, world=arrivals)
    envs.reset(seed=0)
    value = unchanging = total = 0.0
    for number in range(arrivals.n_files):
        present = env.unwrapped.simulation.observe()
        np.testing.assert_allclose(present.rate[:-1], slow.rates(slow.in_hand), rtol=1e-4)
        assert set(np.flatnonzero(present.transmitting)) == slow.transmitting(slow.in_hand)
        action, log_best = rng.integers(env.action_space.n), np.log(best_alone(slow, choices_of(present)))
        _, reward, terminated, truncated, info = env.step(action)
        slow.step(*choices_of(present)[action])
        before, value = value, slow.projected_value()
        assert reward == pytest.approx(value - before - log_best, abs=2e-4)
        assert reward == envs.step(np.array([0, action]))[1][1]
        assert (terminated, truncated) == (number + 1 == len(slow.times), False)
        total, unchanging = total + reward, unchanging + log_best
    record = env.unwrapped.simulation.record()
    assert_same_episode(record, slow)
    assert_same_episode(arrivals.score(record.macro, record.pico), slow)
    assert total == pytest.approx(record.value - unchanging, abs=1e-4 if option == "own rate" else 1e-9)
    assert info["utility"] == pytest.approx(record.utility, rel=1e-12)

    played, slow = dc_baselines.play(arrivals, "robust"), SlowDownloads(**case)
    for legs in zip(played.macro.tolist(), played.pico.tolist(), strict=True):
        slow.step(*legs)
    assert_same_episode(played, slow)


@pytest.mark.parametrize("option", ["two bandwidths", "single", "all at once"])
def test_the_columns_are_what_the_slow_account_gives(option):
    case = awkward_case(20, files=7, **OPTIONS[option], candidates=2)
    slow, (env, observation) = SlowDownloads(**case), env_of(Arrivals.from_power(**case))
    for number in range(len(slow.times)):
        choices, files = choices_of(env.unwrapped.simulation.observe()), slow.in_hand
        before, now, best = slow.rates(files, True), slow.transmitting(files), best_alone(slow, choices)
        left = np.array([slow.seconds_left(*pair) for pair in zip(files, before, strict=True)])
        ages = slow.now - slow.times[[file.number for file in files]]
        for action, legs in enumerate(choices):
            newcomer = slow.newcomer(*legs)
            after = slow.rates([*files, newcomer], True)
            blind = slow.rates([*files, newcomer], True, slow.transmitting(files, True))
            seconds, changes = slow.seconds_left(newcomer, after[-1]), np.log(after[:-1] / before)
            expected = {
                "log_rate": np.log(after[-1] / best),
                "log_time": np.log(seconds / 0.1),
                "others": changes.sum(),
                "others_overlap": changes @ (np.minimum(seconds, left) / (ages + left)),
                "paper_gain": np.log(blind).sum() - np.log(before).sum() - np.log(best),
                "two_legs": min(legs) >= 0,
                "repeat": legs in choices[:action],
                "files_per_macro": np.log1p(len(files) / 3),
            }
            for tier, cell in (("macro", newcomer.macro), ("pico", newcomer.pico)):
                expected[f"{tier}_used"] = cell >= 0
                if cell >= 0:
                    width, gain = case.get(f"{tier}_bandwidth_mhz", 10), case.get(f"{tier}_beam_gain_db", 0)
                    waiting = sum(slow.mbit[f.number] - f.got for f in files if cell in (f.macro, f.pico))
                    expected |= {
                        f"{tier}_power": (10 * np.log10(slow.power[number, cell]) + gain + 70) / 20,
                        f"{tier}_efficiency": np.log1p(slow.peak(number, cell, now) / width),
                        f"{tier}_efficiency_all": np.log1p(slow.peak(number, cell, slow.cells) / width),
                        f"{tier}_silent": cell not in now,
                        f"{tier}_waiting": np.log1p(waiting / slow.mbit[number]),
                    }
            seen = {name: column(observation, name)[action] for name in expected}
            assert seen == pytest.approx({name: float(each) for name, each in expected.items()}, abs=3e-4)
        observation = env.step(0)[0]
        slow.step(*choices[0])


def at_rate(mbps, interference_mw=0.0):
    """The dBm that give this peak rate over 10 MHz."""
    return 10 * np.log10((2 ** (mbps / 10) - 1) * (10 ** (NOISE_DBM / 10) + interference_mw))


def test_a_pico_leg_opens_late_and_only_with_two_legs():
    """4 Mbit at 20 + 60 Mbit/s: 1 Mbit in the 50 ms of waiting, then 3 Mbit in 37.5 ms."""
    power = [[at_rate(20), at_rate(60)]] * 2
    arrivals = Arrivals.from_power(power, ["macro", "pico"], [0, 1], backhaul_seconds=0.05, energy_price=0.1)
    record = arrivals.score([0, -1], [0, 0])
    assert record.delay_seconds == pytest.approx([0.0875, 4 / 60])
    assert record.busy_seconds == pytest.approx([0.0875, 0.0375 + 4 / 60])
    assert record.joules == pytest.approx(298 * 0.0875 + 60 * (0.0375 + 4 / 60))
    assert record.utility == pytest.approx(np.sqrt(4 / 0.0875 * 60) * np.exp(-0.05 * record.joules))
    assert record.measures()["watts"] == pytest.approx(150 + 78 + 298 * 0.0875 + 60 * 0.0375)


def test_at_one_instant_a_file_ends_and_a_leg_opens_before_the_next_arrives():
    power = [[at_rate(40), np.nan], [at_rate(1), at_rate(1)], [at_rate(9), at_rate(9)]]
    env, _ = env_of(Arrivals.from_power(power, ["macro", "pico"], [0.3, 0.4, 0.7], backhaul_seconds=0.3))
    assert env.step(0)[4]["files_ended"] == 1
    env.step(0)
    assert env.unwrapped.simulation.observe().transmitting.tolist() == [True, True]


def test_a_deafening_cell_that_falls_silent_leaves_no_rounding_behind():
    power = [[-100, 29, -120], [np.nan, -50, np.nan], [np.nan, np.nan, -60]]
    sizes = [50, 1e-6, 1e-6]
    arrivals = Arrivals.from_power(power, ["macro"] * 3, [0, 0, 0], file_mbit=sizes, drop_seconds=np.inf)
    alone = 10 * np.log2(1 + 10**-0.5)
    assert arrivals.score([0, 1, 2], [-1] * 3).throughput[0] == pytest.approx(alone, rel=1e-8)


def test_every_action_is_legal_and_means_what_the_page_says():
    """Pico 0 is heard with its macro, pico 1 without, and nothing of macro 2."""
    power, tier, parent = [[-70, np.nan, np.nan, -60, -80]], ["macro"] * 3 + ["pico"] * 2, [-1, -1, -1, 0, 1]
    for connectivity, both in (("dual", (0, 0)), ("single", (-1, 0))):
        env, _ = env_of(Arrivals.from_power(power, tier, [0], parent, connectivity=connectivity))
        first = [both, (-1, 0), (0, -1)]
        assert choices_of(env.unwrapped.simulation.observe()) == first + [(-1, 1)] * 3 + first


def batch_mean(values):
    """The mean, and its standard error from 20 batches."""
    means = np.reshape(values, (20, -1)).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(20)


@pytest.mark.parametrize(("load", "share_of_peak"), [(0.2, 0.872), (0.5, 0.657), (0.7, 0.480)])
def test_one_cell_is_a_processor_sharing_queue(load, share_of_peak):
    files, peak = 40_000, 40
    times = np.random.default_rng(1).exponential(4 / peak / load, files).cumsum()
    arrivals = Arrivals.from_power(np.full((files, 1), at_rate(peak)), ["macro"], times, drop_seconds=np.inf)
    record = arrivals.score(np.zeros(files), np.full(files, -1))
    for values, expected in (
        (record.delay_seconds, 4 / peak / (1 - load)),
        (record.throughput / peak, share_of_peak),
    ):
        mean, error = batch_mean(values)
        assert abs(mean - expected) < 3 * error < 0.1 * expected


@pytest.mark.parametrize(("rate", "busy"), [(0.1, 0.1106), (0.25, 0.3244), (0.4, 0.6315)])
def test_two_cells_that_halve_each_other_are_coupled_processors(rate, busy):
    files, rng = 60_000, np.random.default_rng(2)
    wanted = at_rate(10)  # An SINR of 1, which the other cell lowers to √2 − 1.
    unwanted = NOISE_DBM + 10 * np.log10(np.sqrt(2))
    macro = rng.integers(2, size=files)
    power = np.where(macro[:, None] == [0, 1], wanted, unwanted)
    times, sizes = rng.exponential(0.5 / rate, files).cumsum(), rng.exponential(10, files)
    arrivals = Arrivals.from_power(power, ["macro"] * 2, times, file_mbit=sizes, drop_seconds=np.inf)
    record = arrivals.score(macro, np.full(files, -1))
    mean, error = batch_mean(record.delay_seconds)
    assert abs(mean - 1 / (1 - 2 * rate)) < 3 * error < 0.15 * mean
    assert record.busy_share.mean() == pytest.approx(busy, rel=0.025)


def test_a_later_arrival_changes_nothing_that_is_seen_before_it():
    case = awkward_case(3, files=40, backhaul_seconds=0.03, energy_price=0.01)
    case["power_dbm"][:, 0] = -80
    other = {name: np.array(case[name]) for name in ("power_dbm", "arrival_seconds", "file_mbit")}
    other["power_dbm"][25:] += 7
    other["arrival_seconds"][25:] += 0.01
    other["file_mbit"][25:] *= 2
    seen = []
    for arguments in (case, case | {name: array[:30] for name, array in other.items()}):
        env, _ = env_of(Arrivals.from_power(**arguments))
        seen.append([])
        for step in range(25):
            view = vars(env.unwrapped.simulation.observe())
            seen[-1].append({name: each for name, each in view.items() if name not in ("cells", "receiver")})
            seen[-1].append(env.step(step % 6))
    np.testing.assert_equal(seen[0][:-1], seen[1][:-1])
    assert not np.array_equal(seen[0][-1][0], seen[1][-1][0])


def test_a_jam_is_scored_the_same_by_the_environment_and_by_score():
    """It takes several blocks of arrivals, and more room than an episode begins with."""
    arrivals = dc_gym.world("downloads", files=700, drop_seconds=3, backhaul_seconds=0.02).sample(0)
    (env, _), rng = env_of(arrivals), np.random.default_rng(0)
    infos = [env.step(action)[4] for action in rng.integers(12, size=700)]
    record = env.unwrapped.simulation.record()
    np.testing.assert_allclose(
        arrivals.score(record.macro, record.pico).throughput, record.throughput, rtol=1e-7
    )
    assert record.backlog[1:].tolist() == [info["files_in_hand"] for info in infos[:-1]]
    assert record.backlog.max() > 128
    totals = [
        sum(info[key] for info in infos)
        for key in ("files_ended", "files_dropped", "delay_seconds", "joules")
    ]
    assert totals == pytest.approx([700, record.dropped.sum(), record.delay_seconds.sum(), record.joules])
