"""A solver as a teacher that knows the next action from any state."""

import json
import reprlib
import time
import weakref
from typing import Any

import gymnasium
import numpy as np

from dc_baselines.adapters import Solver, as_solver
from dc_baselines.controllers.rules import rule_names
from dc_baselines.experts.labels import ExpertAnswer
from dc_baselines.experts.moves import answer_of, teaching_of
from dc_baselines.experts.teaching import Teaching
from dc_baselines.fingerprint import fingerprint
from dc_baselines.solver import METHODS, checked_method
from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.table import task_named

SEEDS_PER_DATASET = 10**9
EPISODES_PER_TASK = 20


def instance_seed(seed: int, episode: int) -> int:
    """The scenario's seed for an episode. Datasets of different seeds share none."""
    return seed * SEEDS_PER_DATASET + episode


class Expert:
    """The next action of a solver, from wherever an episode has got to.

    In a snapshot it solves each instance once, and then leads to that answer. These actions are right:

    - On the way, each add, move or removal that puts a user where the answer has it, if it fits now.
    - If none fits, removing a misplaced user from a macro for which another waits.
    - At the answer, stop. Under PF also as soon as the end's completion would give the answer.
    - With too few moves left, the one move towards the answer that gains most, or stop if none gains.
    - With `moves="add"` after a wrong add, the answer's adds that still fit and gain, and then the best one.

    "max-sinr", "biased" and "single" set their own shares, so they are no experts in a snapshot.

    Over time it decides as `play` would, so ask it at every step, from the first. Over frames with
    `actions="move"` or `"pair"` it leads to as much of its wishes as seems to fit.

    Args:
        method: A method of `solve`, a trained policy, or a function from an instance to an association. Over
            time it may be any controller that `play` takes.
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
        if check_choice("path", path, ("answer", "moves")) == "moves" and (method != "gels" or options):
            raise InputError('path="moves" is only for "gels", with its default options')
        self.method, self.options = solver.target, dict(solver.options)
        self.path, self.seed = path, check_integer("seed", seed)
        self.seen = solver.seen
        self._teachings: weakref.WeakKeyDictionary[Any, Teaching] = weakref.WeakKeyDictionary()
        if solver.is_built_in and solver.target not in rule_names():
            self.solver("snapshot")

    def __repr__(self) -> str:
        options = "".join(f", {name}={reprlib.repr(_plain(value))}" for name, value in self.options.items())
        return f"Expert({_plain(self.method)!r}, path={self.path!r}, seed={self.seed}{options})"

    def act(self, env: Any) -> Any:
        """The right action with the largest gain; for a vector environment, one for each copy."""
        return self._labels(env)[0]

    def right_actions(self, env: Any) -> np.ndarray:
        """All the actions that are equally right, as a boolean mask laid out like `action_masks()`.

        With `actions="pair"` the mask holds for each axis alone, and every pair that it allows is right.
        """
        return self._labels(env)[1]

    def _labels(self, env: Any) -> tuple[Any, ...]:
        if hasattr(getattr(env, "unwrapped", None), "envs"):  # Gymnasium's own vector form.
            return tuple(map(np.array, zip(*map(self._labels, env.unwrapped.envs), strict=True)))
        actions, right = self.teaching(env).label(env.unwrapped)
        return (actions, right) if isinstance(env, gymnasium.vector.VectorEnv) else (actions[0], right[0])

    def teaching(self, env: Any) -> Teaching:
        """Internal: what labels this environment's states."""
        inner: Any = getattr(env, "unwrapped", None)
        if not hasattr(inner, "task"):
            raise InputError(f"env must be a dc-gym environment or its vector form, not {env!r}")
        if inner not in self._teachings:
            if self.path == "moves" and task_named(inner.task).start:
                raise InputError('path="moves" does not apply over time, where no step starts from nothing')
            check_moves(self.path, getattr(getattr(inner, "rules", None), "moves", None))
            solver = self.solver(inner.task)
            self._teachings[inner] = teaching_of(inner.task)(solver, self.path, self.seed, inner)
        return self._teachings[inner]

    def solver(self, task: str) -> Solver:
        """Internal: what its method means in a task."""
        solver = as_solver(self.method, self.options, "expert", task)
        if solver.is_built_in and not solver.is_rule and METHODS[self.method].single_connectivity:
            raise InputError(
                f"{self.method} sets its own shares, so its answers do not replay in the environment. "
                'For one cell to each user, give the scenario connectivity="single"'
            )
        return solver

    def answers(self, scenario: Any, objective: str, seeds: range) -> tuple[list[ExpertAnswer], float]:
        """Internal: its answers to some training instances, and the CPU seconds that they took."""
        began, solver = time.process_time(), self.solver("snapshot")
        instances = (scenario.sample(seed, "train") for seed in seeds)
        answers = [answer_of(solver, self.path, self.seed, each, objective) for each in instances]
        return answers, time.process_time() - began

    def describe(self, task: str = "snapshot") -> dict[str, Any]:
        """The expert as plain JSON, for the records of datasets and runs."""
        options = json.loads(json.dumps(self.options, default=_plain), parse_constant=str)
        described = {"method": _plain(self.method), "path": self.path, "seed": self.seed, "options": options}
        if (solver := self.solver(task)).is_rule:  # Its shipped settings count too.
            return described | {"fingerprint": solver.fingerprint()}
        if all(isinstance(each, str | int | float | None) for each in (self.method, *self.options.values())):
            return described
        return described | {"fingerprint": fingerprint(self.method, dict(sorted(self.options.items())))}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_teachings"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _teachings=weakref.WeakKeyDictionary())


def expert_and_objective(
    expert: Any, objective: str | None, seed: int, task: str = "snapshot"
) -> tuple[Expert, str]:
    """An `Expert` from whatever stands for one, and the objective, which by default is its method's own.

    None stands for the task's reference.
    """
    if expert is None:
        expert = task_named(task).goal(objective).reference
    expert = expert if isinstance(expert, Expert) else Expert(expert, seed=seed)
    solver = expert.solver(task)
    if solver.is_built_in and not solver.is_rule:
        checked_method(expert.method, objective, expert.options)
    objective = task_named(task).objective(objective or solver.objectives[0])
    if objective not in solver.objectives:
        raise InputError(f"the expert {_plain(expert.method)} does not serve the objective {objective!r}")
    return expert, objective


def check_moves(path: str, moves: str | None) -> None:
    """Refuse an environment's `moves` if an expert's path needs others."""
    if (path, moves) == ("moves", "add"):
        raise InputError('GELS\'s own moves include swaps, which moves="add" masks. Use path="answer"')


def _plain(value: Any) -> Any:
    """What JSON takes as it is, an array as a list, and anything else by its name."""
    if isinstance(value, str | int | float | list | np.ndarray | np.generic | None):
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}:{named.__qualname__}"
