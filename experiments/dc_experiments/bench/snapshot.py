"""The benchmarks of the snapshot task, its engine and its solvers."""

import itertools
import time
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from scipy.optimize import linprog

from dc_baselines.exact.ground_set import ground_set
from dc_baselines.exact.highs import NO_DEADLINE, solve_lp
from dc_baselines.exact.programs import wsr_program
from dc_baselines.solver import solve
from dc_experiments.bench.timing import (
    Pair,
    Timer,
    batched_step,
    cartpole_step,
    fresh_process,
    peak_of,
    random_legal,
    single_step,
    tenfold,
    timer_of,
)
from dc_gym.compiled.jit import kernel
from dc_gym.engine.core import Engine
from dc_gym.engine.gains import move_gain
from dc_gym.engine.state import NONE, State
from dc_gym.scenarios.resolve import scenario
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.dynamics import BatchArrays, advance
from dc_gym.tasks.snapshot.options import EnvOptions

ENV_ID = "dc_gym/WSR-v0"
PAPER = {"name": "paper", "users": 1368}
TEN_PAPERS = {"name": "paper", "users": 13_680, "rings": 8}


def engine_step(name: str, episodes: int) -> Timer:
    """A move with its gains, masks and features, in a compiled loop. Each episode spends all its moves."""
    source, rng, runs = scenario(name), np.random.default_rng(0), []
    batch = Batch(source.capacity, 1, EnvOptions())
    for seed in range(episodes):
        instance, actions = source.sample(seed), []
        batch.start(0, instance)
        while batch.moves_left[0] > 0:
            actions.append(random_legal(batch.observation["action_mask"][0, :-1], rng))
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
    return timer_of(lambda: [_sum_of_gains(state, swaps, passes) for state, swaps in cases], units)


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
    return timer_of(lambda: [linprog(*program) for program in programs], len(programs))


def _macro_program(users: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rates = np.hstack([np.diag(users["macro_rate"]), np.diag(users["pico_rate"])])
    at_pico = users["pico"] == np.unique(users["pico"])[:, None]
    loads = np.block([[np.ones(len(users)), np.zeros(len(users))], [0 * at_pico, at_pico]])
    limits = np.concatenate([np.ones(len(loads)), -users["min_rate"], users["max_rate"]])
    return -users["weight"] @ rates, np.vstack([loads, -rates, rates]), limits


def method(name: str, settings: dict[str, Any]) -> Timer:
    """A method's whole run on one instance."""
    instance = scenario(settings).sample(0)
    return lambda: solve(instance, name).seconds


def crowd(users: int) -> dict[str, Any]:
    """However many users there are, most of them fit."""
    return {"users": users, "min_rate": (200 / users, 800 / users)}


def crowded(users: int) -> Timer:
    """Local search on a crowded snapshot."""
    instances = [scenario("overload", **crowd(users)).sample(seed) for seed in range(3)]
    return timer_of(lambda: [solve(instance, "local-search") for instance in instances], len(instances))


def relaxation(settings: dict[str, Any]) -> Timer:
    """HiGHS on the LP relaxation. Building the program is not timed."""
    instance = scenario(settings).sample(0)
    program = wsr_program(instance, ground_set(instance, "wsr"))
    return timer_of(lambda: solve_lp(program, NO_DEADLINE))


def reset(settings: dict[str, Any]) -> Timer:
    """`reset` on a given instance."""
    env = gymnasium.make(ENV_ID, scenario=scenario(settings).sample(0))
    return timer_of(env.reset)


def peak_mebibytes(settings: dict[str, Any]) -> float | None:
    """The most memory of a process that draws the instance and runs GELS, OSPA and `reset`."""
    return peak_of(f"""
instance = dc_gym.scenario({settings}).sample(0)
dc_baselines.solve(instance, "gels"), dc_baselines.solve(instance, "ospa")
gymnasium.make("{ENV_ID}", scenario=instance).reset()
""")


_FIRST_STEP = f"import gymnasium; env = gymnasium.make('dc_gym:{ENV_ID}'); env.reset(); env.step(0)"
_BATCH = partial(batched_step, ENV_ID, 150)
_GELS, _OSPA = partial(method, "gels", PAPER), partial(method, "ospa", PAPER)

PAIRS = {
    "gain": Pair("linprog / a gain", partial(gain_by_linprog, 20), partial(compiled_gain, 20)),
    "step": Pair("a step / CartPole", partial(single_step, ENV_ID, 2000), cartpole_step),
    "batch": Pair("one of 64 copies / CartPole", _BATCH, cartpole_step),
    "no-gains": Pair("the same, gains=False", partial(_BATCH, gains=False), cartpole_step),
    "threads": Pair("64 copies, 1 thread / 2", _BATCH, partial(_BATCH, threads=2)),
    "macros": Pair(
        "engine step, 57 macros / 3",
        partial(engine_step, "overload-57", 2),
        partial(engine_step, "overload", 38),
    ),
    "gels": Pair("LP relaxation / GELS", partial(relaxation, PAPER), _GELS),
    "ospa": Pair("OSPA / GELS", _OSPA, _GELS),
    "gels-10": Pair("GELS, 10 times the size / 1", partial(method, "gels", TEN_PAPERS), _GELS),
    "ospa-10": Pair("OSPA, 10 times the size / 1", partial(method, "ospa", TEN_PAPERS), _OSPA),
    "reset-10": Pair("reset, 10 times the size / 1", partial(reset, TEN_PAPERS), partial(reset, PAPER)),
    "crowd": tenfold("a snapshot, crowd of 10 / 1", crowded, users=48),
    "start": Pair("import and first step, s", partial(fresh_process, "-c", _FIRST_STEP)),
}
