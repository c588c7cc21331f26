"""A batch of padded observations as one flat graph, which holds only the rows that matter."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from dc_gym.envs.columns import FEATURES


class Groups:
    """Rows that each belong to one group, as tuples do to a user or picos to a macro.

    Summing over groups and spreading back are each other's gradient. Saying so lets both directions use
    `embedding_bag` and `index_select`, a quarter of the cost of autograd's own scatter on a CPU.
    """

    def __init__(self, group: Tensor, n_groups: int, *, ordered: bool = False) -> None:
        self.group = group
        self.sizes = torch.bincount(group, minlength=n_groups)
        self.starts = self.sizes.cumsum(0) - self.sizes
        self.order = torch.arange(len(group), device=group.device) if ordered else group.argsort(stable=True)

    def sum(self, rows: Tensor) -> Tensor:
        """(rows, width) -> (groups, width)"""
        if rows.requires_grad:
            return _Sum.apply(rows, self)
        return embedding_bag(self.order, rows.contiguous(), self.starts, mode="sum")

    def spread(self, groups: Tensor) -> Tensor:
        """(groups, width) -> (rows, width)"""
        return _Spread.apply(groups, self) if groups.requires_grad else groups.index_select(0, self.group)


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, groups: Groups) -> Tensor:
        context.groups = groups
        return groups.sum(rows.detach())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return context.groups.spread(gradient), None


class _Spread(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, groups: Groups) -> Tensor:
        context.groups = groups
        return groups.spread(values.detach())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return context.groups.sum(gradient), None


class Graph:
    """The tuples, users, picos and macros of every observation in a batch, without the padding.

    Attributes:
        rows: for each key of the observation, the rows kept, counted through the whole batch.
        by_user, by_pico: the tuples' groups. by_macro: the picos'. by_network: the macros'.
        held: (tuples,) whether each is in the association.
    """

    def __init__(self, observation: Mapping[str, Tensor], *, sees_blocked: bool) -> None:
        batch, n_tuples, _ = observation["tuples"].shape
        n_users, n_picos, n_macros = (observation[key].shape[1] for key in ("users", "picos", "macros"))
        tuple_pico = observation["tuple_pico"].reshape(-1)
        parent = observation["parent"].reshape(-1)
        held = _flag(observation, "tuples", "held")
        kept = tuple_pico >= 0 if sees_blocked else held | _flag(observation, "tuples", "legal")

        tuples = kept.nonzero()[:, 0]
        users, user = (tuples // (n_tuples // n_users)).unique_consecutive(return_inverse=True)
        picos, pico = _renumber(parent >= 0, tuples // n_tuples * n_picos + tuple_pico[tuples].long())
        macros, macro = _renumber(
            _flag(observation, "macros", "valid"), picos // n_picos * n_macros + parent[picos].long()
        )
        self.rows = {"tuples": tuples, "users": users, "picos": picos, "macros": macros}
        self.rows["network"] = torch.arange(batch, device=tuples.device)
        self.held = held[tuples]
        self.by_user = Groups(user, len(users), ordered=True)
        self.by_pico = Groups(pico, len(picos))
        self.by_macro = Groups(macro, len(macros))
        self.by_network = Groups(macros // n_macros, batch, ordered=True)


def _flag(observation: Mapping[str, Tensor], key: str, column: str) -> Tensor:
    return (observation[key][..., FEATURES[key].index(column)] > 0).reshape(-1)


def _renumber(kept: Tensor, references: Tensor) -> tuple[Tensor, Tensor]:
    """The kept rows, and `references` to rows as positions among those."""
    return kept.nonzero()[:, 0], kept.cumsum(0)[references] - 1
