"""From an expert's decisions to the actions of an environment, where a decision is an action."""

import copy
import dataclasses
from typing import Any

import gymnasium
import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.controllers.play import controller_of
from dc_gym.errors import InputError
from dc_gym.tasks.worlds import task_of


class Teaching:
    """One expert in one environment, single or batched. A task with other actions has a subclass."""

    def __init__(self, solver: Solver, path: str, seed: int, env: Any) -> None:
        self.solver, self.path, self.seed = solver, path, seed
        self._controllers: dict[int, Any] = {}
        self._decided: dict[int, tuple[Any, int]] = {}
        self.space = getattr(env, "single_action_space", env.action_space)
        self._action = np.zeros(getattr(env, "num_envs", 1), np.int64)
        self._right = np.zeros((len(self._action), gymnasium.spaces.flatdim(self.space)), bool)

    def label(self, env: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each copy's present state, the expert's action, and a mask of all that are as right."""
        simulations = env.simulations if hasattr(env, "num_envs") else [env.simulation]
        for number, simulation in enumerate(simulations):
            case, index = self._decided.get(number, (None, 0))
            if case is simulation.case and index == simulation.index > 0:
                continue  # A controller may remember, so it sees each state once.
            self._decided[number] = simulation.case, simulation.index
            self._action[number], self._right[number] = 0, False
            if not simulation.done:
                view = simulation.observe()
                if (action := self.controller(env, number, simulation.index).act(view)) not in self.space:
                    raise InputError(f"the expert must give an action of {self.space}, not {action!r}")
                self._action[number] = action
                # Several actions may mean the same, and then their rows are the same.
                self._right[number] = (view.observation == view.observation[action]).all(axis=1)
        return self._action.copy(), self._right.copy()

    def controller(self, env: Any, number: int, index: int) -> Any:
        """A copy's own, which is new at each episode's first decision."""
        if index == 0 or number not in self._controllers:
            solver = self.solver
            if solver.is_controller:
                solver = dataclasses.replace(solver, target=copy.deepcopy(solver.target))
            self._controllers[number] = controller_of(solver, env.task, env.objective, self.seed)
        return self._controllers[number]

    def infos(self) -> dict[str, Any]:
        """What else a dataset keeps of the expert in the first copy's state."""
        return {}

    def with_noise(self, env: Any, action: Any, noise: float, generator: np.random.Generator) -> Any:
        """The action or, with the chance `noise`, a random one."""
        return generator.integers(env.action_space.n) if generator.random() < noise else action

    def most_steps(self, env: Any, case: Any) -> int:
        """How long an episode can be."""
        start: Any = task_of(case).start
        return start(case, env.objective).n_steps

    @staticmethod
    def to_store(case: Any) -> Any:
        """What a dataset must keep in order to replay a case."""
        return case

    @staticmethod
    def from_store(case: Any) -> Any:
        return case
