"""One suite over all ids: what Gymnasium and its users expect of any environment."""

import copy
import gc
import multiprocessing
import pickle
import random
import subprocess
import sys
import threading
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import dc_gym
from oracles.episodes import unmasked_action

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
each_id = pytest.mark.parametrize("env_id", ["dc_gym/WSR-v0", "dc_gym/PF-v0"])
each_form = pytest.mark.parametrize("actions", ["move", "pair"])
each_frame_id = pytest.mark.parametrize("env_id", ["dc_gym/WSRFrames-v0", "dc_gym/PFFrames-v0"])
each_frame_form = pytest.mark.parametrize("actions", ["all", "move", "pair"])


def play(envs, steps=40, seed=3):
    """All that a vector environment returns under seeded random actions."""
    rng, log = np.random.default_rng(0), [envs.reset(seed=seed)]
    for _ in range(steps):
        masks = log[-1][0]["action_mask"]
        log.append(
            envs.step(np.array([unmasked_action(envs.single_action_space, mask, rng) for mask in masks]))
        )
        if (
            envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED
            and (ended := log[-1][2] | log[-1][3]).any()
        ):
            log.append(envs.reset(options={"reset_mask": ended}))
    return log


def assert_same(one, other):
    assert type(one) is type(other)
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), [other[key] for key in one]
    if isinstance(one, list | tuple) or getattr(one, "dtype", None) == np.dtype(object):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(one, other, strict=True)


@each_id
@each_form
def test_the_checker_passes_without_a_warning(env_id, actions):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*WARN: ")  # How Gymnasium begins its own.
        check_env(gymnasium.make(env_id, actions=actions).unwrapped, skip_render_check=actions == "pair")


@each_id
def test_infos_and_masks_keep_their_form(env_id):
    env = gymnasium.make(env_id)
    observation, first = env.reset(seed=0, options={})
    later, *_, info = env.step(env.action_space.sample(first["action_mask"]))
    assert {key: type(value) for key, value in info.items()} == {
        key: type(value) for key, value in first.items()
    }
    assert (info["action_mask"].dtype, env.get_wrapper_attr("action_masks")().dtype) == (np.int8, bool)
    arrays = [*observation.values(), *later.values(), first["action_mask"], info["action_mask"]]
    assert not any(
        np.shares_memory(one, other) for index, one in enumerate(arrays) for other in arrays[:index]
    )


@each_id
@each_form
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_batch_plays_as_single_environments_do(env_id, actions, mode):
    arguments = {"scenario": "mixed", "actions": actions, "start": "random", "max_moves": 9}
    single = gymnasium.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **arguments)
    expected = play(single)
    for threads in (1, 3):
        native = gymnasium.make_vec(env_id, 5, autoreset_mode=mode.value, threads=threads, **arguments)
        assert type(native).__module__.startswith("dc_gym") and native.metadata["autoreset_mode"] == mode
        assert (native.observation_space, native.action_space) == (
            single.observation_space,
            single.action_space,
        )
        assert_same(play(native), expected)
        native.close()


@each_frame_id
@each_frame_form
def test_the_checker_passes_over_frames(env_id, actions):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*WARN: ")
        check_env(gymnasium.make(env_id, actions=actions).unwrapped, skip_render_check=actions != "all")


@each_frame_id
@each_frame_form
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_batch_plays_frames_as_single_environments_do(env_id, actions, mode):
    arguments = {"world": {"name": "moving", "frames": 5, "users": 8}, "actions": actions}
    arguments |= {} if actions == "all" else {"max_moves": 3}
    expected = play(gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments), 25)
    for threads in (1, 2):
        native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, threads=threads, **arguments)
        assert_same(play(native, 25), expected)
        native.close()


def test_async_workers_play_the_same_episodes():
    native, workers = (gymnasium.make_vec("dc_gym/WSR-v0", 2, mode, max_moves=9) for mode in (None, "async"))
    assert_same(play(native), play(workers))
    workers.close()


def test_a_seed_names_the_scenarios_instance_and_later_episodes_differ():
    python_state, numpy_state = random.getstate(), np.random.get_state()[1].copy()  # noqa: NPY002
    envs = gymnasium.make_vec("dc_gym/WSR-v0", 3, scenario="mixed", split="test")
    envs.reset(seed=7)
    seen = envs.instances
    assert seen == [dc_gym.scenario("mixed").sample(seed, "test") for seed in (7, 8, 9)]
    for _ in range(4):
        envs.step(np.full(3, envs.single_action_space.n - 1))
        seen += envs.instances
    assert len(set(seen)) == 9 and all(instance.weight.std() > 0 for instance in seen)
    assert python_state == random.getstate()
    assert np.array_equal(numpy_state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("start", ["empty", "max-sinr", lambda instance: np.full(instance.n_users, -1)])
def test_after_an_autoreset_each_copy_shows_the_instance_that_it_plays(start):
    arguments = {"scenario": "mixed", "split": "validation", "start": start, "max_moves": 2}
    native, single = (gymnasium.make_vec("dc_gym/WSR-v0", 3, mode, **arguments) for mode in (None, "sync"))
    assert_same(play(native, steps=7), play(single, steps=7))
    twin, shown = pickle.loads(pickle.dumps(native)) if isinstance(start, str) else native, native.instances
    assert all(one is other for one, other in zip(shown, native.instances, strict=True))
    expected = [env.unwrapped.instance for env in single.envs]
    assert shown == twin.instances == expected
    assert_same(play(twin, steps=7, seed=None), play(single, steps=7, seed=None))
    assert shown == expected


def test_a_drop_with_a_users_own_randomness_is_drawn_only_once():
    rng = np.random.default_rng(0)
    faded = dc_gym.scenario("small", rate=lambda sinr: np.log2(1 + sinr * rng.exponential(size=sinr.shape)))
    envs = gymnasium.make_vec("dc_gym/WSR-v0", 1, scenario=faded, max_moves=1)
    infos = play(envs, steps=2)[-1][-1]
    (instance,) = envs.instances
    assert infos["scale"] == pytest.approx(
        (instance.tuple_macro_rate + instance.tuple_pico_rate)[:, 0].mean()
    )


def test_threads_end_when_the_environment_is_closed_or_dropped():
    gc.collect()
    before = threading.active_count()
    envs = gymnasium.make_vec("dc_gym/WSR-v0", 4, threads=3)
    play(envs, steps=1)
    assert before < threading.active_count() <= before + 2
    envs.close()
    assert threading.active_count() == before
    play(envs, steps=1)
    del envs
    gc.collect()
    for thread in threading.enumerate():
        if thread.name.startswith("dc-gym"):
            thread.join(10)
    assert threading.active_count() == before


@each_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_middle_of_an_episode(env_id, clone):
    single, vector = gymnasium.make(env_id), gymnasium.make_vec(env_id, 2, threads=2)
    for env, actions in ((single, [0, 4, 9]), (vector, np.array([[0, 1], [4, 5], [9, 8]]))):
        env.reset(seed=0)
        env.step(actions[0])
        runs = [[one.step(actions[1]), one.step(actions[2]), one.reset()] for one in (clone(env), env)]
        assert data_equivalence(*runs, exact=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_steps_on_threads_of_its_own():
    envs = gymnasium.make_vec("dc_gym/WSR-v0", 4, threads=2)
    expected = play(envs, steps=3)
    child = multiprocessing.get_context("fork").Process(target=lambda: assert_same(play(envs, 3), expected))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_a_fresh_process_needs_no_import_and_loads_nothing_heavy():
    program = """
import sys, gymnasium
env = gymnasium.make("dc_gym:dc_gym/WSR-v0")
env.reset(seed=0)
assert env.step(0)[1] > 0
assert not {"torch", "matplotlib", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_mistakes_in_a_batch_are_named():
    envs = gymnasium.make_vec("dc_gym/WSR-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])
    envs.reset(seed=[1, None])
    for actions, message in (
        ([0, 241], r"actions\[1\] is 241"),
        ([-1, 0], "is -1"),
        ([0], "shape"),
        ([0.0, 1], "integers"),
    ):
        with pytest.raises(dc_gym.InputError, match=message):
            envs.step(actions)
    envs.step([0, 240])
    with pytest.raises(ResetNeeded, match="copy 1"):
        envs.step([0, 0])
    with pytest.raises(dc_gym.InputError, match=r"limit of 4,000,000 tuples\. Take fewer copies"):
        gymnasium.make_vec("dc_gym/WSR-v0", 10**6)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_limit_on_steps_truncates_as_gymnasiums_own(mode):
    arguments = {"scenario": "small", "max_episode_steps": 4}
    expected = play(gymnasium.make_vec("dc_gym/WSR-v0", 3, "sync", {"autoreset_mode": mode}, **arguments))
    assert any(len(step) == 5 and step[3].any() for step in expected)
    assert_same(play(gymnasium.make_vec("dc_gym/WSR-v0", 3, autoreset_mode=mode, **arguments)), expected)


def test_a_curriculum_assigns_the_scenario_of_later_episodes():
    native, single = (gymnasium.make_vec("dc_gym/WSR-v0", 2, mode, max_moves=2) for mode in (None, "sync"))
    play(native, steps=4)
    first = native.instances
    native.scenario = {"name": "overload", "users": 20}
    single.set_attr("scenario", dc_gym.scenario("overload", users=20))
    assert native.instances == first
    assert_same(play(native, steps=7), play(single, steps=7))
    assert [instance.n_users for instance in native.instances] == [20, 20]
    with pytest.raises(dc_gym.InputError, match="the scenario has 49 users"):
        native.scenario = dc_gym.scenario("overload", users=49)


def test_an_unknown_argument_is_the_type_error_on_which_torchrl_retries():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as refusal:
        gymnasium.make("dc_gym/WSR-v0", frameskip=1)
    assert isinstance(refusal.value, dc_gym.InputError)


def test_a_spec_with_a_scenario_object_or_a_path_is_json_that_rebuilds_it(tmp_path):
    nine = dc_gym.scenario("small", users=9)
    nine.sample(3).save(tmp_path / "nine.npz")
    for source in (nine, tmp_path / "nine.npz", [nine, tmp_path / "nine.npz"]):
        env = gymnasium.make("dc_gym/WSR-v0", scenario=source)
        rebuilt = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
        assert_same(rebuilt.reset(seed=3), env.reset(seed=3))
        assert (
            "nine.npz" in gymnasium.make_vec("dc_gym/WSR-v0", 1, scenario=source).spec.to_json()
            or source is nine
        )
    given = gymnasium.make("dc_gym/WSR-v0", scenario=nine.sample(0))
    assert gymnasium.make(given.spec).unwrapped.scenario[0] == nine.sample(0)
