"""The engine, for a search written in Python."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.engine import gains
from dc_gym.engine.association import association_of, infeasible, parts_of, slots_of
from dc_gym.engine.state import NONE, State, load, new_state, tables_of
from dc_gym.errors import InfeasibleError, InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.moves import Move
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice


def loaded_state(instance: Instance, objective: str) -> State:
    """A state of the instance's own size, with the empty association."""
    check_instance(instance)
    check_choice("objective", objective, OBJECTIVES)
    state = new_state(objective, instance.n_users, instance.n_slots, instance.n_picos, instance.n_macros)
    load(state, tables_of(instance))
    return state


def set_slots(instance: Instance, state: State, slots: np.ndarray) -> None:
    """Put each user on its slot and solve that, or raise `InfeasibleError`."""
    macro = gains.associate(state, slots)
    if macro != NONE:
        raise infeasible(instance, state, macro)


class Engine:
    """An association and its exact value, kept up to date move by move.

    Under PF the value sums over the associated users.

    Args:
        objective: "wsr" or "pf".
        association: Where to begin: each user's pico, or -1. By default nobody is served.

    Example:
        >>> from dc_gym import Add, Instance
        >>> engine = Engine(Instance.from_rates([[10], [20]], [[30], [5]], parent=[0]))
        >>> engine.apply(Add(user=0, pico=0))
        40.0
        >>> engine.gain(Add(user=1, pico=0))
        10.0
    """

    def __init__(
        self, instance: Instance, objective: str = "wsr", association: ArrayLike | None = None
    ) -> None:
        self.instance = instance
        self.objective = objective
        self.state = loaded_state(instance, objective)
        if association is not None:
            set_slots(instance, self.state, slots_of(instance, association))

    @property
    def value(self) -> float:
        """The utility of the association."""
        return gains.total_value(self.state)

    @property
    def association(self) -> np.ndarray:
        """(users,): each user's pico, or -1. A copy."""
        return association_of(self.state)

    def gain(self, move: Move) -> float:
        """The change in value that `move` would make, or -inf if some minimum rate could not be met."""
        return gains.move_gain(self.state, *self._tuples_of(move))

    def apply(self, move: Move) -> float:
        """Make `move` and return the change in value. An infeasible move raises, and changes nothing."""
        leaving, entering = self._tuples_of(move)
        if gains.move_gain(self.state, leaving, entering) == -np.inf:
            macro = self.state.tuples["macro"][entering]
            raise InfeasibleError(f"after {move}, macro {macro} could not meet its users' minimum rates")
        return gains.apply_move(self.state, leaving, entering)

    def copy(self) -> Engine:
        """An engine that moves on its own from here."""
        twin = copy.copy(self)
        twin.state = State(*(array.copy() for array in self.state))
        return twin

    def __repr__(self) -> str:
        served = f"{self.state.network['members'][0]} of {self.instance.n_users} users"
        return f"<Engine under {self.objective}: {served}, worth {self.value:.6g}>"

    def _tuples_of(self, move: Move) -> tuple[int, int]:
        out_user, user, slot = parts_of(self.instance, move)
        held = self.state.users["tuple"]
        leaving = NONE if out_user == NONE else int(held[out_user])
        if out_user != NONE and leaving == NONE:
            raise InputError(f"{move}: user {out_user} has no tuple to give up")
        if user not in (NONE, out_user) and held[user] != NONE:
            raise InputError(f"{move}: user {user} already has a tuple. Swap it with itself to move it")
        entering = NONE if user == NONE else user * self.instance.n_slots + slot
        return (NONE, NONE) if leaving == entering else (leaving, entering)
