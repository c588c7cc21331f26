"""`solve(..., utility=)`."""

import numpy as np
import pytest

from dc_baselines import solve
from dc_gym import InfeasibleError, InputError, Instance, allocate, scenario
from oracles.instances import awkward_instance
from oracles.utilities import best_utility, energy, plain, two_a_pico, utility_or_minus_inf

SEARCHES = ["local-search", "anneal"]
OBJECTIVES = ["wsr", "pf"]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("utility", [energy, two_a_pico])
def test_annealing_reaches_the_optimum_of_small_cases(utility, objective):
    differs = 0
    for seed in range(10):
        instance = awkward_instance(seed, users=5, picos=3)
        optimum = best_utility(utility, instance, objective)
        solution = solve(instance, "anneal", objective, utility=utility)
        assert solution.value == pytest.approx(optimum), seed
        assert solution.value == utility(instance, allocate(instance, solution.association, objective))
        blind = solve(instance, "milp", objective).association
        differs += utility_or_minus_inf(utility, instance, blind, objective) < optimum - 1e-6
    assert differs


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_local_search_leaves_no_user_a_better_choice(objective):
    for seed in range(8):
        instance = awkward_instance(seed, users=8)
        solution = solve(instance, "local-search", objective, utility=energy)
        for user, picos in enumerate(instance.tuple_pico):
            for pico in [*picos[picos >= 0], *[-1] * (objective == "wsr")]:
                moved = np.where(np.arange(8) == user, pico, solution.association)
                assert utility_or_minus_inf(energy, instance, moved, objective) <= solution.value + 1e-6


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", SEARCHES)
def test_the_plain_value_gives_todays_answer(method, objective):
    instance = scenario("overload", users=20).sample(0, "validation")
    own, today = solve(instance, method, objective, utility=plain), solve(instance, method, objective)
    assert (own.value, own.association.tolist()) == (today.value, today.association.tolist())


@pytest.mark.parametrize("method", SEARCHES)
def test_more_evaluations_are_never_worse_and_none_is_overspent(method):
    instance = scenario("overload", users=20).sample(1, "validation")
    start = solve(instance, "random").association
    budgets = [0, 7, 300, 3000]
    answers = [solve(instance, method, utility=energy, start=start, evaluations=each) for each in budgets]
    values = [each.value for each in answers]
    assert energy(instance, allocate(instance, start)) == values[0] < values[-1] and values == sorted(values)
    assert all(answer.evaluations <= most for answer, most in zip(answers, budgets, strict=True))


def test_annealing_finds_its_way_to_a_rule_that_no_near_association_keeps():
    instance = Instance.from_rates(np.ones((4, 1)), [[9, 7]] * 4, [0, 0])

    def all_on_the_weak_pico(instance, allocation):
        return allocation.value if (allocation.association == 1).all() else -np.inf

    assert solve(instance, "anneal", utility=all_on_the_weak_pico).value == pytest.approx(8)
    with pytest.raises(InfeasibleError, match="all_on_the_weak_pico is -inf for every association"):
        solve(instance, "local-search", utility=all_on_the_weak_pico)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: np.nan, lambda: np.inf, lambda: None, lambda: np.ones(1)]
)
def test_a_faulty_utility_is_named_with_the_instance(method, answer):
    instance = awkward_instance(0)

    def mine(instance, allocation):
        return answer()

    with pytest.raises(
        InputError, match=f"the utility mine (raised|returned) .*6 users.*{instance.digest()[:8]}"
    ):
        solve(instance, method, utility=mine)


def test_other_methods_refuse_a_utility():
    with pytest.raises(InputError, match="Only local-search and anneal"):
        solve(awkward_instance(0), "milp", utility=energy)
    with pytest.raises(InputError, match="utility must be a function"):
        solve(awkward_instance(0), "anneal", utility="energy")
