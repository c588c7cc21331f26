import inspect
import re

import gymnasium
import numpy as np
import pytest

import dc_gym
from dc_baselines import Solution, StartFromSolver, solve
from dc_baselines.solver import METHODS
from dc_gym import Add, InputError, Instance, Stop
from oracles.allocators import peak_rates
from oracles.instances import awkward_instance

RUNS = [(name, objective) for name, method in METHODS.items() for objective in method.objectives]
DUAL_RUNS = [run for run in RUNS if not METHODS[run[0]].single_connectivity]
ENV_ID = {"wsr": "dc_gym/WSR-v0", "pf": "dc_gym/PF-v0"}

EDGE_CASES = [
    Instance.from_rates([[0], [0]], [[0], [0]], [0]),
    Instance.from_rates([[5]], np.zeros((1, 0)), []),
    Instance.from_rates([[1], [2]], [[1], [1]], [0], min_rate=100),
    Instance.from_rates([[1], [2]], [[1, 2], [1, 2]], [0, 0], weight=0),
    Instance.from_rates([[0.3]] * 3, [[0.0]] * 3, [0], min_rate=0.1, max_rate=0.1),
]


@pytest.mark.parametrize(("method", "objective"), RUNS)
def test_shares_are_feasible_and_give_the_rates(method, objective):
    for instance in [*EDGE_CASES, *map(awkward_instance, range(8))]:
        solution = solve(instance, method, objective, seed=1)
        users, macro_rate, pico_rate = peak_rates(instance, solution.association)
        macro_share, pico_share = solution.macro_share[users], solution.pico_share[users]
        picos = solution.association[users]
        assert (np.bincount(picos, pico_share) <= 1 + 1e-9).all()
        assert (np.bincount(instance.parent[picos], macro_share) <= 1 + 1e-9).all()
        cap = instance.max_rate[users] if objective == "wsr" else np.inf
        rate = np.minimum(macro_rate * macro_share + pico_rate * pico_share, cap)
        assert solution.rate[users] == pytest.approx(rate)
        assert solution.missed_minimums == np.count_nonzero(rate < instance.min_rate[users] - 1e-9)
        assert solution.single_connectivity == METHODS[method].single_connectivity
        assert solution.objective == objective


@pytest.mark.parametrize(("method", "objective"), DUAL_RUNS)
def test_an_answer_replays_in_the_environment(method, objective):
    drawn = dc_gym.scenario("overload", users=24 if objective == "wsr" else 10).sample(0, "validation")
    for instance in [drawn, EDGE_CASES[-1], *map(awkward_instance, range(4))]:
        solution = solve(instance, method, objective)
        env = gymnasium.make(ENV_ID[objective], scenario=instance, scaled=False)
        _, info = env.reset(seed=0)
        adds = [Add(user, pico) for user, pico in enumerate(solution.association.tolist()) if pico >= 0]
        rewards = 0.0
        for move in [*adds, Stop()]:
            action = env.unwrapped.encode(move)
            assert info["action_mask"][action]
            _, reward, _, _, info = env.step(action)
            rewards += reward
        assert rewards == pytest.approx(solution.value, rel=1e-9, abs=1e-9)
        assert info["value"] == pytest.approx(solution.value, rel=1e-12)


def test_the_default_objective_is_the_methods_own():
    objectives = {
        name: solve(awkward_instance(0), name).objective for name in ("gels", "ospa", "anneal", "single")
    }
    assert objectives == {"gels": "wsr", "ospa": "pf", "anneal": "wsr", "single": "pf"}


def test_the_help_lists_every_method_with_its_objectives_and_arguments():
    entries = re.findall(r"^ {4}(\S+) \((.*?)\): (.*(?:\n {8}.*)*)", inspect.getdoc(solve), re.MULTILINE)
    assert {name for name, _, _ in entries} == set(METHODS)
    for name, objectives, text in entries:
        assert tuple(objectives.split(", ")) == METHODS[name].objectives
        assert set(re.findall(r"`(\w+)", text)) == set(METHODS[name].arguments)


def test_random_follows_its_seed():
    instance = dc_gym.scenario("overload").sample(0)
    one, same, other = (solve(instance, "random", seed=seed).association.tolist() for seed in (1, 1, 2))
    assert one == same != other


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("gel", {}, "Did you mean 'gels'"),
        ("gels", {"objective": "pf"}, "gels does not serve the objective 'pf'. These do: ospa"),
        ("anneal", {"objective": "sum"}, "unknown objective 'sum'"),
        ("gels", {"seconds": 1}, "gels does not use 'seconds'. It takes greedy, delta, max_iter"),
        ("greedy", {"start": [-1] * 6}, "greedy does not use 'start'"),
        ("gels", {"max_iter": 0}, "max_iter must be"),
        ("gels", {"delta": -1}, "delta must be"),
        ("gels", {"greedy": "false"}, "greedy must be true or false"),
        ("ospa", {"first_step": "exact"}, "unknown first_step"),
        ("biased", {"bias": float("nan")}, "bias must be"),
        ("tabu", {"seconds": -1}, "seconds must be"),
        ("tabu", {"evaluations": 1.5}, "evaluations must be"),
        ("tabu", {"seed": -1}, "seed must be"),
        ("tabu", {"start": [0]}, "start must have shape"),
        ("anneal", {"temperature": -1}, "temperature must be"),
        ("anneal", {"proposal": [1, 2]}, "proposal must have shape"),
    ],
)
def test_mistakes_are_named(method, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(awkward_instance(0), method, **arguments)


def test_a_scenario_is_not_an_instance():
    with pytest.raises(InputError, match="sample"):
        solve("overload", "gels")


def test_a_pf_answer_may_leave_out_only_users_out_of_coverage():
    instance = Instance.from_rates([[0], [0.1], [4]], [[0], [0], [4]], [0])
    assert Solution.from_association(instance, [-1, 0, 0], "pf").value == pytest.approx(np.log(0.1 * 4))
    with pytest.raises(InputError, match=r"association\[1\] is -1"):
        Solution.from_association(instance, [-1, -1, 0], "pf")


@pytest.mark.parametrize(("objective", "expert"), [("wsr", "gels"), ("pf", "ospa")])
def test_episodes_start_from_a_solver_on_the_same_instances(objective, expert):
    plain = gymnasium.make(ENV_ID[objective])
    wrapped = gymnasium.make(StartFromSolver(gymnasium.make(ENV_ID[objective])).spec)
    for seed in (3, None, None):
        plain.reset(seed=seed)
        _, info = wrapped.reset(seed=seed)
        assert wrapped.unwrapped.instance == plain.unwrapped.instance
        assert info["value"] == pytest.approx(solve(plain.unwrapped.instance, expert).value)
    nobody = np.full(plain.unwrapped.instance.n_users, -1)
    assert wrapped.reset(options={"association": nobody})[1]["value"] == 0


def test_the_wrapper_refuses_at_once_what_cannot_work():
    env = gymnasium.make(ENV_ID["wsr"])
    for method, message in (("ospa", "does not serve"), ("max-sinr", "ignores minimum rates")):
        with pytest.raises(InputError, match=message):
            StartFromSolver(env, method)
    with pytest.raises(InputError, match="vector environment takes start="):
        StartFromSolver(gymnasium.make_vec(ENV_ID["wsr"], num_envs=2))


def test_a_shipped_policys_name_points_to_its_loader():
    with pytest.raises(dc_gym.InputError, match=r"dc_agents.load\('wsr'\).solve"):
        solve(dc_gym.scenario("small").sample(0), "wsr")
