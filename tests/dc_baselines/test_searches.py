import dataclasses
import itertools
import signal
import types

import numpy as np
import pytest

import dc_gym
from dc_baselines import solve
from dc_baselines.search import budget
from dc_gym import Engine, Instance, allocate
from oracles.instances import awkward_instance
from oracles.moves import every_move

SEARCHES = ["local-search", "anneal", "tabu"]
WALKS = ["anneal", "tabu"]
OBJECTIVES = ["wsr", "pf"]


@pytest.fixture(scope="module")
def city():
    return dc_gym.scenario("overload-57").sample(0, "validation")


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_local_search_takes_the_best_move_until_none_gains(objective):
    """Continuous rates and no maximum, so that no two moves tie."""
    for seed in range(6):
        instance = dc_gym.scenario("mixed", users=14).sample(seed, "validation").replace(max_rate=None)
        start = solve(instance, "random", objective, seed=seed).association
        engine = Engine(instance, objective, start)
        while (
            engine.gain(best := max(every_move(instance, engine.association, objective), key=engine.gain))
            > 1e-7
        ):
            engine.apply(best)
        assert solve(instance, "local-search", objective, start=start).value == pytest.approx(
            engine.value, 1e-9
        )


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_local_search_leaves_no_gain_on_awkward_instances(objective):
    for seed in range(30):
        instance = awkward_instance(seed, users=14, macros=5, picos=7, candidates=3)
        start = solve(instance, "random", objective, seed=seed).association
        association = solve(instance, "local-search", objective, start=start).association
        engine = Engine(instance, objective, association)
        assert max(map(engine.gain, every_move(instance, association, objective))) < 1e-6


@pytest.mark.parametrize("method", WALKS)
@pytest.mark.parametrize("scenario", ["overload", "mixed"])
def test_walks_come_near_the_optimum(method, scenario):
    instances = [dc_gym.scenario(scenario).sample(seed, "train") for seed in range(8)]
    optima = np.array([solve(each, "milp").value for each in instances])
    walked = np.mean([solve(each, method, evaluations=100_000).value for each in instances] / optima)
    climbed = np.mean([solve(each, "local-search").value for each in instances] / optima)
    assert max(climbed, 0.998) < walked <= 1 + 1e-6


@pytest.mark.parametrize("method", WALKS)
def test_walks_leave_a_local_optimum_under_pf(method):
    """Each user is alone on its weaker macro. Moving either one first halves both their rates."""
    instance = Instance.from_rates([[10, 11], [11, 10]], np.zeros((2, 2)), [0, 1])
    assert solve(instance, "local-search", "pf", start=[0, 1]).association.tolist() == [0, 1]
    options = {"temperature": 10} if method == "anneal" else {}
    assert solve(instance, method, "pf", start=[0, 1], **options).association.tolist() == [1, 0]


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_more_evaluations_are_never_worse_and_none_is_overspent(city, method, objective):
    start = solve(city, "random", objective)
    values = [start.value]
    for evaluations in (0, 1, 50, 3000, 30_000, 40_000):
        solution = solve(city, method, objective, start=start.association, evaluations=evaluations)
        assert solution.evaluations <= evaluations
        assert method == "local-search" or solution.evaluations == evaluations
        values.append(solution.value)
    assert values[1] == values[0] < values[-1]
    assert np.diff(values).min() > -1e-8
    assert solve(city, method, objective, evaluations=10).evaluations <= 10


@pytest.mark.parametrize("method", WALKS)
def test_a_seed_gives_one_answer_in_any_unit(city, method):
    scaled = {
        name: 1024 * getattr(city, name)
        for name in ("tuple_macro_rate", "tuple_pico_rate", "min_rate", "max_rate")
    }
    in_kbit = dataclasses.replace(city, **scaled)
    one, same, other = (
        solve(instance, method, seed=seed, evaluations=40_000).association.tolist()
        for instance, seed in ((city, 1), (in_kbit, 1), (city, 2))
    )
    assert one == same != other


@pytest.mark.parametrize("method", WALKS)
def test_a_budget_in_seconds_stops_the_same_search(city, method, monkeypatch):
    """The clock here ticks a millisecond each time that it is read."""
    ticks = itertools.count()
    monkeypatch.setattr(budget, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks) / 1000))
    solve(city, method, evaluations=0)
    began = next(ticks)
    timed = solve(city, method, seconds=0.02)
    assert 20 <= next(ticks) - began <= 25
    assert timed.evaluations > solve(city, "local-search").evaluations
    assert (
        timed.association.tolist() == solve(city, method, evaluations=timed.evaluations).association.tolist()
    )


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("method", WALKS)
def test_ctrl_c_stops_a_search(city, method):
    solve(city, method, evaluations=0)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            solve(city, method, evaluations=10**15)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def test_the_annealer_draws_only_tuples_of_positive_weight(city):
    start = solve(city, "local-search").association
    proposal = np.zeros(city.tuple_pico.shape)
    assert solve(city, "anneal", start=start, proposal=proposal).association.tolist() == start.tolist()
    proposal[:, 0] = 1
    solution = solve(city, "anneal", start=start, proposal=proposal, evaluations=50_000)
    assert solution.value > allocate(city, start).value
    moved = (solution.association != start) & (solution.association >= 0)
    assert (solution.association == city.tuple_pico[:, 0])[moved].all()


def test_under_pf_a_start_is_completed_with_strongest_picos():
    instance = Instance.from_rates([[9, 1], [1, 9], [0, 0]], [[1, 2], [2, 1], [0, 0]], [0, 1])
    assert solve(instance, "anneal", "pf", start=[-1, 1, -1], evaluations=0).association.tolist() == [
        1,
        1,
        -1,
    ]
