import os
import subprocess
import sys

import pytest

import dc_gym
from dc_baselines.fingerprint import fingerprint

# Each is a user's script with one value left open, and a solver that reads it.
SCRIPTS = {
    "a constant": "X = {}\ndef mine(i): return X",
    "a nested setting": "X = dict(a=[0, (1, {})])\ndef mine(i): return X",
    "a set": "X = set(['a', 'b', str({})])\ndef mine(i): return X",
    "a closure": "def make(x): return lambda i: x\nmine = make({})",
    "a default": "def mine(i, *, x={}): return x",
    "a comprehension": "X = {}\ndef mine(i): return [[X for _ in i] for _ in i]",
    "a helper's constant": "X = {}\n" + "a = lambda: X\nb = lambda: a()\nc = lambda: b()\nd = lambda: c()\n"
    "e = lambda: d()\nmine = lambda i: e()",
    "a cached helper": "import functools\n@functools.cache\ndef a(): return {}\nmine = lambda i: a()",
    "a compiled helper": "import numba\nX = {}\n@numba.njit\ndef a(): return X\nmine = lambda i: a()",
    "a partial": "import functools\nmine = functools.partial(max, [{}])",
    "an array": "import numpy as np\nX = np.array([{}])\nmine = lambda i: X",
    "a generator's seed": "import numpy as np\nX = np.random.default_rng({})\nmine = lambda i: X",
    "a C object": "import datetime\nX = datetime.timedelta({})\nmine = lambda i: X",
    "parsed arguments": "import argparse\nX = argparse.Namespace(x={})\nmine = lambda i: X.x",
    "a module of settings": "import types\nm = types.ModuleType('m')\nm.X = {}\nmine = lambda i: m.X",
    "a private attribute": "class A:\n def solve(s, i): s._x *= 2\nmine = A()\nmine._x = {}",
    "a slot": "class A:\n __slots__ = ['x']\nmine = A()\nmine.x = {}",
    "a base's static method": "class A:\n @staticmethod\n def f(): return {}\nclass B(A): pass\nmine = B()",
    "an agent's function": "import dc_baselines\nX = {}\nmine = dc_baselines.Agent(lambda o: X)",
    "a world": "import dc_gym\nX = dc_gym.world('streams', frames={})\nmine = lambda i: X",
    "a scenario": "import dc_gym\nX = dc_gym.scenario('small', users={})\nmine = lambda i: X",
}


def solver_of(script):
    names = {"__name__": "script"}
    exec(script, names)
    return names["mine"]


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_whatever_a_solver_reads_is_in_its_fingerprint(script):
    one, same, other = (fingerprint(solver_of(script.format(value))) for value in (2, 2, 3))
    assert one == same != other


def test_comments_and_names_that_it_never_reads_are_not():
    plain = solver_of("X = 1\ndef mine(i): return X")
    assert fingerprint(plain) == fingerprint(solver_of("Y = 2\nX = 1\n\ndef mine(i):\n # Why.\n return X"))


@pytest.mark.parametrize(
    "script",
    [
        "calls = 0\ndef mine(i):\n global calls\n calls += 1",
        "seen = []\ndef mine(i): seen.append(i)",
        "class A:\n def __call__(s, i): s.calls += 1\nmine = A()\nmine.calls = 0",
        "import dc_baselines\nmine = dc_baselines.Agent(lambda o: o['action_mask']).solve",
    ],
)
def test_a_solver_is_the_same_after_it_has_run(script):
    solver = solver_of(script)
    before = fingerprint(solver)
    solver(dc_gym.scenario("small", users=3).sample(0))
    assert fingerprint(solver) == before


def test_another_process_gives_the_same_fingerprints():
    program = (
        "import sys; from dc_baselines.fingerprint import fingerprint\n"
        "for script in sys.argv[1:]: exec(script, names := {'__name__': 'script'}); "
        "print(fingerprint(names['mine']))"
    )
    scripts = [script.format(2) for script in SCRIPTS.values()]
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program, *scripts], text=True, env=environment)
    assert printed.split() == [fingerprint(solver_of(script)) for script in scripts]
