"""A user's own utility: a function of an instance and its `Allocation`, in place of the objective's value."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dc_gym.allocation import Allocation, allocation_after
from dc_gym.engine.gains import apply_move
from dc_gym.engine.state import NONE, State, clear
from dc_gym.errors import InfeasibleError, InputError
from dc_gym.instance import Instance
from dc_gym.objectives import PF

Utility = Callable[[Instance, Allocation], float]


class UtilityError(InputError):
    """A fault in a user's utility. It is not the fault of whatever asked for its value."""


def check_utility(name: str, utility: Any) -> Utility:
    """An argument that must be a utility."""
    if not callable(utility):
        raise InputError(f"{name} must be a function of an instance and its allocation, not {utility!r}")
    return utility


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def evaluate(utility: Utility, instance: Instance, allocation: Allocation, where: str = "") -> float:
    """The utility of an allocation: finite, or -inf for a broken rule. `where` helps to name the instance."""
    cause = None
    try:
        answer = utility(instance, allocation)
    except Exception as error:
        fault, cause = f"raised {type(error).__name__} ({error})", error
    else:
        number = answer if type(answer) is float else _as_number(answer)
        if number < math.inf:
            return number
        fault = f"returned {answer!r:.80}, and not a finite number or -inf,"
    place = f"{instance!r} with digest {instance.digest()[:8]} {where}".rstrip()
    raise UtilityError(f"the utility {name_of(utility)} {fault} on {place}, for {allocation!r}") from cause


def _as_number(answer: Any) -> float:
    try:
        return math.nan if isinstance(answer, str | bytes) or np.ndim(answer) else float(answer)
    except (TypeError, ValueError, OverflowError):
        return math.nan


class Scorer:
    """A utility, on the associations of a state that holds the instance. Moves are the engine's."""

    def __init__(self, utility: Utility, instance: Instance, state: State, where: str = "") -> None:
        self.utility, self.instance, self.state, self._where = utility, instance, state, where
        self.held = state.users["tuple"][: instance.n_users]
        self.slots = int(state.network["slots"][0])
        self.serves_everyone = state.network["objective"][0] == PF

    def after(self, leaving: int = NONE, entering: int = NONE) -> float:
        """The utility after a move, which is not kept; -inf if it breaks a minimum rate or a rule."""
        allocation = allocation_after(self.state, leaving, entering)
        if allocation.value == -math.inf:
            return -math.inf
        return evaluate(self.utility, self.instance, allocation, self._where)

    def apply(self, leaving: int, entering: int) -> None:
        apply_move(self.state, leaving, entering)

    def tuples_of(self, user: int) -> list[int]:
        """A user's tuples, with the strongest pico first."""
        slots = np.argsort(-self.instance.tuple_pico_rate[user], kind="stable")
        return (user * self.slots + slots[self.instance.tuple_pico[user, slots] >= 0]).tolist()

    def thin(self) -> None:
        """If the association breaks a rule, build it again user by user, without those who break it."""
        if self.after() == -math.inf:
            wished = self.held[self.held != NONE].tolist()
            clear(self.state)
            for index in wished:
                # A rule that even this breaks may be one that asks for more users.
                if not self._add_first_allowed([index]) and self.after() == -math.inf:
                    self.apply(NONE, index)

    def complete(self) -> None:
        """Put each free user in coverage on its strongest pico that breaks no rule, or else its strongest."""
        for user in np.flatnonzero((self.held == NONE) & self.instance.covered).tolist():
            if not self._add_first_allowed(tuples := self.tuples_of(user)):
                self.apply(NONE, tuples[0])

    def _add_first_allowed(self, tuples: Iterable[int]) -> bool:
        for index in tuples:
            if self.after(NONE, index) > -math.inf:
                self.apply(NONE, index)
                return True
        return False

    def refusal(self, what: str) -> InfeasibleError:
        """The error for an association of utility -inf, where there is no other to take."""
        place = f"{self.instance!r} {self._where}".rstrip()
        return InfeasibleError(f"on {place}, the utility {name_of(self.utility)} is -inf {what}")
