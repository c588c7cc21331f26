"""What a release does, as plain JSON. Run this file at a release to record its fixture."""

import json
import sys

import gymnasium
import numpy as np

import dc_baselines
import dc_gym

PACKAGES = ("dc_gym", "dc_baselines", "dc_agents", "dc_experiments")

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
        "trajectories": [trajectory(*each) for each in ENVIRONMENTS],
        "answers": {f"{o} {m}": answers(o, m) for o, methods in METHODS.items() for m in methods.split()},
        "policies": {name: policy_answers(name) for name in ("wsr", "pf")},
    }
    json.dump(release, sys.stdout, separators=(",", ":"))
