import numpy as np
import pytest
from scipy import sparse

from dc_baselines import admission_control_holds, solve
from dc_baselines.methods.gels import gels_moves
from dc_gym import Add, Engine, Instance, Remove, Swap
from oracles.gels_listing import gels_by_listing
from oracles.instances import awkward_instance
from oracles.optima import drawn_instances, optimum_cases


def crowded_instance(seed, users=9):
    """Minimum rates that cannot all be met, and rates in round numbers on odd seeds, so that gains tie."""
    rng = np.random.default_rng(seed)
    rates = rng.integers(0, 9, (users, 7)) if seed % 2 else rng.exponential(4, (users, 7))
    min_rate = rng.integers(1, 7, users)
    max_rate = min_rate + rng.choice([0, 1, 3, np.inf], users)
    return Instance.from_rates(
        rates[:, :3], rates[:, 3:], [0, 0, 1, 2], None, min_rate, max_rate, candidates=3
    )


def as_move(out, into):
    if into is None:
        return Remove(out[0])
    return Add(*into) if out is None else Swap(out[0], *into)


def test_gels_gives_the_reference_values(shared):
    for instance, case in optimum_cases(shared):
        assert solve(instance, "gels").value == pytest.approx(case["gels"], 1e-9)


def test_gels_gives_the_answers_of_the_listing_on_drops():
    for instance in drawn_instances():
        assert solve(instance, "gels").association.tolist() == gels_by_listing(instance)[0]


@pytest.mark.parametrize("make", [awkward_instance, crowded_instance])
def test_gels_makes_the_moves_of_the_listing(make):
    for seed in range(16):
        instance = make(seed)
        association, moves = gels_by_listing(instance)
        assert solve(instance, "gels").association.tolist() == association
        assert gels_moves(instance) == [as_move(*move) for move in moves]


@pytest.mark.parametrize("options", [{"greedy": False}, {"greedy": False, "max_iter": 3}, {"delta": 0.03}])
def test_options_are_those_of_the_listing(options):
    for seed in range(8):
        instance = crowded_instance(seed)
        assert (
            solve(instance, "gels", **options).association.tolist() == gels_by_listing(instance, **options)[0]
        )


def test_the_second_pass_can_win():
    """User 0 takes all of both cells for 20, and no one move helps. Without it, two users get 11 each."""
    instance = Instance.from_rates([[10], [11], [0]], [[10], [0], [11]], [0], min_rate=[20, 11, 11])
    assert solve(instance, "greedy").value == 20
    solution = solve(instance, "gels")
    assert (solution.association.tolist(), solution.value) == ([-1, 0, 0], 22)


def test_ties_go_to_the_highest_total_rate_then_user_then_pico():
    """Every tuple gains 1 and only one fits. Users 1 and 2 tie on total rate, as do their picos."""
    macro_rate = [[1.2], [1.5], [1.5]]
    instance = Instance.from_rates(macro_rate, np.zeros((3, 2)), [0, 0], min_rate=1, max_rate=1)
    assert solve(instance, "gels").association.tolist() == [-1, 0, -1]


def test_moves_replay_to_the_answer_past_many_slices():
    """2,500 users, each alone in its macro, need more moves than one call of the kernel makes."""
    rates = sparse.diags_array(np.linspace(1, 2, 2500))
    instance = Instance.from_rates(rates, rates, np.arange(2500))
    engine = Engine(instance)
    for move in gels_moves(instance):
        engine.apply(move)
    assert engine.association.tolist() == list(range(2500))
    assert np.count_nonzero(solve(instance, "gels", greedy=False, max_iter=1500).association >= 0) == 1500


@pytest.mark.parametrize(
    ("macro_rate", "min_rate", "holds"),
    [
        ([8, 16], [2, 4], True),  # 2·2/8 + 2·4/16 = 1, counting each user once though it has two tuples.
        ([8, 16], [2, 4.01], False),
        ([8, 16], [2, 100], True),  # User 1 has no tuple in the ground set.
        ([8, 0], [2, 1], False),  # The macro cannot serve user 1 at all.
        ([8, 0], [2, 0], True),
    ],
)
def test_admission_control(macro_rate, min_rate, holds):
    instance = Instance.from_rates(np.c_[macro_rate], np.full((2, 2), 5), [0, 0], min_rate=min_rate)
    assert admission_control_holds(instance) is holds
