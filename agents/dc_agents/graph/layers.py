"""What the graph network in torch and its compiled pass share: constants, columns and layers."""

from collections.abc import Sequence
from typing import Any

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_gym.envs.columns import FRAMES, SNAPSHOT
from dc_gym.errors import InputError

# The environment's `actions` that each kind scores.
ACTIONS = {"graph": "move", "per-user": "all"}

# Stored weights depend on these constants, so they never change.
#
# A clone's score is the log-odds that a move is right. Among many good moves none may be likely, so stopping
# must lose to all but the hopeless.
STOP_SCORE = -5.0
# A wish for the previous pico says no more than a wish for its slot, unless it has no reported rate.
NEVER_SCORE = -1e4
# A cell sums over a dozen rows or so.
SUM_SCALE = 0.25
# A larger group counts as this many rows of its mean. Plain sums would carry a crowded cell's vector far
# outside what training saw.
MOST_TUPLES_A_PICO, MOST_PICOS_A_MACRO, MOST_TUPLES_A_USER = 48, 10, 8
# Amounts under 1/30 of the instance's unit are too small to take logarithms of.
RESOLUTION = 30.0


def columns_for(recipe: Any) -> ColumnNames:
    return columns_of(recipe.task)


def columns_of(task: str) -> ColumnNames:
    """What a new network reads."""
    known = {"snapshot": SNAPSHOT, "frames": FRAMES}[task]
    return {key: [each.name for each in columns if each.is_read] for key, columns in known.by_key.items()}


def linear_layers(shape: Architecture, columns: ColumnNames) -> Layers:
    width, cell = shape.width, shape.cell_width
    places = {key: flags_and_amounts(key, columns[key]) for key in SNAPSHOT.by_key}
    sizes = {key: len(flags) + 2 * len(amounts) for key, (flags, amounts) in places.items()}
    layers = {
        f"embed.{key}": (width if key in ("tuples", "users") else cell, sizes[key], True) for key in sizes
    }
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


def flags_and_amounts(key: str, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The places of the named columns in one key of the observation."""
    known, columns = FRAMES.names[key], FRAMES.by_key[key]
    for name in names:
        if name not in known:
            raise InputError(f"this version of dc-gym has no column {name!r} in the observation's {key!r}")
    places = [known.index(name) for name in names]
    # Stored weights read the network's share of users served as it is, like a user's flag of that name.
    flags = [at for at in places if columns[at].is_flag or known[at] == "served"]
    return flags, [at for at in places if at not in flags]
