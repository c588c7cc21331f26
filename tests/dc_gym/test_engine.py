import pickle

import numpy as np
import pytest

from dc_gym import Add, Engine, InfeasibleError, InputError, Instance, Remove, Stop, Swap
from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import surplus, update_gains
from oracles.allocators import value_or_none
from oracles.instances import awkward_instance


def all_moves(instance, association):
    """Every move from an association, with the association that it leads to."""
    served = np.flatnonzero(association >= 0).tolist()
    for out_user in [None, *served]:
        without = association.copy()
        if out_user is not None:
            without[out_user] = -1
            yield Remove(out_user), without
        for user, slot in np.argwhere((instance.tuple_pico >= 0) & (without < 0)[:, None]).tolist():
            after = without.copy()
            after[user] = pico = int(instance.tuple_pico[user, slot])
            yield (Add(user, pico) if out_user is None else Swap(out_user, user, pico)), after


@kernel
def surpluses(state):
    for macro in range(state.network[0].macros):
        update_gains(state, macro, False)
    return np.array(
        [surplus(state, t) if state.tuples[t].pico >= 0 else 0.0 for t in range(len(state.tuples))]
    )


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_every_gain_is_the_change_in_a_fresh_allocation_and_prices_bound_it(objective):
    for seed in range(14):
        instance, rng = awkward_instance(seed, users=7, picos=3), np.random.default_rng(seed)
        engine = Engine(instance, objective)
        for _ in range(12):
            association, value, feasible = engine.association, engine.value, []
            worth = surpluses(engine.copy().state).reshape(instance.tuple_pico.shape)
            for move, after in all_moves(instance, association):
                expected = value_or_none(instance, after, objective)
                if expected is None:
                    assert engine.gain(move) == -np.inf
                    continue
                assert engine.gain(move) == pytest.approx(expected - value, abs=1e-10)
                bound = worth[instance.tuple_pico == after[:, None]].sum()
                assert (
                    expected - value
                    <= bound - worth[instance.tuple_pico == association[:, None]].sum() + 1e-9
                )
                feasible.append((move, after, expected))
            move, after, expected = feasible[rng.integers(len(feasible))]
            assert engine.apply(move) == pytest.approx(expected - value, abs=1e-10)
            assert engine.value == expected
            assert engine.association.tolist() == after.tolist()


@pytest.fixture
def engine():
    """User 0 holds pico 0 and gets 10 + 30. The macro cannot give both users their 25."""
    instance = Instance.from_rates([[10], [5]], [[30, 0], [25, 0]], [0, 0], min_rate=25)
    return Engine(instance, association=[0, -1])


def test_an_infeasible_move_changes_nothing(engine):
    with pytest.raises(InfeasibleError, match="macro 0"):
        engine.apply(Add(1, 0))
    assert (engine.value, engine.association.tolist()) == (40, [0, -1])


def test_copies_move_alone(engine):
    for twin in (engine.copy(), pickle.loads(pickle.dumps(engine))):
        assert twin.apply(Swap(0, 1, 0)) == -10
        assert (twin.value, engine.value) == (30, 40)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (Add(0, 1), "already has a tuple"),
        (Remove(1), "no tuple to give up"),
        (Add(2, 0), "user must be a whole number from 0 to 1"),
        (Add(1, 5), "no tuple with pico 5"),
        (Swap(-1, 1, 0), "out_user must be"),
        (Stop(), "must be an Add"),
    ],
)
def test_a_malformed_move_is_named(engine, move, message):
    with pytest.raises(InputError, match=message):
        engine.gain(move)
