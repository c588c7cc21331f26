"""The wide random family of networks that the shipped policies train on."""

from typing import Any

import numpy as np

from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity
from dc_gym.scenarios.resolve import scenario
from dc_gym.seeds import check_seed

_MOST_USERS, _MOST_TUPLES = 1000, 6000
# The tightest packing is the hardest to learn, so it comes most often.
_NAMED = ("overload", "overload", "overload", "mixed", {"name": "paper", "rings": 0, "users": 18})


class Family:
    """Networks of 1 to 1,000 users and 0 to 30 picos for each macro, with demands of every kind.

    Three in ten are named scenarios. The others are drops of the radio model with random settings, or random
    tables of rates with no geometry.
    """

    capacity = Capacity(_MOST_USERS, slots=90, picos=90, macros=21)

    def __init__(self) -> None:
        self._named = [scenario(each) for each in _NAMED]

    def sample(self, seed: int, split: str = "train") -> Instance:
        rng = np.random.default_rng(check_seed(seed, split))
        if rng.random() < 0.3:
            return self._named[rng.integers(len(_NAMED))].sample(seed, split)
        is_drop = rng.random() < 0.6
        macros = rng.choice([3, 3, 3, 21] if is_drop else [1, 1, 2, 3, 5, 8]).item()
        picos = min(rng.choice([0, 0, 1, 1, 2, 4, 4, 10, 30]).item(), self.capacity.picos // macros)
        # Crowded cells are slow to solve, so they come seldom.
        load = 10 ** rng.choice(
            [rng.uniform(0, 1.5), rng.uniform(0.5, 2), rng.uniform(1, 3)], p=[0.6, 0.3, 0.1]
        )
        users = min(round(load * macros), _MOST_USERS)
        candidates = min(rng.choice([2, 4, 4, 8, 8, self.capacity.slots]).item(), _MOST_TUPLES // users)
        if is_drop:
            size = {"rings": macros // 21, "picos_per_macro": picos, "users": users, "candidates": candidates}
            instance = scenario("paper", **size, **_radio(rng)).sample(seed, split)
        else:
            instance = _table(rng, users, macros, picos * macros, candidates)
        if rng.random() < 0.25:
            instance = _quantised(instance, step=rng.choice([1.2, 2, 5]))
        return _with_demand(rng, instance) if instance.covered.any() else instance

    def describe(self) -> dict[str, str]:
        return {"name": "family"}


def _radio(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "band": rng.choice(["in", "out"]).item(),
        "rate": rng.choice(["shannon", "shannon", "truncated"]).item(),
        "near_picos": rng.random(),
        "pico_to_pico_m": 10,
        "macro_power_dbm": rng.choice([46, 46, 25]).item(),
    }


def _table(rng: np.random.Generator, users: int, macros: int, picos: int, candidates: int) -> Instance:
    """Log-normal rates, with a part for each user, for each cell and for each link. Some are unheard."""
    cells = macros + picos
    logs = sum(rng.normal(0, rng.uniform(0, 1.5), shape) for shape in ((users, 1), (cells,), (users, cells)))
    rates = np.exp(3 + logs) * (rng.random((users, cells)) < rng.choice([1, 1, 0.7, 0.4]))
    parent = rng.integers(macros, size=picos)
    return Instance.from_rates(rates[:, :macros], rates[:, macros:], parent, candidates=candidates)


def _quantised(instance: Instance, step: float) -> Instance:
    """Rates rounded to powers of `step`, so that many are tied."""
    with np.errstate(divide="ignore"):
        rates = {name: getattr(instance, name) for name in ("tuple_macro_rate", "tuple_pico_rate")}
        return instance.replace(**{name: step ** np.rint(np.emath.logn(step, rates[name])) for name in rates})


def _with_demand(rng: np.random.Generator, instance: Instance) -> Instance:
    """Minimum rates that add up to between a tenth and thirty times what the cells can carry, or none."""
    users, peak = instance.n_users, instance.tuple_macro_rate[:, 0] + instance.tuple_pico_rate[:, 0]
    cells = instance.n_macros + instance.n_picos - instance.n_placeholders
    share = min(10 ** rng.uniform(-1, 1.5) * min(cells / users, 1) / 2, rng.uniform(0.3, 2))
    wanted = share * (peak if rng.random() < 0.2 else peak.mean())
    wanted = wanted * 10 ** (rng.choice([0.3, 0.6, 0.6, 2]) * rng.uniform(-0.5, 0.5, users))
    max_rate = wanted * (1 + rng.choice([0.1, 0.1, 0.3, 2, 20]) * rng.random(users))
    if rng.random() < 0.25:
        max_rate[:] = np.inf
    min_rate = wanted * (rng.random(users) < rng.choice([0, 0.5, 1], p=[0.1, 0.1, 0.8]))
    weight = 10 ** (rng.choice([0, 0, 0, 0.6, 2, 4]) * rng.random(users))
    # With a user worth about 1, costs mean the same under both objectives.
    weight /= np.mean(weight * np.minimum(max_rate, peak))
    cost = rng.normal(0, 0.2, instance.tuple_pico.shape) * (instance.tuple_pico >= 0) * (rng.random() < 0.1)
    return instance.replace(weight=weight, min_rate=min_rate, max_rate=max_rate, tuple_cost=cost)
