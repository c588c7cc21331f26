"""The scorer: its two forms agree, it reads by name, and Stable-Baselines3 and cloning teach it."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

torch = pytest.importorskip("torch")
stable_baselines3 = pytest.importorskip("stable_baselines3")

import dc_agents
import dc_gym
from dc_agents.architecture import Architecture
from dc_agents.checkpoint import Checkpoint
from dc_agents.scorer.controller import Scorer
from dc_agents.scorer.family import DownloadFamily
from dc_agents.scorer.network import ScorerNetwork
from dc_agents.scorer.ppo import TwinBuffer
from dc_agents.training.networks import weights_of
from dc_baselines import make_dataset, play
from dc_gym.errors import InputError

SHORT = {"name": "downloads", "files": 200}
QUICK = {"validation": 2, "checkpoints": 2}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


def checkpoint_of(network, **env):
    return Checkpoint(weights_of(network), "downloads", "pf", env)


def weighted_sum(weights, **env):
    network = ScorerNetwork(Architecture(kind="scorer", linear=True), {"rows": list(weights)})
    network.direct.weight.data[0] = torch.tensor(list(weights.values()))
    checkpoint_of(network, **env).save("sum.safetensors", overwrite=True)
    return dc_agents.load("sum.safetensors")


def share(controller, rule, world="downloads", episodes=4):
    cases = [dc_gym.world(world).sample(seed, "validation") for seed in range(episodes)]
    own, other = (sum(play(case, each).utility for case in cases) for each in (controller, rule))
    return own / other


@pytest.mark.parametrize("shape", [{"linear": True}, {"layers": 1}, {"layers": 3, "width": 50}])
@pytest.mark.parametrize("rows", [1, 12, 192])
def test_the_compiled_scores_are_torchs(shape, rows):
    torch.manual_seed(0)
    network = ScorerNetwork(Architecture(kind="scorer", **shape), {"rows": list(dc_gym.DOWNLOAD_FEATURES)})
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    observation = torch.randn(rows, len(dc_gym.DOWNLOAD_FEATURES))
    wanted = network(observation[None])[0][0].detach().numpy()
    assert Scorer(checkpoint_of(network)).scores(observation.numpy()) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("candidates", [2, 9])
def test_it_reads_columns_by_name_so_a_rules_weights_play_as_that_rule(candidates):
    policy = weighted_sum({"others": 0.5, "pico_used": -0.25, "log_rate": 1})
    case = dc_gym.world(SHORT, candidates=candidates).sample(0)
    wanted = play(case, "considerate", others=0.5, macro_charge=0, pico_charge=0.25)
    assert play(case, policy).throughput.tolist() == wanted.throughput.tolist()

    env = gymnasium.make("dc_gym/Downloads-v0", world=[case]).unwrapped
    env.reset(seed=0)
    while not env.simulation.done:
        env.step(policy.act(env.simulation.observe()))
    assert env.simulation.record().utility == wanted.utility


def test_one_that_trained_without_the_gains_is_not_shown_them():
    case = dc_gym.world(SHORT).sample(0)
    blind = weighted_sum({"macro_power": 1, "pico_power": 1, "two_legs": -100, "log_rate": 50}, gains=False)
    assert play(case, blind).utility == play(case, "max-sinr").utility


def test_what_it_cannot_read_is_refused():
    with pytest.raises(InputError, match="reads colour, which"):
        play(dc_gym.world(SHORT).sample(0), weighted_sum({"log_rate": 1, "colour": 1}))
    with pytest.raises(InputError, match=r"shape \(actions, features\)"):
        stable_baselines3.PPO(dc_agents.ScorerPolicy, "CartPole-v1")
    with pytest.raises(InputError, match="a row of the observation for each action"):
        dc_agents.train("small", changes={"network.kind": "scorer"})
    assert not Path("run").exists()


@pytest.mark.parametrize("algorithm", ["PPO", "A2C"])
def test_a_users_own_model_is_saved_loaded_and_played(algorithm):
    algorithm, envs = getattr(stable_baselines3, algorithm), dc_agents.make_vec_env(world=SHORT, n_envs=8)
    shape = {"width": 5, "layers": 2}
    model = algorithm(dc_agents.ScorerPolicy, envs, n_steps=8, seed=0, policy_kwargs=shape).learn(128)
    model.save("model"), model.policy.save("policy")
    observation = envs.reset()
    actions = model.predict(observation, deterministic=True)[0].tolist()
    assert len(set(actions)) > 1
    for again in (algorithm.load("model"), dc_agents.ScorerPolicy.load("policy")):
        assert again.predict(observation, deterministic=True)[0].tolist() == actions
    case = dc_gym.world(SHORT).sample(0)
    assert play(case, model).utility == pytest.approx(
        play(case, lambda rows: model.policy.network(torch.from_numpy(rows[None]))[0]).utility
    )


def test_ppo_soon_passes_the_papers_greedy_step():
    small = {"ppo.n_envs": 32, "ppo.batch_size": 256}
    policy = dc_agents.train(world="downloads", steps=60_000, changes=QUICK | small)
    assert policy.curve[0]["share"] < 0.85
    assert share(policy, "greedy") > 1.2


def test_a_stopped_run_resumes_to_the_same_weights():
    settings = {"world": SHORT, "steps": 512, "changes": QUICK | {"ppo.n_envs": 2, "ppo.batch_size": 64}}

    def stop(done, total):
        if done > 256:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dc_agents.train(out="stopped", progress=stop, **settings)
    dc_agents.train(out="stopped", resume=True), dc_agents.train(out="whole", **settings)
    resumed, whole = (Checkpoint.load(f"{name}/last.safetensors") for name in ("stopped", "whole"))
    assert resumed.weights.flat.tolist() == whole.weights.flat.tolist()


def test_twins_play_the_same_episodes_so_that_their_luck_cancels(monkeypatch):
    variances = []

    def measured(buffer, last_values, dones, compute=TwinBuffer.compute_returns_and_advantage):
        compute(buffer, last_values, dones)
        sizes = buffer.observations[..., 0, dc_gym.DOWNLOAD_FEATURES.index("size")]
        assert (sizes[:, 0] == sizes[:, 3]).all() and (sizes[:, 3] != sizes[:, 4]).all()
        assert buffer.advantages.reshape(-1, 4).mean(axis=1) == pytest.approx(0, abs=1e-4)
        variances.append(buffer.advantages.var())

    monkeypatch.setattr(TwinBuffer, "compute_returns_and_advantage", measured)
    world = {"name": "downloads", "files": 50, "file_spread": 1}  # So that a rollout passes an episode's end.
    twins = {"ppo.twins": 4, "ppo.n_envs": 8, "ppo.batch_size": 256}
    dc_agents.train(world=world, steps=1024, changes=QUICK | twins)
    assert len(variances) == 2 and min(variances) > 0
    with pytest.raises(InputError, match="twins 3 must divide"):
        dc_agents.train(world=world, out="odd", changes={"ppo.twins": 3})


def test_it_clones_an_expert():
    clone = dc_agents.imitate(world="downloads", expert="selfish", steps=10_000, changes=QUICK)
    last = dc_agents.load(clone.path.with_name("last.safetensors"))
    case = dc_gym.world(SHORT).sample(0, "test")
    assert np.mean(play(case, last).pico == play(case, "selfish").pico) > 0.8


def test_it_clones_a_noisy_dataset_and_ppo_goes_on_from_there():
    pytest.importorskip("minari")
    make_dataset("noisy-v0", world="downloads", expert="robust", episodes=3, noise=0.2)
    clone = dc_agents.imitate("noisy-v0", "clone", steps=20_000, changes=QUICK)
    assert share(clone, "robust") > 0.95
    tuned = dc_agents.train(imitate="clone", world="downloads", steps=1, changes=QUICK | {"ppo.n_envs": 8})
    assert tuned.curve[0]["utility"] == max(row["utility"] for row in clone.curve)


def test_the_family_is_seeded_fits_its_capacity_and_is_seldom_jammed():
    family = DownloadFamily()
    cases = [family.sample(seed) for seed in range(40)]
    assert cases[7].digest() == family.sample(7).digest() != family.sample(7, "validation").digest()
    assert all(np.less_equal(case.capacity, family.capacity).all() for case in cases)
    for name in ("connectivity", "backhaul_seconds", "backhaul_mbps", "energy_price"):
        assert len({dataclasses.asdict(case.rules)[name] for case in cases}) > 1
    backlog = [play(case, "robust").backlog.mean() / case.cells.n_macros for case in cases]
    assert 0.5 < np.median(backlog) < 3 and np.percentile(backlog, 80) < 8


def test_the_shipped_policy_beats_robust():
    assert share(dc_agents.load("pf-downloads"), "robust", episodes=10) > 1.015


@pytest.mark.parametrize(
    "settings",
    [
        {"candidates": 12, "file_mbit": 4000, "drop_seconds": np.inf},
        {"bandwidth_mhz": 400, "load_mbps": 2500, "file_mbit": 0.1},
        {"connectivity": "single", "load_mbps": 60, "energy_price": 0.3},
    ],
    ids=str,
)
def test_the_shipped_policy_holds_under_other_candidates_bandwidths_and_rules(settings):
    world = dc_gym.world("downloads", **settings)
    assert share(dc_agents.load("pf-downloads"), "robust", world, episodes=2) > 0.97


def test_the_shipped_policy_keeps_the_macros_silent_in_band_as_a_tuned_bias_does():
    cases = [
        dc_gym.world("downloads", band="in", load_mbps=65).sample(seed, "validation") for seed in range(8)
    ]
    policy = dc_agents.load("pf-downloads")
    own = sum(play(case, policy).utility for case in cases)
    assert own > sum(play(case, "biased", offset_db=10.5).utility for case in cases)


def test_the_shipped_policy_plays_without_torch():
    script = (
        "import sys, dc_agents, dc_baselines, dc_gym; "
        "dc_baselines.play(dc_gym.world('downloads', files=9).sample(0), dc_agents.load('pf-downloads')); "
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
