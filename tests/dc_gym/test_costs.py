"""`Instance.tuple_cost` in instances, files and the engine."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from dc_gym import Add, Engine, InputError, Instance, Remove, Swap, allocate, scenario
from dc_gym.compiled.jit import kernel
from dc_gym.engine import gains
from oracles.allocators import value_or_none
from oracles.episodes import make, unmasked_action
from oracles.instances import awkward_instance

FIXTURES = Path(__file__).parents[1] / "fixtures"


@kernel
def surplus(state, index):
    gains.update_shares(state, state.tuples[index].macro)
    return gains.surplus(state, index)


def priced():
    return Instance.from_rates([[10, 3], [0, 0]], [[1, 30], [5, 0]], [0, 0], cost=[[2, -4], [7, 9]])


def with_costs(seed):
    instance = awkward_instance(seed)
    return instance.replace(tuple_cost=np.random.default_rng(seed).normal(0, 3, instance.tuple_pico.shape))


def net_value(instance, association, objective):
    """The value of the instance without costs, less those of the held tuples."""
    plain = value_or_none(instance.replace(tuple_cost=None), association, objective)
    held = instance.tuple_pico == np.asarray(association)[:, None]
    return -np.inf if plain is None else plain - instance.tuple_cost[held].sum()


def test_costs_follow_their_tuples():
    instance = priced()
    assert instance.tuple_cost.tolist() == [[-4, 2, 0], [7, 0, 0]]
    assert allocate(instance, [1, 0]).value == 10 + 30 + 4 + 5 - 7
    assert instance.take_users([1]).tuple_cost.tolist() == [[7, 0, 0]]
    assert instance.replace(tuple_pico_rate=[[0, 1, 0], [5, 0, 0]]).tuple_cost[0].tolist() == [2, -4, 0]
    heard = Instance.from_power([[-70, -60]], ["macro", "pico"], cost=[[3]])
    assert heard.tuple_cost.tolist() == [[3]]


@pytest.mark.parametrize("cost", [[[np.nan, 0], [0, 0]], [[np.inf, 0], [0, 0]], [1, 2]])
def test_bad_costs_are_named(cost):
    with pytest.raises(InputError, match="cost"):
        Instance.from_rates([[1], [1]], [[1, 1], [1, 1]], [0, 0], cost=cost)


def test_costs_are_never_dropped_in_silence():
    with pytest.raises(InputError, match="cost"):
        scenario(priced(), connectivity="single")
    with pytest.raises(InputError, match="tuple_cost must have shape"):
        first = {name: table[:, :1] for name, table in vars(priced()).items() if name.startswith("tuple_")}
        dataclasses.replace(priced(), **first | {"tuple_cost": priced().tuple_cost})


def test_a_file_holds_costs_only_if_there_are_some(tmp_path):
    for instance in (priced().replace(tuple_cost=np.zeros((2, 3))), priced()):
        instance.save(path := tmp_path / "instance.npz", overwrite=True)
        with np.load(path) as file:
            assert ("tuple_cost" in file) == instance.tuple_cost.any()
        assert Instance.load(path) == instance
    assert Instance.load(FIXTURES / "instance-v2.npz") == priced() != priced().replace(tuple_cost=None)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_gains_are_net_of_costs_and_surplus_still_bounds_an_add(objective):
    for seed in range(40):
        instance, rng = with_costs(seed), np.random.default_rng(seed)
        engine = Engine(instance, objective)
        for user, other in rng.choice(np.flatnonzero(instance.covered), (20, 2)).tolist():
            slot = rng.integers((instance.tuple_pico[user] >= 0).sum())
            pico, after = int(instance.tuple_pico[user, slot]), engine.association
            if after[user] >= 0:
                move, after[user] = (Remove(user), -1) if other % 2 else (Swap(user, user, pico), pico)
            else:
                move = Add(user, pico) if after[other] < 0 else Swap(other, user, pico)
                after[other], after[user] = -1, pico
            before, gain = engine.value, engine.gain(move)
            assert before + gain == pytest.approx(net_value(instance, after, objective), abs=1e-9)
            if isinstance(move, Add):
                assert gain <= surplus(engine.state, user * instance.n_slots + slot) + 1e-9
            if gain > -np.inf:
                assert engine.apply(move) == pytest.approx(gain, abs=1e-9)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_an_episodes_rewards_are_net_of_costs(objective):
    env, rng = make(objective, scenario=[with_costs(seed) for seed in range(10)]), np.random.default_rng(0)
    for seed in range(10):
        _, info = env.reset(seed=seed)
        total, terminated = 0.0, False
        while not terminated:
            _, reward, terminated, _, info = env.step(
                unmasked_action(env.action_space, info["action_mask"], rng)
            )
            total += reward
        assert total == pytest.approx(net_value(with_costs(seed), env.unwrapped.association, objective))
