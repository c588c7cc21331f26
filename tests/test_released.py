"""What users' programs and files were written against. The fixtures were made by 0.1.0, and never change."""

import importlib
import json
import pkgutil
import shutil
from importlib import metadata
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import dc_baselines
import dc_experiments
import dc_gym
from oracles import release

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "release-0.1.0.json").read_text())

# `Expert` used these to talk to datasets and to cloning, with types that were never exported.
INTERNAL = {f"dc_baselines.Expert.{name}" for name in ("guide", "lesson", "check_moves")}


def accepts_every_call(now, before):
    """Positions, kinds and defaults stay, and whatever is new is optional."""
    by_name = {name: (kind, default) for name, kind, default in now}
    positional = [name for name, kind, _ in before if kind.startswith("POSITIONAL")]
    if [name for name, _, _ in now[: len(positional)]] != positional:
        return False
    for name, kind, default in before:
        if kind == "VAR_KEYWORD":  # It may be spelled out; the recorded episodes pass such keywords.
            continue
        if name not in by_name or by_name[name][0] != kind or default not in (None, by_name[name][1]):
            return False
    old = {name for name, _, _ in before}
    return all(name in old or default is not None or kind.startswith("VAR") for name, kind, default in now)


def test_the_check_of_signatures_can_fail():
    before = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]]
    assert accepts_every_call([*before, ["c", "KEYWORD_ONLY", "None"]], before)
    assert not accepts_every_call([*before, ["c", "KEYWORD_ONLY", None]], before)
    assert not accepts_every_call([before[0], ["b", "KEYWORD_ONLY", "2"]], before)
    assert not accepts_every_call([["c", "POSITIONAL_OR_KEYWORD", "0"], *before], before)
    assert not accepts_every_call(before[:1], before)


def test_every_name_takes_the_calls_that_it_took():
    pytest.importorskip("sb3_contrib")
    now = release.names()
    for name in RELEASED["names"].keys() - INTERNAL:
        assert name in now
        before = RELEASED["names"][name]
        assert before is None or accepts_every_call(now[name], before), name


@pytest.mark.parametrize("name", release.PACKAGES)
def test_a_package_lists_its_exports_and_no_module_hides_one(name):
    package = importlib.import_module(name)
    assert dir(package) == sorted(package.__all__)
    assert not {module.name for module in pkgutil.iter_modules(package.__path__)} & set(package.__all__)


def test_every_flag_stays_and_no_new_one_is_required():
    now, before = release.flags(), RELEASED["flags"]
    assert before.keys() <= now.keys()
    commands = {flag.rpartition(" ")[0] for flag in before}
    for flag, required in now.items():
        assert not required or before.get(flag) or flag.rpartition(" ")[0] not in commands, flag


@pytest.mark.parametrize("number", range(len(release.ENVIRONMENTS)))
def test_the_environments_play_the_recorded_episodes(number):
    now = release.trajectory(*release.ENVIRONMENTS[number])
    np.testing.assert_allclose(now, RELEASED["trajectories"][number], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", RELEASED["answers"])
def test_the_methods_give_the_recorded_answers(case):
    assert release.answers(*case.split()) == RELEASED["answers"][case]


@pytest.mark.parametrize("name", RELEASED["policies"])
def test_the_first_policies_give_the_recorded_answers(name):
    pytest.importorskip("torch")
    assert release.policy_answers(name) == RELEASED["policies"][name]


@pytest.mark.parametrize(
    "path",
    [
        "dc_gym.envs.single:AssociationEnv",
        "dc_gym.envs.vector:AssociationVectorEnv",
        "dc_baselines.experts.stored:make_env",
        "dc_baselines.wrappers:StartFromSolver",
        "dc_agents.policy:TuplePolicy",
    ],
)
def test_the_paths_that_stored_files_name_still_import(path):
    if path.startswith("dc_agents"):
        pytest.importorskip("sb3_contrib")
    assert callable(pkgutil.resolve_name(path))


def test_a_stored_spec_with_a_wrapper_makes_its_environment():
    spec = gymnasium.envs.registration.EnvSpec.from_json((FIXTURES / "spec-0.1.0.json").read_text())
    env = gymnasium.make(spec)
    _, info = env.reset(seed=0)
    assert env.unwrapped.instance.n_users == 9
    assert info["value"] == pytest.approx(dc_baselines.solve(env.unwrapped.instance, "gels").value)


def test_a_dataset_of_a_named_scenario_replays(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    shutil.copytree(FIXTURES / "minari", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset("named-v1")
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(2)), strict=True):
        observation, _ = env.reset(seed=int(about["seed"]))
        np.testing.assert_allclose(observation["tuples"], episode.observations["tuples"][0], rtol=1e-6)
        np.testing.assert_allclose([env.step(action)[1] for action in episode.actions], episode.rewards)


def test_a_comparison_goes_on_in_this_release_and_not_in_an_unknown_one(tmp_path, monkeypatch):
    def go_on(version):
        monkeypatch.setattr(metadata, "version", lambda name: version)
        return dc_experiments.compare(
            {"name": "overload", "users": 4}, ["gels", "random"], instances=2, out=tmp_path
        )

    finished = dc_experiments.Report.load(FIXTURES / "comparison-v1")
    lines = (FIXTURES / "comparison-v1" / "journal.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_text("".join(lines[:-1]))
    with pytest.raises(dc_gym.InputError, match=r"dc_gym was .0\.1\.0"):
        go_on("9.0.0")
    resumed = go_on(dc_gym.__version__)
    assert resumed.rows["gels"] == finished.rows["gels"]  # Their times too, so they were not done again.
    assert resumed.rows["random"][-1].association == finished.rows["random"][-1].association


def test_the_citation_names_this_version():
    assert f"\nversion: {dc_gym.__version__}\n" in (Path(__file__).parents[1] / "CITATION.cff").read_text()


def test_a_saved_sb3_model_acts_as_it_did():
    contrib = pytest.importorskip("sb3_contrib")
    model = contrib.MaskablePPO.load(FIXTURES / "sb3-0.1.0.zip")
    instance = dc_gym.scenario("small", users=9).sample(0)
    answer = dc_baselines.Agent(model, env={"moves": "add"}).solve(instance)
    assert answer.association.tolist() == [2, 0, 1, 9, 10, 6, 11, 1, 5]
