"""Every method and bound, on rates, weights and costs of any size that an instance accepts.

For a longer run, set DC_GYM_FUZZ to the number of rounds.
"""

import os

import numpy as np
import pytest

from dc_baselines import solve, upper_bound
from dc_baselines.solver import METHODS
from dc_gym import Instance, scenario
from oracles.allocators import brute_force

ROUNDS = int(os.environ.get("DC_GYM_FUZZ", "40"))

pytestmark = pytest.mark.filterwarnings("error")


def extreme_instance(seed, users=4):
    rng = np.random.default_rng(seed)
    decades = [3, 9, 30][seed % 3]

    def amounts(*shape):
        spread, odd = (
            10 ** rng.uniform(-decades, decades, shape),
            rng.choice([0, 1e-310, 1e-30, 1, 1e30], shape),
        )
        return np.where(rng.random(shape) < 0.15, odd, spread)

    macro_rate, pico_rate = amounts(users, 2), amounts(users, 3)
    min_rate = np.minimum(amounts(users), pico_rate[:, 0] * rng.choice([0, 0.6, 1, 2], users))
    max_rate = np.where(rng.random(users) < 0.3, np.inf, min_rate + amounts(users))
    cost = amounts(users, 3) * rng.choice([-1, 0, 1], (users, 3)) * (seed % 2)
    return Instance.from_rates(
        macro_rate, pico_rate, [0, 0, 1], amounts(users), min_rate, max_rate, cost=cost
    )


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_every_answer_is_finite_and_under_every_bound(objective):
    for seed in range(ROUNDS):
        instance = extreme_instance(seed)
        optimum, bounds = brute_force(instance, objective)[0], [upper_bound(instance, objective)]
        for name, method in METHODS.items():
            if objective in method.objectives:
                options = {"evaluations": 500} if "evaluations" in method.arguments else {}
                solution = solve(instance, name, objective, **options)
                bounds += [] if solution.bound is None else [solution.bound]
                assert np.isfinite([solution.value, *solution.rate]).all(), (seed, name)
                assert solution.value <= min(bounds), (seed, name)
        bounds.append(solve(instance, "milp", objective, by_macros=False).bound)
        assert np.isfinite(bounds).all() and optimum <= min(bounds), seed


@pytest.mark.parametrize("method", ["gels", "greedy", "local-search", "anneal", "tabu", "lp-round", "milp"])
def test_a_great_weight_hides_no_other_user(method):
    unservable = Instance.from_rates([[1], [10]], [[1], [10]], [0], weight=[1e30, 1e-2], min_rate=[5, 0])
    assert solve(unservable, method).value == pytest.approx(0.2)
    capped = unservable.replace(weight=[1e8, 1e-2], min_rate=0, max_rate=[1e-9, np.inf])
    assert solve(capped, method).value == pytest.approx(0.3)


@pytest.mark.parametrize("method", ["gels", "local-search"])
def test_one_starved_user_leaves_the_cells_to_the_others(method):
    """A scheduler's weights of 1 / (average rate + 1e-9)."""
    instance = scenario("overload").sample(0).replace(weight=np.r_[1e9, np.full(47, 1 / 20)])
    assert (solve(instance, method).association >= 0).sum() > 10


def test_the_hottest_annealing_takes_only_feasible_moves():
    instance = scenario("overload").sample(0)
    hottest = solve(instance, "anneal", temperature=1e308, evaluations=20_000)
    assert hottest.value >= solve(instance, "local-search").value
