import json
import math

import numpy as np
import pytest

from dc_gym import Engine, InfeasibleError, InputError, Instance, allocate
from dc_gym.engine.starts import fill_at_random
from oracles.allocators import peak_rates, pf_by_cvxpy, value_or_none, wsr_by_lp
from oracles.instances import awkward_instance, random_association


def close_or_none(value):
    return None if value is None else pytest.approx(value, rel=1e-9)


def random_case(seed, served=0.7):
    rng = np.random.default_rng(seed)
    instance = awkward_instance(seed, rng.integers(1, 14), rng.integers(1, 4), rng.integers(0, 5))
    return instance, random_association(instance, rng, served), rng


def check_shares(instance, association, result, macro_budget=1.0, pico_budget=1.0):
    """The shares fit the budgets and give the rates. Returns the users and their prices of rate."""
    users, macro_rate, pico_rate = peak_rates(instance, association)
    picos = association[users]
    macros = instance.parent[picos]
    assert min(result.macro_share.min(), result.pico_share.min()) >= 0
    assert min(result.macro_price.min(), result.pico_price.min()) >= 0
    assert np.all(np.bincount(macros, result.macro_share[users], instance.n_macros) <= macro_budget + 1e-11)
    assert np.all(np.bincount(picos, result.pico_share[users], instance.n_picos) <= pico_budget + 1e-11)
    rate = np.zeros(instance.n_users)
    rate[users] = macro_rate * result.macro_share[users] + pico_rate * result.pico_share[users]
    np.testing.assert_allclose(result.rate, rate, rtol=1e-9, atol=1e-12)
    with np.errstate(divide="ignore", invalid="ignore"):
        return users, np.fmin(result.macro_price[macros] / macro_rate, result.pico_price[picos] / pico_rate)


def wsr_dual(instance, result, users, price, macro_budget=1.0, pico_budget=1.0):
    margin = instance.weight[users] - price
    best_rate = np.where(margin > 1e-12, instance.max_rate[users], instance.min_rate[users])
    return (
        np.sum(result.macro_price * macro_budget)
        + np.sum(result.pico_price * pico_budget)
        + margin @ best_rate
    )


def test_macro_frees_pico_share_for_an_earlier_user():
    """User 1's minimum of 2 fills half the pico. The macro takes it over at a share of 1/2, which gives user
    0 the whole pico (20); the other half of the macro is worth 4/2 to user 1."""
    instance = Instance.from_rates([[1], [4]], [[20], [4]], [0], min_rate=[0, 2])
    result = allocate(instance, [0, 0])
    assert result.value == 24
    assert (result.macro_share.tolist(), result.pico_share.tolist()) == ([0, 1], [1, 0])
    assert (result.macro_price.tolist(), result.pico_price.tolist()) == ([4], [20])


def test_pf_splits_one_user():
    """With λ = 2/3 and ν = 4/3, user 0 gets 8/ν = 6 and user 1 gets 2/λ = 4/ν = 3."""
    result = allocate(Instance.from_rates([[1], [2]], [[8], [4]], [0]), [0, 0], "pf")
    np.testing.assert_allclose(result.rate, [6, 3])
    np.testing.assert_allclose([*result.macro_price, *result.pico_price], [2 / 3, 4 / 3])
    assert result.value == pytest.approx(math.log(18))


@pytest.mark.parametrize("source", ["fixtures", "shared"])
def test_reference_cases(source, request):
    """Ours were solved once by `wsr_by_lp` and `pf_by_cvxpy`."""
    for line in (request.getfixturevalue(source) / "cases" / "allocations.jsonl").read_text().splitlines():
        case = json.loads(line)
        instance, association = Instance.from_rates(**case["instance"]), case["association"]
        assert value_or_none(instance, association) == close_or_none(case["wsr"])
        short = value_or_none(instance, association, macro_budget=0.6, pico_budget=0.8)
        assert short == close_or_none(case["wsr_short"])
        assert value_or_none(instance, association, "pf") == pytest.approx(case["pf"], abs=1e-6)


def test_wsr_matches_an_lp_solver_and_its_prices_close_the_gap():
    feasible = 0
    for seed in range(900):
        instance, association, rng = random_case(seed, served=0.5)
        macro_budget = rng.choice([0, 0.5, 1, 1, 1, 1.5], instance.n_macros)
        pico_budget = rng.choice([0, 0.5, 1, 1, 1, 1.5], instance.n_picos)
        budgets = {"macro_budget": macro_budget, "pico_budget": pico_budget}
        expected = wsr_by_lp(instance, association, **budgets)
        assert value_or_none(instance, association, **budgets) == close_or_none(expected), seed
        if expected is None:
            continue
        feasible += 1
        result = allocate(instance, association, **budgets)
        users, price = check_shares(instance, association, result, **budgets)
        assert np.all((instance.min_rate <= result.rate)[users]) and np.all(result.rate <= instance.max_rate)
        assert instance.weight @ result.rate == pytest.approx(expected, rel=1e-9)
        dual = wsr_dual(instance, result, users, price, **budgets)
        assert dual == pytest.approx(expected, rel=1e-9, abs=1e-10), seed
    assert 300 < feasible < 800


def test_rounding_dust_sets_no_price():
    """A macro that is spent exactly can leave a share of 1e-17 with a user of another pico."""
    for seed in range(1500):
        instance = awkward_instance(seed, users=12, macros=2, picos=3)
        engine = Engine(instance)
        fill_at_random(engine.state, seed)
        result = allocate(instance, engine.association)
        dual = wsr_dual(instance, result, *check_shares(instance, engine.association, result))
        assert dual == pytest.approx(result.value, rel=1e-9), seed


def test_pf_matches_a_convex_solver():
    pytest.importorskip("cvxpy")
    for seed in range(80):
        instance, association, _ = random_case(seed, served=0.9)
        expected = pf_by_cvxpy(instance, association)
        assert allocate(instance, association, "pf").value == pytest.approx(expected, abs=2e-6), seed


def test_pf_prices_close_the_gap():
    for seed in range(900):
        instance, association, _ = random_case(seed, served=0.9)
        result = allocate(instance, association, "pf")
        users, price = check_shares(instance, association, result)
        dual = result.macro_price.sum() + result.pico_price.sum() - np.sum(np.log(price) + 1)
        assert np.log(result.rate[users]).sum() == pytest.approx(result.value, abs=1e-10), seed
        assert dual == pytest.approx(result.value, abs=1e-10), seed


@pytest.mark.parametrize(
    ("macro_rate", "pico_rate"), [(0.1, 0.2), (1e-6, 300.7), (300.7, 1e-6), (0, 0.3), (0.3, 0)]
)
def test_an_exact_fit_is_feasible_and_a_hair_more_is_not(macro_rate, pico_rate):
    instance = Instance.from_rates([[macro_rate]], [[pico_rate]], [0], min_rate=macro_rate + pico_rate)
    check_shares(instance, np.array([0]), allocate(instance, [0]))
    with pytest.raises(InfeasibleError):
        allocate(instance.replace(min_rate=instance.min_rate * (1 + 1e-10)), [0])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_shares_do_not_depend_on_the_unit(unit):
    def shares(unit, objective):
        rates = np.random.default_rng(0).uniform(1, 9, (2, 6, 1)) * unit
        instance = Instance.from_rates(*rates, [0], min_rate=unit, max_rate=3 * unit)
        return allocate(instance, [0] * 6, objective).macro_share

    for objective in ("wsr", "pf"):
        np.testing.assert_allclose(shares(unit, objective), shares(1, objective), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"association": [0, 1]}, r"macro 1 \(east\) cannot meet"),
        ({"association": [0]}, r"association must have shape \(2,\)"),
        ({"association": [0, 2]}, r"association\[1\] is 2"),
        ({"association": [0.5, 0]}, r"association\[0\] is 0.5"),
        ({"association": [1, 0]}, r"association\[0\] is 1, but that user has no tuple"),
        ({"objective": "wrs"}, "Did you mean 'wsr'"),
        ({"macro_budget": [1, -1]}, r"macro_budget\[1\] is -1"),
        ({"objective": "pf", "pico_budget": 0.5}, "pico_budget applies only"),
    ],
)
def test_bad_input_is_named(arguments, message):
    instance = Instance.from_rates(
        [[5, 0], [5, 1]], [[5, 0], [5, 1]], [0, 1], min_rate=3, macro_names=["west", "east"]
    )
    with pytest.raises(InputError, match=message):
        allocate(instance, **{"association": [0, 0], **arguments})
