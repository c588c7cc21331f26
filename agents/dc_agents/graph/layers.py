"""A graph network's columns and layers."""

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_gym.envs.columns import FRAMES, SNAPSHOT
from dc_gym.errors import InputError

# The environment's `actions` that each kind scores.
ACTIONS = {"graph": "move", "per-user": "all"}
_WIDE = ("tuples", "users")


def columns_for(task: str, objective: str | None = None) -> ColumnNames:
    """What a new network reads."""
    known = {"snapshot": SNAPSHOT, "frames": FRAMES}[task]
    return {key: [each.name for each in columns if each.is_read] for key, columns in known.by_key.items()}


def linear_layers(shape: Architecture, columns: ColumnNames) -> Layers:
    width, cell = shape.width, shape.cell_width
    sizes = {key: len(flags) + 2 * len(amounts) for key, (flags, amounts) in places_of(columns).items()}
    layers = {f"embed.{key}": (width if key in _WIDE else cell, size, True) for key, size in sizes.items()}
    messages = {
        "pico_up": (cell, width + cell, True),
        "macro_up": (cell, 2 * cell, True),
        "macro_down": (cell, cell, False),
        "pico_down": (width, cell, True),
        "user_down": (width, width, False),
        "own": (width, width, False),
    }
    for index in range(shape.layers):
        layers |= {f"layers.{index}.{name}": each for name, each in messages.items()}
    layers["score"] = 2, sum(sizes.values()) if shape.linear else width, True
    return layers | {"value.0": (cell, 2 * cell, True), "value.2": (1, cell, True)}


def places_of(columns: ColumnNames) -> dict[str, tuple[list[int], list[int]]]:
    """By key of the observation, where the flags among these columns are, and where the amounts."""
    places = {}
    for key, known in FRAMES.names.items():
        for name in set(columns[key]) - set(known):
            raise InputError(f"this version of dc-gym has no column {name!r} in the observation's {key!r}")
        read = [known.index(name) for name in columns[key]]
        # Stored weights read the network's share of users served as it is, like a user's flag of that name.
        flags = [at for at in read if FRAMES.by_key[key][at].is_flag or known[at] == "served"]
        places[key] = flags, [at for at in read if at not in flags]
    return places
