"""A solver as a teacher that knows the next action from any state."""

import copy as copying
import dataclasses
import json
import reprlib
import weakref
from typing import Any

import gymnasium
import numpy as np

from dc_baselines.adapters import as_solver
from dc_baselines.controllers.play import controller_of
from dc_baselines.controllers.rules import RULES
from dc_baselines.experts.labels import ActionLabeller, ExpertAnswer
from dc_baselines.fingerprint import fingerprint
from dc_baselines.methods.gels import gels_moves
from dc_baselines.solution import Solution
from dc_baselines.solver import METHODS, checked_method
from dc_gym.engine.association import as_association
from dc_gym.engine.repair import repair
from dc_gym.envs.base import BatchedEnv
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.frames.batch import WorldBatch
from dc_gym.tasks.snapshot.batch import Batch


class Expert:
    """The next action of a solver, from wherever an episode has got to.

    It solves each instance once, and then leads to that answer. If the moves left or the rules put the
    answer out of reach, it takes the move towards it that gains most, and stops when none gains.

    Over frames it decides each frame as `play` would, so ask it in every frame, from the first. With
    `actions="move"` or `"pair"` it leads to as much of its wishes as seems to fit.

    Args:
        method: A method of `solve`, a trained policy, or a function from an instance to an association. Over
            frames it may be any controller that `play` takes.
        path: "answer" goes straight to the answer. "moves" follows the real moves of GELS's winning pass, and
            goes straight to the answer from any association that is not on their way.
        seed: The method's seed, the same for every instance.
        options: More arguments of `solve`, such as `evaluations=30_000`, or of the function.

    Example:
        >>> import gymnasium
        >>> from dc_baselines import Expert, solve
        >>> env, expert = gymnasium.make("dc_gym/WSR-v0"), Expert("gels")
        >>> observation, info = env.reset(seed=0)
        >>> terminated = False
        >>> while not terminated:
        ...     observation, reward, terminated, truncated, info = env.step(expert.act(env))
        >>> bool((env.unwrapped.association == solve(env.unwrapped.instance, "gels").association).all())
        True
        >>> Expert("anneal", evaluations=500)
        Expert('anneal', path='answer', seed=0, evaluations=500)
    """

    def __init__(self, method: Any, path: str = "answer", *, seed: int = 0, **options: Any) -> None:
        solver = as_solver(method, options, "expert")
        if solver.is_built_in and not solver.is_controller and METHODS[method].single_connectivity:
            raise InputError(
                f"{method} sets its own shares, so its answers do not replay in the environment. "
                'For one cell to each user, give the scenario connectivity="single"'
            )
        if check_choice("path", path, ("answer", "moves")) == "moves" and (method != "gels" or options):
            raise InputError('path="moves" is only for "gels", with its default options')
        self.method, self.options = solver.target, dict(solver.options)
        self.path, self.seed = path, check_integer("seed", seed)
        self._guides: weakref.WeakKeyDictionary[Batch, ActionLabeller] = weakref.WeakKeyDictionary()

    def __repr__(self) -> str:
        options = "".join(f", {name}={reprlib.repr(_plain(value))}" for name, value in self.options.items())
        return f"Expert({_plain(self.method)!r}, path={self.path!r}, seed={self.seed}{options})"

    def act(self, env: Any) -> Any:
        """The right action with the largest gain; for dc-gym's vector environment, one for each copy."""
        batch, guide = self.guide(env)
        actions = guide.action.copy() if batch.actions.shape else guide.action[:, 0].copy()
        return actions if isinstance(env, gymnasium.vector.VectorEnv) else actions[0]

    def right_actions(self, env: Any) -> np.ndarray:
        """All the actions that are equally right, as a boolean mask laid out like `action_masks()`.

        With `actions="pair"` the mask holds for each axis alone, and every pair that it allows is right.
        """
        right = self.guide(env)[1].right.astype(bool)
        return right if isinstance(env, gymnasium.vector.VectorEnv) else right[0]

    def lesson(self, instance: Instance, objective: str) -> ExpertAnswer:
        """Internal: solve an instance, and check and score the answer."""
        solver = as_solver(self.method, self.options)
        answer = solver(instance, objective, seed=self.seed if solver.is_built_in else None)
        solution = Solution.from_association(instance, answer.association, objective)
        moves = gels_moves(instance) if self.path == "moves" else ()
        return ExpertAnswer(instance, solution.association, solution.value, tuple(moves))

    def guide(self, env: Any) -> tuple[Batch, ActionLabeller]:
        """Internal: an environment's batch, and its guide brought up to date."""
        inner = getattr(env, "unwrapped", None)
        if not isinstance(inner, BatchedEnv):
            raise InputError(f"env must be a dc-gym environment or its native vector form, not {env!r}")
        batch = inner.batch
        if batch not in self._guides:
            self.check_moves(batch.rules.moves)
            self._guides[batch] = ActionLabeller(batch)
        guide = self._guides[batch]
        for copy, lesson in enumerate(guide.lessons):
            instance = batch.instance(copy)
            if lesson is not None and lesson.instance is instance:
                continue
            if isinstance(batch, WorldBatch):
                self._decide_frame(batch, guide, copy)
            else:
                guide.assign(copy, self.lesson(instance, batch.rules.objective))
        guide.update(batch)
        return batch, guide

    def _decide_frame(self, batch: WorldBatch, guide: ActionLabeller, copy: int) -> None:
        if self.path == "moves":
            raise InputError(
                'path="moves" does not apply over frames, which do not start from the empty association'
            )
        frame = batch.simulation(copy).observe()
        instance, objective = frame.instance, frame.objective
        if frame.index == 0 or copy not in guide.controllers:
            solver = as_solver(self.method, self.options)
            if solver.is_controller:
                solver = dataclasses.replace(solver, target=copying.deepcopy(solver.target))
            guide.controllers[copy] = controller_of(solver, "frames", objective, self.seed)
        wish = as_association(instance, guide.controllers[copy].act(frame), "the expert's wishes")
        fitting = Solution.from_association(
            instance, repair(instance, wish, objective, frame.previous), objective
        )
        if batch.rules.actions == "all":
            guide.assign_wishes(copy, ExpertAnswer(instance, wish, fitting.value), frame.previous)
        else:
            guide.assign(copy, ExpertAnswer(instance, fitting.association, fitting.value))

    def check_moves(self, moves: str) -> None:
        """Internal: refuse an environment's `moves` if this expert's path needs others."""
        if self.path == "moves" and moves == "add":
            raise InputError('GELS\'s own moves include swaps, which moves="add" masks. Use path="answer"')

    def describe(self) -> dict[str, Any]:
        """The expert as plain JSON, for the records of datasets and runs."""
        options = json.loads(json.dumps(self.options, default=_plain), parse_constant=str)
        described = {"method": _plain(self.method), "path": self.path, "seed": self.seed, "options": options}
        if isinstance(self.method, str) and self.method in RULES:  # Its shipped settings count too.
            return described | {"fingerprint": as_solver(self.method).fingerprint()}
        if all(isinstance(each, str | int | float | None) for each in (self.method, *self.options.values())):
            return described
        return described | {"fingerprint": fingerprint(self.method, dict(sorted(self.options.items())))}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_guides"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _guides=weakref.WeakKeyDictionary())


def expert_and_objective(expert: Any, objective: str | None, seed: int) -> tuple[Expert, str]:
    """An `Expert` from whatever stands for one, and the objective, which by default is its method's own."""
    expert = expert if isinstance(expert, Expert) else Expert(expert, seed=seed)
    served: tuple[str, ...] = tuple(OBJECTIVES)
    if isinstance(expert.method, str) and expert.method not in RULES:
        served = checked_method(expert.method, objective, expert.options).objectives
    elif getattr(expert.method, "objective", None) in OBJECTIVES:
        served = (expert.method.objective,)
    objective = check_choice("objective", objective or served[0], OBJECTIVES)
    if objective not in served:
        raise InputError(f"the expert {_plain(expert.method)} does not serve the objective {objective!r}")
    return expert, objective


def _plain(value: Any) -> Any:
    """What JSON takes as it is, an array as a list, and anything else by its name."""
    if isinstance(value, str | int | float | list | np.ndarray | np.generic | None):
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}:{named.__qualname__}"
