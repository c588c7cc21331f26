"""`utility=` in `train` and in a policy's `solve`."""

import pytest

from dc_agents import load, train
from dc_experiments.cli import main
from dc_gym import InputError, allocate, scenario
from oracles.utilities import energy, plain, two_a_pico

SCENARIO = scenario("small", users=6)
TINY = {"validation": 3, "checkpoints": 1, "ppo.n_envs": 8, "ppo.n_steps": 8, "ppo.batch_size": 32}


def test_it_learns_a_utility_that_opposes_the_plain_value(tmp_path):
    def two_users(instance, allocation):
        return 400 - 100 * abs((allocation.association >= 0).sum() - 2)

    policy = train(
        SCENARIO, tmp_path / "run", steps=2048, utility=two_users, changes=TINY | {"checkpoints": 4}
    )
    assert policy.curve[0]["expert"] == 0
    assert max(row["utility"] for row in policy.curve) == 400
    solution = policy.solve(SCENARIO.sample(0, "test"), utility=two_users)
    assert (solution.value, (solution.association >= 0).sum()) == (400, 2)


def test_a_run_resumes_only_under_its_own_utility(tmp_path):
    train(SCENARIO, out := tmp_path / "own", steps=64, utility=energy, changes=TINY)
    with pytest.raises(InputError, match="Give it again"):
        train(out=out, steps=128, resume=True)
    with pytest.raises(InputError, match=r"its utility.name was .*energy.* is now .*plain"):
        train(out=out, steps=128, resume=True, utility=plain)
    assert train(out=out, steps=128, resume=True, utility=energy).curve[-1]["steps"] == 128
    train(SCENARIO, out := tmp_path / "plain", steps=64, changes=TINY)
    with pytest.raises(InputError, match="no utility"):
        train(out=out, steps=128, resume=True, utility=energy)


def test_what_cannot_learn_a_utility_refuses_it(tmp_path):
    with pytest.raises(InputError, match="utility"):
        train(out=tmp_path / "run", utility=energy, recipe="wsr-v1")


@pytest.mark.parametrize("seconds", [None, 0.3])
def test_a_graph_policy_keeps_the_rules_of_a_utility(seconds):
    instance, policy = scenario("small", picos_per_macro=1).sample(0, "validation"), load("wsr-v0")
    assert two_a_pico(instance, allocate(instance, policy.solve(instance).association)) < 0
    solution = policy.solve(instance, seconds, utility=two_a_pico)
    assert solution.value == two_a_pico(instance, allocate(instance, solution.association)) > 0


def test_the_command_takes_a_utility_by_its_name(tmp_path):
    changes = [f"--change={key}={value}" for key, value in TINY.items()]
    flags = ["--scenario=small", "--set=users=6", "--steps=64", "--utility=oracles.utilities:energy"]
    assert main(["train", *flags, *changes, f"--out={tmp_path / 'named'}"]) == 0
    given = train(SCENARIO, tmp_path / "given", steps=64, utility=energy, changes=TINY)
    assert load(tmp_path / "named").curve[-1]["utility"] == given.curve[-1]["utility"]
