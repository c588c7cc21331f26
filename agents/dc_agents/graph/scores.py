"""A graph network's scores without torch. `network` is the same pass, for training, and explains it."""

from collections.abc import Mapping

import numpy as np

from dc_agents.checkpoint import Weights
from dc_agents.dense import dense, sum_groups
from dc_agents.graph.layers import (
    MOST_PICOS_A_MACRO,
    MOST_TUPLES_A_PICO,
    MOST_TUPLES_A_USER,
    NEVER_SCORE,
    RESOLUTION,
    STOP_SCORE,
    SUM_SCALE,
    flags_and_amounts,
)
from dc_gym.envs.columns import FEATURES

Arrays = Mapping[str, np.ndarray]


class _Graph:
    """The rows of a batch of observations that matter, and each one's group. Vectors have their rows last."""

    def __init__(self, observation: Arrays, sees_blocked: bool) -> None:
        def flag(key: str, column: str) -> np.ndarray:
            return observation[key][..., FEATURES[key].index(column)].ravel() > 0

        batch, n_tuples, _ = observation["tuples"].shape
        n_users, n_picos, n_macros = (observation[key].shape[1] for key in ("users", "picos", "macros"))
        tuple_pico, parent = observation["tuple_pico"].ravel(), observation["parent"].ravel()
        held, valid = flag("tuples", "held"), flag("macros", "valid")
        tuples = np.flatnonzero(tuple_pico >= 0 if sees_blocked else held | flag("tuples", "legal"))
        picos, macros, slots = np.flatnonzero(parent >= 0), np.flatnonzero(valid), n_tuples // n_users
        self.rows = {"tuples": tuples, "users": np.arange(batch * n_users), "picos": picos, "macros": macros}
        self.rows["network"] = np.arange(batch)
        self.held = held[tuples]
        self.group = {
            "users": tuples // slots,
            "picos": (parent >= 0).cumsum()[tuples // n_tuples * n_picos + tuple_pico[tuples]] - 1,
            "macros": valid.cumsum()[picos // n_picos * n_macros + parent[picos]] - 1,
            "network": macros // n_macros,
        }
        own = tuples % n_tuples
        self.actions = tuples // n_tuples, np.where(self.held, n_tuples + own // slots, own)

    def spread(self, key: str, vectors: np.ndarray) -> np.ndarray:
        """From the rows of `key` down to their members."""
        return vectors.take(self.group[key], axis=1)

    def pool(self, key: str, vectors: np.ndarray, most: int) -> np.ndarray:
        """From their members up to the rows of `key`."""
        group, count = self.group[key], len(self.rows[key])
        sizes = np.bincount(group, minlength=count).astype(np.float32)
        return sum_groups(vectors, group, count) * (SUM_SCALE * most / np.maximum(sizes, most))


class GraphScorer:
    """Maps a batch of observations to the unmasked scores, (batch, actions)."""

    def __init__(self, weights: Weights) -> None:
        self._shape, tensors = weights.architecture, weights.tensors()
        self._places = {key: flags_and_amounts(key, weights.columns[key]) for key in FEATURES}
        self._layers = {
            name: (tensors[f"{name}.weight"], tensors.get(f"{name}.bias", np.zeros(outputs, np.float32)))
            for name, (outputs, _, _) in self._shape.linear_layers(weights.columns).items()
        }

    def __call__(self, observation: Arrays) -> np.ndarray:
        graph = _Graph(observation, self._shape.sees_blocked)
        inputs = {key: self._read(key, observation[key], rows) for key, rows in graph.rows.items()}
        tuples = _side_by_side(graph, inputs) if self._shape.linear else self._propagate(graph, inputs)
        taking, dropping = self._apply("score", tuples)
        batch, n_tuples, _ = observation["tuples"].shape
        if self._shape.kind == "per-user":
            return _as_wishes(observation, graph, taking, dropping)
        scores = np.full((batch, n_tuples + observation["users"].shape[1] + 1), STOP_SCORE, np.float32)
        scores[graph.actions] = np.where(graph.held, dropping, taking)
        return scores

    def _read(self, key: str, features: np.ndarray, rows: np.ndarray) -> np.ndarray:
        columns = features.reshape(-1, features.shape[-1]).take(rows, axis=0).T
        flags, amounts = (columns.take(places, axis=0) for places in self._places[key])
        logarithms = np.copysign(np.log(np.abs(amounts) * RESOLUTION + 1), amounts) * 0.5
        return np.concatenate([flags, (2 * amounts).clip(-4, 4), logarithms])

    def _apply(self, name: str, *inputs: np.ndarray, rectified: bool = False) -> np.ndarray:
        joined = np.ascontiguousarray(inputs[0] if len(inputs) == 1 else np.concatenate(inputs))
        return dense(joined, *self._layers[name], rectified)

    def _propagate(self, graph: _Graph, inputs: Arrays) -> np.ndarray:
        state = {key: self._apply(f"embed.{key}", each) for key, each in inputs.items()}
        tuples = np.maximum(state["tuples"] + graph.spread("users", state["users"]), 0)
        picos, macros = state["picos"], state["macros"] + graph.spread("network", state["network"])
        for layer in (f"layers.{index}" for index in range(self._shape.layers)):
            from_tuples = graph.pool("picos", tuples, MOST_TUPLES_A_PICO)
            picos += self._apply(f"{layer}.pico_up", picos, from_tuples, rectified=True)
            from_picos = graph.pool("macros", picos, MOST_PICOS_A_MACRO)
            macros += self._apply(f"{layer}.macro_up", macros, from_picos, rectified=True)
            cells = np.maximum(picos + graph.spread("macros", self._apply(f"{layer}.macro_down", macros)), 0)
            users = graph.pool("users", tuples, MOST_TUPLES_A_USER)
            update = self._apply(f"{layer}.own", tuples)
            update += graph.spread("picos", self._apply(f"{layer}.pico_down", cells))
            update += graph.spread("users", self._apply(f"{layer}.user_down", users))
            tuples += np.maximum(update, 0, out=update)
        return tuples


def _side_by_side(graph: _Graph, inputs: Arrays) -> np.ndarray:
    macros = np.concatenate([inputs["macros"], graph.spread("network", inputs["network"])])
    picos = np.concatenate([inputs["picos"], graph.spread("macros", macros)])
    return np.concatenate(
        [inputs["tuples"], graph.spread("users", inputs["users"]), graph.spread("picos", picos)]
    )


def _as_wishes(observation: Arrays, graph: _Graph, taking: np.ndarray, dropping: np.ndarray) -> np.ndarray:
    users, user = len(graph.rows["users"]), graph.group["users"]
    slots = observation["tuple_pico"].size // users
    scores = np.full((users, slots + 2), NEVER_SCORE, np.float32)
    scores[user, graph.rows["tuples"] % slots] = taking
    scores[:, slots] = np.bincount(user, dropping, users) / np.bincount(user, minlength=users).clip(1)
    return scores.reshape(len(observation["users"]), -1)
