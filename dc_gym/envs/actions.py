"""The two forms of action, their masks, and the moves that they stand for.

With U users and K slots, a "move" action is u·K + k to put user u on slot k, U·K + u to remove it, or U·K + U
to stop. A "pair" action is (user out, tuple in), where U and U·K mean none, and both together mean stop.
"""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from dc_gym.compiled.jit import kernel
from dc_gym.engine.association import parts_of
from dc_gym.engine.gains import fits
from dc_gym.engine.state import NONE, State
from dc_gym.engine.wsr import TOLERANCE
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.moves import Add, Move, Remove, Stop, Swap
from dc_gym.objectives import PF

MOVE, STOP, MASKED = 0, 1, 2


@kernel(allocates=False, inner=True)
def read_action(state: State, episode: Any, action: np.ndarray) -> tuple[int, int, int]:
    """(MOVE, leaving, entering), or STOP or MASKED. Whether the minimum rates can be met is not checked."""
    users, tuples = len(state.users), len(state.tuples)
    if episode.pair_actions:
        out_user, entering = action[0], action[1]
    elif action[0] < tuples:
        user = state.tuples[action[0]].user
        out_user, entering = (user if state.users[user].tuple != NONE else users), action[0]
    else:
        out_user, entering = action[0] - tuples, tuples
    if out_user == users and entering == tuples:
        return STOP, NONE, NONE
    leaving = state.users[out_user].tuple if out_user < users else NONE
    if out_user < users and (leaving == NONE or episode.adds_only):
        return MASKED, NONE, NONE
    if entering == tuples:
        return MOVE, leaving, NONE
    held = state.users[state.tuples[entering].user].tuple
    if state.tuples[entering].pico == NONE or held == entering or (held != NONE and held != leaving):
        return MASKED, NONE, NONE
    return MOVE, leaving, entering


@kernel(allocates=False, inner=True)
def mask_tuple(state: State, episode: Any, index: int, mask: np.ndarray) -> bool:
    """Write a tuple's entry of the mask. Returns whether its user may move to it if no other leaves."""
    entry = state.tuples[index]
    held = state.users[entry.user].tuple
    is_legal = ((held == NONE) | ((held != index) & (episode.adds_only == 0))) & fits(state, index)
    if not episode.pair_actions:
        mask[index] = is_legal
    elif held == NONE and not episode.adds_only:
        # Another user may make room, so only a tuple that cannot fit even alone is hidden.
        fits_alone = entry.min_rate <= (entry.macro_rate + entry.pico_rate) * (1 + TOLERANCE)
        mask[len(state.users) + 1 + index] = is_legal or fits_alone or state.network[0].objective == PF
    else:
        mask[len(state.users) + 1 + index] = is_legal
    return is_legal


@kernel(allocates=False, inner=True)
def mask_removal(state: State, episode: Any, user: int, mask: np.ndarray) -> None:
    """Write the mask's entry for taking a user's tuple away."""
    first = 0 if episode.pair_actions else len(state.tuples)
    mask[first + user] = state.users[user].tuple != NONE and not episode.adds_only


@kernel(allocates=False, inner=True)
def mask_all_but_stop(state: State, episode: Any, mask: np.ndarray) -> None:
    for index in range(len(mask)):
        mask[index] = 0
    mask[len(mask) - 1] = 1
    if episode.pair_actions:
        mask[len(state.users)] = 1


@kernel(allocates=False)
def _first_outside(actions: np.ndarray, first_size: int, last_size: int) -> int:
    for row in range(len(actions)):
        if not (0 <= actions[row, 0] < first_size and 0 <= actions[row, -1] < last_size):
            return row
    return NONE


class Actions:
    """One form of action, for a capacity of `users` × `slots`."""

    def __init__(self, form: str, users: int, slots: int) -> None:
        self._users, self._slots, self._tuples = users, slots, users * slots
        self._is_pair = form == "pair"
        self.sizes = (users + 1, self._tuples + 1) if self._is_pair else (self._tuples + users + 1,)

    def space(self) -> spaces.Space:
        return spaces.MultiDiscrete([*self.sizes]) if self._is_pair else spaces.Discrete(self.sizes[0])

    def check_one(self, action: Any) -> tuple[int, ...]:
        """An action of the space, as integers."""
        try:
            parts = tuple(map(operator.index, action)) if self._is_pair else (operator.index(action),)
            if all(0 <= part < size for part, size in zip(parts, self.sizes, strict=True)):
                return parts
        except (TypeError, ValueError):
            pass
        raise InputError(f"action {action!r} is not in the action space, {self.space()}")

    def check_many(self, actions: Any, count: int) -> np.ndarray:
        """`count` actions of the space, as a (count, 1) or (count, 2) array."""
        array = np.asarray(actions)
        shape = (count, 2) if self._is_pair else (count,)
        if array.shape != shape or array.dtype.kind not in "iu":
            raise InputError(
                f"actions must be integers of shape {shape}, not {array.dtype} of shape {array.shape}"
            )
        array = array.astype(np.int64, order="C").reshape(count, len(self.sizes))
        if (first := _first_outside(array, self.sizes[0], self.sizes[-1])) != NONE:
            raise InputError(
                f"actions[{first}] is {actions[first]}, which is not in the action space, {self.space()}"
            )
        return array

    def encode(self, instance: Instance, move: Move) -> Any:
        """The action for a move."""
        out_user, user, slot = (NONE, NONE, NONE) if isinstance(move, Stop) else parts_of(instance, move)
        out = self._users if out_user == NONE else out_user
        entering = self._tuples if user == NONE else user * self._slots + slot
        if self._is_pair:
            return np.array([out, entering])
        if user != NONE and out_user not in (NONE, user):
            raise InputError(f'{move} swaps two users, which is one action only with actions="pair"')
        return self._tuples + out if user == NONE else entering

    def decode(self, instance: Instance, association: np.ndarray, action: Any) -> Move:
        """The move that an action stands for at an association."""
        parts = self.check_one(action)
        if self._is_pair:
            out, entering = parts
        else:
            out, entering = (
                (self._users, parts[0])
                if parts[0] < self._tuples
                else (parts[0] - self._tuples, self._tuples)
            )
        if entering == self._tuples:
            return Stop() if out == self._users else Remove(out)
        user, slot = divmod(entering, self._slots)
        if user >= instance.n_users or slot >= instance.n_slots or instance.tuple_pico[user, slot] < 0:
            raise InputError(f"action {action} names slot {slot} of user {user}, which is empty")
        if not self._is_pair and association[user] >= 0:
            out = user
        pico = int(instance.tuple_pico[user, slot])
        return Add(user, pico) if out == self._users else Swap(out, user, pico)
