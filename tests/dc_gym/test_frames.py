"""The rules of a frame: scoring and the environments, against a slow account."""

import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from PIL import Image

import dc_gym
from dc_gym import FRAME_FEATURES, InputError, Trace
from dc_gym.envs.ids import find_id
from dc_gym.tasks.table import task_named
from oracles.episodes import unmasked_action
from oracles.frames import Account
from oracles.instances import awkward_instance, random_association

each_objective = pytest.mark.parametrize("objective", ["wsr", "pf"])
each_form = pytest.mark.parametrize("actions", ["all", "move", "pair"])


def cases(plain, of_each_other):
    """So many seeds, and then for single connectivity, two bandwidths, and both together."""
    others = [{"single": True}, {"two_bands": True}, {"single": True, "two_bands": True}]
    return [(seed, {}) for seed in range(plain)] + list(itertools.product(range(of_each_other), others))


def make(objective="wsr", **arguments):
    return gymnasium.make(find_id(objective, "frames").name, **arguments).unwrapped


def near(value):
    return pytest.approx(value, abs=2e-5, rel=1e-6)


def column(observation, key, name):
    return observation[key][..., FRAME_FEATURES[key].index(name)]


@each_objective
@pytest.mark.parametrize(("seed", "network"), cases(18, 6))
def test_a_score_agrees_with_the_slow_account(objective, seed, network):
    account, rng = Account(seed, objective, **network), np.random.default_rng(seed)
    wishes = rng.integers(-1, len(account.picos), account.shape)
    wishes[1:] = np.where(rng.random(wishes[1:].shape) < 0.4, wishes[:-1], wishes[1:])
    associations, values, utility = account.score(wishes.tolist())
    played = account.trace().score(wishes, objective)
    assert played.associations.tolist() == associations
    assert (played.values.tolist(), played.utility) == (near(values), near(utility))


def assert_offered(account, frame, previous):
    """Check a `Frame`, and return the account's tuples."""
    tuples, instance = account.offered(frame.index, previous), frame.instance
    stall_cost = [account.stall_cost(frame.index, row, previous) for row in range(len(previous))]
    assert (frame.previous.tolist(), frame.offset) == (previous, near(-sum(stall_cost)))
    assert instance.n_slots == min(
        (account.settings["candidates"] or 5) + 2 * account.single + 1, len(account.picos)
    )
    assert instance.parent.tolist() == account.picos
    for row, own in enumerate(tuples):
        picos = sorted(own, key=lambda pico, own=own: (-sum(own[pico][:2]), pico))
        assert instance.tuple_pico[row].tolist() == picos + [-1] * (instance.n_slots - len(own))
        tables = instance.tuple_macro_rate, instance.tuple_pico_rate, instance.tuple_cost + stall_cost[row]
        for slot, pico in enumerate(picos):
            assert [table[row, slot] for table in tables] == near(list(own[pico]))
    return tuples


@each_objective
@each_form
@pytest.mark.parametrize(("seed", "network"), cases(6, 2))
def test_an_episode_agrees_with_the_slow_account(objective, actions, seed, network):
    account, rng = Account(100 + seed, objective, **network), np.random.default_rng(seed)
    limit = {} if actions == "all" else {"max_moves": 3}
    env = make(objective, world=account.trace(), actions=actions, **limit)
    (observation, info), served = env.reset(seed=0), None
    for index in range(account.shape[0]):
        previous = account.previous(index, served)
        tuples = assert_offered(account, env.frame, previous)
        wish = account.repair(index, tuples, previous, previous)
        assert env.association.tolist() == env.frame.start.tolist() == wish
        assert column(observation, "users", "ongoing").tolist() == [pico >= 0 for pico in previous]
        reported, earned = account.value(index, tuples, wish, previous), 0.0
        while True:
            action = unmasked_action(env.action_space, info["action_mask"], rng)
            if actions == "all":
                choices = [
                    [*picos, -1, had] for picos, had in zip(env.instance.tuple_pico, previous, strict=True)
                ]
                wish = [own[choice] for own, choice in zip(choices, action, strict=True)]
                assert env.decode(action).tolist() == wish
            else:
                move, moved = env.decode(action), list(wish)
                if isinstance(move, dc_gym.Swap | dc_gym.Remove):
                    moved[getattr(move, "out_user", move.user)] = -1
                if isinstance(move, dc_gym.Swap | dc_gym.Add):
                    moved[move.user] = move.pico
            observation, reward, terminated, truncated, info = env.step(action)
            earned += reward
            if actions != "all" and not info["invalid"]:
                wish = moved
            if info["frame_ended"]:
                break
            after = account.value(index, tuples, wish, previous)
            assert (reward, info["value"], truncated) == (near(after - reported), near(after), False)
            assert not info["user_rewards"].any() and (info["user_id"] == -1).all()
            reported = after
        served, value = account.end(index, wish, previous)
        assert (earned, info["value"]) == (near(value), near(value))
        assert (info["association"].tolist(), info["user_rewards"].sum()) == (served, near(value))
        assert info["user_id"].tolist() == account.user_id[index].tolist()
        assert (terminated, truncated) == (False, index == account.shape[0] - 1)


@each_objective
@each_form
def test_scaled_rewards_keep_one_unit_for_the_episode(objective, actions):
    world = dc_gym.world("streams", frames=4, users=12)
    plain, scaled = (make(objective, world=world, actions=actions, scaled=flag) for flag in (False, True))
    (_, info), (_, first), rng = plain.reset(seed=1), scaled.reset(seed=1), np.random.default_rng(0)
    totals, of_users, truncated = np.zeros(2), 0.0, False
    while not truncated:
        action = unmasked_action(plain.action_space, info["action_mask"], rng)
        (_, reward, _, truncated, info), (_, other, *_, later) = plain.step(action), scaled.step(action)
        totals += reward, other
        of_users += later["user_rewards"].sum()
        assert later["scale"] == first["scale"]
    unit = first["scale"]
    assert of_users == near(totals[1])
    assert totals[1] == near(totals[0] / unit if objective == "wsr" else totals[0] - 4 * 12 * np.log(unit))


@each_objective
@pytest.mark.parametrize("connectivity", ["dual", "single"])
def test_the_first_frame_is_the_snapshot_of_the_same_seed(objective, connectivity):
    instance = dc_gym.scenario("overload", connectivity=connectivity).sample(3, "test")
    trace = dc_gym.world("streams", frames=1, connectivity=connectivity).sample(3, "test")
    (first,) = trace.instances()
    for name in ("tuple_pico", "tuple_macro_rate", "tuple_pico_rate"):
        np.testing.assert_array_equal(getattr(first, name)[:, :-1], getattr(instance, name))
    np.testing.assert_array_equal([first.min_rate, first.max_rate], [instance.min_rate, instance.max_rate])
    association = dc_gym.repair(instance, instance.tuple_pico[:, 0], objective)
    expected = dc_gym.allocate(instance, association, objective)
    played = trace.score([association], objective)
    assert (played.values[0], played.rates[0].tolist()) == (
        near(expected.value),
        near(expected.rate.tolist()),
    )


@pytest.mark.parametrize("seed", range(20))
def test_repair_gives_a_feasible_association_to_which_no_refused_wish_can_be_added(seed):
    instance, rng = awkward_instance(seed, users=30), np.random.default_rng(seed)
    wish, previous = random_association(instance, rng, 0.9), random_association(instance, rng, 0.5)
    association = dc_gym.repair(instance, wish, previous=previous)
    engine = dc_gym.Engine(instance, "wsr", association)
    assert ((association == wish) | (association == -1)).all()
    for user in np.flatnonzero(association != wish):
        assert engine.gain(dc_gym.Add(user, wish[user])) == -np.inf


@each_objective
@pytest.mark.parametrize("error_db", [0, 3])
def test_stale_reports_hide_a_frames_truth_until_it_ends(objective, error_db):
    power = np.random.default_rng(0).uniform(-100, -60, (4, 6, 5))
    other, tier = power.copy(), ["macro", "pico", "macro", "pico", "pico"]
    other[2] = other[2, ::-1]
    settings = {"parent": [-1, 0, -1, 2, 2], "min_rate": 5, "report_delay": 1, "report_error_db": error_db}
    seen = []
    for powers in (power, other):
        trace = Trace.from_power(powers, tier, user_position=powers[:, :, :2], candidates=2, **settings)
        env = make(objective, world=trace)
        steps = [env.reset(seed=0), env.step([0] * 6), env.step([1] * 6)]
        frame = {name: value for name, value in vars(env.frame).items() if name != "speed_kmh"}
        seen.append((steps, frame, env.step([0] * 6)[1]))
    assert data_equivalence(seen[0][:2], seen[1][:2], exact=True)
    assert seen[0][2] != seen[1][2]


def test_reports_have_their_stated_error_and_leave_the_truth_alone():
    world = dc_gym.world("streams", frames=30)
    exact, noisy = make(world=world), make(world=dc_gym.world(world, report_error_db=3, frames=40))
    exact.reset(seed=0), noisy.reset(seed=0)
    errors = []
    for _ in range(29):
        errors.append(noisy.frame.power_dbm - exact.frame.power_dbm)
        exact.step([0] * 48), noisy.step([0] * 48)
    errors = np.reshape(errors, (29, -1))
    assert (errors.mean(), errors.std()) == (pytest.approx(0, abs=0.08), pytest.approx(3, abs=0.06))
    assert abs(np.corrcoef(errors[1:].ravel(), errors[:-1].ravel())[0, 1]) < 0.03
    wishes = np.tile(np.arange(48) % 12, (30, 1))
    same = noisy.trace.replace(frames=30).score(wishes).values
    assert same.tolist() == exact.trace.score(wishes).values.tolist() and same.any()


def test_the_columns_of_a_hand_worked_frame():
    """The user held pico 0 at its cap of 12. The unit is 40, and a stall costs 5 × 8 / 0.5 = 80."""
    macro_rate, pico_rate = [[[10, 4]], [[10, 4]]], [[[30, 5, 1]], [[10, 20, 1]]]
    trace = Trace.from_rates(macro_rate, pico_rate, [0, 0, 1], None, 1, 8, 12, 60, change_cost=2)
    env = make(world=trace)
    env.reset(seed=0)
    observation = env.step([0])[0]
    assert observation["tuple_pico"].tolist() == [1, 0, 2]
    newest = 1 - np.exp(-0.25)
    rate, mean = np.array([[20, 10, 1], [5 + 15 * newest, 30 - 20 * newest, 1]])
    for key, name, expected in [
        ("tuples", "previous", [0, 1, 0]),
        ("tuples", "at_previous_macro", [1, 1, 0]),
        ("tuples", "pico_rate", [20 * 0.92 / 40, 10 / 40, 0.84 / 40]),
        ("tuples", "cost", [-78 / 40, -2, -78 / 40]),
        ("tuples", "macro_trend", [0, 0, 0]),
        ("tuples", "pico_trend", ((rate - mean) / (rate + mean)).tolist()),
        *(("users", name, [1]) for name in ("present", "ongoing", "speed_known")),
        ("users", "speed", [2]),
        ("users", "last_rate", [12 / 40]),
        ("users", "stall_cost", [2]),
    ]:
        assert column(observation, key, name).tolist() == near(expected), name
    assert env.frame.pico_trend[0].tolist() == near(column(observation, "tuples", "pico_trend").tolist())
    assert all(FRAME_FEATURES[key][: len(names)] == names for key, names in dc_gym.FEATURES.items())


def test_the_measures_of_a_hand_worked_trace():
    """The first user goes 0, 1, 0, which is a ping-pong. The second is dropped once, and admitted twice."""
    trace = Trace.from_rates(
        np.ones((4, 2, 1)), np.full((4, 2, 2), 9), [0, 0], min_rate=1, max_rate=2, speed_kmh=[3, 30]
    )
    played = trace.score([[0, 1], [1, -1], [0, 1], [0, 1]])
    assert (played.changes.tolist(), played.stalls.tolist()) == ([0, 1, 1, 0], [0, 1, 0, 0])
    assert played.values.tolist() == [4, 2 - 10, 4, 4]
    assert played.user_rates.tolist() == [2, 1.5]
    measures = played.measures()
    del measures["frame_ms"]
    assert measures == near(
        {
            "delivered_mbps": 3.5,
            "stalls_per_admission": 1 / 3,
            "changes_per_minute": 2 / (3.5 / 60),
            "ping_pongs": 0.5,
            "served at 3 km/h": 1,
            "served at 30 km/h": 0.75,
        }
    )


def test_a_tuple_without_a_rate_serves_nobody():
    """Without minimums the first user takes the whole pico, until the second hears it better."""
    trace = Trace.from_rates(np.zeros((3, 2, 1)), [[[9], [5]], [[9], [5]], [[4], [5]]], [0], speed_kmh=3)
    played = trace.score(np.zeros((3, 2), int))
    assert (played.associations == 0).all() and played.served.tolist() == [[1, 0], [1, 0], [0, 1]]
    assert (played.measures()["served at 3 km/h"], played.measures()["stalls_per_admission"]) == (0.5, 0.5)


def test_a_change_silences_a_users_only_leg():
    """From pico 0 to pico 1, then to its macro, then to the other macro. Each costs 40 ms of 500."""
    single = Trace.from_rates(
        np.tile([10, 4], (4, 1, 1)), np.tile([30, 20, 1], (4, 1, 1)), [0, 0, 1], connectivity="single"
    )
    assert single.score([[0], [1], [3], [4]]).values.tolist() == near([30, 20 * 0.92, 10 * 0.92, 4 * 0.92])
    dual = single.replace(connectivity="dual")
    assert dual.score([[0], [1], [1], [2]]).values.tolist() == near([40, 10 + 20 * 0.92, 30, 5 * 0.84])


@pytest.mark.parametrize("connectivity", ["dual", "single"])
def test_a_reward_rebuilt_from_info_is_the_environments_own(connectivity):
    """Users stay for two frames or so, and all ask for 6 Mbit/s, so a stall costs 60."""
    settings = {"stay_seconds": 1, "idle_seconds": 0.2, "min_rate": 6, "change_cost": 2, "frames": 40}
    world = dc_gym.world("streams", connectivity=connectivity, **settings)
    envs = gymnasium.make_vec("dc_gym/WSRFrames-v0", 3, world=world)
    (_, last), counts = envs.reset(seed=0), np.zeros(3)
    envs.action_space.seed(0)
    for _ in range(90):
        _, rewards, *_, info = envs.step(envs.action_space.sample())
        was_served, stays = last["association"] >= 0, info["user_id"] == last["user_id"]
        changed = (
            was_served & stays & (info["association"] >= 0) & (info["association"] != last["association"])
        )
        rebuilt = info["rates"] - 60 * info["stalled"] - 2 * changed
        np.testing.assert_allclose(rebuilt, info["user_rewards"], atol=1e-9)
        np.testing.assert_allclose(rebuilt.sum(axis=1), rewards, atol=1e-9)
        last, counts = info, counts + [each.sum() for each in (changed, info["stalled"], was_served & ~stays)]
    assert counts.min() > 100


@pytest.mark.parametrize("copies", [1, 2])
def test_an_array_holds_each_users_own_features(copies):
    world = dc_gym.world("streams", frames=3, idle_seconds=30, picos_per_macro=1, connectivity="single")
    whole, by_user = (
        gymnasium.make_vec("dc_gym/WSRFrames-v0", copies, world=world, observation=form)
        for form in ("dict", "array")
    )
    single, actions = make(world=world, observation="array"), np.zeros((copies, 48), int)
    for env in (whole, by_user, single):
        env.reset(seed=0)
    seen, array, alone = whole.step(actions)[0], by_user.step(actions)[0], single.step(actions[0])[0]
    assert array in by_user.observation_space and data_equivalence(array[0], alone, exact=True)
    for user, picos in enumerate(seen["tuple_pico"][-1].reshape(48, 6)):
        found = dict(zip(by_user.features, array[-1, user], strict=True))
        assert found["user.last_rate"] == column(seen, "users", "last_rate")[-1, user]
        for slot, pico in enumerate(picos):
            macro = seen["parent"][-1, pico]
            assert found[f"slot{slot}.tuple.gain"] == column(seen, "tuples", "gain")[-1, 6 * user + slot]
            assert found[f"slot{slot}.pico.load"] == column(seen, "picos", "load")[-1, pico] * (pico >= 0)
            assert found[f"slot{slot}.macro.load"] == column(seen, "macros", "load")[-1, macro] * (pico >= 0)


def test_the_unit_of_rate_waits_for_the_first_user():
    env = make(world=Trace.from_rates(np.full((3, 1, 1), 10), [[[1]], [[30]], [[90]]], [0], [[-1], [0], [0]]))
    env.reset(seed=0)
    assert [env.step([0])[4]["scale"] for _ in range(3)] == [40, 40, 40]


@pytest.mark.parametrize("block", [1, 4, 7])
def test_how_frames_are_cut_into_blocks_changes_nothing(block, monkeypatch):
    trace = dc_gym.world("moving", frames=8, stay_seconds=1, idle_seconds=1, report_delay=5).sample(0)

    def outcome():
        simulation = task_named("frames").start(trace, "wsr")
        while not simulation.done:
            simulation.step(simulation.observe().instance.tuple_pico[:, 0])
        return trace.digest(), simulation.record().rates.tolist(), simulation.observe().pico_trend.tolist()

    expected = outcome()
    monkeypatch.setattr("dc_gym.tasks.frames.inputs._BLOCK_FRAMES", block)
    assert outcome() == expected


def test_copies_of_different_sizes_play_as_they_do_alone():
    traces = [Account(seed, "wsr", users=3 + seed, single=seed == 1).trace() for seed in range(3)]
    envs, wishes = gymnasium.make_vec("dc_gym/WSRFrames-v0", 3, world=traces), []
    envs.reset(seed=0)
    for _ in range(5):
        wishes.append([instance.tuple_pico[:, 1] for instance in envs.instances])
        envs.step(np.ones((3, 5), int))
    for trace, simulation, own in zip(traces, envs.simulations, zip(*wishes, strict=True), strict=True):
        assert simulation.record().rates.tolist() == trace.score(own).rates.tolist()


def test_copies_with_late_reports_that_would_not_fit_are_refused_at_once():
    with pytest.raises(InputError, match=r"2,048 copies .* report_delay of 1000"):
        gymnasium.make_vec("dc_gym/WSRFrames-v0", 2048, world=dc_gym.world("streams", report_delay=1000))


def test_a_simulation_gives_the_record_of_score_and_of_the_environment():
    trace = dc_gym.world("moving", frames=4, stay_seconds=1).sample(0)
    simulation, env, wishes = task_named("frames").start(trace, None), make("pf", world=trace), []
    env.reset(seed=0)
    while not simulation.done:
        wishes.append(simulation.observe().instance.tuple_pico[:, 1])
        assert simulation.step(wishes[-1]) == env.step([1] * 24)[1]
    scored = trace.score(wishes)
    for played in (simulation.record(), env.simulation.record()):
        assert (played.objective, played.utility) == ("pf", scored.utility)
        assert data_equivalence(played.user_rates, scored.user_rates, exact=True)
    with pytest.raises(InputError, match="has ended"):
        simulation.step(wishes[-1])
    env.reset(seed=0)
    with pytest.raises(InputError, match="Step the environment"):
        env.simulation.step(wishes[0])


def test_a_controller_cannot_change_the_trace():
    trace = dc_gym.world("streams", frames=3).sample(0)
    wishes, simulation = np.tile(np.arange(48) % 12, (3, 1)), task_named("frames").start(trace, None)
    expected = trace.score(wishes).values.tolist()
    for wish in wishes:
        frame = simulation.observe()
        for array in (*vars(frame).values(), *vars(frame.instance).values()):
            if isinstance(array, np.ndarray):
                array.setflags(write=True)  # As torch does, without asking.
                array[...] = 0
        simulation.step(wish)
    assert simulation.record().values.tolist() == trace.score(wishes).values.tolist() == expected


@each_form
def test_a_copy_or_a_pickle_goes_on_alike(actions):
    limit, rng = {} if actions == "all" else {"max_moves": 2}, np.random.default_rng(0)
    env = make(world=dc_gym.world("moving", frames=9, stay_seconds=2), actions=actions, **limit)
    env.reset(seed=0)
    envs = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(8):
        action = unmasked_action(env.action_space, env.action_masks(), rng)
        steps = [each.step(action) for each in envs]
        assert data_equivalence(steps[0], steps[1], exact=True) and data_equivalence(
            steps[0], steps[2], exact=True
        )


def test_smaller_traces_play_in_larger_spaces():
    small, large = Account(0, "wsr", users=3).trace(), dc_gym.world("streams", candidates=6)
    env = make(world=large)
    _, info = env.reset(options={"trace": small})
    assert info["action_mask"].reshape(48, 9)[3:].tolist() == [[0] * 7 + [1, 1]] * 45
    wish = env.instance.tuple_pico[:, 0]
    assert env.step(env.encode(wish))[1] == small.replace(frames=1).score([wish]).values[0]
    assert env.step([6] * 48)[4]["invalid"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reward": "best"}, "does not apply over frames"),
        ({"start": "random"}, "start does not apply"),
        ({"max_moves": 3}, "only with"),
        ({"utility": lambda case, record: 0}, "step's info.* compare, tune or train"),
        ({"scenario": "small"}, "unexpected keyword argument 'scenario'"),
    ],
)
def test_what_does_not_apply_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make(**arguments)


def test_an_episode_saves_as_a_gif_in_which_users_move(tmp_path):
    env = make(world=dc_gym.world("streams", frames=2), render_mode="rgb_array")
    env.reset(seed=0)
    pictures = [env.render()]
    for _ in range(2):
        env.step([0] * 48)
        pictures.append(env.render())
    assert (pictures[1] != pictures[2]).any()
    dc_gym.save_gif(pictures, tmp_path / "a.gif")
    assert Image.open(tmp_path / "a.gif").n_frames == 3
