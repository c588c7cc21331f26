import pytest

from dc_baselines import Agent, solve
from dc_baselines.adapters import as_solver
from dc_gym import InputError, Instance

# Only one fits: user 0 is worth 30, and user 1 is worth 10.
PAIR = Instance.from_rates([[15], [5]], [[15], [5]], [0], min_rate=[30, 10])


class Second:
    def solve(self, instance):
        return [-1, 0]


@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("gels", 30),
        (lambda instance: [-1, 0], 10),
        (lambda instance: solve(instance, "greedy"), 30),
        (Second(), 10),
        (Agent(lambda observation: [0, 1, 0, 0, 0.5], {"moves": "add"}), 10),
    ],
)
def test_every_kind_of_solver_gives_a_solution(target, value):
    solver = as_solver(target)
    solver.warm_up(PAIR, "wsr", seed=1)
    assert solver(PAIR, seed=1, start=[-1, -1]).value == pytest.approx(value)


def test_a_solver_gets_what_it_names_and_its_options_go_over_that():
    got = []

    def mine(instance, seed=7, *, objective, start=None):
        got.append((seed, objective, start if start is None else list(start)))
        return [0, 0]

    assert as_solver(mine).arguments == ("seed", "objective", "start")
    assert as_solver(mine)(PAIR, "pf", seed=1, seconds=5).objective == "pf"
    as_solver(mine, {"seed": 2, "start": as_solver("ospa")})(PAIR, "pf", seed=1)
    as_solver(mine)(PAIR, "pf", seed=None)
    assert got == [(1, "pf", None), (2, "pf", [0, 0]), (7, "pf", None)]


def test_the_default_objective_is_the_solvers_own():
    assert [as_solver(name)(PAIR).objective for name in ("ospa", "single", "tabu")] == ["pf", "pf", "wsr"]


def test_what_is_no_solver_is_named():
    with pytest.raises(InputError, match=r"expert must be .* not int"):
        as_solver(3, what="expert")
