"""A graph network's forward pass, written once for torch, which trains it, and for NumPy, which plays it."""

import abc
from collections.abc import Mapping
from typing import Any

from dc_gym.envs.columns import FEATURES

Array = Any
"""NumPy's or torch's."""

# Stored weights depend on these constants, so they never change.
#
# A clone's score is the log-odds that a move is right. Among many good moves none may be likely, so stopping
# must lose to all but the hopeless.
_STOP_SCORE = -5.0
# A wish for the previous pico says no more than a wish for its slot, unless it has no reported rate.
_NEVER_SCORE = -1e4
# A cell sums over a dozen rows or so.
_SUM_SCALE = 0.25
# A larger group counts as this many rows of its mean. Plain sums would carry a crowded cell's vector far
# outside what training saw.
_MOST_MEMBERS = {"users": 8, "picos": 48, "macros": 10}
# Amounts under 1/30 of the instance's unit are too small to take logarithms of.
_RESOLUTION = 30.0


class Pass(abc.ABC):
    """A batch of padded observations as one flat graph, which holds only the rows that matter.

    A user's and a pico's members are tuples, a macro's are picos, and the network's are macros.

    Attributes:
        xp: `numpy` or `torch`.
        network: It has the `architecture`, and the `places` of the columns that it reads.
        rows: For each key of the observation, the rows kept, counted through the whole batch.
        group: For each key but "tuples", the place among those rows of each member's own.
    """

    def __init__(self, xp: Any, network: Any, observation: Mapping[str, Array]) -> None:
        self.xp, self.network, self._observation, self._shape = xp, network, observation, network.architecture
        batch, n_tuples, _ = observation["tuples"].shape
        n_users, n_picos, n_macros = (observation[key].shape[1] for key in ("users", "picos", "macros"))
        tuple_pico = xp.asarray(observation["tuple_pico"], dtype=xp.int64).ravel()
        parent = xp.asarray(observation["parent"], dtype=xp.int64).ravel()
        held, valid = self._flag("tuples", "held"), self._flag("macros", "valid")
        kept = tuple_pico >= 0 if self._shape.sees_blocked else held | self._flag("tuples", "legal")
        tuples = xp.where(kept)[0]
        self.group: dict[str, Array] = {}
        self.rows, self._held, self._slots = {"tuples": tuples}, held[tuples], n_tuples // n_users
        self._keep("users", kept.reshape(-1, self._slots).any(1), tuples // self._slots)
        picos = self._keep("picos", parent >= 0, tuples // n_tuples * n_picos + tuple_pico[tuples])
        macros = self._keep("macros", valid, picos // n_picos * n_macros + parent[picos])
        self._keep("network", xp.ones_like(held[:batch]), macros // n_macros)
        self._scales = {
            key: (_SUM_SCALE * most / self._sizes(key).clip(min=most))[:, None]
            for key, most in _MOST_MEMBERS.items()
        }

    def _flag(self, key: str, column: str) -> Array:
        return (self._observation[key][..., FEATURES[key].index(column)] > 0).ravel()

    def _keep(self, key: str, kept: Array, row_of_member: Array) -> Array:
        self.rows[key], self.group[key] = self.xp.where(kept)[0], kept.cumsum(0)[row_of_member] - 1
        return self.rows[key]

    def _sizes(self, key: str) -> Array:
        sizes = self.xp.bincount(self.group[key], minlength=len(self.rows[key]))
        return self.xp.asarray(sizes, dtype=self.xp.float32)

    @abc.abstractmethod
    def columns(self, features: Array, rows: Array, places: list[int]) -> Array:
        """(places, rows) of a table. With columns first, each operation runs over long contiguous rows."""

    @abc.abstractmethod
    def apply(self, layer: str, vectors: Array) -> Array:
        """(rows, inputs) -> (rows, outputs)"""

    @abc.abstractmethod
    def rectify(self, vectors: Array) -> Array:
        """ReLU, in place."""

    @abc.abstractmethod
    def sum(self, key: str, vectors: Array) -> Array:
        """From their members up to the rows of `key`."""

    @abc.abstractmethod
    def spread(self, key: str, vectors: Array) -> Array:
        """From the rows of `key` down to their members."""

    def join(self, *vectors: Array) -> Array:
        return self.xp.concatenate(vectors, axis=1)

    def run(self) -> tuple[Array, Array, Array]:
        """The unmasked scores (batch, actions), and the last vectors of the picos and of the macros."""
        inputs = {key: self._read(key) for key in self.rows}
        state = {key: self.apply(f"embed.{key}", each) for key, each in inputs.items()}
        tuples = self.rectify(state["tuples"] + self.spread("users", state["users"]))
        picos, macros = state["picos"], state["macros"] + self.spread("network", state["network"])
        for index in range(self._shape.layers):
            tuples, picos, macros = self._pass_messages(f"layers.{index}", tuples, picos, macros)
        # Two scores for each tuple: taking it, and dropping it when it is held.
        scores = self.apply("score", self._side_by_side(inputs) if self._shape.linear else tuples)
        lay_out = self._as_wishes if self._shape.kind == "per-user" else self._as_moves
        return lay_out(scores, *self._observation["users"].shape[:2]), picos, macros

    def _read(self, key: str) -> Array:
        """Shares add up and rates divide, so an amount enters both linearly and by its logarithm.

        Neither grows much past the range that training saw.
        """
        features, (flag_places, amount_places) = self._observation[key], self.network.places[key]
        table = features.reshape(-1, features.shape[-1])
        picked = self.columns(table, self.rows[key], flag_places + amount_places)
        flags, amounts = picked[: len(flag_places)], picked[len(flag_places) :]
        logarithms = self.xp.copysign(self.xp.log(abs(amounts) * _RESOLUTION + 1), amounts) * 0.5
        return self.xp.concatenate([flags, (2 * amounts).clip(-4, 4), logarithms]).T

    def _pass_messages(self, layer: str, tuples: Array, picos: Array, macros: Array) -> tuple[Array, ...]:
        """One round: from tuples up to users, picos and macros, and back down."""
        upward = self.join(picos, self._pool("picos", tuples))
        picos = picos + self.rectify(self.apply(f"{layer}.pico_up", upward))
        upward = self.join(macros, self._pool("macros", picos))
        macros = macros + self.rectify(self.apply(f"{layer}.macro_up", upward))
        cells = self.rectify(picos + self.spread("macros", self.apply(f"{layer}.macro_down", macros)))
        downward, update = self.apply(f"{layer}.pico_down", cells), self.apply(f"{layer}.own", tuples)
        update += self.spread("picos", downward)
        update += self.spread("users", self.apply(f"{layer}.user_down", self._pool("users", tuples)))
        return tuples + self.rectify(update), picos, macros

    def _pool(self, key: str, vectors: Array) -> Array:
        return self.sum(key, vectors) * self._scales[key]

    def _side_by_side(self, inputs: Mapping[str, Array]) -> Array:
        """Each tuple's inputs, with those of its user, pico, macro and network."""
        macros = self.join(inputs["macros"], self.spread("network", inputs["network"]))
        picos = self.join(inputs["picos"], self.spread("macros", macros))
        return self.join(inputs["tuples"], self.spread("users", inputs["users"]), self.spread("picos", picos))

    def _as_moves(self, scores: Array, batch: int, users: int) -> Array:
        """Lay the kept tuples' scores out as the environment numbers its actions."""
        xp, n_tuples = self.xp, users * self._slots
        copy, own = self.rows["tuples"] // n_tuples, self.rows["tuples"] % n_tuples
        action = xp.where(self._held, n_tuples + own // self._slots, own)
        moves = xp.full((batch, n_tuples + users + 1), _STOP_SCORE, dtype=scores.dtype, device=scores.device)
        moves[copy, action] = xp.where(self._held, scores[:, 1], scores[:, 0])
        return moves

    def _as_wishes(self, scores: Array, batch: int, users: int) -> Array:
        """The same for `actions="all"`. Wishing no tuple gets the mean of the user's scores for dropping."""
        xp, slots, tuples = self.xp, self._slots, self.rows["tuples"]
        wishes = xp.full((batch * users, slots + 2), _NEVER_SCORE, dtype=scores.dtype, device=scores.device)
        wishes[:, slots] = 0.0
        wishes[tuples // slots, tuples % slots] = scores[:, 0]
        wishes[self.rows["users"], slots] = self.sum("users", scores)[:, 1] / self._sizes("users")
        return wishes.reshape(batch, -1)
