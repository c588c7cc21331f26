"""`dc_gym/Downloads-v0`: what Gymnasium, Stable-Baselines3 and their users expect of it."""

import copy
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import dc_gym
from dc_gym import DOWNLOAD_FEATURES, InputError
from dc_gym.tasks.downloads import episodes
from oracles.downloads import awkward_case

ENV_ID = "dc_gym/Downloads-v0"
SHORT = {"name": "downloads", "files": 30}
LOG_RATE, OTHERS = DOWNLOAD_FEATURES.index("log_rate"), DOWNLOAD_FEATURES.index("others")


def considerate(observation):
    return (observation[..., LOG_RATE] + 0.5 * observation[..., OTHERS]).argmax(axis=-1)


def play(env, steps, **reset):
    log = [env.reset(**reset)]
    for _ in range(steps):
        log.append(env.step(considerate(log[-1][0])))
    return log


def test_gymnasiums_checker_passes_without_a_warning():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*WARN: ")
        check_env(gymnasium.make(ENV_ID).unwrapped)


@pytest.mark.filterwarnings("ignore:Your observation +has an unconventional shape")
def test_stable_baselines_checker_passes():
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(gymnasium.make(ENV_ID, world=SHORT))


def test_a_seed_plays_the_worlds_sample_and_the_columns_never_change():
    env, world = gymnasium.make(ENV_ID, split="test"), dc_gym.world("downloads")
    log = play(env, 1000, seed=4)
    assert env.unwrapped.simulation.case.digest() == world.sample(4, "test").digest()
    assert [step[2] for step in log[1:]] == [False] * 999 + [True]
    observations = np.array([step[0] for step in log])
    assert observations.shape == (1001, 12, len(DOWNLOAD_FEATURES))
    assert np.abs(observations).mean(axis=(0, 1)).max() < 5
    assert log[-1][4]["utility"] == pytest.approx(57.158071053, rel=1e-9)
    weights = np.sqrt(np.arange(1, 48))
    assert observations.mean(axis=(0, 1), dtype=float) @ weights == pytest.approx(-2.197444, rel=1e-5)
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_native_batch_plays_what_sync_copies_play(mode, threads):
    world = {"name": "downloads", "files": 270, "backhaul_seconds": 0.01}
    native = gymnasium.make_vec(ENV_ID, 3, world=world, autoreset_mode=mode, threads=threads)
    sync = gymnasium.make_vec(ENV_ID, 3, "sync", {"autoreset_mode": mode}, world=world)
    np.testing.assert_equal(native.reset(seed=5), sync.reset(seed=5))
    for actions in np.random.default_rng(0).integers(12, size=(300, 3)):
        ours, theirs = native.step(actions), sync.step(actions)
        assert data_equivalence(ours, theirs, exact=True)


def test_copies_go_on_alike_and_apart():
    env = gymnasium.make(ENV_ID, world={"name": "downloads", "files": 300})
    play(env, 250, seed=1)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    logs = [[twin.step(0) for _ in range(50)] + [twin.reset()] for twin in twins]
    np.testing.assert_equal(logs[0], logs[2])
    np.testing.assert_equal(logs[1], logs[2])


def test_without_gains_only_the_allocators_columns_are_empty():
    envs = [gymnasium.make(ENV_ID, world=SHORT, gains=gains) for gains in (True, False)]
    for env in envs:
        env.reset(seed=0)
    for action in range(12):
        full, bare = (env.step(action) for env in envs)
        np.testing.assert_array_equal(full[0][:, :LOG_RATE], bare[0][:, :LOG_RATE])
        assert full[0][:, LOG_RATE].all() and not bare[0][:, LOG_RATE:].any()
        assert full[1:] == bare[1:]


def test_a_wrapper_reads_the_whole_present_and_cannot_change_it():
    env = gymnasium.make(ENV_ID, world={"name": "downloads", "files": 60})
    observation, simulation = play(env, 40, seed=0)[-1][0], env.unwrapped.simulation
    present, case = simulation.observe(), simulation.case
    np.testing.assert_array_equal(present.observation, observation)
    assert len(present.number) > 1 and present.number[-1] == simulation.index == 40
    np.testing.assert_allclose(present.power_dbm, case.power_dbm[present.number])
    np.testing.assert_allclose(
        present.age_seconds, present.seconds - case.arrival_seconds[present.number], atol=1e-12
    )
    assert (present.macro[-1], present.pico[-1], present.rate[-1], present.mbit_left[-1]) == (-1, -1, 0, 4)
    arrays = {name: each for name, each in vars(present).items() if isinstance(each, np.ndarray)}
    kept = copy.deepcopy(arrays)
    for array in arrays.values():
        array.fill(0)
    np.testing.assert_equal({name: getattr(simulation.observe(), name) for name in kept}, kept)


def test_each_file_is_reported_once_when_it_ends():
    env, ended = gymnasium.make(ENV_ID, world=SHORT), {}
    env.reset(seed=0)
    for _ in range(30):
        info, files = env.step(0)[4], env.unwrapped.simulation.just_ended()
        assert info["log_throughput"] == pytest.approx(np.log(files["throughput"]).sum())
        assert info["files_ended"] == len(files["number"])
        ended |= dict(zip(files["number"], files["throughput"], strict=True))
    assert [ended[number] for number in range(30)] == env.unwrapped.simulation.record().throughput.tolist()


def test_one_environment_plays_any_network_with_no_more_candidates():
    env = gymnasium.make(ENV_ID, world=SHORT)
    small = dc_gym.Arrivals.from_power(**awkward_case(0, candidates=2, rate=np.sqrt))
    large = dc_gym.world("downloads", rings=1, files=80)
    for arrivals in (large.sample(0), small):
        utility = play(env, arrivals.n_files, options={"arrivals": arrivals})[-1][4]["utility"]
        own = gymnasium.make(ENV_ID, world=arrivals)
        assert utility == pytest.approx(play(own, arrivals.n_files)[-1][4]["utility"], rel=1e-12)
    env.unwrapped.world = large
    assert play(env, 80)[-1][2]
    with pytest.raises(InputError, match="8 candidates for each file"):
        env.unwrapped.world = {"name": "downloads", "candidates": 8}


def test_memory_grows_by_a_few_numbers_for_each_file():
    def peak(files):
        tracemalloc.start()
        env = gymnasium.make(ENV_ID, world={"name": "downloads", "files": files, "load_mbps": 20})
        observation = env.reset(seed=0)[0]
        for _ in range(files):
            observation = env.step(considerate(observation))[0]
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    _, short, long = map(peak, (30, 2100, 7500))
    assert long - short < 5400 * 6 * 8


def test_without_gains_a_controller_still_sees_them_and_looking_changes_nothing():
    world = {"name": "downloads", "files": 60, "backhaul_seconds": 0.02}
    full, blank, unseen = (gymnasium.make(ENV_ID, world=world, gains=gains) for gains in (True, False, False))
    for env in (full, blank, unseen):
        env.reset(seed=0)
    for action in np.random.default_rng(0).integers(12, size=59):
        observation, one, other = full.step(action)[0], blank.step(action), unseen.step(action)
        np.testing.assert_allclose(blank.unwrapped.simulation.observe().observation, observation, atol=1e-5)
        np.testing.assert_equal(one, other)


def test_a_reset_that_fails_leaves_no_episode_to_step():
    env = gymnasium.make(ENV_ID, world=SHORT).unwrapped
    env.reset(seed=0)
    env.world = dc_gym.world("downloads", rate="truncated", truncated_least_sinr_db=100)
    with pytest.raises(InputError, match="files have a leg"):
        env.reset(seed=0)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_mistakes_name_their_cause(monkeypatch):
    with pytest.raises(InputError, match=r"'load_mbps'.*world="):
        gymnasium.make(ENV_ID, load_mbps=50)
    with pytest.raises(InputError, match="Use dc_gym/WSRFrames-v0"):
        gymnasium.make(ENV_ID, world="streams")
    with pytest.raises(InputError, match="Use dc_gym/Downloads-v0"):
        gymnasium.make("dc_gym/PFFrames-v0", world="downloads")
    env = gymnasium.make(ENV_ID, world={"name": "downloads", "load_mbps": 5000}).unwrapped
    with pytest.raises(InputError, match=r"arrivals must be a dc_gym\.Arrivals, not str"):
        env.reset(options={"arrivals": "downloads"})
    with pytest.raises(InputError, match=r"Arrivals\.from_power"):
        dc_gym.Arrivals([[-80, -80]], ["macro", "pico"], [0])
    env.reset(seed=0)
    for action in (12, -1, 0.5):
        with pytest.raises(InputError, match=r"not in the action space, Discrete\(12\)"):
            env.step(action)
    with pytest.raises(InputError, match="still under way"):
        env.unwrapped.simulation.record()
    monkeypatch.setattr(episodes, "MAX_IN_HAND", 64)
    with pytest.raises(InputError, match="overloaded: 64 files are in hand"):
        play(env, 1000)


def test_the_picture_shows_cells_fall_silent():
    def colour(picture):
        return np.count_nonzero(np.ptp(picture[:540], axis=2) > 60)

    env = gymnasium.make(ENV_ID, world=SHORT, render_mode="rgb_array")
    env.reset(seed=0)
    assert colour(env.render()) == 0
    play(env, 29, seed=0)
    assert env.render().shape == (640, 640, 3) and colour(env.render()) > 200
    env.step(0)
    assert colour(env.render()) == 0
    unplaced = dc_gym.Arrivals.from_power(**awkward_case(0, candidates=3, file_mbit=50))
    play(env, 3, options={"arrivals": unplaced})
    assert colour(env.render()) > 200  # Without positions it is a chart.
    only_cells = awkward_case(0, candidates=3, file_mbit=50, cell_position=np.arange(14).reshape(7, 2) ** 2)
    play(env, 3, options={"arrivals": dc_gym.Arrivals.from_power(**only_cells)})
    assert colour(env.render()) > 200


def test_importing_the_package_loads_no_kernel():
    code = "import sys, dc_gym; dc_gym.DOWNLOAD_FEATURES; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_file_on_its_pico_alone_is_drawn_as_in_hand():
    places = {"cell_position": [[0, 0], [100, 0]], "user_position": [[50, 80], [50, -80]]}
    arrivals = dc_gym.Arrivals.from_power([[-80, -80]] * 2, ["macro", "pico"], [0, 0], **places)
    env = gymnasium.make(ENV_ID, world=arrivals, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(1)
    inside_the_axes = env.render()[60:520, 100:590]
    assert np.count_nonzero((inside_the_axes == 0x22).all(axis=2)) > 5
