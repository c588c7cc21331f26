"""Kinds of network that no shipped policy was trained or tuned on. `policies.py` tests on them."""

import numpy as np

import dc_gym
from dc_gym import Instance


def rng_of(seed: int, kind: int) -> np.random.Generator:
    return np.random.default_rng([2026, kind, seed])


def streams(instance: Instance, rng: np.random.Generator, low: float, high: float) -> Instance:
    """Demand like `overload`'s: each user wants between `low` and `high`, and takes little more."""
    least = rng.uniform(low, high, instance.n_users)
    return instance.replace(min_rate=least, max_rate=least * rng.uniform(1, 1.1, instance.n_users))


def single_connectivity(seed: int) -> Instance:
    """Each user on one cell, so no tuple has two legs."""
    return dc_gym.scenario(["overload", "mixed"], connectivity="single").sample(seed, "test")


def huge_cell(seed: int) -> Instance:
    """One macro with 4 picos and 3,000 users, three times the most in training."""
    rng = rng_of(seed, 1)
    rates = 10 * np.log2(1 + rng.exponential(10 ** rng.uniform(-1, 2, (3000, 5))))
    return streams(Instance.from_rates(rates[:, :1], rates[:, 1:], [0] * 4), rng, 0.2, 2)


def road(seed: int) -> Instance:
    """A drive test: 12 macros and 8 picos along 6 km in one band, 300 users in platoons, and whole dBm."""
    rng = rng_of(seed, 2)
    cells, is_macro = rng.uniform(0, 6000, 20), np.arange(20) < 12
    users = rng.uniform(0, 6000, 10).repeat(30) + rng.normal(0, 60, 300)
    metres = np.hypot(users[:, None] - cells, rng.uniform(20, 200, 20))
    power = np.rint(
        np.where(is_macro, 46, 30) - 15 - 37.6 * np.log10(metres) + rng.normal(0, 4, metres.shape)
    )
    power[power < np.sort(power)[:, [-6]]] = np.nan
    tiers = np.where(is_macro, "macro", "pico").tolist()
    return streams(Instance.from_power(power, tiers, band="in"), rng, 1, 8)


def clones(seed: int) -> Instance:
    """120 users of three classes, on identical cells that all hear alike."""
    rng = rng_of(seed, 3)
    macro, pico, least = (rng.integers(*ends, 3).repeat(40) for ends in ((5, 40), (5, 60), (2, 20)))
    rates = np.tile(macro[:, None], 4), np.tile(pico[:, None], 8)
    return Instance.from_rates(*rates, np.arange(8) // 2, min_rate=least, max_rate=2 * least)


def six_decades(seed: int) -> Instance:
    """Rates and demands spread evenly over six decades."""
    rng = rng_of(seed, 4)
    rates, least = 10 ** rng.uniform(-3, 3, (80, 12)), 10 ** rng.uniform(-3, 3, 80)
    return Instance.from_rates(
        rates[:, :3], rates[:, 3:], np.arange(9) // 3, min_rate=least, max_rate=3 * least
    )


def fixed_rates(seed: int) -> Instance:
    """Voice, video and broadcast users, whose minimum is their maximum: a pure knapsack."""
    rng = rng_of(seed, 5)
    kind = rng.choice(3, 150, p=[0.5, 0.35, 0.15])
    rate, weight = np.array([0.1, 5, 25])[kind], np.array([10, 1, 0.8])[kind]
    instance = dc_gym.scenario("overload", users=150).sample(seed, "test")
    return instance.replace(weight=weight, min_rate=rate, max_rate=rate)


def stadium(seed: int) -> Instance:
    """57 macros, with 400 of 600 users at the two that are heard most."""
    crowd = dc_gym.scenario("overload-57", users=12_000).sample(seed, "test")
    macro = crowd.parent[crowd.tuple_pico[:, 0]]
    inside = np.isin(macro, np.bincount(macro).argsort()[-2:])
    return crowd.take_users(np.r_[np.flatnonzero(inside)[:400], np.flatnonzero(~inside)[:200]])


def every_tuple(seed: int) -> Instance:
    """`paper` with all 570 tuples of each user."""
    return dc_gym.scenario("paper", candidates="all").sample(seed, "test")


def starved_users(seed: int) -> Instance:
    """A scheduler's weights, 1 / (average rate + 1e-9), where a few users have had nothing yet."""
    rng = rng_of(seed, 6)
    average = rng.exponential(10, 48) * (rng.random(48) > 0.05)
    return dc_gym.scenario("mixed").sample(seed, "test").replace(weight=1 / (average + 1e-9))


def no_macro(seed: int) -> Instance:
    """Picos alone: nobody hears a macro."""
    instance = dc_gym.scenario("overload", picos_per_macro=8, users=96).sample(seed, "test")
    return instance.replace(tuple_macro_rate=np.zeros_like(instance.tuple_macro_rate))


# Each kind, and how many of its instances are tested.
KINDS = {
    single_connectivity: 50,
    huge_cell: 3,
    road: 30,
    clones: 30,
    six_decades: 50,
    fixed_rates: 30,
    stadium: 10,
    every_tuple: 3,
    starved_users: 50,
    no_macro: 50,
}
