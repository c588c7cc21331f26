"""Training the shipped kind of network."""

import pytest

from dc_gym import InputError

pytest.importorskip("sb3_contrib")

import dc_agents
from dc_agents import run_folder

TINY = {"validation": 3, "checkpoints": 2, "evolution.pairs": 8}


def last_weights(folder):
    return dc_agents.load(folder / run_folder.LAST).weights.flat.tolist()


def test_a_short_seeded_run_learns(tmp_path):
    changes = {"validation": 30, "checkpoints": 1, "evolution.pairs": 48, "evolution.learning_rate": 0.1}
    policy = dc_agents.train("overload", tmp_path, recipe="wsr-v1", steps=3000, changes=changes)
    assert policy.curve[0]["share"] < 1.02
    assert policy.curve[-1]["share"] > 1.07


@pytest.mark.parametrize("recipe", ["wsr-v1", "pf-v1"])
def test_a_stopped_run_on_the_family_resumes_to_the_same_weights(tmp_path, recipe):
    def stop(done, total):
        if done == 48:
            raise KeyboardInterrupt

    arguments = {"recipe": recipe, "steps": 64, "changes": TINY}
    dc_agents.train(out=tmp_path / "whole", **arguments)
    with pytest.raises(KeyboardInterrupt):
        dc_agents.train(out=tmp_path / "stopped", progress=stop, **arguments)
    assert last_weights(tmp_path / "stopped") != last_weights(tmp_path / "whole")
    dc_agents.train(out=tmp_path / "stopped", resume=True)
    assert last_weights(tmp_path / "stopped") == last_weights(tmp_path / "whole")


def test_a_run_goes_on_from_either_shipped_kind(tmp_path):
    changes = TINY | {"ppo.n_envs": 2, "ppo.n_steps": 2, "ppo.batch_size": 4}
    for source, version in (("wsr", "wsr-v1"), ("wsr-v0", "wsr-v0")):
        frozen = changes | {"ppo.learning_rate": 0, "evolution.learning_rate": 0}
        dc_agents.train("small", tmp_path / source, imitate=source, steps=4, changes=frozen)
        assert last_weights(tmp_path / source) == dc_agents.load(version).weights.flat.tolist()
        assert run_folder.read_settings(tmp_path / source)["weights"] == version


def test_what_a_learned_search_cannot_do_is_refused(tmp_path):
    with pytest.raises(InputError, match="takes no settings of env"):
        dc_agents.train(out=tmp_path, recipe="build", changes={"network.kind": "learned-search"})
    with pytest.raises(InputError, match="trained by evolution, and not by cloning"):
        dc_agents.imitate(out=tmp_path, weights="wsr-v1")
    with pytest.raises(InputError, match="needs a network of the kind 'graph'"):
        envs = dc_agents.make_vec_env()
        dc_agents.TuplePolicy(envs.observation_space, envs.action_space, lambda _: 0, kind="learned-search")
    assert not any(tmp_path.iterdir())
