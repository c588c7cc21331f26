"""Associations as users write them (each user's pico) and as the engine holds them (each user's slot)."""

from typing import Any

import numpy as np

from dc_gym.engine.state import NONE, State
from dc_gym.errors import InfeasibleError, InputError
from dc_gym.instance import Instance
from dc_gym.moves import Add, Move, Remove, Swap
from dc_gym.support.arrays import as_indices, require
from dc_gym.support.checks import check_integer


def as_association(instance: Instance, association: Any, argument: str = "association") -> np.ndarray:
    """A fresh array of each user's pico, or -1. A solver's `Solution` stands for its association."""
    association = getattr(association, "association", association)
    return as_indices(argument, association, (instance.n_users,), -1, instance.n_picos, "picos")


def slots_of(instance: Instance, association: Any) -> np.ndarray:
    """Check an association, and return each user's slot, or NONE."""
    picos = as_association(instance, association)
    matches = instance.tuple_pico == picos[:, None]
    require("association", picos, matches.any(axis=1) | (picos < 0), "that user has no tuple with that pico")
    return np.where(picos >= 0, matches.argmax(axis=1), NONE)


def association_of(state: State) -> np.ndarray:
    """Each user's pico in a state, or -1."""
    held = state.users["tuple"][: state.network["users"][0]]
    return np.where(held == NONE, -1, state.tuples["pico"][held].astype(np.int64))


def parts_of(instance: Instance, move: Move) -> tuple[int, int, int]:
    """Check a move, and return (user out, user in, slot in), each NONE if it has none."""
    if not isinstance(move, Add | Remove | Swap):
        raise InputError(f"a move must be an Add, a Remove or a Swap, not {move!r}")
    user = check_integer("user", move.user, 0, instance.n_users - 1)
    if isinstance(move, Remove):
        return user, NONE, NONE
    picos = instance.tuple_pico[user].tolist()
    if check_integer("pico", move.pico) not in picos:
        raise InputError(f"{move}: user {user} has no tuple with pico {move.pico}")
    out_user = (
        check_integer("out_user", move.out_user, 0, instance.n_users - 1) if isinstance(move, Swap) else NONE
    )
    return out_user, user, picos.index(move.pico)


def infeasible(instance: Instance, state: State, macro: int) -> InfeasibleError:
    """The error for a macro that cannot meet its users' minimum rates."""
    name = f" ({instance.macro_names[macro]})" if instance.macro_names else ""
    need, budget = state.macros["need"][macro], state.macros["budget"][macro]
    return InfeasibleError(
        f"macro {macro}{name} cannot meet its users' minimum rates: "
        f"they need a share of {need:.12g}, and its budget is {budget:g}"
    )
