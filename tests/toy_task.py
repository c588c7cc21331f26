"""A whole task: each job goes to the one of two servers that the controller names. Importing this adds it."""

import dataclasses
import hashlib
from typing import NamedTuple

import gymnasium
import numpy as np

from dc_baselines.controllers.table import OPPONENTS, Opponents
from dc_gym.envs.base import next_seed
from dc_gym.envs.ids import EnvId
from dc_gym.seeds import check_seed
from dc_gym.support import storage
from dc_gym.support.settings import Settings, integer, number
from dc_gym.tasks.on_world import world_for
from dc_gym.tasks.table import add_task
from dc_gym.tasks.task import Goal, Measure, Task


class Size(NamedTuple):
    jobs: int


@dataclasses.dataclass(frozen=True, eq=False)
class Jobs:
    """The case: (jobs, 2) peak rates."""

    task, objective = "toy", "pf"
    rate: np.ndarray

    @property
    def capacity(self):
        return Size(len(self.rate))

    def digest(self):
        return hashlib.sha256(self.rate.tobytes()).hexdigest()

    def to_arrays(self):
        return {"rate": self.rate}, {}

    def shortened(self):
        return Jobs(self.rate[:1])


@dataclasses.dataclass(frozen=True)
class Source(Settings):
    jobs: int = integer(8, 1, 1000)

    @property
    def capacity(self):
        return Size(self.jobs)

    def sample(self, seed, split="train"):
        return Jobs(np.random.default_rng(check_seed(seed, split)).uniform(1, 3, (self.jobs, 2)))


class Simulation:
    """A job gets half its rate on the server that the last one took. It is its own view and record."""

    def __init__(self, case, objective="pf"):
        self.case, self.n_steps, self.servers, self.user_rates = case, len(case.rate), [], np.zeros(0)

    index = property(lambda self: len(self.servers))
    done = property(lambda self: self.index == self.n_steps)
    utility = property(lambda self: float(self.user_rates.mean()))

    @property
    def observation(self):
        is_busy = np.isin([0, 1], self.servers[-1:])
        return np.c_[self.case.rate[self.index % self.n_steps], is_busy].astype(np.float32)

    def step(self, server):
        rate, is_busy = self.observation[server].tolist()
        self.servers, self.user_rates = [*self.servers, server], np.r_[self.user_rates, rate / (1 + is_busy)]
        return self.user_rates[-1]

    def measures(self):
        return {"second": float(np.mean(self.servers))}

    observe = record = lambda self: self


class Env(gymnasium.Env):
    task = "toy"
    observation_space, action_space = gymnasium.spaces.Box(0, 3, (2, 2)), gymnasium.spaces.Discrete(2)

    def __init__(self, world=None, objective="pf", split="train"):
        self.world, self.objective, self.split = world_for("toy", world), objective, split

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        drawn = self.world.sample(next_seed(seed, self.np_random), self.split)
        self.simulation = Simulation((options or {}).get("jobs", drawn))
        return self.simulation.observation, {}

    def step(self, action):
        reward = self.simulation.step(int(action))
        return self.simulation.observation, reward, self.simulation.done, False, {}


@dataclasses.dataclass(frozen=True)
class Wary(Settings):
    charge: float = number(0, 0, 3)

    @classmethod
    def tunable(cls, case):
        return ["charge"]

    def act(self, view):
        return int(np.argmax(view.observation @ [1, -self.charge]))


OPPONENTS["toy"] = Opponents(rules={"wary": Wary})
add_task(
    Task(
        name="toy",
        unit="round",
        kind="jobs",
        argument="world",
        goals={"pf": Goal("toy", "wary")},
        ids=[EnvId("toy/Jobs-v0", "pf", ("rate", "busy"), "toy", ("toy_task:Env", None))],
        from_arrays=lambda arrays, header: Jobs(arrays["rate"]),
        load=lambda path: Jobs(storage.read_arrays(path, "jobs", 1)[0]["rate"]),
        build=lambda source, settings: Source().replace(**settings) if isinstance(source, str) else source,
        start=Simulation,
        worlds={"toy": {"name": "small"}},
        measures=[Measure("second", "% on the second server", ".0%")],
    )
)
