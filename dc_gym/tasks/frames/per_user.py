"""What one user sees: its own row, its tuples and their cells."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from dc_gym.envs.columns import FRAME_FEATURES, LIMIT

_OF_SLOT = {"tuple": "tuples", "pico": "picos", "macro": "macros"}


def agent_features(slots: int) -> tuple[str, ...]:
    """The names of a user's numbers: its own, and then for each slot its tuple's, pico's and macro's."""
    of_slot = [f"{part}.{name}" for part, key in _OF_SLOT.items() for name in FRAME_FEATURES[key]]
    own = [f"user.{name}" for name in FRAME_FEATURES["users"]]
    return (*own, *(f"slot{slot}.{name}" for slot in range(slots) for name in of_slot))


def user_features(observation: Mapping[str, np.ndarray]) -> np.ndarray:
    """(..., users, features): each row's own view of an observation over frames, or of a stack of them.

    A view holds the user's features, and then for each slot those of the tuple, its pico and its macro. So
    its length does not grow with the network. An environment's `features` names them.

    Example:
        >>> import gymnasium
        >>> user_features(gymnasium.make_vec("dc_gym/WSRFrames-v0", 2).reset(seed=0)[0]).shape
        (2, 48, 141)
    """
    users, pico = observation["users"], observation["tuple_pico"]
    cells = np.concatenate([observation["picos"], _rows_at(observation["macros"], observation["parent"])], -1)
    slots = np.concatenate([observation["tuples"], _rows_at(cells, pico)], -1)
    slots[pico < 0] = 0
    return np.concatenate([users, slots.reshape(*users.shape[:-1], -1)], -1)


def _rows_at(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """(..., count, columns) from a table of (..., rows, columns). An index of -1 takes any row."""
    first = table.shape[-2] * np.arange(index[..., 0].size).reshape(*index.shape[:-1], 1)
    return table.reshape(-1, table.shape[-1]).take(first + index, axis=0)


def user_space(whole: spaces.Dict) -> spaces.Box:
    """The space of `user_features`, from that of the whole observation."""
    shape = user_features({key: np.zeros(box.shape or (), box.dtype) for key, box in whole.items()}).shape
    return spaces.Box(-LIMIT, LIMIT, shape, np.float32)


def agent_views(observation: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Each row's features and mask, from the observation of a frame environment with `actions="all"`."""
    rows = user_features(observation)
    masks = observation["action_mask"].reshape(len(rows), -1).copy()
    return [{"observation": row, "action_mask": mask} for row, mask in zip(rows, masks, strict=True)]
