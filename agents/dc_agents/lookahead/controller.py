"""A lookahead's layers, and its play over frames."""

import numpy as np

from dc_agents.architecture import Architecture, ColumnNames, Layers
from dc_agents.checkpoint import Checkpoint, Weights
from dc_agents.lookahead.risk_features import INPUTS, Reported
from dc_agents.lookahead.search import Choices, Scorer, new_choices, search_frame
from dc_baselines.controllers.frames.discounted_search import retry_previous
from dc_gym.engine.state import State, new_state, tables_of
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.frame import Frame


def columns_for(task: str, objective: str) -> ColumnNames:
    return {"offers": list(INPUTS)}


def linear_layers(shape: Architecture, columns: ColumnNames) -> Layers:
    width = shape.cell_width
    return shape.perceptron_layers(columns["offers"], INPUTS) | {
        "value.embed": (width, len(INPUTS), True),
        "value.own": (width, width, True),
        "value.all": (width, width, False),
        "value.out": (1, width, True),
    }


def controller(checkpoint: Checkpoint) -> "Lookahead":
    return Lookahead(checkpoint.weights)


class Lookahead:
    """Searches each frame. Given `choices` it samples its moves, and keeps them there.

    Attributes:
        users, unit: The other results of the last `search_frame`.
    """

    def __init__(self, weights: Weights, choices: Choices | None = None) -> None:
        shape = weights.architecture
        self._scorer = Scorer(weights.flat, shape.width, shape.hidden_layers)
        self._choices = choices or new_choices(0, seed=0)
        self._states: dict[tuple[str, Capacity], State] = {}

    def act(self, frame: Frame) -> np.ndarray:
        key = objective, capacity = frame.objective, Capacity.of(frame.instance)
        if key not in self._states:
            self._states = {key: new_state(objective, *capacity)}
        reported = Reported(
            frame.previous, frame.speed_kmh, frame.macro_trend, frame.pico_trend, frame.rules.frame_seconds
        )
        picos, self.users, self.unit = search_frame(
            self._states[key], tables_of(frame.instance), reported, self._scorer, self._choices
        )
        return retry_previous(frame, picos)
