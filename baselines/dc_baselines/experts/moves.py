"""Teaching where an expert answers with an association, and actions are moves or wishes towards it."""

import dataclasses
from typing import Any

import numpy as np

from dc_baselines.adapters import Solver
from dc_baselines.experts.labels import ActionLabeller, ExpertAnswer
from dc_baselines.experts.teaching import Teaching
from dc_baselines.methods.gels import gels_moves
from dc_baselines.solution import Solution
from dc_gym.compiled.intrinsics import views_at
from dc_gym.compiled.jit import kernel
from dc_gym.engine.association import as_association
from dc_gym.engine.gains import move_gain
from dc_gym.engine.repair import repair
from dc_gym.instance import Instance
from dc_gym.tasks.snapshot.actions import MOVE, read_action
from dc_gym.tasks.snapshot.dynamics import BatchArrays

_PAIR_DRAWS = 1000


def answer_of(solver: Solver, path: str, seed: int, instance: Instance, objective: str) -> ExpertAnswer:
    solution = solver(instance, objective, seed=seed if solver.is_built_in else None)
    return scored(instance, solution.association, objective, path)


def scored(instance: Instance, association: np.ndarray, objective: str, path: str = "answer") -> ExpertAnswer:
    """An expert's association, checked and scored, with GELS's moves if those are its path."""
    solution = Solution.from_association(instance, association, objective)
    moves = gels_moves(instance) if path == "moves" else ()
    return ExpertAnswer(instance, solution.association, solution.value, tuple(moves))


class MoveTeaching(Teaching):
    """It solves each instance once, and leads to that answer."""

    def __init__(self, solver: Solver, path: str, seed: int, env: Any) -> None:
        super().__init__(solver, path, seed, env)
        self.labeller, self._users = ActionLabeller(env.batch), env.batch.capacity.users

    def label(self, env: Any) -> tuple[np.ndarray, np.ndarray]:
        for number, known in enumerate(self.labeller.answers):
            if known is None or known.instance is not env.batch.instance(number):
                self._ask(env, number)
        self.labeller.update(env.batch)
        return self.labeller.action.reshape(-1, *self.space.shape).copy(), self.labeller.right.astype(bool)

    def _ask(self, env: Any, number: int) -> None:
        instance = env.batch.instance(number)
        self.labeller.assign(number, answer_of(self.solver, self.path, self.seed, instance, env.objective))

    def infos(self) -> dict[str, Any]:
        known, padded = self.labeller.answers[0], np.full(self._users, -1, np.int32)
        padded[: known.instance.n_users] = known.association
        return {"expert_association": padded, "expert_value": known.value}

    def with_noise(self, env: Any, action: Any, noise: float, generator: np.random.Generator) -> Any:
        move = _random_move(env, generator) if generator.random() < noise else None
        return action if move is None else move

    def most_steps(self, env: Any, case: Any) -> int:
        return env.rules.max_moves or 3 * self._users


class FrameTeaching(MoveTeaching):
    """It decides each frame once. Moves lead to as much of its wishes as seems to fit."""

    def _ask(self, env: Any, number: int) -> None:
        frame, instance = env.batch.simulation(number).observe(), env.batch.instance(number)
        decision = self.controller(env, number, frame.index).act(frame)
        wish = as_association(instance, decision, "the expert's wishes")
        fitting = scored(instance, repair(instance, wish, env.objective, frame.previous), env.objective)
        if env.rules.actions == "all":
            self.labeller.assign_wishes(number, fitting._replace(association=wish), frame.previous)
        else:
            self.labeller.assign(number, fitting)

    def with_noise(self, env: Any, action: Any, noise: float, generator: np.random.Generator) -> Any:
        """With `actions="all"` each row errs on its own."""
        if env.rules.actions != "all":
            return super().with_noise(env, action, noise, generator)
        legal = env.action_masks().reshape(len(action), -1)
        at_random = (legal * (1 + generator.random(legal.shape))).argmax(axis=1)
        return np.where(generator.random(len(action)) < noise, at_random, action)

    def most_steps(self, env: Any, case: Any) -> int:
        return case.n_frames * (1 if env.rules.actions == "all" else super().most_steps(env, case))

    @staticmethod
    def to_store(case: Any) -> Any:
        """The last observation is of the frame after the last."""
        return dataclasses.replace(case, n_frames=case.n_frames + 1)

    @staticmethod
    def from_store(case: Any) -> Any:
        return case.replace(frames=case.n_frames - 1)


def teaching_of(task: str) -> type[Teaching]:
    return {"snapshot": MoveTeaching, "frames": FrameTeaching}.get(task, Teaching)


def _random_move(env: Any, generator: np.random.Generator) -> Any:
    """A legal action other than stop, or None."""
    mask, sizes = env.action_masks(), env.batch.actions.sizes
    if len(sizes) == 1:
        legal = np.flatnonzero(mask[:-1])
        return legal[generator.integers(len(legal))] if len(legal) else None
    # The masks hold for each axis alone, so many pairs that they allow are not legal.
    axes = (np.flatnonzero(axis) for axis in np.split(mask, sizes[:1]))
    pairs = np.column_stack([generator.choice(axis, _PAIR_DRAWS) for axis in axes])
    first = _first_legal(env.batch.arrays, pairs)
    return pairs[first] if first < len(pairs) else None


@kernel(allocates=False)
def _first_legal(copies: BatchArrays, pairs: np.ndarray) -> int:
    state = views_at(copies.states, 0)
    for index in range(len(pairs)):
        kind, leaving, entering = read_action(state, copies.episodes[0], pairs[index])
        if kind == MOVE and move_gain(state, leaving, entering) > -np.inf:
            return index
    return len(pairs)
