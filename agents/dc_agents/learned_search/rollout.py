"""A learned search's layers, and its play on instances."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_agents.checkpoint import Checkpoint, Weights
from dc_agents.kinds import Rollout
from dc_agents.learned_search.move_features import INPUTS
from dc_agents.learned_search.search import search
from dc_gym.engine.core import Engine
from dc_gym.instance import Instance


def columns_for(task: str, objective: str) -> ColumnNames:
    return {"offers": list(INPUTS)}


def linear_layers(shape: Architecture, columns: ColumnNames) -> Layers:
    return shape.perceptron_layers(columns["offers"], INPUTS)


def rollouts(
    checkpoint: Checkpoint, instances: Sequence[Instance], start: ArrayLike | None = None, seed: int = 0
) -> list[Rollout]:
    return [roll_out(checkpoint.weights, Engine(each, checkpoint.objective, start)) for each in instances]


def roll_out(weights: Weights, engine: Engine) -> Rollout:
    """Search from the association that an engine holds."""
    shape = weights.architecture
    evaluations = search(engine.state, weights.flat, shape.width, shape.hidden_layers)
    return Rollout(engine.association, engine.value, evaluations=evaluations)
