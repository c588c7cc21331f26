"""What a network is, apart from the code that runs it. Torch and the compiled passes both follow this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dc_agents.learned_search import move_features
from dc_agents.lookahead import risk_features
from dc_gym.envs.columns import FRAMES, SNAPSHOT
from dc_gym.errors import InputError
from dc_gym.support.checks import check_flag
from dc_gym.support.settings import Settings, choice, integer, setting

GRAPH, LEARNED_SEARCH, PER_USER, LOOKAHEAD = "graph", "ascent", "wishes", "sweep"

_INPUTS = {LEARNED_SEARCH: move_features.INPUTS, LOOKAHEAD: risk_features.INPUTS}

# The constants of a graph network. Stored weights depend on them, so they never change.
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

ColumnNames = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Architecture(Settings):
    """The shape of a network.

    Attributes:
        width: numbers kept for each tuple. Most of the cost grows with its square.
        cell_width: numbers kept for each pico and macro.
        layers: rounds of messages between tuples, users and cells, or an ascent's hidden layers.
        linear: score a move by a weighted sum of the inputs of its tuple, user and cells. The value, which
            only training uses, still comes from the network.
        sees_blocked: also read the tuples that are neither legal nor held. A policy that only adds can never
            take one later, and runs about twice as fast without them.
        kind: "graph" scores the environment's actions from its observation. "ascent" corrects the exact
            gains of moves, and has no use for `cell_width` and `sees_blocked`. The other two serve only over
            frames: "wishes" is "graph" for `actions="all"`, and "sweep" adds to each move's exact gain what
            it is worth in later frames. Its `cell_width` is the width of its value.
    """

    width: int = integer(32, 1, 1024)
    cell_width: int = integer(32, 1, 1024)
    layers: int = integer(2, 1, 32)
    linear: bool = setting(False, check_flag)
    sees_blocked: bool = setting(True, check_flag)
    kind: str = choice(GRAPH, LEARNED_SEARCH, PER_USER, LOOKAHEAD)

    @property
    def hidden_layers(self) -> int:
        """An ascent's or a sweep's."""
        return 0 if self.linear else self.layers

    @property
    def is_graph(self) -> bool:
        """Whether it reads an environment's observation."""
        return self.kind in (GRAPH, PER_USER)

    def is_over_frames(self, columns: ColumnNames) -> bool:
        """Whether a network with these columns is a controller, and no solver of single instances."""
        return self.kind in (PER_USER, LOOKAHEAD) or "previous" in columns.get("tuples", ())

    def default_columns(self, over_frames: bool = False) -> dict[str, list[str]]:
        """What a new network reads."""
        if not self.is_graph:
            return {"offers": list(_INPUTS[self.kind])}
        known = FRAMES if over_frames or self.kind == PER_USER else SNAPSHOT
        return {key: [each.name for each in columns if each.is_read] for key, columns in known.by_key.items()}

    def linear_layers(self, columns: ColumnNames) -> dict[str, tuple[int, int, bool]]:
        """Each layer by its name in torch: its outputs, its inputs, and whether it has a bias."""
        width, cell = self.width, self.cell_width
        if not self.is_graph:
            if list(columns["offers"]) != list(_INPUTS[self.kind]):
                raise InputError(
                    f"this version of dc-gym gives the {self.kind} other inputs than it was trained on"
                )
            inputs = len(columns["offers"])
            layers = {"direct": (1, inputs, True)}
            for index in range(self.hidden_layers):
                layers[f"hidden.{index}"] = width, width if index else inputs, True
            layers |= {} if self.linear else {"score": (1, width, True)}
            of_value = {
                "embed": (cell, inputs, True),
                "own": (cell, cell, True),
                "all": (cell, cell, False),
            }
            of_value["out"] = 1, cell, True
            return layers | {
                f"value.{name}": each for name, each in of_value.items() if self.kind == LOOKAHEAD
            }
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
        layers |= {
            f"layers.{index}.{name}": each for index in range(self.layers) for name, each in messages.items()
        }
        layers["score"] = 2, sum(sizes.values()) if self.linear else width, True
        return layers | {"value.0": (cell, 2 * cell, True), "value.2": (1, cell, True)}

    def shapes(self, columns: ColumnNames) -> dict[str, tuple[int, ...]]:
        """Each tensor's, in torch's order."""
        shapes: dict[str, tuple[int, ...]] = {}
        for name, (outputs, inputs, has_bias) in self.linear_layers(columns).items():
            shapes[f"{name}.weight"] = outputs, inputs
            if has_bias:
                shapes[f"{name}.bias"] = (outputs,)
        return shapes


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
