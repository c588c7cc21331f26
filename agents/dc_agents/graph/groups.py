"""Sums over groups of rows in torch, and their spreading back."""

from collections.abc import Callable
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
            return _WithGradient.apply(rows, self.sum, self.spread)
        return embedding_bag(self.order, rows.contiguous(), self.starts, mode="sum")

    def spread(self, groups: Tensor) -> Tensor:
        """(groups, width) -> (rows, width)"""
        if groups.requires_grad:
            return _WithGradient.apply(groups, self.spread, self.sum)
        return groups.index_select(0, self.group)


class _WithGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, there: Callable, back: Callable) -> Tensor:
        context.back = back
        return there(values.detach())

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.back(gradient), None, None
