import math

import numpy as np
import pytest

import dc_gym
from dc_baselines import Expert, make_dataset, solve
from dc_gym import InputError

torch = pytest.importorskip("torch")

import dc_agents
from dc_agents import run_folder
from dc_agents.graph.cloning import AnswerCloner, _policy_losses
from dc_agents.training.plan import Request, plan

SMALL = {"name": "overload", "users": 24}
QUICK = {"checkpoints": 1, "validation": 4, "cloning.batch_size": 8}
ID = "dc/test-v0"


@pytest.fixture
def minari_root(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))


def same_weights(one, other):
    last = [dc_agents.load(each.path.with_name(run_folder.LAST)).weights.flat for each in (one, other)]
    return np.array_equal(*last)


def test_the_loss_is_met_by_any_right_action_and_ignores_the_masked():
    """Two of the three legal actions are right, and hold 1 + 3 of the odds 1 + 3 + 4. The last is stop."""
    scores = torch.tensor([[1.0, 3.0, 99.0, 4.0]]).log()
    legal, right = torch.tensor([[[1, 1, 0, 1]], [[1, 1, 0, 0]]]).bool()
    choice, each = _policy_losses(scores, legal, right)
    assert choice.item() == pytest.approx(math.log(2))
    assert each.item() == pytest.approx(-(math.log(1 / 2) + math.log(3 / 4)) / 2)


def test_a_short_cloning_nears_its_expert_and_ppo_does_not_unlearn_it(tmp_path):
    changes = {"checkpoints": 1, "validation": 20}
    clone = dc_agents.imitate(
        out=tmp_path / "clone", scenario=SMALL, expert="gels", episodes=200, steps=8000, changes=changes
    )
    unseen = [dc_gym.scenario(SMALL).sample(seed, "test") for seed in range(20)]
    shares = [clone.solve(each).value / solve(each, "gels").value for each in unseen]
    assert np.mean(shares) > 0.96

    changes |= {"ppo.n_envs": 16}
    tuned = dc_agents.train(SMALL, tmp_path / "ppo", imitate=tmp_path / "clone", steps=1024, changes=changes)
    before, after = tuned.curve
    assert before["share"] == clone.curve[-1]["share"]
    assert after["share"] > before["share"] - 0.01
    assert after["explained_variance"] > 0.7


@pytest.mark.parametrize(("dagger", "strays"), [(0, False), (1, True)])
def test_only_dagger_visits_states_off_the_experts_way(tmp_path, dagger, strays):
    [answer], _ = Expert("gels").answers(dc_gym.scenario(SMALL), "wsr", range(1))
    cloning = {"steps": 128, "batch_size": 4, "learning_rate": 0, "dagger": dagger, "episodes": 1}
    changes = {"scenario": answer.instance, "trainer": "cloning", "env.moves": "all", "checkpoints": 1}
    changes |= {f"cloning.{key}": value for key, value in cloning.items()}
    cloner = AnswerCloner(plan(tmp_path, 0, Request(None, changes | {"validation": 1})))
    column, held = dc_gym.FEATURES["tuples"].index("held"), []
    cloner.network.register_forward_pre_hook(
        lambda _, seen: held.append(seen[0]["tuples"][..., column].clone())
    )
    assert len(list(cloner.checkpoints())) == 2
    is_wrong = (answer.instance.tuple_pico != answer.association[:, None]).ravel()
    assert torch.cat(held).any()
    assert bool(torch.cat(held)[:, is_wrong].any()) == strays


def test_a_dataset_and_its_scenario_teach_the_same_on_any_number_of_jobs(tmp_path, minari_root):
    def clone(name, *dataset, **more):
        return dc_agents.imitate(*dataset, out=tmp_path / name, steps=64, changes=QUICK, **{"seed": 1} | more)

    make_dataset(ID, SMALL, "ospa", episodes=3, seed=1, env={"actions": "pair"})
    state = torch.get_rng_state()
    stored = clone("stored", ID)
    assert torch.equal(torch.get_rng_state(), state)
    assert stored.objective == "pf"
    assert same_weights(stored, clone("direct", scenario=SMALL, expert="ospa", episodes=3, jobs=2))
    assert not same_weights(stored, clone("reseeded", ID, seed=2))


def test_train_clones_a_dataset_first(tmp_path, minari_root):
    make_dataset(ID, SMALL, Expert("gels", "moves"), episodes=2)
    changes = QUICK | {"cloning.steps": 64}
    clone = dc_agents.imitate(ID, tmp_path / "clone", changes=changes)
    changes |= {"ppo.n_envs": 8, "ppo.learning_rate": 0}
    assert same_weights(clone, dc_agents.train(out=tmp_path / "ppo", imitate=ID, steps=256, changes=changes))
    assert run_folder.read_settings(tmp_path / "clone")["recipe"]["env"] == {"moves": "all"}


def test_without_its_network_a_dataset_validates_on_episodes_held_out(tmp_path, minari_root):
    instances = [dc_gym.scenario(SMALL).sample(seed) for seed in range(3)]
    make_dataset(ID, instances, episodes=3)
    clone = dc_agents.imitate(ID, tmp_path / "a", steps=64, changes=QUICK)
    assert clone.curve[0]["expert"] == solve(instances[2], "gels").value
    rest = dc_agents.imitate(out=tmp_path / "b", scenario=instances[:2], episodes=2, steps=64, changes=QUICK)
    assert same_weights(clone, rest)
    with pytest.raises(InputError, match="answers for the objective 'wsr', not 'pf'"):
        dc_agents.imitate(ID, tmp_path / "c", objective="pf")
    with pytest.raises(InputError, match="brings its own expert"):
        dc_agents.imitate(ID, tmp_path / "c", expert="milp")


def test_the_size_of_the_world_that_validates_changes_nothing_that_a_dataset_teaches(tmp_path, minari_root):
    world = {"name": "streams", "users": 8, "frames": 3}
    make_dataset(ID, world=world, episodes=2)
    own, *others = (
        dc_agents.imitate(ID, tmp_path / str(users), world=world | {"users": users}, steps=16, changes=QUICK)
        for users in (8, 7, 16)
    )
    assert all(same_weights(own, other) for other in others)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenario": SMALL, "env": {"split": "test"}}, "split 'test', which must judge and not teach"),
        ({"scenario": SMALL, "env": {"split": "validation"}}, "must judge and not teach"),
        ({"world": {"name": "streams", "frames": 2}, "env": {"observation": "array"}}, "observation='dict'"),
        ({"world": {"name": "streams", "frames": 2}, "env": {"actions": "move"}}, "actions='all'"),
    ],
)
def test_a_dataset_that_cannot_teach_is_refused(tmp_path, minari_root, arguments, cause):
    make_dataset(ID, episodes=1, **arguments)
    with pytest.raises(InputError, match=cause):
        dc_agents.imitate(ID, tmp_path / "run", changes=QUICK)
    assert not (tmp_path / "run").exists()


def test_a_run_goes_on_from_weights_and_outlives_a_failed_replacement(tmp_path):
    arguments = {"scenario": SMALL, "episodes": 2, "steps": 50}
    first = dc_agents.imitate(out=tmp_path / "a", changes=QUICK | {"network.width": 8}, **arguments)
    frozen = QUICK | {"cloning.learning_rate": 0}
    assert same_weights(
        first,
        dc_agents.imitate(
            out=tmp_path / "b", weights=tmp_path / "a" / run_folder.LAST, changes=frozen, **arguments
        ),
    )
    with pytest.raises(InputError, match="already exists"):
        dc_agents.imitate(out=tmp_path / "a", **arguments)
    with pytest.raises(InputError, match="association"):
        dc_agents.imitate(out=tmp_path / "a", expert=lambda instance: [0], overwrite=True, **arguments)
    assert same_weights(first, dc_agents.load(tmp_path / "a"))


@pytest.mark.parametrize(
    "source", [{"scenario": SMALL, "episodes": 2}, {"world": {"name": "streams", "users": 6, "frames": 4}}]
)
def test_a_stopped_cloning_resumes_to_the_same_weights(tmp_path, source):
    def stop(done, total):
        if done == 24:
            raise KeyboardInterrupt

    arguments = source | {
        "expert": "local-search",
        "steps": 32,
        "dagger": 1,
        "changes": QUICK | {"checkpoints": 2},
    }
    whole = dc_agents.imitate(out=tmp_path / "whole", **arguments)
    with pytest.raises(KeyboardInterrupt):
        dc_agents.imitate(out=tmp_path / "stopped", progress=stop, **arguments)
    assert not same_weights(whole, dc_agents.load(tmp_path / "stopped"))
    with pytest.raises(InputError, match=r"its cloning\.expert was 'local-search'"):
        dc_agents.imitate(out=tmp_path / "stopped", expert="gels", resume=True)
    assert same_weights(whole, dc_agents.imitate(out=tmp_path / "stopped", resume=True))
