"""`milp` against brute force, outside optima and its own second formulation; and `lp-round`."""

import dataclasses
import types

import numpy as np
import pytest

from dc_baselines import solve, upper_bound
from dc_baselines.exact import bundles, macros
from dc_baselines.exact.bracket import Bracket, is_tight
from dc_baselines.methods import milp
from dc_gym import InfeasibleError, Instance, scenario
from oracles.allocators import brute_force
from oracles.instances import awkward_instance
from oracles.optima import crowded_instance, drawn_instances, optimum_cases, wsr_by_program


def assert_proves(solution, instance, optimum):
    assert solution.value <= optimum + 1e-9 * abs(optimum) and optimum <= solution.bound
    assert is_tight(instance, solution.objective, solution.value, solution.bound)


def test_it_matches_the_reference_optima(shared):
    for instance, case in optimum_cases(shared):
        solution = solve(instance, "milp")
        assert solution.value == pytest.approx(case["optimum"], rel=1e-5)
        assert solution.bound == pytest.approx(case["optimum"], rel=1e-5)


def test_it_matches_the_textbook_program():
    for instance in drawn_instances():
        solution, optimum = solve(instance, "milp"), wsr_by_program(instance)
        assert (solution.value, solution.bound) == pytest.approx((optimum, optimum), rel=1e-5)


@pytest.mark.parametrize("make", [awkward_instance, crowded_instance])
@pytest.mark.parametrize("seed", range(12))
def test_it_matches_brute_force(make, seed):
    instance = make(seed, users=5, macros=1 + seed % 3, picos=3)
    optimum = brute_force(instance)[0]
    assert_proves(solve(instance, "milp"), instance, optimum)
    assert_proves(solve(instance, "milp", by_macros=False), instance, optimum)


@pytest.mark.parametrize("seed", range(12))
def test_pf_matches_brute_force_without_help_from_local_search(seed, monkeypatch):
    def no_climb(instance, objective, *_):
        return types.SimpleNamespace(engine=solve(instance, "random", objective))

    monkeypatch.setattr(milp, "climb_from", no_climb)
    instance = awkward_instance(seed, users=6, macros=1 + seed % 3, picos=3)
    assert_proves(solve(instance, "milp", "pf"), instance, brute_force(instance, "pf")[0])


def test_set_packing_closes_the_gaps_that_prices_leave(monkeypatch):
    instances = [crowded_instance(seed, users=14, macros=3, picos=5, candidates=4) for seed in range(24)]
    by_tuples = [solve(instance, "milp", by_macros=False) for instance in instances]
    packings, solve_milp = [], macros.solve_milp
    monkeypatch.setattr(macros, "solve_milp", lambda *given: packings.append(1) or solve_milp(*given))
    monkeypatch.setattr(milp, "close_wsr", lambda *_: pytest.fail("the bound by macros left a gap"))
    for instance, other in zip(instances, by_tuples, strict=True):
        solution = solve(instance, "milp")
        assert other.value <= solution.bound and solution.value <= other.bound
        assert solution.value == pytest.approx(other.value, rel=1e-5)
    assert len(packings) >= 3


@pytest.mark.parametrize(("module", "limit"), [(bundles, "_MOST"), (macros, "_MOST_LISTED")])
def test_past_a_limit_on_listing_the_other_formulation_finishes(module, limit, monkeypatch):
    instances = [crowded_instance(seed, users=14, macros=3, picos=5, candidates=4) for seed in range(8)]
    optima = [solve(instance, "milp").value for instance in instances]
    monkeypatch.setattr(module, limit, 1)
    for instance, optimum in zip(instances, optima, strict=True):
        assert_proves(solve(instance, "milp"), instance, optimum)


@pytest.mark.parametrize("by_macros", [True, False])
@pytest.mark.parametrize(("excess", "served"), [(0, 2), (1e-10, 1), (1e-8, 1)])
def test_an_exact_fit_is_taken_and_a_near_one_is_not(by_macros, excess, served):
    """Two users each need half of the macro, plus `excess`, which is within the tolerance of HiGHS."""
    rate = 5 * (1 + excess)
    instance = Instance.from_rates([[10], [10]], [[0], [0]], parent=[0], min_rate=rate, max_rate=rate)
    assert_proves(solve(instance, "milp", by_macros=by_macros), instance, served * rate)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("options", [{}, {"by_macros": False}, {"objective": "pf"}])
def test_the_unit_of_rate_changes_nothing(unit, options):
    instance = crowded_instance(2, users=14, macros=3, picos=5, candidates=4)
    rates = ("tuple_macro_rate", "tuple_pico_rate", "min_rate", "max_rate")
    scaled = dataclasses.replace(instance, **{name: getattr(instance, name) * unit for name in rates})
    value = solve(instance, "milp", **options).value
    expected = value + instance.covered.sum() * np.log(unit) if "objective" in options else value * unit
    assert_proves(solve(scaled, "milp", **options), scaled, expected)


@pytest.mark.parametrize("options", [{}, {"by_macros": False}, {"objective": "pf"}])
def test_whenever_time_ends_the_optimum_is_between_value_and_bound(options):
    instance = scenario("overload").sample(0, "validation")
    best = solve(instance, "milp", options.get("objective"))
    for seconds in (0, 0.002, 0.01, 0.03, 0.2):
        solution = solve(instance, "milp", seconds=seconds, **options)
        assert solution.value <= best.bound and best.value <= solution.bound < np.inf


def test_the_answer_is_never_worse_than_its_start():
    instance = scenario("overload").sample(1, "validation")
    best = solve(instance, "milp")
    assert solve(instance, "milp", seconds=0).value < best.value
    assert solve(instance, "milp", seconds=0, start=best.association).value == best.value
    with pytest.raises(InfeasibleError):
        solve(instance, "milp", start=instance.tuple_pico[:, 0])


def test_a_bound_that_an_association_refutes_is_dropped():
    instance = scenario("overload").sample(1, "validation")
    first, best = solve(instance, "greedy"), solve(instance, "milp")
    bracket = Bracket(instance, first, 2 * best.value)
    bracket.tighten((first.value + best.value) / 2)
    bracket.offer(best.association)
    assert bracket.bound == 2 * best.value


def test_lp_round_takes_what_the_relaxation_prefers_where_greedy_takes_the_largest():
    """User 0 fills the macro for 10. Users 1 and 2 take half of it each, for 6 each."""
    rates = [10, 6, 6]
    instance = Instance.from_rates([[10], [12], [12]], [[0]] * 3, parent=[0], min_rate=rates, max_rate=rates)
    solution = solve(instance, "lp-round", local_search=False)
    assert solve(instance, "greedy").value == 10
    assert solution.association.tolist() == [-1, 0, 0]
    assert (solution.value, solution.bound) == pytest.approx((12, 12))


def test_lp_round_gains_from_local_search_and_beats_gels_under_overload():
    instance = scenario("overload-57").sample(0, "validation")
    plain, improved = solve(instance, "lp-round", local_search=False), solve(instance, "lp-round")
    assert solve(instance, "gels").value < plain.value < improved.value
    assert improved.bound == upper_bound(instance)
