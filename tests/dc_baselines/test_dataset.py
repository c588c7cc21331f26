import contextlib
import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import dc_gym
from dc_baselines import Expert, export_dataset, make_dataset, solve
from dc_baselines.datasets import write as writing
from dc_baselines.datasets.hdf5 import Episode, pack_episodes
from dc_baselines.datasets.reader import StoredDataset
from dc_gym import InputError
from oracles.cluster import loopback_cluster
from oracles.instances import awkward_instance

minari = pytest.importorskip("minari")

ID = "dc/test-v0"
TINY = {"name": "overload", "users": 10}
SEEDS = itertools.count()
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setattr(writing, "EPISODES_PER_TASK", 2)
    return tmp_path / "minari"


def files_in(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def replay(dataset_id):
    """Check every stored episode against the recovered environment, and yield it with its instance."""
    dataset = minari.load_dataset(dataset_id)
    env = dataset.recover_environment()
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        observation, info = env.reset(seed=about["seed"])
        for step in range(len(episode) + 1):
            assert observation in dataset.observation_space
            for key, array in observation.items():
                assert np.array_equal(episode.observations[key][step], array)
            for key, value in info.items():
                assert np.array_equal(episode.infos[key][step], value)
            assert not info["invalid"]
            if step < len(episode):
                assert episode.actions[step] in dataset.action_space
                observation, reward, ended, _, info = env.step(episode.actions[step])
                assert (reward, ended) == (episode.rewards[step], episode.terminations[step])
        assert ended
        yield episode, env.unwrapped.instance


@pytest.mark.parametrize("actions", ["move", "pair"])
@pytest.mark.parametrize("expert", [Expert("gels"), Expert("gels", "moves"), Expert("ospa")])
def test_episodes_replay_and_return_the_experts_value(expert, actions):
    dataset = make_dataset(ID, TINY, expert, episodes=3, seed=np.int64(1), env={"actions": actions})
    values = []
    for episode, instance in replay(ID):
        answer = solve(instance, expert.method)
        assert episode.rewards.sum() == pytest.approx(answer.value)
        assert episode.infos["expert_value"][0] == answer.value
        assert np.array_equal(episode.infos["expert_association"][0], answer.association)
        assert np.array_equal(episode.infos["expert_action"][:-1], episode.actions)
        values.append(answer.value)
    assert len(set(values)) == 3
    assert minari.get_normalized_score(dataset, np.mean(values)) == pytest.approx(1)
    assert dataset.storage.metadata["ref_min_score"] < np.mean(values)
    assert dataset.total_steps == sum(map(len, dataset))
    assert list(minari.list_local_datasets()) == [ID]
    assert StoredDataset(ID).settings["features"]["tuples"] == list(dc_gym.FEATURES["tuples"])


@pytest.mark.parametrize("actions", ["move", "pair"])
@pytest.mark.parametrize("method", ["gels", "ospa"])
def test_noise_plays_legal_moves_and_keeps_the_experts_labels(method, actions):
    options = {"actions": actions, "start": "random", "max_moves": np.int64(40)}
    dataset = make_dataset(ID, TINY, method, episodes=8, noise=0.4, env=options)
    env, expert, strayed = dataset.recover_environment(), Expert(method), []
    for seed, (episode, _) in enumerate(replay(ID)):
        env.reset(seed=seed)
        for step, action in enumerate(episode.actions):
            assert np.array_equal(episode.infos["right_actions"][step], expert.right_actions(env))
            strayed.append(not np.array_equal(action, expert.act(env)))
            env.step(action)
    assert 0.25 < np.mean(strayed) < 0.5


@pytest.mark.parametrize("source", ["file", "list", "function"])
def test_a_users_own_network_replays_without_its_file(source, tmp_path, root, monkeypatch):
    dc_gym.scenario("small").sample(0).save(path := tmp_path / "city.npz")
    scenario = {
        "file": lambda: dc_gym.scenario(path, users=5, demand="overload"),
        "list": lambda: [awkward_instance(seed, users=4 + seed) for seed in range(2)],
        "function": lambda: dc_gym.scenario("small", users=5, rate=lambda sinr: np.log2(1 + sinr)),
    }[source]()
    make_dataset(ID, scenario, episodes=3, seed=2)
    path.unlink()
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(root.rename(tmp_path / "elsewhere")))
    expected = [dc_gym.scenario(scenario).sample(2 * 10**9 + episode) for episode in range(3)]
    assert [instance for _, instance in replay(ID)] == expected
    assert [answer.instance for answer in StoredDataset(ID).answers()] == expected
    with pytest.raises(InputError, match="holds only instances of the split 'train'"):
        minari.load_dataset(ID).recover_environment(split="test").reset()
    minari.load_dataset(ID).recover_environment(scenario=scenario, split="test").reset()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("overwrite", [False, True])
def test_killed_around_any_rename_the_same_call_resumes_to_the_same_bytes(overwrite, root):
    def make():
        make_dataset(ID, TINY, episodes=3, noise=0.2, overwrite=overwrite)

    def make_until(moment):
        moments = iter(range(moment))

        def pass_a_moment():
            if next(moments, None) is None:
                os._exit(9)

        def dying(rename):
            def call(*arguments):
                pass_a_moment()
                rename(*arguments)
                pass_a_moment()

            return call

        os.replace, os.rename = dying(os.replace), dying(os.rename)
        make()

    make()
    expected = files_in(root)
    for moment in range(100):
        shutil.rmtree(root)
        if overwrite:
            make_dataset(ID, TINY, episodes=1)
        process = multiprocessing.get_context("fork").Process(target=make_until, args=[moment])
        process.start()
        process.join()
        make()
        assert files_in(root) == expected
        if process.exitcode != 9:
            break
    assert (process.exitcode, moment >= 10) == (0, True)


def interrupt_after_two(done, total):
    if done >= 2:
        raise KeyboardInterrupt


def test_an_interrupted_dataset_is_hidden_and_keeps_its_work(capsys):
    with pytest.raises(KeyboardInterrupt):
        make_dataset(ID, TINY, episodes=5, progress=interrupt_after_two)
    assert not minari.list_local_datasets()
    with pytest.raises(InputError, match=r"unfinished dataset of this id, and it has noise = 0\.0, not 0\.1"):
        make_dataset(ID, TINY, episodes=5, noise=0.1)
    reports = []
    make_dataset(ID, TINY, episodes=5, progress=lambda done, total: reports.append(done))
    assert reports == [2, 4, 5]
    assert "reused 2 of 5 episodes" in capsys.readouterr().err
    make_dataset(ID, TINY, episodes=5)
    assert "reused 5 of 5 episodes" in capsys.readouterr().err


def test_a_dataset_resumes_under_no_other_policy(tmp_path):
    pytest.importorskip("torch")
    import dc_agents
    from oracles.networks import random_network
    from oracles.runs import save_policy

    for seed in range(2):
        save_policy(tmp_path / str(seed), random_network(seed), objective="wsr", env={"moves": "add"})
    with pytest.raises(KeyboardInterrupt):
        make_dataset(ID, TINY, dc_agents.load(tmp_path / "0"), 3, progress=interrupt_after_two)
    with pytest.raises(InputError, match=r"unfinished dataset of this id, and it has expert = .*fingerprint"):
        make_dataset(ID, TINY, dc_agents.load(tmp_path / "1"), 3)
    moved = (tmp_path / "0").rename(tmp_path / "moved")
    assert len(make_dataset(ID, TINY, dc_agents.load(moved), 3)) == 3


@pytest.mark.parametrize("is_finished", [False, True])
def test_an_expert_that_plays_otherwise_is_refused_though_its_source_is_the_same(is_finished, tmp_path):
    def mine(instance):
        return solve(instance, (tmp_path / "method.txt").read_text())

    (tmp_path / "method.txt").write_text("gels")
    with contextlib.suppress(KeyboardInterrupt):
        make_dataset(ID, TINY, mine, 3, progress=None if is_finished else interrupt_after_two)
    (tmp_path / "method.txt").write_text("random")
    with pytest.raises(InputError, match=r"no longer plays episode 0 .*--overwrite"):
        make_dataset(ID, TINY, mine, 3)
    make_dataset(ID, TINY, mine, 3, overwrite=True)
    for episode, instance in replay(ID):
        assert episode.rewards.sum() == pytest.approx(solve(instance, "random").value)


def test_an_expert_whose_answers_do_not_repeat_goes_by_the_hashes(capsys, monkeypatch):
    def erratic(instance):
        return solve(instance, "random", seed=next(SEEDS))

    for _ in range(2):
        make_dataset(ID, TINY, erratic, 1)
    assert "do not repeat, so only hashes vouch" in capsys.readouterr().err
    monkeypatch.setattr(writing, "package_fingerprint", lambda: "another")
    with pytest.raises(InputError, match="dc-gym's source has changed"):
        make_dataset(ID, TINY, erratic, 1)


def test_a_dataset_keeps_what_it_saw_and_no_folder(root, tmp_path):
    (instance := dc_gym.scenario(TINY).sample(0)).save(tmp_path / "city.npz")
    make_dataset(ID, tmp_path / "city.npz", episodes=1)
    assert str(tmp_path) not in (root / ID / "data" / "metadata.json").read_text()
    assert StoredDataset(ID).parts("train") == [(instance.digest()[:16], 0, 1)]


def test_a_second_command_on_one_id_is_refused_and_mixes_nothing_in():
    def intrude(done, total):
        with pytest.raises(InputError, match="another dc-gym command is writing"):
            make_dataset(ID, TINY, "random", episodes=4, overwrite=True)

    make_dataset(ID, TINY, episodes=4, progress=intrude)
    for episode, instance in replay(ID):
        assert episode.rewards.sum() == pytest.approx(solve(instance, "gels").value)


@pytest.mark.parametrize("first", [0, 2, 4])
def test_a_missing_file_is_named(first, root, tmp_path):
    make_dataset(ID, TINY, episodes=5)
    (root / ID / "data" / f"episodes_0000000{first}.hdf5").unlink()
    for use in (lambda: make_dataset(ID, TINY, episodes=5), lambda: export_dataset(ID, tmp_path / "a.npz")):
        with pytest.raises(InputError, match=f"episodes_0000000{first}.hdf5 is missing"):
            use()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_minari_combined_or_extended_is_refused_with_the_cause(tmp_path):
    one, other = (make_dataset(f"part-v{seed}", TINY, episodes=1, seed=seed) for seed in range(2))
    minari.combine_datasets([one, other], "both-v0")
    with pytest.raises(InputError, match="Minari's combination of part-v0, part-v1"):
        export_dataset("both-v0", tmp_path / "steps.npz")
    one.storage.update_from_storage(other.storage)
    with pytest.raises(InputError, match="holds 2 episodes, and dc-gym recorded 1"):
        list(StoredDataset("part-v0").answers())


def test_ctrl_c_inside_hdf5_waits_for_it_and_is_not_lost():
    finished = []

    def episodes():
        signal.raise_signal(signal.SIGINT)
        yield Episode({"rewards": np.zeros(1)}, {"id": 0})
        finished.append(True)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pack_episodes(episodes())
    finally:
        signal.signal(signal.SIGINT, before)
    assert finished


def test_a_profiler_that_holds_frames_changes_no_byte():
    """Dask's workers run one, and it keeps local variables alive."""
    arrays = {
        "observations": {"users": np.arange(999.0)},
        "rewards": np.zeros(3),
        "infos": {"mask": np.eye(30)},
    }
    episodes, frames = [Episode(arrays, {"id": number}) for number in range(12)], []
    plain, before = pack_episodes(episodes), sys.getprofile()
    sys.setprofile(lambda frame, *_: frames.append(frame))
    try:
        profiled = pack_episodes(episodes)
    finally:
        sys.setprofile(before)
    assert profiled == plain


def test_nothing_is_replaced_unasked_or_before_its_successor_is_complete(root):
    make_dataset(ID, TINY, episodes=1)
    before = files_in(root)
    make_dataset(ID, TINY, episodes=1, progress=lambda *_: pytest.fail("it was made again"))
    with pytest.raises(InputError, match="already exists, and it has episodes = 1, not 4"):
        make_dataset(ID, TINY, episodes=4)
    assert files_in(root) == before
    with pytest.raises(KeyboardInterrupt):
        make_dataset(ID, TINY, episodes=4, overwrite=True, progress=interrupt_after_two)
    assert len(minari.load_dataset(ID)) == 1
    assert len(make_dataset(ID, TINY, episodes=4, overwrite=True)) == 4


def test_a_namespace_is_never_replaced_and_a_function_never_taken_for_another():
    make_dataset("group-v0/inner-v0", TINY, lambda instance: [-1] * 10, episodes=1)
    with pytest.raises(InputError, match="is not a dataset"):
        make_dataset("group-v0", TINY, episodes=1, overwrite=True)
    with pytest.raises(InputError, match="already exists"):
        make_dataset("group-v0/inner-v0", TINY, lambda instance: solve(instance, "gels"), episodes=1)


def test_one_job_two_jobs_and_a_cluster_that_loses_a_worker_write_the_same_bytes(root, tmp_path):
    marker, parent = tmp_path / "died", os.getpid()
    fatal = dc_gym.scenario(TINY).sample(4)

    def annealer(instance):
        if instance == fatal and os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return solve(instance, "anneal", evaluations=2000)

    def made(**workers):
        make_dataset(ID, TINY, annealer, episodes=9, noise=0.1, overwrite=True, **workers)
        return files_in(root)

    with loopback_cluster() as cluster:
        on_cluster = made(cluster=cluster.scheduler_address)
    assert marker.exists()
    assert made() == made(jobs=2) == on_cluster


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dataset_id": "no-version"}, "not a dataset id"),
        ({"dataset_id": "../up-v0"}, "not a dataset id"),
        ({"dataset_id": "data/x-v0"}, "namespace 'data'"),
        ({"episodes": 0}, "episodes must be"),
        ({"noise": 2}, "noise must be"),
        ({"objective": "pf", "expert": "gels"}, "does not serve"),
        ({"env": {"start": len}}, "start must be text"),
        ({"env": {"max_episode_steps": 5}}, "holds whole episodes"),
        ({"env": {"action": "pair"}}, "Did you mean 'actions'"),
        ({"env": {"max_moves": 10**9}}, "the limit is 4 GiB"),
        ({"expert": Expert("gels", seconds=1)}, "does not use 'seconds'"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_id_free(arguments, message):
    with pytest.raises(InputError, match=message):
        make_dataset(**{"dataset_id": ID, "scenario": TINY, "episodes": 1} | arguments)
    assert len(make_dataset(ID, TINY, episodes=1)) == 1


@pytest.mark.parametrize("actions", ["move", "pair"])
def test_exported_rows_are_aligned_in_every_episode(actions, tmp_path):
    dataset = make_dataset(ID, TINY, episodes=3, noise=0.3, env={"actions": actions})
    path = tmp_path / "steps.npz"
    assert export_dataset(ID, path) == dataset.total_steps
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    layout = json.loads(arrays.pop("header").item())["layout"]
    assert {len(array) for array in arrays.values()} == {dataset.total_steps}
    env, expert, ended = gym.wrappers.FlattenObservation(dataset.recover_environment()), Expert("gels"), True
    for index in range(dataset.total_steps):
        row = {name: array[index] for name, array in arrays.items()}
        if ended:
            observation, info = env.reset(seed=int(row["episodes"]))
        assert np.array_equal(row["observations"], observation)
        assert np.array_equal(row["action_masks"], info["action_mask"])
        assert np.array_equal(row["right_actions"], expert.right_actions(env))
        assert np.array_equal(row["expert_actions"], expert.act(env))
        observation, reward, ended, _, info = env.step(row["actions"])
        assert (row["rewards"], row["terminals"], row["timeouts"]) == (reward, ended, False)
        assert np.array_equal(row["next_observations"], observation)
        assert np.array_equal(row["next_action_masks"], info["action_mask"])
    users = arrays["observations"][0, layout["users"]["start"] : layout["users"]["stop"]]
    assert np.array_equal(users.reshape(layout["users"]["shape"]), dataset[0].observations["users"][0])
    with pytest.raises(InputError, match="already exists"):
        export_dataset(ID, path)


@pytest.mark.parametrize("name", ["steps", "steps.NPZ"])
def test_an_export_takes_the_name_that_it_is_given(name, tmp_path):
    dataset = make_dataset(ID, TINY, episodes=1)
    export_dataset(ID, tmp_path / name)
    assert {each.name for each in tmp_path.iterdir()} == {"minari", name}
    with np.load(tmp_path / name) as steps:
        assert np.array_equal(steps["actions"], dataset[0].actions)


@pytest.mark.parametrize("name", ["metadata.json", "main_data.hdf5", "episodes_00000002.hdf5"])
def test_a_damaged_dataset_is_named_and_exports_nothing(name, root, tmp_path):
    make_dataset(ID, TINY, episodes=3)
    path = root / ID / "data" / name
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="is damaged"):
        export_dataset(ID, tmp_path / "steps.npz")
    assert [each.name for each in tmp_path.iterdir()] == ["minari"]
    with pytest.raises(InputError, match="no finished dataset dc/other-v0"):
        export_dataset("dc/other-v0", tmp_path / "steps.npz")


def test_the_first_formats_still_open(root, tmp_path):
    """Two users share a pico of 10 Mbit/s. The heavier takes all that the other's minimum of 2 leaves."""
    shutil.copytree(FIXTURES / "minari", root)
    ((episode, instance),) = replay("fixture-v1")
    assert episode.rewards.tolist() == pytest.approx([30, -4, 0])
    (answer,) = StoredDataset("fixture-v1").answers()
    assert (answer.instance, answer.association.tolist(), answer.value) == (
        instance,
        [0, 0],
        pytest.approx(26),
    )
    export_dataset("fixture-v1", tmp_path / "steps.npz")
    with np.load(FIXTURES / "export-v1.npz") as saved, np.load(tmp_path / "steps.npz") as fresh:
        assert all(np.array_equal(saved[name], fresh[name]) for name in saved if name != "header")
