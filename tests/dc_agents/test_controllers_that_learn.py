"""Training, cloning and playing over frames."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import dc_gym
from dc_baselines import Agent, make_dataset, play
from dc_gym import InputError

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_checker import check_env

import dc_agents
from dc_agents import run_folder
from dc_agents.graph.controller import GraphScorer
from dc_agents.graph.ppo import FrameBuffer, FrameEnds
from dc_agents.lookahead.controller import Lookahead
from dc_agents.lookahead.family import WorldFamily
from dc_agents.lookahead.ppo import log_chances_of
from dc_agents.lookahead.search import new_choices
from dc_agents.training.isolation import isolated
from dc_agents.training.networks import weights_of
from dc_experiments.cli import main
from oracles.networks import new_network

SMALL = {"name": "streams", "users": 8, "frames": 5}
TINY = {"validation": 2, "checkpoints": 2, "ppo.n_envs": 2, "ppo.n_steps": 4, "ppo.batch_size": 4}
IDS = {"dc_gym/WSRFrames-v0": "streams", "dc_gym/PFFrames-v0": "moving"}


def shaken(network):
    with isolated(0), torch.no_grad():
        for weights in network.parameters():
            weights += 0.1 * torch.randn_like(weights)
    return network


def last_weights(folder):
    return dc_agents.load(folder / run_folder.LAST).weights.flat.tolist()


def mean_utility(world, controller, count):
    return np.mean([play(world.sample(seed, "test"), controller).utility for seed in range(count)])


def test_a_short_seeded_run_learns_to_leave_room(tmp_path):
    world = dc_gym.world("streams", frames=60)
    changes = {"validation": 1, "checkpoints": 1, "ppo.n_envs": 2, "ppo.batch_size": 60}
    controller = dc_agents.train(world=world, out=tmp_path, steps=7200, changes=changes)
    assert controller.curve[0]["share"] < 0.5
    assert mean_utility(world, controller, 5) > 1.3 * mean_utility(world, "local-search", 5)


@pytest.mark.parametrize(
    ("name", "recipe", "changes"),
    [
        ("streams", None, {}),
        ("moving", None, {}),
        ("streams", "per-user", {}),
        ("moving", "per-user", {"network.kind": "graph"}),
    ],
)
def test_a_stopped_run_resumes_to_the_same_weights_and_plays_any_size(tmp_path, name, recipe, changes):
    def stop(done, total):
        if done == 24:
            raise KeyboardInterrupt

    world = dc_gym.world(SMALL | {"name": name})
    arguments = {"world": world, "recipe": recipe, "steps": 32, "changes": TINY | changes}
    dc_agents.train(out=tmp_path / "whole", **arguments)
    with pytest.raises(KeyboardInterrupt):
        dc_agents.train(out=tmp_path / "stopped", progress=stop, **arguments)
    assert last_weights(tmp_path / "stopped") != last_weights(tmp_path / "whole")
    controller = dc_agents.train(out=tmp_path / "stopped", resume=True)
    assert last_weights(tmp_path / "stopped") == last_weights(tmp_path / "whole")
    assert (controller.objective, controller.task) == (world.objective, "frames")
    best = max(row["utility"] for row in controller.curve)
    assert np.mean(
        [play(world.sample(seed, "validation"), controller).utility for seed in (0, 1)]
    ) == pytest.approx(best)
    larger = dc_gym.world(name, rings=1, users=20, frames=2).sample(0)
    assert play(larger, controller).utility == play(larger, pickle.loads(pickle.dumps(controller))).utility


def test_a_lookahead_trains_on_given_traces_of_other_lengths_and_sizes(tmp_path):
    traces = [dc_gym.world(SMALL | sizes).sample(0) for sizes in ({"frames": 9}, {"frames": 1, "users": 3})]
    dc_agents.train(world=traces, out=tmp_path, steps=32, changes=TINY)
    assert dc_agents.load(tmp_path).curve[-1]["value_loss"] > 0


def test_the_family_of_worlds_keeps_to_its_capacity_and_has_every_kind():
    family, kinds = WorldFamily(), set()
    for seed in range(40):
        trace = family.sample(seed)
        assert all(np.less_equal(trace.capacity, family.capacity))
        kinds.add("sites" if np.isnan(trace.cells.macro_azimuth).all() else trace.cells.n_macros)
    assert kinds == {3, 21, "sites"}


@pytest.mark.parametrize("name", ["streams", "moving"])
def test_torch_gives_the_chances_with_which_the_compiled_search_sampled(name):
    network, choices = shaken(new_network("frames", kind="lookahead")), new_choices(20_000, seed=0)
    world = dc_gym.world(name, frames=10)
    play(world.sample(0), Lookahead(weights_of(network), choices), world.objective)
    rows = slice(0, choices.filled[0])
    chances = np.exp(choices.log_chance[rows])
    assert log_chances_of(network, choices, rows).exp().tolist() == pytest.approx(chances, abs=1e-4)
    assert choices.is_first[rows].sum() == choices.is_taken[rows].sum() > 20
    # The options taken are as likely as draws from those chances would be.
    assert chances[choices.is_taken[rows]].sum() == pytest.approx(np.square(chances).sum(), rel=0.2)


def test_a_lookahead_that_adds_nothing_to_the_gains_makes_room_for_a_user_who_would_stall():
    """User 0 can stay only at macro 0, once user 1 has gone to macro 1. That move alone would lose value."""
    network = new_network("frames", kind="lookahead")
    torch.nn.init.zeros_(network.direct.bias)
    macro_rate = [[[30, 0], [40, 0]], [[12, 0], [40, 11]]]
    trace = dc_gym.Trace.from_rates(macro_rate, np.zeros((2, 2, 0)), [], min_rate=[11, 9], max_rate=[11, 20])
    played = play(trace, Lookahead(weights_of(network)))
    assert played.associations.tolist() == [[0, 0], [0, 1]]


def test_the_compiled_scores_of_wishes_equal_torchs():
    envs = dc_agents.make_vec_env("wsr", 2, seed=0, world=SMALL | {"idle_seconds": 5, "stay_seconds": 1})
    envs.reset()
    observation = envs.step(np.zeros((2, 8), int))[0]
    assert (observation["tuple_pico"].reshape(2, 8, -1) < 0).all(axis=2).any()
    network = shaken(new_network("frames", kind="per-user"))
    scores = network({key: torch.from_numpy(array) for key, array in observation.items()})[0]
    assert GraphScorer(weights_of(network))(observation) == pytest.approx(scores.detach().numpy(), abs=1e-3)


def test_only_the_steps_that_end_a_frame_are_discounted():
    envs = FrameEnds(dc_agents.make_vec_env("wsr", 1, seed=0, world=SMALL, actions="move"), discount=0.5)
    buffer = FrameBuffer(4, envs.observation_space, envs.action_space, gamma=0.5, gae_lambda=1)
    buffer.envs, observation = envs, envs.reset()
    for stops in (False, True, False, True):
        legal = np.flatnonzero(observation["action_mask"][0])
        observation = envs.step(legal[[-1 if stops else 0]])[0]
    buffer.rewards[:, 0] = [1, 2, 4, 8]
    buffer.compute_returns_and_advantage(torch.tensor([16.0]), np.zeros(1))
    assert buffer.returns[:, 0].tolist() == [1 + 2 + 10, 2 + 10, 4 + 8 + 8, 8 + 8]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("actions", ["all", "move", "pair"])
@pytest.mark.filterwarnings("ignore:Your observation")
def test_stock_maskable_ppo_trains_and_then_plays_as_in_its_environment(env_id, actions):
    env = gym.make(env_id, world=SMALL | {"name": IDS[env_id]}, actions=actions, gains=False)
    check_env(env.unwrapped)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(16)
    observation, info = env.reset(seed=3)
    values, is_over = [], False
    while not is_over:
        action = model.predict(observation, deterministic=True, action_masks=info["action_mask"] > 0)[0]
        observation, _, _, is_over, info = env.step(action)
        values += [info["value"]] * bool(info["frame_ended"])
    assert play(env.unwrapped.trace, model).values.tolist() == pytest.approx(values)


def test_a_function_over_frames_is_a_controller():
    trace = dc_gym.world(SMALL).sample(0)
    first_slots = Agent(lambda seen: -np.arange(len(seen["action_mask"])), env={"actions": "all"})

    class FirstSlots:
        def act(self, frame):
            return frame.instance.tuple_pico[:, 0]

    assert play(trace, first_slots).values.tolist() == play(trace, FirstSlots()).values.tolist()
    with pytest.raises(InputError, match="acts over frames"):
        first_slots.solve(next(trace.instances()))
    with pytest.raises(InputError, match="takes no wrapper"):
        Agent(len, env={"actions": "all"}, wrapper=copy.copy)


def test_a_clone_learns_from_a_world_and_from_a_dataset_and_ppo_goes_on_from_it(
    tmp_path, monkeypatch, capsys
):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    make_dataset("dc/frames-v0", world=SMALL, expert="reserve", episodes=3)
    changes = {"validation": 2, "checkpoints": 3, "cloning.batch_size": 8}
    for name, source in {
        "world": {"world": SMALL, "dagger": 0.5},
        "dataset": {"dataset": "dc/frames-v0"},
    }.items():
        curve = dc_agents.imitate(out=tmp_path / name, steps=360, changes=changes, **source).curve
        assert curve[-1]["choice_loss"] < 0.7 * curve[1]["choice_loss"]
    frozen = TINY | {"ppo.learning_rate": 0}
    dc_agents.train(world=SMALL, out=tmp_path / "ppo", imitate=tmp_path / "world", steps=8, changes=frozen)
    assert last_weights(tmp_path / "ppo") == dc_agents.load(tmp_path / "world").weights.flat.tolist()
    cloned = dc_agents.train(
        out=tmp_path / "both", imitate="dc/frames-v0", steps=8, changes=TINY | {"cloning.steps": 8}
    )
    assert cloned.task == "frames"
    with pytest.raises(InputError, match="DAgger must ask"):
        dc_agents.imitate("dc/frames-v0", tmp_path / "no", dagger=1)


@pytest.mark.parametrize("command", ["train", "imitate"])
def test_the_commands_take_a_world(tmp_path, capsys, command):
    changes = [f"--change={key}={value}" for key, value in (TINY | {"cloning.batch_size": 4}).items()]
    sizes = ["--set", "users=6", "--set", "frames=3", "--steps", "8"]
    main([command, "--world", "moving", *sizes, *changes, "--out", str(tmp_path), "--json"])
    assert json.loads(capsys.readouterr().out)["runs"][0]["expert"] == "reserve"
    assert dc_agents.load(tmp_path).objective == "pf"


def test_what_does_not_fit_a_world_is_refused(tmp_path):
    for arguments, message in [
        ({"world": SMALL, "scenario": "small"}, "not both"),
        ({"changes": {"network.kind": "per-user"}}, "needs a world"),
        ({"world": SMALL, "imitate": "wsr-v0"}, "need a scenario of the task 'snapshot'"),
        ({"world": "downloads", "imitate": "wsr-frames"}, "need a world of the task 'frames'"),
        ({"world": SMALL, "imitate": "runs/none"}, "nor a run's folder"),
        ({"world": SMALL, "changes": {"env.gains": False}}, "takes no settings of env"),
        ({"world": SMALL, "recipe": "per-user", "changes": {"env.moves": "add"}}, "apply only with"),
    ]:
        with pytest.raises(InputError, match=message):
            dc_agents.train(out=tmp_path, **arguments)
    with pytest.raises(InputError, match="trained by ppo, and not by cloning"):
        dc_agents.imitate(out=tmp_path, recipe="lookahead-wsr")
    with pytest.raises(InputError, match="expert is a controller for a world of the task 'frames'"):
        dc_agents.imitate(out=tmp_path, world="downloads", expert="reserve")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("linear", [False, True])
def test_a_new_stock_policy_earns_more_than_serving_nobody_even_while_it_explores(linear):
    envs = dc_agents.make_vec_env(world="streams", n_envs=4, seed=0)
    model = MaskablePPO(dc_agents.TuplePolicy, envs, n_steps=16, seed=0, policy_kwargs={"linear": linear})
    observation, earned, drawn = envs.reset(), [], []
    for _ in range(40):
        observation, rewards, *_ = envs.step(model.predict(observation)[0])
        earned.append(rewards)
    for _ in range(40):
        drawn.append(
            envs.step(np.random.default_rng(len(drawn)).integers(envs.action_space.nvec, size=(4, 48)))[1]
        )
    assert np.mean(drawn) < 0 < np.mean(earned)
