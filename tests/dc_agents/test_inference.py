"""A policy as a solver."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import dc_gym
from dc_gym import InputError, Instance

pytest.importorskip("sb3_contrib")

import torch

import dc_agents
from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_agents.graph.rollout import greedy_rollouts, independent_moves
from dc_agents.training.networks import weights_of
from dc_agents.training.recipe import make_recipe, read_recipe, settings_of
from dc_baselines import solve
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.options import EnvOptions
from oracles.instances import awkward_instance
from oracles.networks import random_network
from oracles.runs import save_policy

LARGE = dc_gym.scenario("overload", rings=1, users=200).sample(0)


@pytest.fixture(scope="module", params=["v0", "v1"])
def shipped(request):
    return {name: dc_agents.load(f"{name}-{request.param}") for name in ("wsr", "pf")}


@pytest.mark.parametrize(("objective", "moves"), [("wsr", "add"), ("wsr", "all"), ("pf", "add")])
def test_a_rollout_is_the_best_of_a_plain_greedy_episode(objective, moves):
    network, scenario = random_network(), dc_gym.scenario("overload", users=14)
    instances = [scenario.sample(seed) for seed in range(3)]
    rollouts = greedy_rollouts(
        Checkpoint(weights_of(network), "snapshot", objective, {"moves": moves}), instances
    )
    env = gym.make(f"dc_gym/{objective.upper()}-v0", scenario=scenario, moves=moves)
    for seed, rollout in enumerate(rollouts):
        observation, info = env.reset(seed=seed)
        values, seen, ended = [], [], False
        while not ended and env.unwrapped.association.tolist() not in seen:
            seen.append(env.unwrapped.association.tolist())
            scores, _ = network({key: torch.from_numpy(array)[None] for key, array in observation.items()})
            action = np.where(info["action_mask"], scores[0].detach().numpy(), -np.inf).argmax()
            observation, _, ended, _, info = env.step(action)
            values.append(info["value"])
        assert rollout.value == pytest.approx(max(values) if objective == "wsr" else values[-1])
        assert dc_gym.allocate(instances[seed], rollout.association, objective).value == pytest.approx(
            rollout.value
        )


@pytest.mark.parametrize("seed", range(5))
def test_moves_of_one_pass_gain_together_what_they_gain_alone(seed):
    batch, rng = Batch(Capacity.of(LARGE), 1, EnvOptions(start="random")), np.random.default_rng(seed)
    batch.start(0, LARGE, seed=seed)
    mask, before = batch.observation["action_mask"][0], batch.association(0)
    actions = independent_moves(batch, 0, np.where(mask, rng.normal(size=mask.shape), -np.inf))
    engine = dc_gym.Engine(LARGE, association=before)
    alone = [engine.gain(batch.actions.decode(LARGE, before, action)) for action in actions]
    batch.play(0, actions)
    assert len(actions) > 7
    assert not batch.invalid[0]
    assert batch.reward[0] == pytest.approx(sum(alone))


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_awkward_networks_get_feasible_answers(shipped, objective):
    instances = [awkward_instance(seed, users=9, macros=2 + seed % 5) for seed in range(12)]
    instances += [
        Instance.from_rates([[0.0]], [[0.0]], [0]),
        Instance.from_rates([[1e-9], [1e9]], [[0], [0]], [0]),
    ]
    for instance in instances:
        solution = shipped[objective].solve(instance)
        assert (solution.association[~instance.covered] == -1).all()
        assert solution.value == pytest.approx(
            dc_gym.allocate(instance, solution.association, objective).value
        )
        assert solution.value <= solve(instance, "milp", objective).bound + 1e-6 * (1 + abs(solution.value))


def test_the_shipped_policies_beat_the_papers_algorithms_at_a_size_they_never_saw(shipped):
    crowded = dc_gym.scenario("overload-57").sample(0, "validation")
    assert shipped["wsr"].solve(crowded).value > 1.07 * solve(crowded, "gels").value
    paper = dc_gym.scenario("paper").sample(0, "validation")
    assert shipped["wsr"].solve(paper).value > 0.995 * solve(paper, "gels").value
    assert shipped["pf"].solve(paper).value > solve(paper, "ospa").value


def test_the_shipped_policies_do_not_collapse_on_crowded_cells(shipped):
    crowded = dc_gym.scenario("small", users=250).sample(1, "validation")
    assert shipped["wsr"].solve(crowded).value > 0.98 * solve(crowded, "gels").value
    assert np.exp((shipped["pf"].solve(crowded).value - solve(crowded, "ospa").value) / 250) > 0.95


@pytest.mark.parametrize("name", ["wsr-v0", "pf-v0", "wsr-v1", "pf-v1", "wsr-frames-v0", "pf-downloads-v0"])
def test_shipped_weights_are_small_and_come_from_their_cards_recipe(name):
    folder = run_folder.SHIPPED / name
    assert sum(path.stat().st_size for path in folder.iterdir()) < 10**6
    assert f"--recipe {name} " in (folder / "CARD.md").read_text("utf-8")
    trained_with = make_recipe(settings_of(run_folder.read_settings(folder)["recipe"]))
    assert trained_with.describe() == make_recipe(read_recipe(name)).describe()


def test_a_bare_name_is_the_newest():
    assert [dc_agents.load(name).path.parent.name for name in ("wsr", "pf")] == ["wsr-v1", "pf-v1"]


def test_solving_follows_changes_to_the_torch_module(shipped):
    policy = dc_agents.load(shipped["wsr"].path)
    before = policy.solve(LARGE).value
    for parameter in policy.network.parameters():
        torch.nn.init.zeros_(parameter)
    assert policy.solve(LARGE).value < 0.97 * before


def test_search_never_loses_what_the_rollout_found(shipped):
    alone = shipped["wsr"].solve(LARGE)
    assert (alone.evaluations == 0) == (shipped["wsr"].weights.architecture.kind == "graph")
    assert shipped["wsr"].solve(LARGE, seconds=0).value == alone.value
    searched = shipped["wsr"].solve(LARGE, seconds=4 * alone.seconds + 0.2)
    assert searched.value >= alone.value
    assert searched.evaluations > alone.evaluations


def test_an_improving_policy_returns_the_best_that_it_saw(tmp_path):
    save_policy(tmp_path, random_network(), objective="wsr", env={"max_moves": 40})
    start = solve(LARGE, "gels")
    assert dc_agents.load(tmp_path).solve(LARGE, start=start.association).value >= start.value


def test_loading_and_solving_leave_threads_and_random_state_alone():
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        before = torch.get_rng_state()
        policy = dc_agents.load("wsr-v0")
        assert isinstance(policy.network, torch.nn.Module)
        policy.solve(LARGE)
        assert torch.get_num_threads() == 3
        assert torch.equal(torch.get_rng_state(), before)
    finally:
        torch.set_num_threads(threads)


def test_a_policy_pickles(shipped):
    assert pickle.loads(pickle.dumps(shipped["wsr"])).solve(LARGE).value == shipped["wsr"].solve(LARGE).value


def test_bad_arguments_are_named(shipped):
    with pytest.raises(InputError, match="instance must be"):
        shipped["wsr"].solve("overload")
    with pytest.raises(InputError, match="seconds must be"):
        shipped["wsr"].solve(LARGE, seconds=-1)
