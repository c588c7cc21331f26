"""The shipped kind of policy, which holds on any network and needs no torch."""

import dataclasses
import functools
import json

import numpy as np
import pytest

import dc_agents
import dc_gym
from dc_agents.learned_search.family import Family
from dc_agents.learned_search.rollout import roll_out
from dc_baselines import solve
from dc_gym import Engine, InfeasibleError, Instance
from dc_gym.objectives import OBJECTIVES
from oracles.instances import awkward_instance
from oracles.moves import every_move
from oracles.without_torch import run_without_torch

load = functools.cache(dc_agents.load)
both = pytest.mark.parametrize("objective", ["wsr", "pf"])


def share(instance, answer, reference):
    utility, covered = OBJECTIVES[answer.objective].utility, instance.covered.sum()
    return utility(answer.value, covered) / utility(reference.value, covered) if reference.value else 1.0


@both
@pytest.mark.parametrize("size", [0, 1, 1000])
def test_any_weights_end_where_no_move_gains(objective, size):
    weights, rng = load(objective).weights, np.random.default_rng(size)
    for seed in range(30):
        instance = awkward_instance(seed, users=10 + seed, macros=1 + seed % 3)
        if seed % 3 == 0:
            instance = instance.replace(
                tuple_cost=rng.integers(-1, 3, instance.tuple_pico.shape) * (instance.tuple_pico >= 0)
            )
        drawn = size * rng.standard_normal(len(weights.flat), np.float32)
        rollout = roll_out(dataclasses.replace(weights, flat=drawn), Engine(instance, objective))
        engine = Engine(instance, objective, rollout.association)
        assert OBJECTIVES[objective].is_complete(instance.covered, rollout.association)
        assert rollout.value == pytest.approx(dc_gym.allocate(instance, rollout.association, objective).value)
        best = max(map(engine.gain, every_move(instance, rollout.association, objective)))
        assert best <= 1e-7 * (1 + abs(rollout.value)), seed


def test_one_macro_with_48_users_is_filled(tmp_path):
    rows = [f"u{user},A,{-70 - user % 12}" + 2 * f",{10 + 7 * user % 30}" for user in range(48)]
    (tmp_path / "long.csv").write_text("\n".join(["user,cell,rsrp,min_rate,max_rate", *rows]))
    (tmp_path / "cells.csv").write_text("cell,tier\nA,macro\n")
    instance = dc_gym.read_signals(tmp_path / "long.csv", tmp_path / "cells.csv", accept="serving-only")
    best = solve(instance, "milp").value
    assert best == pytest.approx(175)
    assert load("wsr").solve(instance).value >= 0.97 * best


def test_ten_equal_cells_get_one_user_each():
    instance = Instance.from_rates(np.ones((10, 10)), np.empty((10, 0)), [], candidates=None)
    assert load("pf").solve(instance).rate == pytest.approx(np.ones(10))


@both
def test_no_answer_on_the_random_family_is_far_below_local_search(objective):
    family, shares = Family(), []
    for seed in range(200):
        instance = family.sample(seed, "test")
        # Local search can take seconds on the most crowded cells.
        reference = solve(instance, "local-search", objective, evaluations=200_000)
        shares.append(share(instance, load(objective).solve(instance), reference))
    assert min(shares) >= 0.8
    assert np.median(shares) >= 0.999


def test_the_family_is_wide_and_keeps_to_its_capacity():
    family = Family()
    instances = [family.sample(seed) for seed in range(300)]
    loads = [each.n_users / each.n_macros for each in instances]
    picos = [(each.n_picos - each.n_placeholders) / each.n_macros for each in instances]
    assert min(loads) <= 1 and max(loads) > 300
    assert (min(picos), max(picos)) == (0, 30)
    assert any(each.tuple_cost.any() for each in instances)
    assert (np.max([dc_gym.Capacity.of(each) for each in instances], axis=0) <= family.capacity).all()
    assert family.sample(7).weight.tolist() == instances[7].weight.tolist()


def test_the_network_earns_its_place_under_overload():
    policy, instances = load("wsr"), [dc_gym.scenario("overload").sample(seed, "test") for seed in range(40)]
    zeroed = dataclasses.replace(policy.weights, flat=0 * policy.weights.flat)
    learned = sum(policy.solve(each).value for each in instances)
    assert learned > sum(solve(each, "local-search").value for each in instances)
    assert learned > 1.05 * sum(roll_out(zeroed, Engine(each)).value for each in instances)


@both
def test_the_units_of_rate_and_weight_change_nothing(objective):
    instance = dc_gym.scenario("mixed").sample(0)
    rates = ("tuple_macro_rate", "tuple_pico_rate", "min_rate", "max_rate")
    scaled = instance.replace(
        weight=instance.weight / 2**40, **{name: getattr(instance, name) * 2**20 for name in rates}
    )
    answers = [load(objective).solve(each).association.tolist() for each in (instance, scaled)]
    assert answers[0] == answers[1]


@both
def test_it_improves_a_start_and_keeps_it_when_leaving_costs(objective):
    instance = dc_gym.scenario("overload").sample(0)
    start = solve(instance, "random", objective)
    assert load(objective).solve(instance, start=start.association).value > start.value
    elsewhere = (instance.tuple_pico != start.association[:, None]) & (instance.tuple_pico >= 0)
    kept = load(objective).solve(instance.replace(tuple_cost=1e3 * elsewhere), start=start.association)
    assert ((kept.association == start.association) | (kept.association == -1)).all()
    assert kept.value >= start.value - 1e-9


def test_an_infeasible_start_is_refused():
    instance = dc_gym.scenario("overload").sample(0)
    with pytest.raises(InfeasibleError, match="cannot meet"):
        load("wsr").solve(instance, start=instance.tuple_pico[:, 0])


def test_a_checkpoint_of_format_2_still_opens_and_scores_the_same(fixtures):
    policy = dc_agents.load(fixtures / "checkpoint-v2.safetensors")
    values = [policy.solve(dc_gym.scenario("overload").sample(seed, "validation")).value for seed in range(3)]
    assert np.mean(values) == pytest.approx(policy.curve[-1]["utility"])


def test_every_policy_is_compared_with_no_torch_and_under_its_version(tmp_path, fixtures):
    methods = f"wsr,wsr-v0,old={fixtures / 'run-v1'}"
    arguments = ["compare", "--suite", "small", "--instances", "2", "--methods", methods, "--out", "report"]
    done = run_without_torch(arguments, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "wsr is wsr-v1." in done.stdout
    report = json.loads((tmp_path / "report" / "report.json").read_text())
    assert [each["failures"] for each in report["summary"].values()] == [0] * 5
