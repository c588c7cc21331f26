"""`wsr-frames`, which needs no torch."""

import gymnasium
import numpy as np
import pytest

import dc_agents
import dc_gym
from dc_baselines import Expert, play
from dc_gym import InputError, Trace
from oracles.without_torch import run_without_torch


def test_it_beats_guard_at_a_size_and_load_that_it_never_saw():
    trace = dc_gym.world("streams", rings=1, users=200, frames=40).sample(0, "validation")
    assert play(trace, dc_agents.load("wsr-frames")).utility > 1.05 * play(trace, "guard").utility


def test_its_version_never_changes():
    trace = dc_gym.world("streams", frames=20).sample(0, "validation")
    assert play(trace, dc_agents.load("wsr-frames-v0")).utility == pytest.approx(343.541039)


def test_in_a_crowd_its_runs_of_moves_earn_nearly_what_single_moves_do():
    """Scoring every move again after each one earns 443.2, and takes twenty times as long."""
    trace = dc_gym.world("streams", users=480, min_rate=(200 / 480, 800 / 480), frames=2).sample(1)
    assert play(trace, dc_agents.load("wsr-frames")).utility > 0.97 * 443.2


def test_the_units_of_rate_and_weight_change_no_choice():
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(3, 0.7, (12, 6)) + rng.normal(0, 0.2, (15, 12, 6)))
    terms = {"min_rate": rng.uniform(10, 30, 12), "max_rate": np.full(12, 33.0)}
    one, other = (
        play(
            Trace.from_rates(
                *np.split(unit * rates, [2], axis=2),
                [0, 0, 1, 1],
                weight=unit**2,
                **{name: unit * each for name, each in terms.items()},
            ),
            dc_agents.load("wsr-frames"),
        ).associations
        for unit in (1, 1024)
    )
    assert (one >= 0).any()
    assert one.tolist() == other.tolist()


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 1},
        {"picos_per_macro": 0},
        {"demand": "paper"},
        {"min_rate": 0, "max_rate": "inf"},
        {"stay_seconds": 1, "idle_seconds": 20},
        {"speeds_kmh": 0, "stall_seconds": 0, "change_cost": 5},
        {"report_delay": 1, "report_error_db": 2},
    ],
    ids=str,
)
def test_it_earns_on_awkward_worlds(settings):
    trace = dc_gym.world("streams", frames=10, **settings).sample(1, "validation")
    assert play(trace, dc_agents.load("wsr-frames")).utility > 0.7 * play(trace, "guard").utility


def test_it_is_an_expert_and_no_solver():
    controller, env = dc_agents.load("wsr-frames"), gymnasium.make("dc_gym/WSRFrames-v0", world={"frames": 6})
    env.reset(seed=0)
    expert = Expert(controller)
    rewards = [env.step(expert.act(env))[1] for _ in range(6)]
    assert rewards == pytest.approx(play(env.unwrapped.trace, controller).values.tolist())
    with pytest.raises(InputError, match="decides over time"):
        controller.solve(env.unwrapped.instance)
    with pytest.raises(InputError, match="not trained over time"):
        dc_agents.load("wsr").act(env.unwrapped.frame)


def test_it_is_compared_with_no_torch_and_under_its_version(tmp_path):
    arguments = [
        "compare",
        "--world",
        "streams",
        "--set",
        "frames=3",
        "--instances",
        "2",
        "--methods",
        "wsr-frames",
    ]
    done = run_without_torch(arguments, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "wsr-frames is wsr-frames-v0." in done.stdout
    assert "failed" not in done.stdout
