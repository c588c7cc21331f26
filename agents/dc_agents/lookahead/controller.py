"""Weights that were trained over frames, as a controller."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dc_agents.architecture import LOOKAHEAD, PER_USER
from dc_agents.checkpoint import Weights
from dc_agents.graph.scores import GraphScorer
from dc_agents.lookahead.risk_features import Reported
from dc_agents.lookahead.search import Choices, Scorer, new_choices, search_frame
from dc_baselines.agent import Agent
from dc_baselines.controllers.frames.discounted_search import retry_previous
from dc_baselines.controllers.play import Controller
from dc_gym.engine.state import State, new_state, tables_of
from dc_gym.scenarios.base import Capacity
from dc_gym.tasks.frames.frame import Frame


def controller_for(weights: Weights, env: Mapping[str, Any]) -> Controller:
    if weights.architecture.kind == LOOKAHEAD:
        return Lookahead(weights)
    scorer, form = GraphScorer(weights), "all" if weights.architecture.kind == PER_USER else "move"

    def scores(observation: Mapping[str, np.ndarray]) -> np.ndarray:
        return scorer({key: array[None] for key, array in observation.items()})[0]

    return Agent(scores, {**env, "world": None, "actions": form})


class Lookahead:
    """A network of the kind "sweep". Given `choices` it samples its moves, and keeps them there.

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
