"""A graph network's scores, and its play over frames, without torch."""

from collections.abc import Mapping

import numpy as np

from dc_agents.checkpoint import Checkpoint, Weights
from dc_agents.dense import dense, sum_groups
from dc_agents.graph.forward import Pass
from dc_agents.graph.layers import ACTIONS, places_of
from dc_baselines.agent import Agent


def controller(checkpoint: Checkpoint) -> Agent:
    scorer, actions = GraphScorer(checkpoint.weights), ACTIONS[checkpoint.weights.architecture.kind]

    def scores(observation: Mapping[str, np.ndarray]) -> np.ndarray:
        return scorer({key: array[None] for key, array in observation.items()})[0]

    return Agent(scores, {**checkpoint.env, "task": checkpoint.task, "actions": actions})


class GraphScorer:
    """Maps a batch of observations to the unmasked scores, (batch, actions)."""

    def __init__(self, weights: Weights) -> None:
        self.architecture, self.places = weights.architecture, places_of(weights.columns)
        tensors = weights.tensors()
        self.layers = {
            name: (tensors[f"{name}.weight"], tensors.get(f"{name}.bias", np.zeros(outputs, np.float32)))
            for name, (outputs, _, _) in self.architecture.linear_layers(weights.columns).items()
        }

    def __call__(self, observation: Mapping[str, np.ndarray]) -> np.ndarray:
        return _CompiledPass(np, self, observation).run()[0]


class _CompiledPass(Pass):
    """The kernels take the rows last, so its vectors are transposed views."""

    def columns(self, features: np.ndarray, rows: np.ndarray, places: list[int]) -> np.ndarray:
        return features.take(rows, axis=0).T.take(places, axis=0)

    def apply(self, layer: str, vectors: np.ndarray) -> np.ndarray:
        weight, bias = self.network.layers[layer]
        return dense(np.ascontiguousarray(vectors.T), weight, bias, False).T

    def rectify(self, vectors: np.ndarray) -> np.ndarray:
        return np.maximum(vectors, 0, out=vectors)

    def sum(self, key: str, vectors: np.ndarray) -> np.ndarray:
        return sum_groups(np.ascontiguousarray(vectors.T), self.group[key], len(self.rows[key])).T

    def spread(self, key: str, vectors: np.ndarray) -> np.ndarray:
        return vectors.T.take(self.group[key], axis=1).T
