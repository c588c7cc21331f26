"""A graph network that was trained over frames, as a controller."""

from collections.abc import Mapping

import numpy as np

from dc_agents.checkpoint import Checkpoint
from dc_agents.graph.layers import ACTIONS
from dc_agents.graph.scores import GraphScorer
from dc_baselines.agent import Agent


def controller(checkpoint: Checkpoint) -> Agent:
    scorer, actions = GraphScorer(checkpoint.weights), ACTIONS[checkpoint.weights.architecture.kind]

    def scores(observation: Mapping[str, np.ndarray]) -> np.ndarray:
        return scorer({key: array[None] for key, array in observation.items()})[0]

    return Agent(scores, {**checkpoint.env, "task": checkpoint.task, "actions": actions})
