"""Every method and bound on instances whose tuples have costs of either sign."""

import numpy as np
import pytest

from dc_baselines import solve, upper_bound
from dc_baselines.solver import METHODS
from dc_gym import Engine, Instance, scenario
from oracles.allocators import brute_force
from oracles.instances import awkward_instance
from oracles.moves import every_move
from oracles.optima import crowded_instance, drawn_instances, wsr_by_program


def with_costs(instance, seed, size=3.0):
    """Odd seeds draw round costs, for ties. A user's tuples at one macro get different macro rates."""
    rng, shape = np.random.default_rng(seed), instance.tuple_pico.shape
    cost = rng.choice([-2, -1, 0, 0, 0.5, 1], shape) if seed % 2 else rng.normal(0, 1, shape)
    macro_rate = instance.tuple_macro_rate * rng.choice([0.5, 1, 1], shape)
    return instance.replace(tuple_cost=size * cost, tuple_macro_rate=macro_rate)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("make", [awkward_instance, crowded_instance])
def test_milp_equals_brute_force_and_no_method_passes_it(make, objective):
    for seed in range(12):
        instance = with_costs(make(seed, users=4, macros=1 + seed % 2, picos=3), seed, 3 ** (seed % 3 - 1))
        optimum = brute_force(instance, objective)[0]
        assert optimum <= upper_bound(instance, objective)
        for by_macros in (True, False):
            exact = solve(instance, "milp", objective, by_macros=by_macros)
            assert exact.value == pytest.approx(optimum, rel=1e-5, abs=1e-5)
            assert optimum <= exact.bound <= optimum + 1e-4 * max(abs(optimum), 1)
        for name, method in METHODS.items():
            if objective in method.objectives:
                assert solve(instance, name, objective).value <= optimum + 1e-9, (name, seed)


def test_milp_and_the_lp_bound_match_the_textbook_program():
    for seed, plain in enumerate(drawn_instances()):
        instance = with_costs(plain, seed, 10)
        assert upper_bound(instance) == pytest.approx(wsr_by_program(instance, relaxed=True), rel=1e-7)
        optimum, nobody = wsr_by_program(instance), [-1] * instance.n_users
        for by_macros in (True, False):
            exact = solve(instance, "milp", start=nobody, by_macros=by_macros)
            assert (exact.value, exact.bound) == pytest.approx((optimum, optimum), rel=1e-5)
        for walk in ("anneal", "tabu"):
            assert solve(instance, walk).value > 0.995 * optimum


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("forbidding", [0, 1e25])
def test_local_search_ends_in_a_local_optimum(objective, forbidding):
    for seed in range(30):
        instance = with_costs(awkward_instance(seed, users=14, macros=5, picos=7, candidates=3), seed)
        instance = instance.replace(tuple_cost=instance.tuple_cost + np.array([0, forbidding, 0]))
        start = solve(instance, "random", objective, seed=seed).association
        climbed = solve(instance, "local-search", objective, start=start)
        engine = Engine(instance, objective, climbed.association)
        assert max(map(engine.gain, every_move(instance, climbed.association, objective))) < 1e-6
        for walk in ("anneal", "tabu"):
            assert (
                solve(instance, walk, objective, start=start, evaluations=2000).value > climbed.value - 1e-9
            )


@pytest.mark.parametrize("method", ["gels", "local-search", "anneal", "tabu", "lp-round", "milp"])
def test_a_tuple_of_no_value_is_held_for_its_negative_cost(method):
    """One user has no weight, one may have no rate, and one is worth less than it costs."""
    instance = Instance.from_rates(
        [[4], [4], [4]], [[1], [1], [1]], [0], [0, 1, 1], max_rate=[9, 0, 9], cost=[[-2], [-3], [6]]
    )
    solution = solve(instance, method)
    assert (solution.association.tolist(), solution.value) == ([0, 0, -1], 5)
    assert upper_bound(instance) == pytest.approx(5)


def test_milp_serves_nobody_rather_than_keep_a_start_that_loses():
    instance = Instance.from_rates([[4]], [[1]], [0], cost=[[6]])
    solution = solve(instance, "milp", start=[0])
    assert (solution.value, solution.bound) == (0, 0)


def test_single_cell_methods_choose_without_costs_and_are_scored_with_them():
    plain = scenario("small").sample(0, "validation")
    priced = plain.replace(tuple_cost=np.random.default_rng(0).normal(0, 3, plain.tuple_pico.shape))
    for method in ("ospa", "single", "biased", "max-sinr"):
        free, paid = solve(plain, method, "pf"), solve(priced, method, "pf")
        assert paid.association.tolist() == free.association.tolist()
        cost = priced.tuple_cost[priced.tuple_pico == paid.association[:, None]].sum()
        assert paid.value == pytest.approx(free.value - cost)


def test_a_user_below_its_minimum_pays_a_cost_and_earns_none():
    """Three users share a macro of 9 equally. Only the first meets its minimum."""
    instance = Instance.from_rates([[9]] * 3, [[0]] * 3, [0], min_rate=[3, 4, 4], cost=[[-10], [-100], [1]])
    assert solve(instance, "max-sinr").value == pytest.approx(3 + 10 - 1)
