"""`play`, the built-in controllers, their tuning, and the ceiling."""

import numpy as np
import pytest

import dc_gym
from dc_baselines import ceiling, play, solve, tune
from dc_baselines.controllers.frames.reserve import Reserve
from dc_baselines.solver import METHODS
from dc_gym import InputError, Trace
from oracles.allocators import brute_force
from oracles.frames import Account

each_objective = pytest.mark.parametrize("objective", ["wsr", "pf"])
SHORT = dc_gym.world("streams", frames=30)


class Recorder:
    """Wishes at random, and remembers what it saw."""

    def reset(self):
        self.rng, self.frames, self.wishes = np.random.default_rng(0), [], []

    def act(self, frame):
        self.frames.append(frame)
        self.wishes.append(self.rng.integers(-1, 5, len(frame.previous)).tolist())
        return self.wishes[-1]


@each_objective
@pytest.mark.parametrize("seed", range(200, 206))
def test_play_agrees_with_the_slow_account(objective, seed):
    account, recorder = Account(seed, objective), Recorder()
    played = play(account.trace(), recorder, objective)
    associations, values, utility = account.score(recorder.wishes)
    assert played.associations.tolist() == associations
    assert [*played.values, played.utility] == pytest.approx([*values, utility], abs=2e-5, rel=1e-6)
    for frame in recorder.frames[1:]:
        assert frame.previous.tolist() == account.previous(frame.index, associations[frame.index - 1])
        assert frame.last_rates.tolist() == (played.rates[frame.index - 1] * (frame.previous >= 0)).tolist()


@each_objective
@pytest.mark.parametrize("seed", [0, 3, 6])
def test_milp_earns_each_frames_optimum_and_nobody_passes_the_ceiling(objective, seed):
    trace, optima = Account(seed, objective, frames=3, users=4).trace(), []

    class Exact:
        def act(self, frame):
            optima.append(brute_force(frame.instance, objective)[0] + frame.offset)
            return solve(frame.instance, "milp", objective)

    played = play(trace, Exact(), objective)
    assert played.values == pytest.approx(optima, abs=1e-4)
    best = ceiling(trace, objective, seconds=10)
    methods = [name for name, method in METHODS.items() if objective in method.objectives]
    for name in ["guard", "reserve", *methods]:
        budget = {"evaluations": 2000} if name in ("anneal", "tabu") else {}
        assert (
            play(trace, name, objective, **budget).utility <= best + 1e-6 <= ceiling(trace, objective) + 2e-6
        )


@pytest.mark.parametrize(("delay", "served"), [(0, [0, -1, 0]), (1, [0, 0, 0])])
def test_a_solvers_left_out_user_keeps_hoping_only_under_inexact_reports(delay, served):
    trace = Trace.from_rates(np.ones((3, 1, 1)), np.full((3, 1, 1), 9), [0], min_rate=2, report_delay=delay)
    answers = iter([[0], [-1], [0]])
    assert play(trace, lambda instance: next(answers)).associations[:, 0].tolist() == served

    class Controller:
        def act(self, frame):
            return [-1 if frame.index == 1 else 0]

    assert play(trace, Controller()).associations[:, 0].tolist() == [0, -1, 0]


def test_a_solver_starts_from_the_opening_repair():
    trace = SHORT.sample(0)
    first = dc_gym.repair(next(trace.instances()), next(trace.instances()).tuple_pico[:, 0])
    played = play(trace, lambda instance, start, seed: start if seed else first)
    assert played.changes.sum() == 0 and 0 < (played.associations[-1] >= 0).sum() < (first >= 0).sum()


@each_objective
def test_with_neutral_settings_the_rules_are_local_search(objective):
    trace = dc_gym.world(SHORT, stall_seconds=0).sample(1)
    expected = play(trace, "local-search", objective).associations
    np.testing.assert_array_equal(play(trace, "guard", objective, newcomer_factor=1).associations, expected)
    np.testing.assert_array_equal(play(trace, Reserve(), objective).associations, expected)


def test_reserve_keeps_no_reserve_where_a_stall_is_free():
    trace = dc_gym.world(SHORT, stall_seconds=0).sample(0)
    assert play(trace, "reserve").values.tolist() == play(trace, "local-search").values.tolist()


def test_reserve_moves_one_user_aside_to_save_another():
    """The second user hears only pico 0, which then holds just one. The first also hears pico 1."""
    pico_rate = [[[90, 30], [90, 0]], [[19, 12], [11, 0]]]
    trace = Trace.from_rates(np.zeros((2, 2, 1)), pico_rate, [0, 0], min_rate=10, max_rate=10)
    assert play(trace, "local-search").associations.tolist() == [[0, 0], [0, -1]]
    assert play(trace, Reserve()).associations.tolist() == [[0, 0], [1, 0]]


def test_guard_keeps_a_user_whom_it_would_not_admit():
    """At half its rates the user fits only in the second frame."""
    trace = Trace.from_rates(np.zeros((3, 1, 1)), [[[15]], [[21]], [[11]]], [0], min_rate=10)
    assert play(trace, "guard", newcomer_factor=0.5).associations[:, 0].tolist() == [-1, 0, 0]


def test_the_shipped_rules_rank_as_the_manual_says():
    traces = [dc_gym.world("streams").sample(seed, "validation") for seed in range(6)]
    reserve, guard, alone = (
        np.mean([play(trace, name).utility for trace in traces])
        for name in ("reserve", "guard", "local-search")
    )
    assert reserve > 1.05 * guard > 1.3 * alone


def a3_picos(power, frame_seconds=0.2, **settings):
    """Macro A has picos 0 and 1, and macro B has picos 2 and 3."""
    tier, parent = ["macro"] * 2 + ["pico"] * 4, [-1, -1, 0, 0, 1, 1]
    gaps = {"pico_gap_seconds": 0, "macro_gap_seconds": 0}
    trace = Trace.from_power(
        np.array(power)[:, None], tier, parent=parent, frame_seconds=frame_seconds, **gaps
    )
    return play(trace, "a3", "pf", macro_weight=1, **settings).associations[:, 0].tolist()


def test_a3_on_a_hand_worked_trace():
    power = [
        [-70, -85, -70, -80, -60, -65],  # Pico 2 is the strongest, but with its macro it sums to 5 dB less.
        [-70, -85, -70, -68, -60, -65],  # Pico 1 is better, but not by 3 dB.
        [-70, -85, -70, -66, -60, -65],  # Now it is, and its timer starts.
        [-70, -85, -70, -70, -60, -65],  # It stops.
        [-70, -85, -70, -66, -60, -65],  # It starts again,
        [-70, -85, -70, -66, -60, -65],  # is at 0.2 s,
        [-70, -85, -70, -66, -60, -65],  # and fires at 0.4 s.
        [-70, -72, -70, -66, -60, -65],  # Macro B is weaker than A, but with pico 2 it leads by 4 dB,
        [-70, -72, -70, -66, -60, -65],
        [-70, -72, -70, -66, -60, -65],  # and that fires too.
    ]
    assert a3_picos(power, offset_db=3, time_to_trigger_seconds=0.4, filter_k=0) == [0] * 6 + [1] * 3 + [2]


@pytest.mark.parametrize(
    ("time_to_trigger", "offset", "k", "frame_seconds", "frames"),
    [(0.48, 3, 4, 0.5, 1), (0.16, 2, 1, 0.04, 4)],
)
def test_a3_starts_a_filter_at_a_cells_first_measurement(time_to_trigger, offset, k, frame_seconds, frames):
    """So a neighbour that appears 6 dB stronger waits only for the time to trigger."""
    power = [[-60, -99, -80, other, -99, -99] for other in [np.nan] * 4 + [-74] * 8]
    picos = a3_picos(
        power, frame_seconds, offset_db=offset, time_to_trigger_seconds=time_to_trigger, filter_k=k
    )
    assert picos.index(1) == 4 + frames


def test_a3_is_no_weaker_than_following_the_strongest_cell():
    traces = [dc_gym.world("moving").sample(seed, "test") for seed in range(4)]
    a3, strongest = (np.mean([play(each, name).utility for each in traces]) for name in ("a3", "max-sinr"))
    assert a3 > strongest


def test_a3_with_one_leg_takes_the_strongest_cell_of_either_tier():
    power = np.array([[-70, -80], [-70, -74], [-70, -72], [-60, -72]])[:, None]
    trace = Trace.from_power(power, ["macro", "pico"], connectivity="single")
    settings = {"offset_db": 3, "time_to_trigger_seconds": 0, "filter_k": 0, "pico_offset_db": 6}
    assert play(trace, "a3", "pf", **settings).associations[:, 0].tolist() == [1, 1, 0, 1]  # 1 is the macro.


def test_a3_filters_powers_in_decibels():
    """At K = 4 a sample weighs a half, so pico 1 reads -80, -72, -68 and -66, against -70 + 3."""
    power = [[-70, -80, -70, other, -99, -99] for other in (-80, -64, -64, -64)]
    assert a3_picos(power, offset_db=3, time_to_trigger_seconds=0, filter_k=4) == [0, 0, 0, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_of_a_controllers_file_opens(fixtures, version):
    trace = SHORT.sample(0)
    assert (
        play(trace, fixtures / f"controller-v{version}.toml").utility
        == play(trace, "guard", newcomer_factor=0.7).utility
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trace: play(SHORT, "reserve"), "must be a Trace"),
        (lambda trace: play(trace, "reserv"), "Did you mean 'reserve'"),
        (lambda trace: play(trace, "guard", factor=1), "newcomer_factor"),
        (lambda trace: play(trace, "gels", "pf"), "gels serves only the objective 'wsr'"),
        (lambda trace: play(trace, lambda instance: [0]), "shape"),
        (lambda trace: play(Account(0, "wsr").trace(), "a3"), "a3 needs powers"),
        (lambda trace: tune("moving", "guard"), "nothing to tune"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(SHORT.sample(0))
