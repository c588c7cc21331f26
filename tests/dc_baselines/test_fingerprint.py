import importlib.util
import os
import subprocess
import sys

import pytest

import dc_gym
from dc_baselines import Agent
from dc_baselines.fingerprint import fingerprint

# Each is a user's module with one value left open.
SCRIPTS = {
    "its source": "def mine(i): return {}",
    "a base's source": "class A:\n def f(s): return {}\nclass B(A): pass\nmine = B()",
    "a closure": "def make(x): return lambda i: x\nmine = make(dict(a=[0, set(['a', 'b', str({})])]))",
    "a closure that holds itself": "def make(x):\n def f(i): return f, x\n return f\nmine = make({})",
    "a default": "X = {}\ndef mine(i, *, x=X): return x",
    "a cached function": "import functools\n@functools.cache\ndef mine(i): return {}",
    "a compiled function": "import numba\n@numba.njit\ndef mine(i): return {}",
    "a partial": "import functools\nmine = functools.partial(max, [{}])",
    "a slot": "class A:\n __slots__ = ['x']\nmine = A()\nmine.x = {}",
    "a counter's start": "class A:\n def solve(s, i): s.seed += 1\nmine = A()\nmine.seed = {}",
    "an agent's function": "import dc_baselines\nmine = dc_baselines.Agent(lambda o: {})",
} | {
    state: f"import collections, datetime, dc_gym, numpy as np, random, threading\n"
    f"class A:\n def act(s, frame): pass\nmine = A().act\nmine.__self__._x = {state}"
    for state in (
        "collections.deque(maxlen={})",
        "random.Random({})",
        "np.random.default_rng({})",
        "np.random.RandomState({})",
        "np.array([{}])",
        "[np.log, datetime.timedelta({})]",
        "[threading.Lock(), (n for n in [1]), {}]",
        "dc_gym.world('streams', frames={})",
        "dc_gym.scenario('small', users={})",
    )
}


def load(path):
    spec = importlib.util.spec_from_file_location("script", path)
    sys.modules["script"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return fingerprint(module.mine)


def saved(folder, script):
    path = folder / f"{len(list(folder.glob('*.py')))}.py"
    path.write_text(script + "\n")
    return path


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_source_and_state_are_in_the_fingerprint(script, tmp_path):
    one, same, other = (load(saved(tmp_path, script.format(value))) for value in (2, 2, 3))
    assert one == same != other


def test_the_rest_of_the_users_file_is_not(tmp_path):
    script = "def mine(i): return 1"
    assert load(saved(tmp_path, script)) == load(saved(tmp_path, f"def other(i): pass\n{script}"))


def test_a_torch_modules_weights_settings_and_mode_are():
    torch = pytest.importorskip("torch")

    def network(seed=0, slope=0.1):
        torch.manual_seed(seed)
        return torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.LeakyReLU(slope))

    networks = network(), network(), network(seed=1), network(slope=0.5), network().eval()
    first, same, *others = map(fingerprint, networks)
    assert first == same and len({first, *others}) == 4


def test_an_agent_is_the_same_after_it_has_run():
    agent = Agent(lambda observation: observation["action_mask"])
    before = fingerprint(agent)
    agent.solve(dc_gym.scenario("small", users=3).sample(0))
    assert fingerprint(agent) == before


def test_another_process_gives_the_same_fingerprints(tmp_path):
    paths = [saved(tmp_path, script.format(2)) for script in SCRIPTS.values()]
    program = f"import runpy, sys; print(*map(runpy.run_path({__file__!r})['load'], sys.argv[1:]))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program, *paths], text=True, env=environment)
    assert printed.split() == list(map(load, paths))
