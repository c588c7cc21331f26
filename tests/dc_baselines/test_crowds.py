"""Crowded macros, where the search rules out most moves by a ladder of prices."""

import numpy as np
import pytest

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import Climb, tuples_in_order
from dc_gym import Engine, Instance
from dc_gym.engine.gains import apply_move, move_gain


def crowd(seed, users=100):
    """About forty users fit in each of two macros. Odd seeds have costs, and round numbers, which tie."""
    rng = np.random.default_rng(seed)
    rates = rng.choice([0, 4, 8, 16, 32], (users, 5)) if seed % 2 else rng.lognormal(2.2, 1, (users, 5))
    min_rate = rng.choice([1.0, 2.0], users) if seed % 2 else rng.uniform(0.5, 2.5, users)
    instance = Instance.from_rates(
        rates[:, :2],
        rates[:, 2:],
        [0, 0, 1],
        rng.choice([1, 2], users),
        min_rate,
        1.25 * min_rate,
        candidates=2,
    )
    cost = rng.choice([-0.5, 0, 0.5], instance.tuple_pico.shape) * (instance.tuple_pico >= 0) * (seed % 2)
    return instance.replace(tuple_cost=cost)


def best_move(state, order):
    """By trying every move, in the order that breaks ties. Also how many there are."""
    held, user = state.users["tuple"], state.tuples["user"]
    outs, ins = [-1, *order[held[user[order]] == order]], order[held[user[order]] != order]
    moves = [(out, into) for out in outs for into in (-1, *ins[np.isin(held[user[ins]], (-1, out))])]
    gains = np.array([move_gain(state, int(out), int(into)) for out, into in moves])
    return list(moves[np.argmax(gains >= gains.max() - 1e-8)]), len(moves)


@pytest.mark.parametrize("seed", range(4))
def test_each_move_in_a_crowd_is_the_best_of_all(seed):
    instance = crowd(seed)
    order = tuples_in_order(instance)
    climb, state = Climb(Engine(instance), order, Budget()), Engine(instance).state
    climb.run()
    tried = 0
    for move in np.concatenate(climb.moves).tolist():
        if state.macros["members"].max() >= 32:
            best, count = best_move(state, order)
            assert move == best
            tried += count
        apply_move(state, *move)
    assert best_move(state, order)[0] == [-1, -1]
    assert climb.evaluations < tried / 10
