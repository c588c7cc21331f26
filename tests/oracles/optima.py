"""Instances on which finding the optimum takes some proving, and the textbook program that finds it."""

import json

import numpy as np
from scipy import optimize

from dc_gym import Instance, scenario
from oracles.instances import awkward_instance


def crowded_instance(seed, users, macros=2, picos=4, candidates=None):
    """An awkward instance whose minimum rates let few users into a cell. Odd seeds have exact fits."""
    instance = awkward_instance(seed, users, macros, picos, candidates=candidates)
    rng = np.random.default_rng(seed)
    share = rng.choice([0.25, 0.5, 1], users) if seed % 2 else rng.uniform(0.15, 0.8, users)
    min_rate = share * (instance.tuple_macro_rate + instance.tuple_pico_rate)[:, 0]
    return instance.replace(min_rate=min_rate, max_rate=min_rate * rng.choice([1, 1.1, 1.5], users))


def optimum_cases(folder):
    """Each outside reference case, as its instance and its record."""
    for line in (folder / "cases" / "optima.jsonl").read_text().splitlines():
        case = json.loads(line)
        yield Instance.from_rates(**case["instance"]), case


def drawn_instances():
    """Drops that are too large for brute force, with so few picos that not every user fits."""
    for seed, name in enumerate(["overload", "mixed", "overload", "small"]):
        instance = scenario(name, users=18, picos_per_macro=1).sample(seed, "validation")
        yield instance.replace(weight=np.random.default_rng(seed).uniform(0.5, 2, 18))


def wsr_by_program(instance, relaxed=False):
    """The WSR optimum, or that of its LP relaxation, over each tuple's (held, macro share, pico share)."""
    users, slots = np.nonzero(instance.tuple_pico >= 0)
    picos, macro_rate, pico_rate, cost = (
        table[users, slots]
        for table in (
            instance.tuple_pico,
            instance.tuple_macro_rate,
            instance.tuple_pico_rate,
            instance.tuple_cost,
        )
    )
    held, macro_share, pico_share = np.split(np.eye(3 * len(users)), 3)
    rate = macro_rate[:, None] * macro_share + pico_rate[:, None] * pico_share
    most = np.minimum(instance.max_rate[users], macro_rate + pico_rate)
    at_most_0 = [
        macro_share - held,
        pico_share - held,
        instance.min_rate[users, None] * held - rate,
        rate - most[:, None] * held,
    ]
    groups = ((users, held), (instance.parent[picos], macro_share), (picos, pico_share))
    at_most_1 = [(group == np.unique(group)[:, None]) @ part for group, part in groups]
    result = optimize.milp(
        cost @ held - instance.weight[users] @ rate,
        constraints=[(np.vstack(at_most_0), -np.inf, 0), (np.vstack(at_most_1), -np.inf, 1)],
        integrality=held.sum(axis=0) * (not relaxed),
        options={"mip_rel_gap": 1e-8},
    )
    assert result.success, result.message
    return -result.fun
