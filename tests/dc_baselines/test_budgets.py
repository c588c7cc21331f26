"""Stopping work that cannot pause, and bounds on many tuples. `benchmarks/budgets.py` times them."""

import multiprocessing
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import optimize

from dc_baselines import solve, upper_bound
from dc_baselines.exact import columns, relaxation
from dc_baselines.search import climb
from dc_baselines.search.budget import Budget
from dc_gym import Add, Engine, Instance, allocate, scenario
from oracles.optima import crowded_instance, wsr_by_program


def one_macro(users):
    rng = np.random.default_rng(0)
    rates, min_rate = rng.lognormal(3, 1, (users, 5)), rng.uniform(0, 200 / users, users)
    return Instance.from_rates(rates[:, :1], rates[:, 1:], [0] * 4, None, min_rate, 20 * min_rate)


@pytest.fixture
def stuck(monkeypatch):
    """Makes one of SciPy's solvers hang until the test is over, as HiGHS does when it passes its limit."""
    over = threading.Event()

    def make_stuck(name, first=lambda: None):
        monkeypatch.setattr(optimize, name, lambda *_, **__: (first(), over.wait(60), 1 / 0))

    yield make_stuck
    over.set()


@pytest.mark.parametrize("solver", ["linprog", "milp"])
def test_milp_answers_without_a_solver_that_passes_its_limit(solver, stuck):
    instance = crowded_instance(2, users=14, macros=3, picos=5)
    best = solve(instance, "milp")
    stuck(solver)
    solution = solve(instance, "milp", seconds=0.3, by_macros=False)
    assert solve(instance, "local-search").value <= solution.value <= best.bound < solution.bound < np.inf


@pytest.mark.parametrize("solver", ["linprog", "milp"])
def test_ctrl_c_does_not_wait_for_highs(solver, stuck, capfd):
    instance = crowded_instance(2, users=14, macros=3, picos=5)
    solve(instance, "milp")
    stuck(solver, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(instance, "milp", by_macros=False)
    finally:
        signal.signal(signal.SIGINT, before)
    subprocess.run([sys.executable, "-c", "print('heard')"], check=True)
    assert "heard" in capfd.readouterr().out


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_milp_runs_in_a_forked_child_of_a_process_where_highs_has_threads():
    script = """
import multiprocessing, dc_baselines, dc_gym, scipy.optimize
def one():
    return dc_baselines.solve(dc_gym.scenario("small", users=8).sample(0), "milp", "pf").value
scipy.optimize.linprog([1.0], [[1.0]], [1.0], options={"threads": 2})
value = one()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(one).get(60) == value
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_a_crowded_macro_is_climbed_as_any_other(objective, monkeypatch):
    instance = one_macro(250)
    in_a_thread = solve(instance, "local-search", objective)
    monkeypatch.setattr(climb, "_CROWD", 250)
    in_slices = solve(instance, "local-search", objective)
    assert in_a_thread.association.tolist() == in_slices.association.tolist()
    assert in_a_thread.evaluations == in_slices.evaluations


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("seconds", [0, 0.05])
def test_a_search_that_is_cut_short_leaves_a_sound_state(objective, seconds):
    instance = one_macro(3000)
    engine = climb.climb_from(instance, objective, None, Budget(seconds)).engine
    assert engine.value == allocate(instance, engine.association, objective).value
    assert (engine.association >= 0).sum() >= (3000 if objective == "pf" else 100)


def test_the_default_start_holds_whoever_fits_when_tried_one_by_one():
    for seed in range(20):
        instance = crowded_instance(seed, users=12)
        strength = np.maximum(instance.tuple_macro_rate, instance.tuple_pico_rate)
        engine = Engine(instance)
        for user in np.argsort(-strength.max(axis=1), kind="stable")[: instance.covered.sum()].tolist():
            move = Add(user, int(instance.tuple_pico[user, strength[user].argmax()]))
            if engine.gain(move) > -np.inf:
                engine.apply(move)
        start = solve(instance, "local-search", evaluations=int(instance.covered.sum()))
        assert start.association.tolist() == engine.association.tolist()


def test_the_lp_bound_on_every_tuple_is_exact_and_uses_few_of_them(monkeypatch):
    instance = scenario("overload", users=16, picos_per_macro=10, candidates="all").sample(0, "validation")
    instance = instance.replace(tuple_cost=np.random.default_rng(0).normal(0, 5, instance.tuple_pico.shape))
    sizes, program = [], relaxation.wsr_program
    monkeypatch.setattr(
        relaxation, "wsr_program", lambda *given: sizes.append(given[1].size) or program(*given)
    )
    monkeypatch.setattr(columns, "_FIRST", 2)
    assert upper_bound(instance) == pytest.approx(wsr_by_program(instance, relaxed=True), rel=1e-7)
    assert len(sizes) > 1 and max(sizes) < instance.tuple_pico.size / 3


def test_the_price_bound_loses_nothing_by_starting_from_few_tuples(monkeypatch):
    instance = scenario("small", picos_per_macro=10, candidates="all").sample(0, "validation")
    bounds = []
    for first in (1, instance.n_slots):
        monkeypatch.setattr(columns, "_FIRST", first)
        bounds.append(upper_bound(instance, "pf"))
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-4 * instance.n_users)
