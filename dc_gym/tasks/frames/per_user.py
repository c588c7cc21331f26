"""What one agent sees: its own row, its tuples and their cells."""

import numpy as np

from dc_gym.envs.columns import FRAME_FEATURES

_OF_SLOT = {"tuple": "tuples", "pico": "picos", "macro": "macros"}


def agent_features(slots: int) -> tuple[str, ...]:
    """The names of an agent's numbers: the user's, and then for each slot its tuple's, pico's and macro's."""
    of_slot = [f"{part}.{name}" for part, key in _OF_SLOT.items() for name in FRAME_FEATURES[key]]
    own = [f"user.{name}" for name in FRAME_FEATURES["users"]]
    return (*own, *(f"slot{slot}.{name}" for slot in range(slots) for name in of_slot))


def agent_views(observation: dict[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Each row's observation, from that of a frame environment with `actions="all"`."""
    users, pico = len(observation["users"]), observation["tuple_pico"]
    cells = observation["picos"][pico], observation["macros"][observation["parent"][pico]]
    slots = np.hstack([observation["tuples"], *cells]) * (pico >= 0)[:, None]
    rows = np.hstack([observation["users"], slots.reshape(users, -1)])
    masks = observation["action_mask"].reshape(users, -1).copy()
    return [{"observation": row, "action_mask": mask} for row, mask in zip(rows, masks, strict=True)]
