"""What the benchmark times. Each function sets a task up and returns a timer: a call that gives its
seconds."""

import itertools
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from scipy.optimize import linprog

from dc_baselines.controllers.play import play
from dc_baselines.exact.ground_set import ground_set
from dc_baselines.exact.highs import NO_DEADLINE, solve_lp
from dc_baselines.exact.programs import wsr_program
from dc_baselines.solver import solve
from dc_gym.compiled.jit import kernel
from dc_gym.engine.core import Engine
from dc_gym.engine.gains import move_gain
from dc_gym.engine.state import NONE, State
from dc_gym.instance import Instance
from dc_gym.scenarios.resolve import scenario
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.dynamics import BatchArrays, advance
from dc_gym.tasks.snapshot.options import EnvOptions
from dc_gym.tasks.worlds import world

Timer = Callable[[], float]

ENV_ID, FRAMES_ID = "dc_gym/WSR-v0", "dc_gym/WSRFrames-v0"
PAPER = {"name": "paper", "users": 1368}
TEN_PAPERS = {"name": "paper", "users": 13_680, "rings": 8}


def _timer(work: Callable[[], Any], units: float = 1) -> Timer:
    def timer() -> float:
        began = time.perf_counter()
        work()
        return (time.perf_counter() - began) / units

    return timer


def _random_legal(masks: np.ndarray, rng: np.random.Generator, shape: Any = ()) -> np.ndarray:
    """`shape` is that of one action, whose axes must be equally long."""
    masks = masks.reshape(*masks.shape[:-1], *shape, -1)
    return (rng.random(masks.shape) + masks).argmax(axis=-1)


def outside_step(env_id: str, steps: int) -> Timer:
    """A step of another project's environment under random actions, without its resets."""
    env = gymnasium.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def timer() -> float:
        env.reset(seed=0)
        began = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                paused = time.perf_counter()
                env.reset()
                began += time.perf_counter() - paused
        return (time.perf_counter() - began) / steps

    return timer


def single_step(steps: int, env_id: str = ENV_ID) -> Timer:
    """A step of `gym.make`, resets included. The actions are drawn beforehand, as for the ruler."""
    env, rng, actions = gymnasium.make(env_id), np.random.default_rng(0), []
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(_random_legal(info["action_mask"], rng, env.action_space.shape))
        _, _, *ends, info = env.step(actions[-1])
        if any(ends):
            _, info = env.reset()

    def replay() -> None:
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return _timer(replay, steps)


def batched_step(steps: int, copies: int = 64, env_id: str = ENV_ID, **arguments: Any) -> Timer:
    """A step of one of many copies, resets included. A step that only resets a copy does not count as one.

    Each call times the next `steps` of one long run, whose actions a twin environment draws beforehand.
    """
    envs, twin = (gymnasium.make_vec(env_id, copies, **arguments) for _ in range(2))
    envs.reset(seed=0)
    rng, masks, ended = np.random.default_rng(0), twin.reset(seed=0)[1]["action_mask"], np.zeros(copies, bool)

    def timer() -> float:
        nonlocal masks, ended
        actions, real_steps = [], 0
        for _ in range(steps):
            actions.append(_random_legal(masks, rng, envs.single_action_space.shape))
            real_steps += int((~ended).sum())
            _, _, terminated, truncated, infos = twin.step(actions[-1])
            masks, ended = infos["action_mask"], terminated | truncated
        began = time.perf_counter()
        for action in actions:
            envs.step(action)
        return (time.perf_counter() - began) / real_steps

    return timer


def engine_step(name: str, episodes: int) -> Timer:
    """A move with its gains, masks and features, in a compiled loop. Each episode spends all its moves."""
    source, rng, runs = scenario(name), np.random.default_rng(0), []
    batch = Batch(source.capacity, 1, EnvOptions())
    for seed in range(episodes):
        instance, actions = source.sample(seed), []
        batch.start(0, instance)
        while batch.moves_left[0] > 0:
            actions.append(_random_legal(batch.observation["action_mask"][0, :-1], rng))
            batch.play(0, actions[-1:])
        runs.append((instance, np.reshape(actions, (-1, 1, 1))))

    def timer() -> float:
        seconds = 0.0
        for instance, actions in runs:
            batch.start(0, instance)
            began = time.perf_counter()
            _step_through(batch.arrays, np.zeros(1, int), actions)
            seconds += time.perf_counter() - began
        return seconds / sum(len(actions) for _, actions in runs)

    return timer


@kernel(allocates=False)
def _step_through(arrays: BatchArrays, env_indices: np.ndarray, actions: np.ndarray) -> None:
    for step in range(len(actions)):
        advance(arrays, env_indices, actions[step : step + 1])


def _swaps_within_macros(count: int) -> list[tuple[State, np.ndarray]]:
    """GELS's answers and their swaps within a macro: only the feasible ones, as the others end early."""
    cases = []
    for seed in range(count):
        instance = scenario("overload").sample(seed)
        state = Engine(instance, "wsr", solve(instance, "gels").association).state
        held, macro = state.users["tuple"], state.tuples["macro"]
        free = np.flatnonzero((held[state.tuples["user"]] == NONE) & (macro != NONE))
        moves = itertools.product(held[held != NONE], free)
        swaps = [
            move for move in moves if macro[move[0]] == macro[move[1]] and move_gain(state, *move) > -np.inf
        ]
        cases.append((state, np.random.default_rng(0).permutation(swaps)))
    return cases


def compiled_gain(instances: int) -> Timer:
    """A move's gain inside a compiled loop."""
    cases, passes = _swaps_within_macros(instances), 20
    units = passes * sum(len(swaps) for _, swaps in cases)
    return _timer(lambda: [_sum_of_gains(state, swaps, passes) for state, swaps in cases], units)


@kernel(allocates=False)
def _sum_of_gains(state: State, moves: np.ndarray, passes: int) -> float:
    total = 0.0
    for _ in range(passes):
        for index in range(len(moves)):
            total += move_gain(state, moves[index, 0], moves[index, 1])
    return total


def gain_by_linprog(instances: int) -> Timer:
    """`linprog` on the macro that such a move leaves. Building the program is not timed."""
    programs = []
    for state, swaps in _swaps_within_macros(instances):
        leaving, entering = swaps[0]
        held, macro = state.users["tuple"], state.tuples["macro"][entering]
        users = state.tuples[[entering, *held[(held != NONE) & (held != leaving)]]]
        programs.append(_macro_program(users[users["macro"] == macro]))
        value = state.macros["value"][macro] + move_gain(state, leaving, entering)
        if not np.isclose(-linprog(*programs[-1]).fun, value):
            raise RuntimeError("linprog and the engine disagree, so they were not given the same problem")
    return _timer(lambda: [linprog(*program) for program in programs], len(programs))


def _macro_program(users: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rates = np.hstack([np.diag(users["macro_rate"]), np.diag(users["pico_rate"])])
    at_pico = users["pico"] == np.unique(users["pico"])[:, None]
    loads = np.block([[np.ones(len(users)), np.zeros(len(users))], [0 * at_pico, at_pico]])
    limits = np.concatenate([np.ones(len(loads)), -users["min_rate"], users["max_rate"]])
    return -users["weight"] @ rates, np.vstack([loads, -rates, rates]), limits


def _instance(settings: dict[str, Any]) -> Instance:
    return scenario(settings).sample(0)


def method(name: str, settings: dict[str, Any]) -> Timer:
    """A method's whole run on one instance."""
    instance = _instance(settings)
    return lambda: solve(instance, name).seconds


def relaxation(settings: dict[str, Any]) -> Timer:
    """HiGHS on the LP relaxation. Building the program is not timed."""
    instance = _instance(settings)
    program = wsr_program(instance, ground_set(instance, "wsr"))
    return _timer(lambda: solve_lp(program, NO_DEADLINE))


def reset(settings: dict[str, Any]) -> Timer:
    """`reset` on a given instance."""
    env = gymnasium.make(ENV_ID, scenario=_instance(settings))
    return _timer(env.reset)


def playing(name: str, frames: int, per_second: bool = False) -> Timer:
    """`play` with `reserve` on a trace, radio included; in all, or for each second that is simulated."""
    trace = world(name, frames=frames).sample(0)
    return _timer(lambda: play(trace, "reserve"), frames * trace.rules.frame_seconds if per_second else 1)


def fresh_process(*arguments: str) -> Timer:
    """A Python process from start to end."""
    return _timer(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))


def peak_mebibytes(settings: dict[str, Any]) -> float | None:
    """The most memory of a process that draws the instance and runs GELS, OSPA and `reset`."""
    return _peak_of(f"""
instance = dc_gym.scenario({settings}).sample(0)
dc_baselines.solve(instance, "gels"), dc_baselines.solve(instance, "ospa")
gymnasium.make("{ENV_ID}", scenario=instance).reset()
""")


def episode_mebibytes(frames: int) -> float | None:
    """The same for an episode of `streams`."""
    return _peak_of(f"""
env = gymnasium.make("{FRAMES_ID}", world=dict(name="streams", frames={frames}))
env.reset(seed=0)
while not env.step([0] * 48)[3]:
    pass
""")


def _peak_of(statements: str) -> float | None:
    """Linux only."""
    if sys.platform != "linux":
        return None
    # Not ru_maxrss, which a child inherits from this process.
    program = f"""
import gymnasium, dc_gym, dc_baselines
{statements}
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return int(subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout) / 1024
