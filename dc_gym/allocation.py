"""The best shares for a given association."""

from __future__ import annotations  # Or `help` would spell out all of ArrayLike.

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.compiled.jit import kernel
from dc_gym.engine import gains
from dc_gym.engine.association import slots_of
from dc_gym.engine.core import loaded_state, set_slots
from dc_gym.engine.state import NONE, State
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance, trusted_instance
from dc_gym.support.arrays import one_each, require_amounts


@dataclass(frozen=True, eq=False)
class Allocation:
    """An optimal allocation.

    Attributes:
        value: The utility, less the held tuples' costs. Under PF, the sum of ln(rate) over the served.
        rate, macro_share, pico_share: (users,). All are 0 for a user without a tuple.
        macro_price, pico_price: (macros,) and (picos,). Optimal duals of the cells' budgets.
        association: (users,), each user's pico, or -1.
    """

    value: float
    rate: np.ndarray
    macro_share: np.ndarray
    pico_share: np.ndarray
    macro_price: np.ndarray
    pico_price: np.ndarray
    association: np.ndarray = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return (
            f"<Allocation worth {self.value:.6g}, to {np.count_nonzero(self.rate)} of {len(self.rate)} users>"
        )


def allocate(
    instance: Instance,
    association: ArrayLike,
    objective: str = "wsr",
    *,
    macro_budget: ArrayLike | None = None,
    pico_budget: ArrayLike | None = None,
) -> Allocation:
    """Share out each cell exactly: by the paper's Algorithm I for "wsr", and by its Theorem 1 for "pf".

    Args:
        association: (users,), each user's pico, or -1.
        macro_budget, pico_budget: For WSR, the share that each cell may give out: one number, or one for each
            cell. By default 1.

    Raises:
        InfeasibleError: If some macro cannot meet its users' minimum rates.

    Example:
        >>> instance = Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
        >>> allocate(instance, [0, 0]).rate.tolist()
        [30.0, 20.0]
    """
    check_instance(instance)
    slots = slots_of(instance, association)
    state = loaded_state(_held_tuples_only(instance, slots), objective)
    for argument, budget, cells in (
        ("macro_budget", macro_budget, state.macros),
        ("pico_budget", pico_budget, state.picos),
    ):
        if budget is not None:
            if objective != "wsr":
                raise InputError(f"{argument} applies only to the objective 'wsr'")
            cells["budget"] = one_each(argument, budget, len(cells), 1.0)
            require_amounts(argument, cells["budget"])
    set_slots(instance, state, np.minimum(slots, 0))
    return allocation_after(state, NONE, NONE)


def allocation_after(state: State, leaving: int, entering: int) -> Allocation:
    """A state's allocation after a move, which is not kept. If the move is infeasible, its value is -inf."""
    value, by_user, macro_price, pico_price, association = _solve_after(state, leaving, entering)
    return Allocation(value, by_user[0], by_user[1], by_user[2], macro_price, pico_price, association)


def _held_tuples_only(instance: Instance, slots: np.ndarray) -> Instance:
    """One slot for each user, so that the work does not grow with the tuples that nobody holds."""
    held = np.arange(instance.n_users)[:, None], np.maximum(slots, 0)[:, None]
    tables = {name: table[held] for name, table in vars(instance).items() if name.startswith("tuple_")}
    return trusted_instance(**vars(instance) | tables)


@kernel
def _solve_after(
    state: State, leaving: int, entering: int
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    network = state.network[0]
    by_user, association = np.zeros((3, network.users)), np.full(network.users, NONE)
    macro_price, pico_price = np.zeros(network.macros), np.zeros(network.picos)
    if gains.move_gain(state, leaving, entering) == -np.inf:
        return -np.inf, by_user, macro_price, pico_price, association
    gains.apply_move(state, leaving, entering)
    for macro in range(network.macros):
        gains.update_shares(state, macro)
        macro_price[macro] = state.macros[macro].price
    for pico in range(network.picos):
        pico_price[pico] = state.picos[pico].price
    for index in range(network.users):
        user = state.users[index]
        if user.tuple != NONE:
            by_user[0, index] = user.rate
            by_user[1, index] = user.macro_share
            by_user[2, index] = user.pico_share
            association[index] = state.tuples[user.tuple].pico
    value = gains.total_value(state)
    gains.apply_move(state, entering, leaving)
    return value, by_user, macro_price, pico_price, association
