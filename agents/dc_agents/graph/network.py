"""The graph network that scores moves. Its weights are shared, so it fits a network of any size."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from dc_agents.architecture import Architecture, ColumnNames
from dc_agents.graph.groups import Graph, Groups
from dc_agents.graph.layers import (
    ACTIONS,
    MOST_PICOS_A_MACRO,
    MOST_TUPLES_A_PICO,
    MOST_TUPLES_A_USER,
    NEVER_SCORE,
    RESOLUTION,
    STOP_SCORE,
    SUM_SCALE,
    flags_and_amounts,
)
from dc_agents.training.networks import modules_of
from dc_gym.envs.columns import FEATURES
from dc_gym.errors import InputError

# Moves start well above stopping, or a new policy's episodes would end before they taught much.
_INITIAL_SCORE = -1.5


class TupleNetwork(nn.Module):
    """Scores each move of `actions="move"` or each wish of `"all"`, and estimates the return to come.

    Stopping has a fixed score, and every other score depends only on the move's surroundings. So a
    score means the same in a network of any size.
    """

    def __init__(self, architecture: Architecture, columns: ColumnNames) -> None:
        super().__init__()
        self.architecture = shape = architecture
        is_per_user = ACTIONS[shape.kind] == "all"
        if is_per_user and not shape.sees_blocked:
            raise InputError(
                "a network of the kind 'per-user' needs sees_blocked, since any tuple may be wished"
            )
        self._lay_out = _as_wishes if is_per_user else _as_actions
        self.columns = {key: list(columns[key]) for key in FEATURES}
        self.inputs = nn.ModuleDict({key: _Inputs(key, names) for key, names in self.columns.items()})
        layers = shape.linear_layers(self.columns)
        self.embed = modules_of(layers, "embed.")
        self.layers = nn.ModuleList(modules_of(layers, f"layers.{index}.") for index in range(shape.layers))
        # Two scores for each tuple: taking it, and dropping it when it is held.
        self.score = nn.Linear(layers["score"][1], 2)
        nn.init.zeros_(self.score.weight)
        nn.init.constant_(self.score.bias, _INITIAL_SCORE)
        self.value = nn.Sequential(
            nn.Linear(2 * shape.cell_width, shape.cell_width), nn.ReLU(), nn.Linear(shape.cell_width, 1)
        )

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """From a batch of observations, the unmasked scores (batch, actions) and the values (batch,)."""
        graph = Graph(observation, sees_blocked=self.architecture.sees_blocked)
        inputs = {key: read(observation[key], graph.rows[key]) for key, read in self.inputs.items()}
        state = {key: embed(inputs[key]) for key, embed in self.embed.items()}
        tuples = (state["tuples"] + graph.by_user.spread(state["users"])).relu_()
        picos, macros = state["picos"], state["macros"] + graph.by_network.spread(state["network"])
        for layer in self.layers:
            tuples, picos, macros = _pass_messages(layer, graph, tuples, picos, macros)
        scores = self.score(_side_by_side(graph, inputs) if self.architecture.linear else tuples)
        # Utility is a sum over cells, so the value is one too.
        pico_value = self.value(torch.cat([picos, graph.by_macro.spread(macros)], dim=1))
        value = graph.by_network.sum(graph.by_macro.sum(pico_value))
        return self._lay_out(observation, graph, scores), value[:, 0]


def _pass_messages(
    layer: Any, graph: Graph, tuples: Tensor, picos: Tensor, macros: Tensor
) -> tuple[Tensor, ...]:
    """One round: from tuples up to users, picos and macros, and back down."""
    from_tuples = _pool(graph.by_pico, tuples, MOST_TUPLES_A_PICO)
    picos = picos + layer.pico_up(torch.cat([picos, from_tuples], dim=1)).relu_()
    from_picos = _pool(graph.by_macro, picos, MOST_PICOS_A_MACRO)
    macros = macros + layer.macro_up(torch.cat([macros, from_picos], dim=1)).relu_()
    to_tuples = layer.pico_down((picos + graph.by_macro.spread(layer.macro_down(macros))).relu_())
    update = layer.own(tuples)
    update += graph.by_pico.spread(to_tuples)
    update += graph.by_user.spread(layer.user_down(_pool(graph.by_user, tuples, MOST_TUPLES_A_USER)))
    return tuples + update.relu_(), picos, macros


def _pool(groups: Groups, rows: Tensor, most: int) -> Tensor:
    return groups.sum(rows) * (SUM_SCALE * most / groups.sizes.clamp(min=most))[:, None]


class _Inputs(nn.Module):
    """Reads the named columns of one key of the observation: flags as they are, and amounts in two ways.

    Shares add up and rates divide, so an amount enters both linearly and by its logarithm. Neither grows
    much past the range that training saw.
    """

    flags: Tensor
    amounts: Tensor

    def __init__(self, key: str, names: Sequence[str]) -> None:
        super().__init__()
        for kind, picked in zip(("flags", "amounts"), flags_and_amounts(key, names), strict=True):
            self.register_buffer(kind, torch.tensor(picked, dtype=torch.long), persistent=False)

    def forward(self, features: Tensor, rows: Tensor) -> Tensor:
        # With columns first, each operation runs over long contiguous rows.
        columns = features.reshape(-1, features.shape[-1]).index_select(0, rows).T.contiguous()
        amounts = columns.index_select(0, self.amounts)
        logarithms = (amounts.abs() * RESOLUTION + 1).log_().copysign_(amounts).mul_(0.5)
        return torch.cat([columns.index_select(0, self.flags), (2 * amounts).clamp_(-4, 4), logarithms]).T


def _side_by_side(graph: Graph, inputs: Mapping[str, Tensor]) -> Tensor:
    """Each tuple's inputs, with those of its user, pico, macro and network."""
    macros = torch.cat([inputs["macros"], graph.by_network.spread(inputs["network"])], dim=1)
    picos = torch.cat([inputs["picos"], graph.by_macro.spread(macros)], dim=1)
    return torch.cat(
        [inputs["tuples"], graph.by_user.spread(inputs["users"]), graph.by_pico.spread(picos)], 1
    )


def _as_actions(observation: Mapping[str, Tensor], graph: Graph, scores: Tensor) -> Tensor:
    """Lay the kept tuples' scores out as the environment numbers its actions."""
    batch, n_tuples, _ = observation["tuples"].shape
    n_users = observation["users"].shape[1]
    n_actions = n_tuples + n_users + 1
    copy, own = graph.rows["tuples"] // n_tuples, graph.rows["tuples"] % n_tuples
    action = copy * n_actions + torch.where(graph.held, n_tuples + own // (n_tuples // n_users), own)
    score = torch.where(graph.held, scores[:, 1], scores[:, 0])
    return scores.new_full([batch * n_actions], STOP_SCORE).scatter_(0, action, score).view(batch, n_actions)


def _as_wishes(observation: Mapping[str, Tensor], graph: Graph, scores: Tensor) -> Tensor:
    """The same for `actions="all"`. Wishing no tuple gets the mean of the user's scores for dropping one."""
    batch, users, _ = observation["users"].shape
    slots, tuples = observation["tuples"].shape[1] // users, graph.rows["tuples"]
    wishes = scores.new_full([batch * users, slots + 2], NEVER_SCORE)
    wishes[:, slots] = 0.0
    wishes[tuples // slots, tuples % slots] = scores[:, 0]
    wishes[graph.rows["users"], slots] = graph.by_user.sum(scores)[:, 1] / graph.by_user.sizes
    return wishes.view(batch, -1)
