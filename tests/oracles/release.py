"""What a release offers and does, as plain JSON. Run this file at a release to record its fixture."""

import dataclasses
import importlib
import inspect
import json
import sys

import gymnasium
import numpy as np
import typer

import dc_baselines
import dc_experiments
import dc_gym
from dc_experiments.cli import app

PACKAGES = ("dc_gym", "dc_baselines", "dc_agents", "dc_experiments")

# The classes of these have no exported name in 0.1.0. Their other members are internal.
HANDED = {
    "env": "action_masks association decode encode instance moves_left objective scenario split",
    "envs": "action_masks associations instances objective scenario split",
    "policy": "curve env network objective path solve",
    "suite": "associations best_known bound capacity gap name objective optimal sample",
    "scenario": "capacity held_out sample",
}

ENVIRONMENTS = [
    ("dc_gym/WSR-v0", {}),
    ("dc_gym/WSR-v0", {"scenario": "mixed", "actions": "pair", "start": "random", "split": "test"}),
    ("dc_gym/WSR-v0", {"moves": "add", "scaled": True, "gains": False}),
    ("dc_gym/WSR-v0", {"scenario": "small,mixed", "start": "max-sinr", "reward": "best", "max_moves": 25}),
    ("dc_gym/WSR-v0", {"scenario": {"name": "paper", "rings": 1, "users": 30, "band": "in"}}),
    ("dc_gym/PF-v0", {}),
    ("dc_gym/PF-v0", {"actions": "pair", "start": "random", "reward": "best", "scaled": True}),
    ("dc_gym/PF-v0", {"scenario": {"name": "small", "connectivity": "single"}, "moves": "add"}),
]

METHODS = {
    "wsr": "gels greedy local-search anneal tabu random max-sinr biased single",
    "pf": "ospa local-search anneal tabu random max-sinr biased single",
}


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default).split(" at 0x")[0]]
        for one in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The constructor and each public member: a function's parameters, or None."""
    found = {}
    if inspect.isfunction(kind.__init__) and not getattr(kind, "_is_protocol", False):
        found["__init__"] = parameters(kind.__init__)
    for base in kind.__mro__:
        if base.__module__.startswith("dc_"):
            for name in (name for name in vars(base) if not name.startswith("_")):
                member = getattr(kind, name)
                found[name] = parameters(member) if callable(member) else None
    if dataclasses.is_dataclass(kind):
        found |= {field.name: None for field in dataclasses.fields(kind)}
    return found


def handed():
    import dc_agents

    env, envs = gymnasium.make("dc_gym/WSR-v0").unwrapped, gymnasium.make_vec("dc_gym/WSR-v0", 1)
    env.reset(seed=0), envs.reset(seed=0)
    policy, suite = dc_agents.load("wsr"), dc_experiments.suite("small")
    return {"env": env, "envs": envs, "policy": policy, "suite": suite, "scenario": dc_gym.scenario("small")}


def names():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(thing) if inspect.isfunction(thing) else None
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": each for member, each in members(thing).items()}
    for label, thing in handed().items():
        for name in HANDED[label].split():
            member = getattr(thing, name)
            found[f"{label}.{name}"] = parameters(member) if inspect.ismethod(member) else None
    summary = dc_experiments.compare("small", ["gels"], instances=2).summary["gels"]
    for label, thing in (("summary", summary), ("share", summary.of_bound)):
        fields = getattr(thing, "_fields", None) or vars(thing)
        found |= {f"{label}.{name}": None for name in fields}
    return found


def flags(command=None, words=()):
    """Each command's flags and arguments, with whether each is required."""
    command = command or typer.main.get_command(app)
    found = {" ".join((*words, flag)): one.required for one in command.params for flag in one.opts}
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, (*words, word))
    return found


def trajectory(env_id, arguments, steps=60):
    """For each step of a seeded run: the reward, the end, the value, and a mix of each observed array."""
    env, rng, rows = gymnasium.make(env_id, **arguments), np.random.RandomState(0), []
    observation, info = env.reset(seed=7)
    for _ in range(steps):
        sizes = np.atleast_1d(getattr(env.action_space, "nvec", None) if env.action_space.shape else 0)
        axes = np.split(info["action_mask"], sizes[:-1])
        action = np.array([rng.choice(np.flatnonzero(axis)) for axis in axes]).reshape(env.action_space.shape)
        observation, reward, terminated, truncated, info = env.step(action)
        mixes = [
            float(np.ravel(observation[key]) @ (2 + np.sin(np.arange(observation[key].size))))
            for key in sorted(observation)
        ]
        rows.append([reward, terminated, truncated, info["value"], info["scale"], info["invalid"], *mixes])
        if terminated:
            observation, info = env.reset()
    return [[float(f"{number:.10g}") for number in row] for row in rows]


def answers(objective, method):
    """The association and the evaluations on a few seeded instances."""
    found = []
    for name, seed in (("overload", 0), ("mixed", 1), ("small", 2), ("paper", 3)):
        budget = {"evaluations": 5000} if method in ("anneal", "tabu") else {}
        instance = dc_gym.scenario(name, rings=int(name == "paper"), users=40).sample(seed, "test")
        solution = dc_baselines.solve(instance, method, objective, seed=seed, **budget)
        found.append([solution.evaluations, *solution.association.tolist()])
    return found


def policy_answers(name):
    import dc_agents

    scenarios = ("overload", "small", {"name": "mixed", "rings": 1, "users": 120})
    instances = [dc_gym.scenario(each).sample(0, "test") for each in scenarios]
    return [dc_agents.load(f"{name}-v0").solve(each).association.tolist() for each in instances]


if __name__ == "__main__":
    release = {
        "names": names(),
        "flags": flags(),
        "trajectories": [trajectory(*each) for each in ENVIRONMENTS],
        "answers": {f"{o} {m}": answers(o, m) for o, methods in METHODS.items() for m in methods.split()},
        "policies": {name: policy_answers(name) for name in ("wsr", "pf")},
    }
    json.dump(release, sys.stdout, separators=(",", ":"))
