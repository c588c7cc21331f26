"""The forms of action: each one's space, its checks, and the moves that its actions stand for."""

import operator
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from dc_gym.compiled.jit import kernel
from dc_gym.engine.association import parts_of, slots_of
from dc_gym.engine.state import NONE
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.moves import Add, Move, Remove, Stop, Swap
from dc_gym.tasks.snapshot.actions import MOVE_FORM, PAIR_FORM


class ActionForm:
    """One form of action, for a capacity of `users` × `slots`.

    Attributes:
        sizes: The choices on each axis of an action. The mask is the axes end to end.
        shape: That of one action.
    """

    number: ClassVar[int]

    def __init__(self, users: int, slots: int, sizes: tuple[int, ...], shape: tuple[int, ...]) -> None:
        self.users, self.slots, self.tuples = users, slots, users * slots
        self.sizes, self.shape, self._limits = sizes, shape, np.array(sizes)

    def space(self) -> spaces.Space:
        return spaces.MultiDiscrete(self._limits) if self.shape else spaces.Discrete(self.sizes[0])

    def check_one(self, action: Any) -> tuple[int, ...]:
        """An action of the space, as integers."""
        try:
            parts = tuple(map(operator.index, action if self.shape else (action,)))
            if all(0 <= part < size for part, size in zip(parts, self.sizes, strict=True)):
                return parts
        except (TypeError, ValueError):
            pass
        raise InputError(f"action {action!r} is not in the action space, {self.space()}")

    def check_many(self, actions: Any, count: int) -> np.ndarray:
        """`count` actions of the space, as a (count, axes) array."""
        array, shape = np.asarray(actions), (count, *self.shape)
        if array.shape != shape or array.dtype.kind not in "iu":
            raise InputError(
                f"actions must be integers of shape {shape}, not {array.dtype} of shape {array.shape}"
            )
        array = array.astype(np.int64, order="C").reshape(count, len(self.sizes))
        if (first := _first_outside(array, self._limits)) != NONE:
            raise InputError(
                f"actions[{first}] is {actions[first]}, which is not in the action space, {self.space()}"
            )
        return array

    def encode(self, instance: Instance, move: Move) -> Any:
        """The action for a move."""
        raise NotImplementedError

    def decode(self, instance: Instance, association: np.ndarray, action: Any) -> Move:
        """The move that an action stands for at an association."""
        raise NotImplementedError

    def _pair_of(self, instance: Instance, move: Move) -> tuple[int, int]:
        out_user, user, slot = (NONE, NONE, NONE) if isinstance(move, Stop) else parts_of(instance, move)
        entering = self.tuples if user == NONE else user * self.slots + slot
        return self.users if out_user == NONE else out_user, entering

    def _move_of(self, instance: Instance, out_user: int, entering: int) -> Move:
        if entering == self.tuples:
            return Stop() if out_user == self.users else Remove(out_user)
        user, slot = divmod(entering, self.slots)
        if user >= instance.n_users or slot >= instance.n_slots or instance.tuple_pico[user, slot] < 0:
            raise InputError(f"the action names slot {slot} of user {user}, which is empty")
        pico = int(instance.tuple_pico[user, slot])
        return Add(user, pico) if out_user == self.users else Swap(out_user, user, pico)


class MoveForm(ActionForm):
    """Put a user on a slot, remove a user, or stop."""

    number = MOVE_FORM

    def __init__(self, users: int, slots: int) -> None:
        super().__init__(users, slots, (users * slots + users + 1,), ())

    def encode(self, instance: Instance, move: Move) -> int:
        out_user, entering = self._pair_of(instance, move)
        if entering != self.tuples and out_user not in (self.users, entering // self.slots):
            raise InputError(f'{move} swaps two users, which is one action only with actions="pair"')
        return self.tuples + out_user if entering == self.tuples else entering

    def decode(self, instance: Instance, association: np.ndarray, action: Any) -> Move:
        (number,) = self.check_one(action)
        if number >= self.tuples:
            return self._move_of(instance, number - self.tuples, self.tuples)
        user = number // self.slots
        is_served = user < len(association) and association[user] >= 0
        return self._move_of(instance, user if is_served else self.users, number)


class PairForm(ActionForm):
    """Name a user out and a tuple in."""

    number = PAIR_FORM

    def __init__(self, users: int, slots: int) -> None:
        super().__init__(users, slots, (users + 1, users * slots + 1), (2,))

    def encode(self, instance: Instance, move: Move) -> np.ndarray:
        return np.array(self._pair_of(instance, move))

    def decode(self, instance: Instance, association: np.ndarray, action: Any) -> Move:
        return self._move_of(instance, *self.check_one(action))


class AllForm(ActionForm):
    """A wish for every row: a slot, then no tuple, then the previous pico. It serves only over frames."""

    number = MOVE_FORM  # No kernel plays it, and a frame's opening writes its mask.

    def __init__(self, users: int, slots: int) -> None:
        super().__init__(users, slots, (slots + 2,) * users, (users,))

    def check_one(self, action: Any) -> Any:
        try:
            return self.check_many([action], 1)[0]
        except ValueError:
            raise InputError(
                f"action {action!r} is not {self.users} integers from 0 to {self.slots + 1}"
            ) from None

    def encode(self, instance: Instance, move: Any) -> np.ndarray:
        """The action that wishes an association."""
        slots = slots_of(instance, move)
        return np.pad(
            np.where(slots == NONE, self.slots, slots),
            (0, self.users - len(slots)),
            constant_values=self.slots,
        )

    def decode(self, instance: Instance, association: np.ndarray, action: Any) -> Any:
        """The wishes of an action, given each ongoing user's previous pico."""
        return wishes(instance.tuple_pico, association, self.check_one(action), self.slots)[0]


FORMS = {"move": MoveForm, "pair": PairForm, "all": AllForm}


@kernel
def wishes(
    tuple_pico: np.ndarray, previous: np.ndarray, action: np.ndarray, slots: int
) -> tuple[np.ndarray, bool]:
    """The pico that an "all" action wishes for each user, and whether it names an empty slot."""
    wish, is_masked = np.empty(len(previous), np.int64), False
    for user, choice in enumerate(action[: len(previous)]):
        wish[user] = tuple_pico[user, choice] if choice < tuple_pico.shape[1] else NONE
        is_masked |= choice < slots and wish[user] == NONE
        if choice == slots + 1:
            wish[user] = previous[user]
    return wish, is_masked


@kernel(allocates=False)
def _first_outside(actions: np.ndarray, limits: np.ndarray) -> int:
    for row in range(len(actions)):
        for axis in range(len(limits)):
            if not 0 <= actions[row, axis] < limits[axis]:
                return row
    return NONE
