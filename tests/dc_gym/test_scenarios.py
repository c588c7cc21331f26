"""Drawn scenarios: their pinned drops, seeds, demand, overrides and limits."""

import copy
import hashlib
import json
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dc_gym
from dc_gym import Capacity, InputError, Instance, scenario
from dc_gym.scenarios.resolve import describe
from dc_gym.seeds import SPLITS

# Test drop 0: its capacity, a hash of its tuples, and its sums of macro rates, pico rates, weights, minimums
# and maximums. The fixed suite and the shipped policies rest on these drops, so they must never change.
PINNED = {
    "small": ((24, 4, 12, 3), "c2798eb07fc9", [1568.196557, 979.8332309, 24, 0.3901035254, np.inf]),
    "paper": ((342, 8, 570, 57), "783f6304a6b9", [37601.24407, 9116.957404, 342, 1.018361802, np.inf]),
    "mixed": (
        (48, 4, 12, 3),
        "5b577e6e955a",
        [4155.689315, 1310.516505, 57.96464218, 952.9344808, 1096.915385],
    ),
    "overload": ((48, 4, 12, 3), "5b577e6e955a", [4155.689315, 1310.516505, 48, 1255.819746, 1319.037201]),
    "overload-57": (
        (912, 4, 228, 57),
        "556051e4e02e",
        [54049.63845, 26138.63645, 912, 22850.66501, 23993.64882],
    ),
}


@pytest.mark.parametrize("name", PINNED)
def test_seeded_drops_never_change(name):
    capacity, tuples, sums = PINNED[name]
    instance = scenario(name).sample(0, "test")
    assert scenario(name).capacity == Capacity.of(instance) == capacity
    assert hashlib.sha256(instance.tuple_pico.astype("<i8").tobytes()).hexdigest()[:12] == tuples
    arrays = (
        instance.tuple_macro_rate,
        instance.tuple_pico_rate,
        instance.weight,
        instance.min_rate,
        instance.max_rate,
    )
    assert [array.sum() for array in arrays] == pytest.approx(sums, rel=1e-8)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"picos_per_macro": 0},
        {"picos_per_macro": 1, "candidates": "all", "users": 1},
        {"rate": "truncated", "penetration_loss_db": 60, "demand": "paper"},
        {"rings": 1, "wrap_around": False, "users": 129, "connectivity": "single"},
    ],
)
def test_a_drop_passes_every_check_that_a_file_must(overrides):
    source = scenario("mixed", **overrides)
    instance = source.sample(2**62, "validation")
    assert Instance.from_arrays(*instance.to_arrays()) == instance
    assert all(size <= most for size, most in zip(Capacity.of(instance), source.capacity, strict=True))


def test_seeds_and_splits_never_share_a_drop_and_one_seed_gives_one_drop():
    source = scenario("overload")
    keys = [(seed, split) for seed in [*range(100), 2**61, 2**62 - 1, 2**62] for split in SPLITS]
    drops = [source.sample(*key) for key in keys]
    assert len({drop.user_position[0, 0] for drop in drops}) == len(keys)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda key: source.sample(*key), keys)) == drops
    for twin in (pickle.loads(pickle.dumps(source)), copy.deepcopy(source)):
        assert twin.sample(np.int64(7), "test") == source.sample(7, "test")


def test_an_override_changes_only_what_it_must():
    """So that two settings can be compared drop by drop."""
    base = scenario("overload").sample(1)
    assert scenario("overload", users=200).sample(1).take_users(np.arange(48)) == base
    assert (scenario("overload", band="in").sample(1).user_position == base.user_position).all()
    assert (scenario("overload", demand="paper").sample(1).tuple_pico_rate == base.tuple_pico_rate).all()


@pytest.mark.parametrize(
    ("name", "weight", "minimum", "factor"),
    [("mixed", (0.5, 2), (8, 30), (1, 1.3)), ("overload", (1, 1), (10, 40), (1, 1.1))],
)
def test_terms_are_uniform_on_their_ranges(name, weight, minimum, factor):
    instance = scenario(name, users=10_000).sample(0)
    drawn = instance.weight, instance.min_rate, instance.max_rate / instance.min_rate
    for values, (low, high) in zip(drawn, (weight, minimum, factor), strict=True):
        quartiles = np.percentile(values, [0, 25, 50, 75, 100])
        assert quartiles == pytest.approx(np.linspace(low, high, 5), abs=0.02 * (high - low))
    assert abs(np.corrcoef(drawn[1], drawn[2])[0, 1]) < 0.04


def test_the_papers_minimums_are_each_users_least_equal_share_of_half_a_macro():
    instance = scenario("paper", rings=1, users=60).sample(0)
    macros = instance.parent[instance.tuple_pico]
    users_at = (macros[:, :, None] == np.arange(instance.n_macros)).any(axis=1).sum(axis=0)
    np.testing.assert_allclose(
        instance.min_rate, (instance.tuple_macro_rate / (2 * users_at[macros])).min(axis=1)
    )


def test_one_way_of_giving_the_maximum_displaces_the_other():
    assert np.isinf(scenario("overload", min_rate=0, max_rate=np.inf).sample(0).max_rate).all()
    capped = scenario(scenario("small", max_rate=50), min_rate=2, max_over_min=3).sample(0)
    assert (capped.max_rate == 6).all()
    assert scenario(scenario("overload", min_rate=1), demand="mixed").sample(0) == scenario("mixed").sample(0)


def test_a_description_is_plain_json_that_rebuilds_the_scenario():
    source = scenario("mixed", users=np.int64(9), weight=(1, np.float32(2)), max_rate=np.inf, candidates=None)
    rebuilt = scenario(json.loads(json.dumps(describe(source), allow_nan=False)))
    assert rebuilt.sample(4) == source.sample(4)
    assert describe(scenario(rebuilt, users=5)) == describe(source) | {"users": 5}
    assert describe("paper") == {"name": "paper"}
    assert scenario(source) is source


@pytest.mark.parametrize(
    "source", [lambda: scenario("small", rate=np.sqrt), lambda: scenario("small").sample(0)]
)
def test_what_exists_only_in_python_is_described_but_never_rebuilt_as_something_else(source):
    with pytest.raises(InputError, match="cannot be rebuilt"):
        scenario(json.loads(json.dumps(describe(source()))))


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("overlaod", {}, "Did you mean 'overload'"),
        ("", {}, "unknown scenario"),
        (None, {}, "not NoneType"),
        ([], {}, "must not be empty"),
        ("small", {"user": 3}, "Did you mean 'users'"),
        ("small", {"users": 0}, "users must be a whole number from 1"),
        ("small", {"users": 2.5}, "users must be a whole number"),
        ("small", {"band": "inband"}, "unknown band"),
        ("small", {"near_picos": np.nan}, "near_picos must be a finite number"),
        ("small", {"wrap_around": "false"}, "must be true or false"),
        ("small", {"candidates": 1}, "candidates must be a whole number of at least 2"),
        ("small", {"candidates": np.array([2, 3])}, "candidates must be a whole number"),
        ("small", {"demand": "heavy"}, "unknown demand"),
        ("small", {"connectivity": "triple"}, "unknown connectivity"),
        ("small", {"reach_m": 100}, "does not apply to a named scenario"),
        ("small", {"weight": (2, 1)}, r"must be \[lowest, highest\]"),
        ("small", {"min_rate": "lots"}, 'or "admission"'),
        ("small", {"min_rate": (1, 9), "max_rate": 5}, "above the least max_rate"),
        ("small", {"max_rate": 5, "max_over_min": 2}, "not both"),
        ("overload", {"min_rate": 0}, "max_over_min needs a min_rate above 0"),
        ("paper", {"rings": 1000}, "limit of 50,000. Take fewer rings"),
        ("paper", {"rings": 10, "users": 400_000}, "limit of 2,000,000,000 links"),
        ("paper", {"users": 10_000, "candidates": None}, "limit of 4,000,000 tuples"),
    ],
)
def test_a_mistake_is_refused_at_once_with_its_cause(source, overrides, message):
    with pytest.raises(InputError, match=message):
        scenario(source, **overrides)


@pytest.mark.parametrize(
    ("overrides", "key", "message"),
    [
        ({}, (-1,), "seed must be a whole number"),
        ({}, (2**62 + 1,), "seed must be a whole number"),
        ({}, (True,), "seed must be a whole number"),
        ({}, (0, "val"), "unknown split"),
        ({"picos_per_macro": 200}, (0,), "no room for its picos"),
        ({"hotspot_radius_m": 5}, (0,), "no room for users"),
    ],
)
def test_a_drop_that_cannot_be_drawn_says_why(overrides, key, message):
    with pytest.raises(InputError, match=message):
        scenario("small", **overrides).sample(*key)


def test_memory_does_not_grow_with_users_times_cells():
    """One (users, cells) array of this drop would be 57 MB. Numba's arrays are traced: a block is 7 MB."""
    source = scenario("paper", rings=8, users=1000)
    scenario("small").sample(0)
    tracemalloc.start()
    source.sample(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 5e6 < peak < 25e6


def test_pruning_keeps_the_best_of_both_tiers_and_costs_the_experts_under_half_a_per_cent():
    from dc_baselines import solve

    pruned, whole = (scenario("paper", rings=1, users=126, candidates=n).sample(0) for n in (8, None))
    for rates in ("tuple_macro_rate", "tuple_pico_rate"):
        assert (getattr(pruned, rates).max(axis=1) == getattr(whole, rates).max(axis=1)).all()
    assert solve(pruned, "gels").value > 0.995 * solve(whole, "gels").value
    assert np.exp((solve(pruned, "ospa").value - solve(whole, "ospa").value) / 126) > 0.995


def test_a_users_own_scenario_passes_through_and_takes_overrides():
    class Own:
        capacity = scenario("small").capacity

        def sample(self, seed, split="train"):
            return scenario("small").sample(seed, split)

    own = Own()
    assert dc_gym.scenario(own) is own
    changed = scenario(own, demand="overload", connectivity="single").sample(3)
    assert changed == scenario("small", demand="overload", connectivity="single").sample(3)
    with pytest.raises(InputError, match="users does not apply to a Own"):
        scenario(own, users=3)


def test_the_start_of_a_settings_name_suggests_it():
    with pytest.raises(InputError, match="Did you mean 'picos_per_macro'"):
        scenario("overload", picos=4)
