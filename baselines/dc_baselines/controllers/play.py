"""Playing a trace with a controller, or with a solver of single frames."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.adapters import Solver, as_solver
from dc_baselines.controllers.frames.discounted_search import retry_previous
from dc_baselines.controllers.rules import rule_named
from dc_gym.engine.association import as_association
from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice, check_integer
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.record import Played, record
from dc_gym.tasks.frames.simulation import Simulation
from dc_gym.tasks.frames.trace import Trace, check_trace


class Controller(Protocol):
    """It may also have `reset()`, which is called before each trace."""

    def act(self, frame: Frame) -> ArrayLike:
        """The pico that each row wishes, or -1."""


class Replan:
    """A solver that answers each frame's instance, from the opening repair if it takes a start."""

    def __init__(self, solver: Solver, seed: int) -> None:
        self._solver, self._seed = solver, seed

    def act(self, frame: Frame) -> np.ndarray:
        start = frame.start if "start" in self._solver.arguments else None
        answer = self._solver.answer(
            frame.instance, frame.objective, start=start, seed=self._seed + frame.index
        )
        return retry_previous(frame, as_association(frame.instance, answer))


def controller_of(solver: Solver, objective: str, seed: int = 0) -> Controller:
    """What decides for `solver`, ready for a trace's first frame."""
    check_choice(f"objective for {solver.source}", objective, solver.objectives)
    if not solver.is_controller:
        return Replan(solver, seed)
    if isinstance(solver.target, str):
        return rule_named(solver.target, objective, solver.options)
    if solver.options:
        raise InputError(
            f"{solver.source} is a controller, and takes no options such as {next(iter(solver.options))}"
        )
    if hasattr(solver.target, "reset"):
        solver.target.reset()
    return solver.target


def play(
    trace: Trace, controller: Any, objective: str | None = None, *, seed: int = 0, **options: Any
) -> Played:
    """Let a controller decide each frame of a trace from its reports, and score that on the truth.

    Args:
        controller: One of
            - "guard", "reserve" or "a3", or a file of settings from `dc-gym tune`;
            - a method's name, a trained policy, or a function from an instance to an association. It solves
              each frame alone, and only its association counts;
            - an object with `act(frame)`, which gets a `dc_gym.Frame` and returns each row's wish: a pico, or
              -1. If it has `reset()`, that is called first.
        objective: "wsr" or "pf". The default is "wsr", unless the controller serves only PF.
        seed: For a solver that takes one.
        options: A built-in controller's settings, or a solver's own options such as `seconds` for each frame.

    Example:
        >>> import dc_gym
        >>> trace = dc_gym.world("streams", frames=40).sample(seed=0, split="test")
        >>> play(trace, "reserve").utility > play(trace, "local-search").utility
        True
    """
    check_trace(trace)
    solver = controller if isinstance(controller, Solver) else as_solver(controller, options, "controller")
    objective = objective or solver.objectives[0]
    ready = controller_of(solver, objective, check_integer("seed", seed, most=2**62))

    def decide(simulation: Simulation) -> np.ndarray:
        instance = simulation.report()
        return as_association(instance, ready.act(simulation.frame()), f"frame {simulation.index}'s wishes")

    return record(trace, objective, decide)
