"""A scorer's layers, and its play, which needs no torch."""

import numpy as np

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_agents.checkpoint import Checkpoint
from dc_agents.dense import perceptron
from dc_baselines.agent import Agent
from dc_gym.envs.ids import find_id
from dc_gym.errors import InputError


def columns_for(task: str, objective: str) -> ColumnNames:
    """The names of the observation's columns."""
    names = find_id(objective, task).columns
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"a scorer needs a row of the observation for each action, which {task!r} lacks")
    return {"rows": list(names)}


def linear_layers(shape: Architecture, columns: ColumnNames) -> Layers:
    names, width = columns["rows"], shape.cell_width
    return shape.perceptron_layers(names, names) | {
        "value.0": (width, 2 * len(names), True),
        "value.2": (width, width, True),
        "value.4": (1, width, True),
    }


class Scorer:
    """Scores any number of rows, whose columns it finds by name."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        weights, columns = checkpoint.weights, columns_for(checkpoint.task, checkpoint.objective)["rows"]
        if missing := [name for name in weights.columns["rows"] if name not in columns]:
            raise InputError(f"the policy reads {', '.join(missing)}, which this observation does not have")
        self._places = np.array([columns.index(name) for name in weights.columns["rows"]])
        self._network = weights.flat, weights.architecture.width, weights.architecture.hidden_layers

    def scores(self, observation: np.ndarray) -> np.ndarray:
        """(actions, features) -> (actions,)"""
        return perceptron(np.asarray(observation, np.float32).T.take(self._places, axis=0), *self._network)


def controller(checkpoint: Checkpoint) -> Agent:
    """It plays in the task's public environment, with the arguments that it was trained under."""
    return Agent(Scorer(checkpoint).scores, checkpoint.env)
