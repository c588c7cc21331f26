"""Actions as kernels read them, and their masks.

With U users and K slots, a "move" action is u·K + k to put user u on slot k, U·K + u to remove it, or U·K + U
to stop. A "pair" action is (user out, tuple in), where U and U·K mean none, and both together mean stop.
"""

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import fits
from dc_gym.engine.state import NONE, State
from dc_gym.engine.wsr import TOLERANCE
from dc_gym.objectives import PF
from dc_gym.tasks.snapshot.episode import Episode

MOVE_FORM, PAIR_FORM = 0, 1
MOVE, STOP, MASKED = 0, 1, 2


@kernel(allocates=False, inner=True)
def as_pair(state: State, action: int) -> tuple[int, int]:
    """The "pair" action that a "move" action stands for in a state."""
    if action >= len(state.tuples):
        return action - len(state.tuples), len(state.tuples)
    user = state.tuples[action].user
    return (user if state.users[user].tuple != NONE else len(state.users)), action


@kernel(allocates=False, inner=True)
def read_action(state: State, episode: Episode, action: np.ndarray) -> tuple[int, int, int]:
    """(MOVE, leaving, entering), or STOP or MASKED. Whether the minimum rates can be met is not checked."""
    users, tuples = len(state.users), len(state.tuples)
    out_user, entering = (action[0], action[1]) if episode.form == PAIR_FORM else as_pair(state, action[0])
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
def mask_tuple(state: State, episode: Episode, index: int, mask: np.ndarray) -> bool:
    """Write a tuple's entry of the mask. Returns whether its user may move to it if no other leaves."""
    entry = state.tuples[index]
    held = state.users[entry.user].tuple
    is_legal = ((held == NONE) | ((held != index) & (not episode.adds_only))) & fits(state, index)
    if episode.form != PAIR_FORM:
        mask[index] = is_legal
    elif held == NONE and not episode.adds_only:
        # Another user may make room, so only a tuple that cannot fit even alone is hidden.
        fits_alone = entry.min_rate <= (entry.macro_rate + entry.pico_rate) * (1 + TOLERANCE)
        mask[len(state.users) + 1 + index] = is_legal or fits_alone or state.network[0].objective == PF
    else:
        mask[len(state.users) + 1 + index] = is_legal
    return is_legal


@kernel(allocates=False, inner=True)
def mask_removal(state: State, episode: Episode, user: int, mask: np.ndarray) -> None:
    """Write the mask's entry for taking a user's tuple away."""
    first = 0 if episode.form == PAIR_FORM else len(state.tuples)
    mask[first + user] = state.users[user].tuple != NONE and not episode.adds_only


@kernel(allocates=False, inner=True)
def mask_all_but_stop(state: State, episode: Episode, mask: np.ndarray) -> None:
    for index in range(len(mask)):
        mask[index] = 0
    mask[len(mask) - 1] = 1
    if episode.form == PAIR_FORM:
        mask[len(state.users)] = 1
