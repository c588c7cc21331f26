"""Sums over groups of rows in torch, and their spreading back."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag


class Groups:
    """Rows that each belong to one group, as tuples do to a user or picos to a macro.

    Summing over groups and spreading back are each other's gradient. Saying so lets both directions use
    `embedding_bag` and `index_select`, a quarter of the cost of autograd's own scatter on a CPU.
    """

    def __init__(self, group: Tensor, n_groups: int, *, ordered: bool = False) -> None:
        sizes = torch.bincount(group, minlength=n_groups)
        self.group, self.starts = group, sizes.cumsum(0) - sizes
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
