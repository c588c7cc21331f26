"""Bounds hold against brute force and against every method, however the solver behind them fares."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from dc_baselines import ceiling, solve, upper_bound
from dc_baselines.exact.bracket import gap
from dc_baselines.exact.bundles import list_bundles
from dc_baselines.exact.macro_search import price_bundles, search_macro
from dc_baselines.exact.price_bound import pf_relaxation
from dc_baselines.exact.price_descent import descend
from dc_baselines.exact.relaxation import lp_relaxation
from dc_baselines.solver import METHODS
from dc_gym import InputError, Instance, scenario, world
from dc_gym.engine.core import loaded_state
from oracles.allocators import brute_force, value_or_none
from oracles.instances import awkward_instance
from oracles.optima import crowded_instance, drawn_instances, optimum_cases, wsr_by_program


def test_the_lp_bound_of_two_users_of_whom_one_fits():
    """Each needs 0.6 of the macro. The relaxation serves one and two thirds of them, and fills the macro."""
    instance = Instance.from_rates([[10], [10]], [[0], [0]], parent=[0], min_rate=6, max_rate=6)
    assert upper_bound(instance) == upper_bound(instance, seconds=0) == pytest.approx(10)
    assert upper_bound(instance, seconds=60) == pytest.approx(6, rel=5e-6)


def test_the_price_bound_lets_no_user_buy_more_than_a_whole_cell():
    """A lone user with two picos can have 2 + 6; without the cap it would buy both picos' worth."""
    instance = Instance.from_rates([[2]], [[6, 5]], parent=[0, 0])
    assert upper_bound(instance, "pf") == pytest.approx(np.log(8), abs=1e-6)


def test_the_lp_bound_matches_the_reference_cases(shared):
    for instance, case in optimum_cases(shared):
        assert upper_bound(instance) == pytest.approx(case["lp_bound"], rel=1e-7)


def test_the_lp_bound_is_the_value_of_the_textbook_relaxation():
    for instance in drawn_instances():
        assert upper_bound(instance) == pytest.approx(wsr_by_program(instance, relaxed=True), rel=1e-7)


def test_the_price_bound_is_the_value_of_the_convex_relaxation():
    cvxpy = pytest.importorskip("cvxpy")
    instance = scenario("small").sample(0, "validation")
    held, macro_share, pico_share = (cvxpy.Variable(instance.tuple_pico.shape, nonneg=True) for _ in range(3))
    rate = cvxpy.multiply(instance.tuple_macro_rate, macro_share)
    rate += cvxpy.multiply(instance.tuple_pico_rate, pico_share)
    at_macro = [instance.parent[instance.tuple_pico] == macro for macro in range(instance.n_macros)]
    at_pico = [instance.tuple_pico == pico for pico in range(instance.n_picos)]
    rules = [cvxpy.sum(held, axis=1) == 1, macro_share <= held, pico_share <= held]
    rules += [cvxpy.sum(macro_share[there]) <= 1 for there in at_macro]
    rules += [cvxpy.sum(pico_share[there]) <= 1 for there in at_pico if there.any()]
    problem = cvxpy.Problem(cvxpy.Maximize(-cvxpy.sum(cvxpy.rel_entr(held, rate))), rules)
    problem.solve("CLARABEL")
    value = problem.solution.opt_val
    assert -1e-6 <= gap(instance, "pf", value, upper_bound(instance, "pf")) < 1e-4


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), crowded=st.booleans(), objective=st.sampled_from(["wsr", "pf"]))
def test_no_method_exceeds_a_bound(seed, crowded, objective):
    instance = (crowded_instance if crowded else awkward_instance)(seed, users=8)
    solutions = {
        name: solve(
            instance, name, objective, **{"evaluations": 3000} if "evaluations" in method.arguments else {}
        )
        for name, method in METHODS.items()
        if objective in method.objectives
    }
    bounds = [solution.bound for solution in solutions.values() if solution.bound is not None]
    bounds += [solve(instance, "milp", objective, seconds=seconds).bound for seconds in (0, 0.004, 0.015)]
    bounds += [upper_bound(instance, objective)]
    assert np.isfinite(bounds).all()
    for name, solution in solutions.items():
        assert solution.value <= min(bounds), name


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("seed", range(6))
def test_no_association_with_a_tuple_beats_the_bound_less_its_loss(seed, objective):
    instance = crowded_instance(seed, users=4, picos=3)
    relaxation = (lp_relaxation if objective == "wsr" else pf_relaxation)(instance)
    for entry, loss in zip(relaxation.tuples, relaxation.loss, strict=True):
        choices = [
            [*picos[picos >= 0], *[-1] * int(objective == "wsr" or picos[0] < 0)]
            for picos in instance.tuple_pico
        ]
        choices[entry.user] = [entry.pico]
        values = (value_or_none(instance, each, objective) for each in itertools.product(*choices))
        assert max(value for value in values if value is not None) <= relaxation.bound - loss


@pytest.mark.parametrize("seed", range(6))
def test_the_lp_bound_holds_when_the_solver_returns_wrong_prices(seed, monkeypatch):
    instance, linprog = crowded_instance(seed, users=4), optimize.linprog

    def careless(*arguments, **keywords):
        result = linprog(*arguments, **keywords)
        result.ineqlin.marginals *= np.random.default_rng(seed).uniform(
            -0.2, 1, result.ineqlin.marginals.size
        )
        return result

    exact = upper_bound(instance)
    monkeypatch.setattr(optimize, "linprog", careless)
    assert upper_bound(instance) >= exact * (1 - 1e-9) >= brute_force(instance)[0] * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_a_macros_search_finds_what_trying_every_set_finds(seed):
    instance = crowded_instance(seed, users=6, macros=1, picos=2)
    top = np.minimum(instance.max_rate, instance.tuple_macro_rate[:, 0] + instance.tuple_pico_rate[:, 0])
    user_price = instance.weight * top * np.random.default_rng(seed).uniform(0, 0.7, instance.n_users)
    profits = {}
    for association in itertools.product(*([-1, *picos[picos >= 0]] for picos in instance.tuple_pico)):
        if (value := value_or_none(instance, association)) is not None:
            users = frozenset(np.flatnonzero(np.array(association) >= 0))
            profits[users] = max(profits.get(users, -np.inf), value - user_price[list(users)].sum())
    best = max(profits.values())

    bundles, state = list_bundles(instance, lp_relaxation(instance)), loaded_state(instance, "wsr")
    priced = price_bundles(bundles, user_price.repeat(instance.n_slots))
    assert search_macro(state, bundles, priced, 0, 0.0, 1)[0] == pytest.approx(best)

    floor = 0.71 * best
    unlisted, found, values = search_macro(state, bundles, priced, 0, floor, 10_000)
    listed = {}
    for path, value in zip(found, values, strict=True):
        users = frozenset(
            member // instance.n_slots for member in bundles.members[path].ravel() if member >= 0
        )
        listed[users] = max(listed.get(users, -np.inf), value - user_price[list(users)].sum())
    assert unlisted == floor
    for users, profit in profits.items():
        # A user that gets no rate is in no bundle, and the set without it is at least as good.
        if profit > floor and all(instance.min_rate[user] * instance.weight[user] > 0 for user in users):
            assert listed[users] == pytest.approx(profit)
    if len(found) > 2:
        assert search_macro(state, bundles, priced, 0, floor, 2)[0] >= best * (1 - 1e-9)


def test_seconds_buy_the_optimum_where_the_lp_is_loose():
    instance = scenario("overload-57").sample(0, "validation")
    annealed = solve(instance, "anneal", evaluations=500_000).value
    assert annealed <= upper_bound(instance, seconds=120) < 1.015 * annealed < upper_bound(instance) / 1.03


@pytest.mark.parametrize("objective", ["wsr", "pf"])
@pytest.mark.parametrize("seconds", [None, 60])
def test_a_network_that_nobody_hears_is_worth_nothing(objective, seconds):
    instance = Instance.from_rates([[0], [0]], [[0], [0]], parent=[0])
    assert upper_bound(instance, objective, seconds) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"objective": "fair"}, "objective"), ({"seconds": -1}, "seconds"), ({"instance": "small"}, "Instance")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        upper_bound(**{"instance": awkward_instance(0), **arguments})


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_descent_from_any_prices_bounds_the_optimum(objective):
    for seed in range(20):
        instance = awkward_instance(seed, users=4, picos=3)
        price = np.random.default_rng(seed).exponential(3, instance.n_macros + instance.n_picos) * (seed % 3)
        assert descend(loaded_state(instance, objective), price) >= brute_force(instance, objective)[0]


@pytest.mark.parametrize(("name", "margin"), [("streams", 1.005), ("moving", 1.001)])
def test_the_quick_ceiling_is_just_above_that_of_the_relaxations(name, margin):
    trace = world(name, frames=5).sample(0)
    assert 0.9999 < ceiling(trace) / ceiling(trace, seconds=0) < margin
